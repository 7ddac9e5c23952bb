/* Helpers, from the policy's decision to the controller's orders, under a simulated clock. */
#include "tests/unit/policy_rig.h"
#include "tests/unit/steering_rig.h"

#define BACKGROUND 96 /* with HOT, block set 0 has 70% of the requests */
#define HOT 870       /* of each host */

static struct steering_rig rig;

static int tear_down(void **state)
{
    (void)state;
    cluster_free(rig.core.cluster);
    return 0;
}

static uint32_t other_node(unsigned number)
{
    return (steering_rig_owner(&rig) + number) % NODES;
}

static void heat(void)
{
    steering_rig_set_rate(&rig, HOT);
    steering_rig_run(&rig, 5000);
}

static void set_up_spread(void)
{
    steering_rig_set_up(&rig, BACKGROUND);
    heat();
    assert_int_equal(steering_rig_helpers(&rig), 3);
}

static void assert_at_rest(void)
{
    steering_rig_run(&rig, 20000);
    steering_rig_run(&rig, 120000);
    assert_int_equal(rig.steers + rig.core.moves, 0);
}

static const struct policy_hot *assert_obstacle(enum policy_obstacle obstacle)
{
    const struct policy_plan *plan = &rig.core.cluster->monitor.plan;

    assert_int_equal(plan->hot_count, 1);
    assert_int_equal(plan->hot[0].obstacle, obstacle);
    return &plan->hot[0];
}

static void configure(bool helpers, enum policy_kind kind)
{
    struct cluster_settings settings = rig.core.cluster->settings;

    settings.policy.helpers = helpers;
    settings.policy.kind = kind;
    cluster_configure(rig.core.cluster, &settings);
}

static void a_hot_key_is_spread_at_the_second_poll_and_then_left_alone(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    steering_rig_set_rate(&rig, HOT);
    steering_rig_run(&rig, 2000);
    assert_int_equal(rig.steers, 3);
    assert_true(rig.core.moves <= 4); /* the owner is not emptied first */
    assert_true(steering_rig_busiest(&rig) < 1.05);
    assert_at_rest();
    assert_int_equal(rig.core.cluster->monitor.plan.hot_count, 0);
    assert_in_range(rig.core.cluster->monitor.rates[0].requests, 8 * HOT - 10, 8 * HOT + 10);
    assert_in_range(cluster_helper_balance(rig.core.cluster, other_node(1)).requests, 2 * HOT - 10,
                    2 * HOT + 10);
}

static void hosts_are_steered_by_their_load_also_when_it_changes(void **state)
{
    static const uint64_t rates[HOSTS] = {2000, 1500, 1200, 800, 500, 500, 300, 200};

    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    for (unsigned turn = 0; turn < HOSTS; turn += 3) {
        for (unsigned h = 0; h < HOSTS; h++)
            rig.hosts[h].requests = rates[(h * 3 + turn) % HOSTS];
        steering_rig_run(&rig, 8000);
        assert_true(steering_rig_busiest(&rig) < 1.08);
        assert_at_rest();
    }
}

/* Block set 0 gets 1.6 shares, which two nodes can carry, and three can with room to spare. */
static void warm(uint64_t updates)
{
    rig.updates = updates;
    steering_rig_set_rate(&rig, 250);
    steering_rig_run(&rig, 10000);
}

static void a_key_that_is_often_written_keeps_fewer_helpers(void **state)
{
    steering_rig_set_up(&rig, BACKGROUND);
    warm(0);
    assert_int_equal(steering_rig_helpers(&rig), 2);
    tear_down(state);
    steering_rig_set_up(&rig, BACKGROUND);
    warm(50);
    assert_int_equal(steering_rig_helpers(&rig), 1);
    assert_at_rest();
    assert_true(steering_rig_busiest(&rig) < 1.06);
}

static void helpers_do_not_come_and_go_where_no_move_can_make_room(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    for (uint32_t i = 0; i < SETS; i++)
        cluster_pin(rig.core.cluster, i, true);
    warm(50);
    assert_at_rest();
    assert_true(steering_rig_helpers(&rig) >= 2);
}

static void a_helper_that_had_to_come_back_stays(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    warm(50);
    steering_rig_set_rate(&rig, 480);
    steering_rig_run(&rig, 4000);
    assert_true(steering_rig_helpers(&rig) >= 2);
    warm(50);
    assert_at_rest();
    assert_true(steering_rig_helpers(&rig) >= 2);
}

/* Each helper's updates then cost the owner this many requests a second, and the helper nothing. */
static void set_upkeep(double requests)
{
    struct cluster_settings settings = rig.core.cluster->settings;

    rig.updates = 200;
    settings.policy.balanced.update_cost = (struct link_cost){requests / 200, 0};
    cluster_configure(rig.core.cluster, &settings);
}

static void a_helper_is_added_although_no_one_host_pays_for_its_updates(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    set_upkeep(1.1 * HOT);
    steering_rig_set_able(&rig, other_node(2), false);
    steering_rig_set_able(&rig, other_node(3), false);
    heat();
    assert_at_rest();
    assert_int_equal(steering_rig_helpers(&rig), 1);
    steering_rig_set_able(&rig, other_node(2), true);
    assert_at_rest();
    assert_int_equal(steering_rig_helpers(&rig), 2);
}

/* Three helpers would cost the owner as much as all that they take from it. */
static void helpers_whose_updates_swamp_the_owner_get_fewer_and_do_not_all_end(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    set_upkeep(2.2 * HOT);
    heat();
    assert_at_rest();
    assert_in_range(steering_rig_helpers(&rig), 1, 2);
}

/* They add more to the helpers' load than the owner is spared, and yet lower the busiest node. */
static void helpers_that_only_relay_small_requests_stay(void **state)
{
    struct cluster_settings settings;

    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    settings = rig.core.cluster->settings;
    settings.policy.balanced.pass_cost.helper = 0.9;
    cluster_configure(rig.core.cluster, &settings);
    rig.passed_part = 1;
    heat();
    assert_at_rest();
    assert_int_equal(steering_rig_helpers(&rig), 3);
}

static void a_large_value_is_seen_at_few_requests_and_reaches_every_link(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, 0);
    rig.value_bytes = 100000;
    rig.passed_part = 0;
    rig.link_rate = 24;
    steering_rig_run(&rig, 3000);
    assert_int_equal(steering_rig_helpers(&rig), 3);
    steering_rig_run(&rig, 120000);
    assert_int_equal(rig.steers, 0);
}

/* Behind a full link one host may starve the others, which then show only one by one. */
static void idle_block_sets_stay_while_starved_hosts_appear(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, 0);
    rig.value_bytes = 100000;
    rig.passed_part = 0;
    for (unsigned h = 0; h < NODES; h++) {
        rig.hosts[h].requests = 60;
        steering_rig_run(&rig, 5000);
        assert_int_equal(steering_rig_helpers(&rig), h);
        assert_int_equal(rig.core.moves, 0);
    }
}

static void a_large_value_counts_beside_many_small_ones(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    rig.value_bytes = 100000;
    steering_rig_run(&rig, 5000);
    assert_true(steering_rig_helpers(&rig) >= 2);
}

static void a_light_load_gets_no_helpers(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, 3);
    steering_rig_set_rate(&rig, 20);
    steering_rig_run(&rig, 60000);
    assert_int_equal(rig.steers + rig.watching_polls, 0);
    assert_obstacle(OBSTACLE_LIGHT);
}

static void helpers_end_after_the_load_and_stay_away(void **state)
{
    (void)state;
    for (uint64_t background = 0; background <= BACKGROUND; background += BACKGROUND) {
        set_up_spread();
        steering_rig_run(&rig, 60000);
        for (uint32_t i = 0; i < SETS; i++)
            rig.core.rates[i] = background;
        steering_rig_set_rate(&rig, background / HOSTS);
        steering_rig_run(&rig, 20000);
        assert_int_equal(steering_rig_helpers(&rig), 0);
        assert_int_equal(rig.steers, 3);
        assert_at_rest();
        assert_int_equal(rig.watching_polls, 0);
        if (!background)
            cluster_free(rig.core.cluster);
    }
}

static void a_smaller_load_keeps_fewer_helpers(void **state)
{
    (void)state;
    set_up_spread();
    steering_rig_run(&rig, 30000);
    steering_rig_set_rate(&rig, 160);
    steering_rig_run(&rig, 30000);
    assert_int_equal(steering_rig_helpers(&rig), 1);
    assert_true(steering_rig_busiest(&rig) < 1.1);
    assert_at_rest();
}

static void a_load_that_comes_and_goes_does_not_make_helpers_flap(void **state)
{
    (void)state;
    set_up_spread();
    for (unsigned cycle = 0; cycle < 6; cycle++) {
        steering_rig_set_rate(&rig, BACKGROUND / HOSTS);
        steering_rig_run(&rig, 30000);
        assert_int_equal(rig.steers, cycle ? 0 : 3);
        steering_rig_set_rate(&rig, HOT);
        steering_rig_run(&rig, 20000);
        assert_int_equal(rig.steers, cycle ? 0 : 3);
    }
    steering_rig_set_rate(&rig, BACKGROUND / HOSTS);
    steering_rig_run(&rig, 55000);
    assert_int_equal(steering_rig_helpers(&rig), 0);
}

static void a_helper_whose_hosts_have_gone_ends(void **state)
{
    (void)state;
    set_up_spread();
    for (unsigned h = 0; h < HOSTS; h++)
        rig.hosts[h].requests = rig.hosts[h].helper == other_node(1) ? 0 : HOT;
    steering_rig_run(&rig, 30000);
    assert_int_equal(steering_rig_hosts_at(&rig, other_node(1)), 0);
    assert_int_equal(steering_rig_helpers(&rig), 2);
    assert_at_rest();
}

static void helpers_that_only_relay_large_values_are_given_up(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    rig.value_bytes = 100000;
    rig.passed_part = 1;
    heat();
    assert_true(steering_rig_helpers(&rig) > 0);
    steering_rig_run(&rig, 15000);
    assert_int_equal(steering_rig_helpers(&rig), 0);
    assert_obstacle(OBSTACLE_FUTILE);
    assert_at_rest();
}

static void what_cannot_be_divided_is_named_and_stays(void **state)
{
    static const struct {
        bool gateway, fixed;
        enum policy_obstacle obstacle;
    } cases[] = {{false, false, OBSTACLE_HOST},
                 {true, true, OBSTACLE_GATEWAY},
                 {false, true, OBSTACLE_FIXED}};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct policy_hot *hot;

        if (i)
            cluster_free(rig.core.cluster);
        steering_rig_set_up(&rig, BACKGROUND);
        steering_rig_set_rate(&rig, 100);
        rig.hosts[4] = (struct policy_host){5, POLICY_NO_NODE, 6000, .gateway = cases[i].gateway,
                                            .fixed = cases[i].fixed};
        assert_at_rest();
        hot = assert_obstacle(cases[i].obstacle);
        assert_true(cases[i].obstacle == OBSTACLE_FIXED || hot->host == 5);
        assert_int_equal(rig.hosts[4].helper, POLICY_NO_NODE);
        assert_int_equal(steering_rig_hosts_at(&rig, steering_rig_owner(&rig)), 1);
    }
}

/* The rig fails a test in which such an agent is asked to watch or to steer. */
static void an_agent_that_cannot_help_is_never_asked(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    steering_rig_set_able(&rig, steering_rig_owner(&rig), false);
    heat();
    assert_int_equal(rig.steers + rig.watching_polls, 0);
    assert_obstacle(OBSTACLE_OWNER);
    steering_rig_set_able(&rig, steering_rig_owner(&rig), true);
    steering_rig_set_able(&rig, other_node(1), false);
    steering_rig_set_able(&rig, other_node(2), false);
    assert_at_rest();
    assert_int_equal(steering_rig_hosts_at(&rig, other_node(3)), 4);
    assert_obstacle(OBSTACLE_NODES);
}

static void a_node_that_counts_no_traffic_does_not_look_idle(void **state)
{
    struct policy_rig *numbers = rig_make(POLICY_BALANCED, NODES, SETS, 1);

    (void)state;
    rig.core.cluster = NULL;
    for (uint32_t i = 0; i < SETS; i++) {
        numbers->sets[i].requests = 1000;
        numbers->sets[i].traffic = numbers->sets[i].node == 0 ? 0 : 8 * MIB;
    }
    for (unsigned poll = 0; poll < 30; poll++)
        assert_int_equal(rig_poll(numbers), 0);
    rig_release(numbers);
}

static void a_node_that_fails_as_a_helper_is_asked_ever_less_often(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    rig.refuses[other_node(1)] = true;
    steering_rig_set_rate(&rig, 5000);
    steering_rig_run(&rig, 60000);
    assert_int_equal(steering_rig_helpers(&rig), 2);
    assert_in_range(rig.core.cluster->helpers.steers_failed, 1, 7);
    rig.refuses[other_node(1)] = false;
    steering_rig_run(&rig, 70000);
    assert_int_equal(steering_rig_helpers(&rig), 3);
}

static void a_drain_ends_the_nodes_help_even_in_a_pause(void **state)
{
    struct error error;

    (void)state;
    set_up_spread();
    cluster_pause(rig.core.cluster, true);
    assert_int_equal(cluster_drain(rig.core.cluster, other_node(1), &error), 0);
    assert_int_equal(cluster_count_helped(rig.core.cluster, other_node(1)), 1);
    steering_rig_run(&rig, 3000);
    assert_int_equal(rig.steers, 1);
    assert_int_equal(steering_rig_hosts_at(&rig, other_node(1)), 0);
    assert_true(cluster_is_drained(rig.core.cluster, other_node(1)));
    cluster_pause(rig.core.cluster, false);
    steering_rig_set_rate(&rig, 5000);
    steering_rig_run(&rig, 5000);
    assert_int_equal(steering_rig_hosts_at(&rig, other_node(1)), 0);
    assert_true(steering_rig_hosts_at(&rig, steering_rig_owner(&rig)) <= 3);
}

static void turning_helpers_off_ends_them(void **state)
{
    (void)state;
    set_up_spread();
    configure(false, POLICY_BALANCED);
    steering_rig_run(&rig, 3000);
    assert_int_equal(steering_rig_helpers(&rig), 0);
    assert_obstacle(OBSTACLE_OFF);
    configure(true, POLICY_BALANCED);
    steering_rig_run(&rig, 3000);
    assert_int_equal(steering_rig_helpers(&rig), 3);
    configure(true, POLICY_OFF);
    steering_rig_run(&rig, 1000);
    assert_int_equal(steering_rig_helpers(&rig), 0);
}

static void helpers_come_back_after_a_move_and_after_a_failover(void **state)
{
    uint32_t target;
    struct error error;
    uint64_t id;

    (void)state;
    set_up_spread();
    target = other_node(1);
    assert_int_equal(
        cluster_ask_move(rig.core.cluster, 0, target, 0, false, rig.core.now, &id, &error), 0);
    steering_rig_run(&rig, 10);
    assert_int_equal(rig.core.cluster->helpers.sets[0]->helper_count, 0);
    steering_rig_run(&rig, 5000);
    assert_int_equal(steering_rig_owner(&rig), target);
    assert_int_equal(steering_rig_helpers(&rig), 3);
    rig.core.silent[target] = true;
    steering_rig_run(&rig, 15000);
    assert_int_not_equal(steering_rig_owner(&rig), target);
    assert_int_equal(steering_rig_hosts_at(&rig, target), 0);
    assert_int_equal(steering_rig_helpers(&rig), 2);
}

/* To a controller, helpers that it did not order look the same as those of an earlier leader. */
static void helpers_are_learnt_from_polls_kept_while_needed_and_then_ended(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    for (unsigned h = 2; h < HOSTS; h++)
        rig.hosts[h].helper = other_node(h / 2);
    heat();
    assert_int_equal(rig.steers, 0);
    assert_int_equal(cluster_find_watched(rig.core.cluster, 0)->helper_count, 3);
    assert_at_rest();
    steering_rig_set_rate(&rig, BACKGROUND / HOSTS);
    steering_rig_run(&rig, 20000);
    assert_int_equal(steering_rig_helpers(&rig), 0);
}

static void an_order_that_is_lost_with_its_connection_is_made_again(void **state)
{
    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    steering_rig_set_rate(&rig, HOT);
    rig.ignores_orders = true;
    steering_rig_run(&rig, 3000);
    assert_int_equal(rig.steers, 1);
    rig.ignores_orders = false;
    cluster_on_hang_up(rig.core.cluster, steering_rig_owner(&rig), rig.core.now);
    steering_rig_run(&rig, 5000);
    assert_int_equal(steering_rig_helpers(&rig), 3);
}

static void run_on_node(uint32_t host, uint32_t node)
{
    rig.core.cluster->nodes[node].entry.address.address = rig.hosts[host].address;
}

static void each_helper_gets_its_own_host(void **state)
{
    for (uint32_t first = 0; first < HOSTS; first++) {
        if (first)
            tear_down(state);
        steering_rig_set_up(&rig, BACKGROUND);
        for (uint32_t n = 0; n < NODES; n++)
            run_on_node((first + n) % HOSTS, n);
        heat();
        for (uint32_t n = 0; n < NODES; n++)
            if (n != steering_rig_owner(&rig))
                assert_int_equal(rig.hosts[(first + n) % HOSTS].helper, n);
        assert_at_rest();
        assert_true(steering_rig_busiest(&rig) < 1.1);
    }
}

static void a_host_that_the_owner_does_not_list_counts_at_its_helper(void **state)
{
    uint32_t host = 0;

    (void)state;
    set_up_spread();
    while (rig.hosts[host].helper == POLICY_NO_NODE)
        host++;
    run_on_node(host, rig.hosts[host].helper);
    rig.unlisted[host] = true;
    steering_rig_run(&rig, 60000);
    assert_int_equal(rig.steers + rig.core.moves, 0);
    assert_int_equal(rig.core.cluster->monitor.plan.hot_count, 0);
}

int main(void)
{
    static const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(a_hot_key_is_spread_at_the_second_poll_and_then_left_alone,
                                  tear_down),
        cmocka_unit_test_teardown(hosts_are_steered_by_their_load_also_when_it_changes, tear_down),
        cmocka_unit_test_teardown(a_key_that_is_often_written_keeps_fewer_helpers, tear_down),
        cmocka_unit_test_teardown(helpers_do_not_come_and_go_where_no_move_can_make_room,
                                  tear_down),
        cmocka_unit_test_teardown(a_helper_that_had_to_come_back_stays, tear_down),
        cmocka_unit_test_teardown(a_helper_is_added_although_no_one_host_pays_for_its_updates,
                                  tear_down),
        cmocka_unit_test_teardown(
            helpers_whose_updates_swamp_the_owner_get_fewer_and_do_not_all_end, tear_down),
        cmocka_unit_test_teardown(helpers_that_only_relay_small_requests_stay, tear_down),
        cmocka_unit_test_teardown(a_large_value_is_seen_at_few_requests_and_reaches_every_link,
                                  tear_down),
        cmocka_unit_test_teardown(idle_block_sets_stay_while_starved_hosts_appear, tear_down),
        cmocka_unit_test_teardown(a_large_value_counts_beside_many_small_ones, tear_down),
        cmocka_unit_test_teardown(a_light_load_gets_no_helpers, tear_down),
        cmocka_unit_test_teardown(helpers_end_after_the_load_and_stay_away, tear_down),
        cmocka_unit_test_teardown(a_smaller_load_keeps_fewer_helpers, tear_down),
        cmocka_unit_test_teardown(a_load_that_comes_and_goes_does_not_make_helpers_flap, tear_down),
        cmocka_unit_test_teardown(a_helper_whose_hosts_have_gone_ends, tear_down),
        cmocka_unit_test_teardown(helpers_that_only_relay_large_values_are_given_up, tear_down),
        cmocka_unit_test_teardown(what_cannot_be_divided_is_named_and_stays, tear_down),
        cmocka_unit_test_teardown(an_agent_that_cannot_help_is_never_asked, tear_down),
        cmocka_unit_test_teardown(a_node_that_counts_no_traffic_does_not_look_idle, tear_down),
        cmocka_unit_test_teardown(a_node_that_fails_as_a_helper_is_asked_ever_less_often,
                                  tear_down),
        cmocka_unit_test_teardown(a_drain_ends_the_nodes_help_even_in_a_pause, tear_down),
        cmocka_unit_test_teardown(turning_helpers_off_ends_them, tear_down),
        cmocka_unit_test_teardown(helpers_come_back_after_a_move_and_after_a_failover, tear_down),
        cmocka_unit_test_teardown(helpers_are_learnt_from_polls_kept_while_needed_and_then_ended,
                                  tear_down),
        cmocka_unit_test_teardown(an_order_that_is_lost_with_its_connection_is_made_again,
                                  tear_down),
        cmocka_unit_test_teardown(each_helper_gets_its_own_host, tear_down),
        cmocka_unit_test_teardown(a_host_that_the_owner_does_not_list_counts_at_its_helper,
                                  tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
