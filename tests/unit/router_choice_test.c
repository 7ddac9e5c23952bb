/* Which node a router sends an address to, as claims come and go. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "router/choice.h"

#define NODES 3
#define A 1
#define B 2
#define C 3

/* Three nodes, whose addresses are A, B and C, and a pool of one address. */
struct choice_rig {
    struct feed_claim claims[NODES];
    struct feed_state states[NODES];
    struct choice_source sources[NODES];
    struct choice_route route;
    int64_t now_ms;
};

static int set_up(void **state)
{
    static struct choice_rig rig;

    rig = (struct choice_rig){0};
    for (uint32_t i = 0; i < NODES; i++) {
        rig.states[i] = (struct feed_state){{.generation = 7, .self = i + 1, .count = NODES},
                                            .claims = {&rig.claims[i], 0}};
        rig.sources[i].state = &rig.states[i];
    }
    *state = &rig;
    return 0;
}

/* The node says that it has a lease, and claims the epoch, or nothing for 0. Returns the route. */
static uint32_t hear(struct choice_rig *rig, uint32_t node, uint64_t epoch)
{
    uint32_t before = rig->route.node;

    rig->states[node - 1].leased = true;
    rig->states[node - 1].claims.count = epoch > 0;
    rig->claims[node - 1].epoch = epoch;
    rig->sources[node - 1].heard_ms = ++rig->now_ms;

    size_t changed = choice_update(&rig->route, 1, rig->sources, NODES, rig->now_ms);

    assert_int_equal(changed, rig->route.node != before);
    return rig->route.node;
}

static void the_highest_epoch_wins_whoever_spoke_last(void **state)
{
    assert_int_equal(hear(*state, C, 0), 0);
    assert_int_equal(hear(*state, A, 5), A);
    assert_int_equal(hear(*state, B, 6), B);
    assert_int_equal(hear(*state, A, 5), B);
}

static void only_the_winner_sends_this_host_to_a_helper(void **state)
{
    struct choice_rig *rig = *state;
    struct feed_detour detours[] = {{0, 8, B}, {0, 9, C}};

    rig->sources[A - 1].host = 9;
    rig->states[A - 1].detours = (struct feed_detours){detours, 1};
    assert_int_equal(hear(rig, A, 5), A);
    rig->states[A - 1].detours.count = 2;
    assert_int_equal(hear(rig, A, 5), C);
    assert_int_equal(hear(rig, B, 6), B);
}

static void a_withdrawal_keeps_the_route(void **state)
{
    struct choice_rig *rig = *state;

    hear(rig, A, 5);
    assert_int_equal(hear(rig, A, 0), A);
    assert_false(rig->route.claimed);
    assert_int_equal(hear(rig, A, 5), A);
    assert_true(rig->route.claimed);
}

static void a_withdrawal_does_not_revive_a_claim_that_is_not_repeated(void **state)
{
    hear(*state, A, 5);
    hear(*state, B, 6);
    assert_int_equal(hear(*state, B, 0), B);
    assert_int_equal(hear(*state, C, 0), B);
    assert_int_equal(hear(*state, C, 7), C);
}

/* As when a controller starts from an old copy of its state. */
static void a_lower_epoch_wins_once_it_is_repeated_and_alone(void **state)
{
    hear(*state, A, 900);
    assert_int_equal(hear(*state, B, 2), A);
    assert_int_equal(hear(*state, A, 0), A);
    assert_int_equal(hear(*state, B, 2), B);
}

static void a_new_generation_beats_a_frozen_nodes_high_epoch(void **state)
{
    struct choice_rig *rig = *state;

    hear(rig, A, 900);
    rig->states[B - 1].view.generation = rig->states[C - 1].view.generation = 3;
    assert_int_equal(hear(rig, B, 1), B);
    assert_int_equal(hear(rig, C, 0), B);
}

static void only_a_member_with_a_lease_counts(void **state)
{
    struct choice_rig *rig = *state;

    rig->states[C - 1].view.self = 0;
    assert_int_equal(hear(rig, C, 9), 0);
    rig->claims[A - 1].epoch = 8;
    rig->states[A - 1].claims.count = 1;
    assert_int_equal(hear(rig, B, 2), B);
}

static void the_newest_view_of_the_living_generation_is_followed(void **state)
{
    struct choice_rig *rig = *state;
    struct feed_state *states = rig->states;

    assert_null(choice_view(rig->sources, 0));
    states[0].view.term = 9;
    states[1].view.version = 4;
    states[2].view.version = 5;
    assert_ptr_equal(choice_view(rig->sources, NODES), &states[0].view);
    hear(rig, C, 0);
    hear(rig, B, 0);
    assert_ptr_equal(choice_view(rig->sources, NODES), &states[2].view);
    states[2].view.generation = 1;
    assert_ptr_equal(choice_view(rig->sources, NODES), &states[1].view);
}

static void an_address_is_unserved_until_claimed_and_when_no_failover_comes(void **state)
{
    struct choice_rig *rig = *state;

    hear(rig, A, 0);
    assert_true(choice_is_unserved(&rig->route, rig->now_ms));
    hear(rig, A, 5);
    rig->now_ms += CHOICE_UNCLAIMED_MAX_MS;
    assert_false(choice_is_unserved(&rig->route, rig->now_ms));
    hear(rig, A, 0);

    int64_t due_ms = rig->now_ms + CHOICE_UNCLAIMED_MAX_MS;

    hear(rig, B, 0);
    assert_false(choice_is_unserved(&rig->route, due_ms - 1));
    assert_true(choice_is_unserved(&rig->route, due_ms));
    hear(rig, B, 6);
    assert_false(choice_is_unserved(&rig->route, due_ms));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(the_highest_epoch_wins_whoever_spoke_last, set_up),
        cmocka_unit_test_setup(only_the_winner_sends_this_host_to_a_helper, set_up),
        cmocka_unit_test_setup(a_withdrawal_keeps_the_route, set_up),
        cmocka_unit_test_setup(a_withdrawal_does_not_revive_a_claim_that_is_not_repeated, set_up),
        cmocka_unit_test_setup(a_lower_epoch_wins_once_it_is_repeated_and_alone, set_up),
        cmocka_unit_test_setup(a_new_generation_beats_a_frozen_nodes_high_epoch, set_up),
        cmocka_unit_test_setup(only_a_member_with_a_lease_counts, set_up),
        cmocka_unit_test_setup(the_newest_view_of_the_living_generation_is_followed, set_up),
        cmocka_unit_test_setup(an_address_is_unserved_until_claimed_and_when_no_failover_comes,
                               set_up),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
