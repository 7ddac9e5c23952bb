/* How soon the controller fails a node over, and where it keeps standbys. */
#include "cacheagent/rules/helper_lease.h"
#include "controller/core/standby.h"
#include "tests/unit/core_rig.h"

#define LEASE_MS 2500
#define MARGIN_MS 100
#define TIMEOUT_MS 1000

static void set_standbys(struct core_rig *rig, uint64_t standbys)
{
    struct cluster_settings settings = rig->cluster->settings;

    settings.standbys = standbys;
    cluster_configure(rig->cluster, &settings);
    core_rig_run(rig, 3000);
}

static void set_up(struct core_rig *rig)
{
    core_rig_set_up(rig, POLICY_OFF, MIB);
    set_standbys(rig, 1);
}

static unsigned count_copies(const struct core_rig *rig, uint32_t owner, uint32_t holder)
{
    unsigned count = 0;

    for (uint32_t i = 0; i < SETS; i++)
        count += cluster_has_standby(rig->cluster, i) && rig->cluster->sets[i].owner == owner &&
                 rig->cluster->sets[i].copy.node == holder;
    return count;
}

/* Returns how long it took until the other nodes had all its block sets. */
static int64_t fail_node(struct core_rig *rig, uint32_t node)
{
    int64_t began = rig->now;

    rig->silent[node] = true;
    while (rig->cluster->nodes[node].held || rig->cluster->in_state[SET_OWNED] < SETS) {
        assert_true(rig->now < began + 60000);
        core_rig_run(rig, 1);
    }
    return rig->now - began;
}

static void the_wait_for_a_lease_counts_from_the_last_grant_or_vouch(void **state)
{
    struct core_rig rig;

    (void)state;
    for (int64_t offset = 0; offset < 1000; offset += 125) {
        core_rig_set_up(&rig, POLICY_OFF, MIB);
        rig.unvouched_ms = 60000;
        core_rig_run(&rig, offset);
        assert_in_range(fail_node(&rig, 1), LEASE_MS + MARGIN_MS,
                        LEASE_MS / 4 + LEASE_MS + MARGIN_MS + 10);
        cluster_free(rig.cluster);
    }
    core_rig_set_up(&rig, POLICY_OFF, MIB);
    assert_true(fail_node(&rig, 1) >= TIMEOUT_MS + LEASE_MS + MARGIN_MS);
    cluster_free(rig.cluster);
}

/* The process before may have granted them just before it died. */
static void a_restarted_agents_block_sets_wait_out_its_helpers_leases(void **state)
{
    struct core_rig rig;

    (void)state;
    set_up(&rig);
    rig.incarnations[1] = 0;
    cluster_on_hang_up(rig.cluster, 1, rig.now);
    core_rig_run(&rig, HELPER_LEASE_MS + HELPER_MARGIN_MS);
    assert_int_equal(rig.cluster->nodes[1].admission, ADMISSION_FENCING);
    assert_int_equal(rig.cluster->nodes[1].held, SETS / NODES);
    core_rig_run(&rig, 50);
    assert_int_equal(rig.cluster->nodes[1].admission, ADMISSION_ACTIVE);
    assert_int_equal(rig.cluster->in_state[SET_OWNED], SETS);
    cluster_free(rig.cluster);
}

static void an_idle_node_gets_one_heartbeat_for_each_poll(void **state)
{
    struct core_rig rig;

    (void)state;
    set_up(&rig);
    core_rig_run(&rig, 10000);
    assert_int_equal(rig.polls, 10);
    assert_int_equal(rig.heartbeats, 10);
    cluster_free(rig.cluster);
}

static void each_nodes_copies_are_spread_evenly_and_take_memory(void **state)
{
    struct core_rig rig;

    (void)state;
    set_up(&rig);
    for (uint32_t owner = 0; owner < NODES; owner++) {
        for (uint32_t holder = 0; holder < NODES; holder++)
            assert_in_range(count_copies(&rig, owner, holder), holder == owner ? 0 : 2,
                            holder == owner ? 0 : 3);
        assert_in_range(rig.cluster->nodes[owner].standbys.copies, 7, 9);
        assert_int_equal(rig.cluster->monitor.nodes[owner].memory,
                         64 * GIB - rig.cluster->nodes[owner].standbys.copies * MIB);
    }
    set_standbys(&rig, 0);
    assert_int_equal(rig.cluster->standbys.copies, 0);
    assert_int_equal(rig.cluster->monitor.nodes[0].memory, 64 * GIB);
    cluster_free(rig.cluster);
}

static void copies_leave_their_owners_zone_a_few_at_a_time(void **state)
{
    struct core_rig rig;

    (void)state;
    set_up(&rig);
    for (uint32_t node = 0; node < NODES; node++)
        cluster_set_zone(rig.cluster, node, node < 2 ? "east" : "west");
    for (int step = 0; step < 300; step++) {
        unsigned lacking = 0;

        core_rig_run(&rig, 100);
        for (uint32_t i = 0; i < SETS; i++)
            lacking += !cluster_has_standby(rig.cluster, i);
        assert_true(lacking <= NODES);
    }
    for (uint32_t owner = 0; owner < NODES; owner++)
        for (uint32_t holder = 0; holder < NODES; holder++)
            assert_int_equal(count_copies(&rig, owner, holder), owner / 2 == holder / 2 ? 0 : 4);
    cluster_free(rig.cluster);
}

static void a_failover_and_a_drain_go_to_the_standbys(void **state)
{
    (void)state;
    for (int drains = 0; drains < 2; drains++) {
        uint32_t expected[SETS];
        struct core_rig rig;
        struct error error;

        set_up(&rig);
        for (uint32_t i = 0; i < SETS; i++) {
            const struct cluster_block_set *set = &rig.cluster->sets[i];

            expected[i] = set->owner == 1 ? set->copy.node : set->owner;
        }
        if (drains)
            assert_int_equal(cluster_drain(rig.cluster, 1, &error), 0);
        else
            fail_node(&rig, 1);
        core_rig_run(&rig, 20000);
        for (uint32_t i = 0; i < SETS; i++) {
            assert_int_equal(rig.cluster->sets[i].owner, expected[i]);
            assert_true(cluster_has_standby(rig.cluster, i));
            assert_int_not_equal(rig.cluster->sets[i].copy.node, 1);
        }
        cluster_free(rig.cluster);
    }
}

/* Started elsewhere, it would leave a copy that a later controller might promote. */
static void a_block_set_waits_for_its_silent_standby_to_be_fenced(void **state)
{
    struct core_rig rig;
    uint32_t owner, holder;

    (void)state;
    set_up(&rig);
    owner = rig.cluster->sets[0].owner;
    holder = rig.cluster->sets[0].copy.node;
    rig.silent[owner] = true;
    core_rig_run(&rig, 2000);
    rig.silent[holder] = true;
    cluster_on_hang_up(rig.cluster, holder, rig.now);
    for (int64_t end = rig.now + 60000; rig.cluster->nodes[holder].admission != ADMISSION_FENCED;) {
        assert_true(rig.now < end);
        assert_true(rig.cluster->sets[0].owner == owner ||
                    rig.cluster->sets[0].state == SET_VACANT);
        core_rig_run(&rig, 1);
    }
    core_rig_run(&rig, 100);
    assert_int_equal(rig.cluster->in_state[SET_OWNED], SETS);
    cluster_free(rig.cluster);
}

/* With no saved state, only agents that were out of reach may have known of that term. */
static void a_term_that_was_used_before_is_given_up(void **state)
{
    struct core_rig rig;

    (void)state;
    core_rig_set_up(&rig, POLICY_OFF, MIB);

    struct cluster_view later = {.term = rig.cluster->term, .version = rig.cluster->version + 1};

    cluster_on_hang_up(rig.cluster, 1, rig.now);
    cluster_on_hello(rig.cluster, 1, &(struct cluster_hello){later.term, .view = &later}, rig.now);
    assert_int_equal(rig.cluster->term, later.term + 1);
    cluster_free(rig.cluster);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_wait_for_a_lease_counts_from_the_last_grant_or_vouch),
        cmocka_unit_test(a_restarted_agents_block_sets_wait_out_its_helpers_leases),
        cmocka_unit_test(an_idle_node_gets_one_heartbeat_for_each_poll),
        cmocka_unit_test(each_nodes_copies_are_spread_evenly_and_take_memory),
        cmocka_unit_test(copies_leave_their_owners_zone_a_few_at_a_time),
        cmocka_unit_test(a_failover_and_a_drain_go_to_the_standbys),
        cmocka_unit_test(a_block_set_waits_for_its_silent_standby_to_be_fenced),
        cmocka_unit_test(a_term_that_was_used_before_is_given_up),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
