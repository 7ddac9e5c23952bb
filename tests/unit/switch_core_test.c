/* The controller's side of a warm switch, with a node that is late or gone. */
#include "controller/core/switch.h"
#include "tests/unit/core_rig.h"

#define LATE 2
#define PREVIOUS 7
#define OTHER_PREVIOUS 8

static void give_all(struct core_rig *rig, uint64_t previous)
{
    for (uint32_t i = 0; i < rig->cluster->node_count; i++)
        rig->cluster->nodes[i].previous = previous;
}

static void set_up(struct core_rig *rig)
{
    core_rig_set_up(rig, POLICY_OFF, MIB);
    give_all(rig, PREVIOUS);
}

static void report(struct core_rig *rig, uint32_t node, uint64_t serial, uint64_t owed,
                   uint64_t inherited)
{
    cluster_on_switch_report(rig->cluster, node,
                             &(struct cluster_switch_report){SWITCH_WARM, rig->incarnations[node],
                                                             serial, owed, inherited, false});
}

static void a_step_waits_for_every_node_that_may_serve(void **state)
{
    struct core_rig rig;
    struct error error;

    (void)state;
    set_up(&rig);
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_WARM, &error), 0);
    core_rig_run(&rig, 100);
    rig.silent[LATE] = true;
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_THROUGH, &error), 0);
    core_rig_run(&rig, 100);
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_WARM, &error), -1);
    core_rig_run(&rig, 20000);
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_WARM, &error), 0);
    cluster_free(rig.cluster);
}

static void done_comes_only_when_no_node_fetches(void **state)
{
    struct core_rig rig;
    struct error error;

    (void)state;
    set_up(&rig);
    rig.silent[LATE] = true;
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_DONE, &error), 0);
    core_rig_run(&rig, 100);
    assert_int_equal(rig.cluster->warm_switch.step, SWITCH_CLOSING);
    core_rig_run(&rig, 20000);
    assert_int_equal(rig.cluster->warm_switch.step, SWITCH_DONE);
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_WARM, &error), -1);
    cluster_free(rig.cluster);
}

static void a_debt_is_recorded_when_all_know_it_and_outlives_its_node(void **state)
{
    struct core_rig rig;

    (void)state;
    set_up(&rig);
    report(&rig, LATE, 5, 2, 0);
    assert_int_equal(cluster_switch_recorded(rig.cluster, LATE), 0);
    core_rig_run(&rig, 100);
    assert_int_equal(cluster_switch_recorded(rig.cluster, LATE), 5);

    rig.silent[LATE] = true;
    report(&rig, 0, 9, 4, 0);
    core_rig_run(&rig, 100);
    assert_int_equal(cluster_switch_recorded(rig.cluster, 0), 0);
    core_rig_run(&rig, 20000);
    assert_int_equal(cluster_switch_recorded(rig.cluster, 0), 9);
    report(&rig, 0, 10, 0, 0);
    assert_int_equal(cluster_switch_in_doubt(rig.cluster), 2);

    report(&rig, 0, 11, 2, rig.cluster->warm_switch.orphanings);
    assert_int_equal(cluster_switch_in_doubt(rig.cluster), 2);
    report(&rig, 0, 12, 0, 0);
    assert_int_equal(cluster_switch_in_doubt(rig.cluster), 0);
    cluster_free(rig.cluster);
}

static void a_node_without_previous_is_not_admitted_until_the_switch_is_done(void **state)
{
    struct core_rig rig;
    struct error error;

    (void)state;
    set_up(&rig);
    assert_int_equal(rig.cluster->warm_switch.step, SWITCH_WAITING);
    rig.cluster->nodes[LATE].lacks_previous = true;
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_THROUGH, &error), -1);
    rig.silent[LATE] = true;
    core_rig_run(&rig, 20000);
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_THROUGH, &error), 0);
    assert_true(cluster_switch_bars(rig.cluster, &rig.cluster->nodes[LATE]));
    assert_false(cluster_switch_bars(rig.cluster, &rig.cluster->nodes[0]));
    core_rig_run(&rig, 100);
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_DONE, &error), 0);
    assert_true(cluster_switch_bars(rig.cluster, &rig.cluster->nodes[LATE]));
    core_rig_run(&rig, 100);
    assert_false(cluster_switch_bars(rig.cluster, &rig.cluster->nodes[LATE]));
    cluster_free(rig.cluster);
}

static void assert_refused(struct core_rig *rig, enum switch_step step, const char *cause)
{
    struct error error;

    assert_int_equal(cluster_switch_to(rig->cluster, step, &error), -1);
    assert_non_null(strstr(error.text, cause));
}

static void set_all(struct core_rig *rig, enum node_admission admission)
{
    for (uint32_t i = 0; i < rig->cluster->node_count; i++)
        rig->cluster->nodes[i].admission = admission;
}

static void previous_is_the_same_on_all_nodes_and_changes_only_in_through(void **state)
{
    struct core_rig rig;
    struct error error;

    (void)state;
    set_up(&rig);

    struct cluster_node *late = &rig.cluster->nodes[LATE];

    late->previous = 0;
    assert_refused(&rig, SWITCH_THROUGH, "has not answered");
    late->previous = OTHER_PREVIOUS;
    assert_refused(&rig, SWITCH_THROUGH, "differ in [previous]");
    assert_false(cluster_switch_bars(rig.cluster, late));
    late->previous = PREVIOUS;
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_THROUGH, &error), 0);
    core_rig_run(&rig, 100);

    give_all(&rig, OTHER_PREVIOUS);
    set_all(&rig, ADMISSION_FENCING);
    assert_true(cluster_switch_bars(rig.cluster, late));
    assert_refused(&rig, SWITCH_THROUGH, "may still be serving with the former");
    set_all(&rig, ADMISSION_FENCED);
    assert_refused(&rig, SWITCH_WARM, "only in the step through");
    assert_int_equal(cluster_switch_to(rig.cluster, SWITCH_THROUGH, &error), 0);
    assert_false(cluster_switch_bars(rig.cluster, late));

    rig.cluster->warm_switch.step = SWITCH_WARM;
    give_all(&rig, PREVIOUS);
    assert_refused(&rig, SWITCH_THROUGH, "only in the step through");
    assert_true(cluster_switch_bars(rig.cluster, late));
    cluster_free(rig.cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_step_waits_for_every_node_that_may_serve),
        cmocka_unit_test(done_comes_only_when_no_node_fetches),
        cmocka_unit_test(a_debt_is_recorded_when_all_know_it_and_outlives_its_node),
        cmocka_unit_test(a_node_without_previous_is_not_admitted_until_the_switch_is_done),
        cmocka_unit_test(previous_is_the_same_on_all_nodes_and_changes_only_in_through),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
