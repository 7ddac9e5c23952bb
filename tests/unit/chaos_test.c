#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "netns-lab/chaos/attribution.h"
#include "netns-lab/chaos/schedule.h"
#include "netns-lab/chaos/usage.h"
#include "netns-lab/chaos/write_history.h"

/*
 * Plays a history of one key, and returns how many reads are refused. A step is a client's letter
 * and an event: `w` begins a write of the next version, `r` begins a read, `.` acknowledges the
 * write, and a digit ends the read with that version.
 */
static uint64_t refused_in(const char *steps)
{
    struct error error;
    struct write_history *history = write_history_new(1, 9, &error);
    struct write_history_request requests['z' + 1] = {0};
    uint64_t versions['z' + 1] = {0}, stale;

    for (const char *step = steps; *step; step += step[2] ? 3 : 2) {
        size_t client = (unsigned char)step[0];

        if (step[1] == 'w')
            versions[client] = write_history_new_version(history);
        if (step[1] == 'w' || step[1] == 'r')
            requests[client] = write_history_begin(history, 7);
        else if (step[1] == '.')
            write_history_acknowledge(history, requests[client], versions[client]);
        else
            write_history_check(history, requests[client],
                                span_of_string(write_history_value(7, step[1] - '0').text), &error);
    }
    stale = history->stale;
    write_history_free(history);
    return stale;
}

static void linearizable_histories_are_accepted(void **state)
{
    static const char *const histories[] = {
        "aw a. br aw a. b1 br b2",          /* a read overlaps a write */
        "aw a. aw br b1 br b2 a.",          /* the write takes effect between two reads */
        "aw a. aw br cr b2 c1",             /* overlapping reads disagree */
        "aw bw a. b. cr c1 cr c1",          /* overlapping writes end in either order */
        "aw bw b. cr c2 cr c1 cr c1",       /* a write in doubt lands late */
        "aw bw b. bw b. bw b. cr c4 cr c1", /* and much later */
        "aw br b1 cr cw c. br b2 a. br b2", /* an acknowledgement is late */
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(histories); i++)
        if (refused_in(histories[i]))
            fail_msg("refused %s", histories[i]);
}

static void other_histories_are_refused(void **state)
{
    static const char *const histories[] = {
        "aw a. aw a. br b1",             /* an acknowledged write is undone */
        "aw a. aw a. br b1 br b2",       /* the right answer after that is not blamed */
        "aw a. aw br b2 cr c1",          /* one reader sees the new value, and the next the old */
        "aw a. aw br b2 cr c1 a.",       /* the same, though the write ends well */
        "aw a. aw br a. b1 cr c1",       /* a read that overlapped the write excuses no later one */
        "aw a. aw bw b. cr a. c3 dr d1", /* two writes later */
        "aw br b1 cw c. br b1",          /* a write in doubt lands twice */
        "aw bw b. cr c1 cr c2",          /* the value that it replaced comes back */
        "aw bw a. b. cr c1 dr d2",       /* readers disagree on the order of two writes */
        "aw a. br b2",                   /* a version from the future */
        "aw a. br b0",                   /* and one that none has */
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(histories); i++)
        if (refused_in(histories[i]) != 1)
            fail_msg("did not refuse one read of %s", histories[i]);
}

static void a_value_is_checked_to_its_last_byte(void **state)
{
    static const unsigned keys[] = {HISTORY_SMALL_KEYS, HISTORY_KEYS - 1};
    static char copy[HISTORY_LARGE_MAX];
    struct error error;
    struct write_history *history = write_history_new(1, 100, &error);

    (void)state;
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        struct span value = write_history_whole_value(keys[i], write_history_new_version(history));
        struct write_history_request read = write_history_begin(history, keys[i]);

        value.data = memcpy(copy, value.data, value.length);
        assert_true(value.length > 10000);
        assert_int_equal(write_history_check(history, read, value, &error), 0);
        assert_int_equal(
            write_history_check(history, write_history_begin(history, 7), value, &error), -1);
        assert_int_equal(
            write_history_check(history, read, span_of(copy, value.length - 1), &error), -1);
        copy[value.length - 1] ^= 1;
        assert_int_equal(write_history_check(history, read, value, &error), -1);
    }
    write_history_free(history);
}

static void a_feature_that_was_never_in_use_fails_the_run(void **state)
{
    static const enum usage_figure needed[] = {USAGE_ANSWERED, USAGE_INVALIDATIONS, USAGE_PROMOTED,
                                               USAGE_RESTORED};
    const struct usage_features all = {true, true, true};
    struct usage_counts counts = {0};
    struct error error;

    (void)state;
    assert_int_equal(usage_check(&counts, (struct usage_features){0}, &error), 0);
    for (size_t i = 0; i < COUNT_OF(needed); i++)
        counts.figures[needed[i]] = 1;
    assert_int_equal(usage_check(&counts, all, &error), 0);
    for (size_t i = 0; i < COUNT_OF(needed); i++) {
        counts.figures[needed[i]] = 0;
        assert_int_equal(usage_check(&counts, all, &error), -1);
        counts.figures[needed[i]] = 1;
    }
}

#define GRACE_MS 100

/* Three nodes and a controller. */
static struct {
    struct lab lab;
    struct attribution attribution;
    const struct lab_host *node1, *node2, *node3, *controller;
} run;

static int begin_run(void **state)
{
    struct lab_spec spec = lab_spec_default();
    struct error error;

    (void)state;
    run.lab = (struct lab){0};
    if (lab_lay_out(&run.lab, &spec, &error) < 0)
        return -1;
    attribution_init(&run.attribution, &run.lab, GRACE_MS);
    run.node1 = lab_host_of(&run.lab, LAB_NODE, 1);
    run.node2 = lab_host_of(&run.lab, LAB_NODE, 2);
    run.node3 = lab_host_of(&run.lab, LAB_NODE, 3);
    run.controller = lab_host_of(&run.lab, LAB_CONTROLLER, 1);
    return 0;
}

static void a_fault_explains_only_its_own_node_and_only_for_a_while(void **state)
{
    (void)state;
    assert_false(attribution_explains_fence(&run.attribution, run.node1, 1));
    attribution_note(&run.attribution, run.node1, true, 10);
    assert_true(attribution_explains_fence(&run.attribution, run.node1, 900));
    assert_true(attribution_explains_lapse(&run.attribution, run.node1, 900));
    assert_false(attribution_explains_fence(&run.attribution, run.node2, 900));
    attribution_note(&run.attribution, run.node1, false, 1000);
    assert_true(attribution_explains_fence(&run.attribution, run.node1, 1000 + GRACE_MS));
    assert_false(attribution_explains_fence(&run.attribution, run.node1, 1001 + GRACE_MS));
    attribution_note(&run.attribution, run.controller, true, 2000);
    assert_false(attribution_explains_fence(&run.attribution, run.node1, 2001));
}

static void a_fence_may_wait_for_the_controller(void **state)
{
    (void)state;
    attribution_note(&run.attribution, run.node1, true, 10);
    attribution_note(&run.attribution, run.node1, false, 20);
    attribution_note(&run.attribution, run.controller, true, 30);
    attribution_note(&run.attribution, run.controller, false, 1000);
    assert_true(attribution_explains_fence(&run.attribution, run.node1, 1000 + GRACE_MS));
    assert_false(attribution_explains_fence(&run.attribution, run.node2, 1000 + GRACE_MS));
    assert_false(attribution_explains_fence(&run.attribution, run.node1, 1001 + GRACE_MS));
}

static void a_lease_may_lapse_with_neither_controller_nor_majority(void **state)
{
    (void)state;
    attribution_note(&run.attribution, run.controller, true, 10);
    attribution_note(&run.attribution, run.node1, true, 20);
    assert_false(attribution_explains_lapse(&run.attribution, run.node3, 25));
    attribution_note(&run.attribution, run.node2, true, 30);
    assert_true(attribution_explains_lapse(&run.attribution, run.node3, 35));
    assert_false(attribution_explains_fence(&run.attribution, run.node3, 35));
    attribution_note(&run.attribution, run.controller, false, 40);
    assert_false(attribution_explains_lapse(&run.attribution, run.node3, 41 + GRACE_MS));
}

static void faults_follow_from_the_seed_however_often_it_is_asked(void **state)
{
    struct lab_spec spec = lab_spec_default();
    struct schedule often, once;
    struct schedule_event a, b;
    struct lab lab = {0};
    struct error error;
    unsigned events = 0;

    (void)state;
    assert_int_equal(lab_lay_out(&lab, &spec, &error), 0);
    schedule_init(&often, &lab, 9, false);
    schedule_init(&once, &lab, 9, false);
    for (int64_t now_ms = 0; now_ms <= 600000; now_ms += 10) {
        for (; schedule_next(&often, now_ms, &a); events++) {
            assert_true(schedule_next(&once, 600000, &b));
            assert_true(a.at_ms == b.at_ms && a.fault == b.fault && a.host == b.host);
            /* No daemon is killed in the last 15 s of a minute. */
            assert_true(a.fault != LAB_FAULT_KILL || a.at_ms % 60000 < 45000);
        }
    }
    assert_false(schedule_next(&once, 600000, &b));
    assert_true(events > 100);
}

static void seeds_draw_every_pair_of_conditions_and_name_what_they_drew(void **state)
{
    bool together[LAB_CONDITION_COUNT][LAB_CONDITION_COUNT] = {0};
    unsigned empty = 0;
    struct error error;

    (void)state;
    for (uint64_t seed = 0; seed < 200; seed++) {
        struct lab_conditions drawn = lab_conditions_draw(seed, LAB_NETWORK_SEGMENT), parsed;
        struct lab_conditions_text names = lab_conditions_text(drawn);

        assert_int_equal(lab_conditions_parse(names.text, &parsed, &error), 0);
        assert_memory_equal(&parsed, &drawn, sizeof drawn);
        empty += !strcmp(names.text, "none");
        for (size_t a = 0; a < LAB_CONDITION_COUNT; a++)
            for (size_t b = 0; b < LAB_CONDITION_COUNT; b++)
                together[a][b] |= drawn.has[a] && drawn.has[b];
    }
    assert_true(empty > 0);
    assert_null(memchr(together, false, sizeof together));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(linearizable_histories_are_accepted),
        cmocka_unit_test(other_histories_are_refused),
        cmocka_unit_test(a_value_is_checked_to_its_last_byte),
        cmocka_unit_test(a_feature_that_was_never_in_use_fails_the_run),
        cmocka_unit_test_setup(a_fault_explains_only_its_own_node_and_only_for_a_while, begin_run),
        cmocka_unit_test_setup(a_fence_may_wait_for_the_controller, begin_run),
        cmocka_unit_test_setup(a_lease_may_lapse_with_neither_controller_nor_majority, begin_run),
        cmocka_unit_test(faults_follow_from_the_seed_however_often_it_is_asked),
        cmocka_unit_test(seeds_draw_every_pair_of_conditions_and_name_what_they_drew),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
