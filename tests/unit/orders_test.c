/* What an operator gets while the controller connects to a node afresh. */
#include <string.h>

#include "tests/unit/core_rig.h"

#define TARGET 1

/* Of the first node's first block set. */
static int ask_move(struct core_rig *rig, struct error *error)
{
    uint64_t id;

    assert_int_not_equal(rig->cluster->sets[0].owner, TARGET);
    return cluster_ask_move(rig->cluster, 0, TARGET, 0, false, rig->now, &id, error);
}

static void a_move_waits_for_a_target_that_reconnects(void **state)
{
    (void)state;
    for (int asked_first = 0; asked_first < 2; asked_first++) {
        struct core_rig rig;
        struct error error;

        core_rig_set_up(&rig, POLICY_OFF, MIB);
        if (asked_first)
            assert_int_equal(ask_move(&rig, &error), 0);
        cluster_on_hang_up(rig.cluster, TARGET, rig.now);
        if (!asked_first)
            assert_int_equal(ask_move(&rig, &error), 0);
        core_rig_run(&rig, 100);
        assert_int_equal(rig.cluster->sets[0].owner, TARGET);
        cluster_free(rig.cluster);
    }
}

static void a_move_ends_if_its_target_stays_silent(void **state)
{
    struct core_rig rig;
    struct error error;

    (void)state;
    core_rig_set_up(&rig, POLICY_OFF, MIB);
    rig.silent[TARGET] = true;
    cluster_on_hang_up(rig.cluster, TARGET, rig.now);
    assert_int_equal(ask_move(&rig, &error), 0);
    core_rig_run(&rig, 600);
    assert_int_equal(rig.moves, 0);
    assert_int_equal(rig.cluster->sets[0].moves, 0);
    assert_int_equal(ask_move(&rig, &error), -1);
    assert_string_equal(error.text, "b is not up");
    cluster_free(rig.cluster);
}

static void the_summary_is_not_older_than_the_nodes(void **state)
{
    struct core_rig rig;

    (void)state;
    core_rig_set_up(&rig, POLICY_BALANCED, MIB);
    assert_null(strstr(cluster_summary(rig.cluster), "come or gone"));
    cluster_on_hang_up(rig.cluster, TARGET, rig.now);
    assert_non_null(strstr(cluster_summary(rig.cluster), "come or gone"));
    core_rig_run(&rig, 2000);
    assert_null(strstr(cluster_summary(rig.cluster), "come or gone"));
    cluster_free(rig.cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_move_waits_for_a_target_that_reconnects),
        cmocka_unit_test(a_move_ends_if_its_target_stays_silent),
        cmocka_unit_test(the_summary_is_not_older_than_the_nodes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
