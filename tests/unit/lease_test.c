/* The signs of a pause, what confirms a lease after one, and the loss of members. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "cacheagent/rules/permit.h"

#define LEASE_MS 2500
#define WALL_LEAD_MS 1700000000000
#define INCARNATION 7

/* Node a of three, granted at 1000. */
static void admit(struct lease *lease)
{
    struct lease_member members[] = {{.name = "a", .incarnation = INCARNATION},
                                     {.name = "b", .incarnation = 8},
                                     {.name = "c", .incarnation = 9}};
    struct lease_view view = {.lease_ms = LEASE_MS, .count = 3, .members = members};
    struct error error;

    *lease = (struct lease){.name = "a"};
    lease_compare_clocks(lease, 0, WALL_LEAD_MS, 0);
    assert_int_equal(lease_take_view(lease, &view, 0, &error), 0);
    assert_true(lease_grant(lease, 1000, 0, 1000));
}

static enum permit_verdict verdict(const struct lease *lease, int64_t now_ms, int64_t step_ms)
{
    struct permit permit = {0};

    permit_follow(&permit, lease);
    return permit_check(&permit, WALL_LEAD_MS + now_ms + step_ms, now_ms);
}

static void a_grant_from_the_future_suspends_the_lease(void **state)
{
    struct lease lease;

    (void)state;
    admit(&lease);
    assert_true(lease_grant(&lease, 1000, 980, 1980));
    assert_int_equal(verdict(&lease, 1980, 0), PERMIT_SERVE);
    assert_false(lease_grant(&lease, 1980, 980, 2100));
    assert_int_equal(verdict(&lease, 2100, 0), PERMIT_WAIT);
    assert_int_equal(verdict(&lease, 1980 + LEASE_MS, 0), PERMIT_REFUSE);
    lease_free(&lease);
}

static void only_what_was_asked_after_the_sign_confirms(void **state)
{
    const struct lease_answer yes = {.vouched = true};

    (void)state;
    for (int by_peer = 0; by_peer < 2; by_peer++) {
        struct lease lease;

        admit(&lease);
        lease_suspend(&lease, 1500);
        assert_true(lease_tick(&lease, 1501));
        for (int64_t asked_ms = 1499; asked_ms <= 1501; asked_ms++) {
            assert_int_equal(verdict(&lease, 1502, 0), PERMIT_WAIT);
            if (by_peer)
                lease_hear(&lease, "b", INCARNATION, asked_ms, yes);
            else
                lease_grant(&lease, asked_ms, 0, 1502);
        }
        assert_int_equal(verdict(&lease, 1502, 0), PERMIT_SERVE);
        lease_free(&lease);
    }
}

static void small_steps_of_the_wall_clock_add_up(void **state)
{
    const int64_t step_ms = LEASE_WALL_STEP_MS;
    struct lease lease;

    (void)state;
    admit(&lease);
    assert_true(lease_compare_clocks(&lease, 1100, WALL_LEAD_MS + 1100 + step_ms, 1100));
    assert_int_equal(verdict(&lease, 1100, step_ms), PERMIT_SERVE);
    assert_int_equal(verdict(&lease, 1200, 2 * step_ms), PERMIT_WAIT);
    assert_false(lease_compare_clocks(&lease, 1200, WALL_LEAD_MS + 1200 + 2 * step_ms, 1200));
    lease_free(&lease);
}

static void a_step_back_hides_no_later_pause(void **state)
{
    struct lease lease;

    (void)state;
    admit(&lease);
    assert_true(lease_compare_clocks(&lease, 1100, WALL_LEAD_MS + 1100 - 60000, 1100));
    assert_int_equal(verdict(&lease, 1100, -60000), PERMIT_SERVE);
    assert_int_equal(verdict(&lease, 1100, -55000), PERMIT_WAIT);
    lease_free(&lease);
}

static void a_delay_between_the_readings_is_no_jump(void **state)
{
    struct lease lease;

    (void)state;
    admit(&lease);
    assert_true(lease_compare_clocks(&lease, 1100, WALL_LEAD_MS + 1100, 1400));
    assert_true(lease_compare_clocks(&lease, 1400, WALL_LEAD_MS + 1700, 1700));
    assert_int_equal(verdict(&lease, 1700, 0), PERMIT_SERVE);
    lease_free(&lease);
}

static void only_an_admitted_member_can_be_lost(void **state)
{
    static const struct {
        uint64_t before, after;
        size_t count_after;
        bool lost;
    } changes[] = {{8, 8, 2, false}, {8, 0, 2, true},  {8, 9, 2, true}, {8, 0, 1, true},
                   {0, 0, 2, false}, {0, 8, 2, false}, {0, 0, 1, false}};

    (void)state;
    for (size_t i = 0; i < sizeof changes / sizeof *changes; i++) {
        struct lease_member members[] = {{.name = "a", .incarnation = INCARNATION},
                                         {.name = "b", .incarnation = changes[i].before}};
        struct lease_view view = {.lease_ms = LEASE_MS, .count = 2, .members = members};
        struct lease lease = {.name = "a"};

        assert_false(lease_view_loses_member(&lease, &view));
        assert_int_equal(lease_take_view(&lease, &view, 0, &(struct error){""}), 0);
        members[1].incarnation = changes[i].after;
        view.count = changes[i].count_after;
        assert_int_equal(lease_view_loses_member(&lease, &view), changes[i].lost);
        lease_free(&lease);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_grant_from_the_future_suspends_the_lease),
        cmocka_unit_test(only_what_was_asked_after_the_sign_confirms),
        cmocka_unit_test(small_steps_of_the_wall_clock_add_up),
        cmocka_unit_test(a_step_back_hides_no_later_pause),
        cmocka_unit_test(a_delay_between_the_readings_is_no_jump),
        cmocka_unit_test(only_an_admitted_member_can_be_lost),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
