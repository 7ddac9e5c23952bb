/* Helpers in a cluster whose nodes are client hosts too. */
#include "tests/unit/steering_rig.h"

#define BACKGROUND 96
#define HOT 870 /* of each host */

static struct steering_rig rig;

static int tear_down(void **state)
{
    (void)state;
    cluster_free(rig.core.cluster);
    return 0;
}

static void run_on_node(uint32_t host, uint32_t node)
{
    rig.core.cluster->nodes[node].entry.address.address = rig.hosts[host].address;
}

static void heat(void)
{
    steering_rig_set_rate(&rig, HOT);
    steering_rig_run(&rig, 10000);
}

static void assert_even_and_at_rest(void)
{
    steering_rig_run(&rig, 60000);
    assert_int_equal(rig.steers + rig.core.moves, 0);
    assert_true(steering_rig_busiest(&rig) < 1.1);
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
        assert_even_and_at_rest();
    }
}

static void a_host_that_the_owner_does_not_list_counts_at_its_helper(void **state)
{
    uint32_t host = 0;

    (void)state;
    steering_rig_set_up(&rig, BACKGROUND);
    heat();
    while (rig.hosts[host].helper == POLICY_NO_NODE)
        host++;
    run_on_node(host, rig.hosts[host].helper);
    rig.unlisted[host] = true;
    assert_even_and_at_rest();
    assert_int_equal(rig.core.cluster->monitor.plan.hot_count, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(each_helper_gets_its_own_host, tear_down),
        cmocka_unit_test_teardown(a_host_that_the_owner_does_not_list_counts_at_its_helper,
                                  tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
