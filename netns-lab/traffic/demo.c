/* nal-lab demo: generated traffic whose keys crowd onto the addresses that node1 starts with, and
 * then one hot key. */
#include <stdio.h>

#include "netns-lab/lab/page_proxy.h"
#include "netns-lab/traffic/hot_key.h"
#include "netns-lab/traffic/libmemcached_handle.h"
#include "netns-lab/traffic/monitor.h"
#include "netns-lab/workload/random.h"

#define FIELD(name) offsetof(struct demo, name)
#define NODES 4
#define NODE_MEMORY "8"
#define KEYS 20000 /* with their values, two thirds of all the memory and twice node1's */
#define VALUE_BYTES 1000
#define CROWDING 8 /* times as many keys at each of node1's addresses as at another */
#define RATE 20000
#define WINDOW_S 4
#define HOT_KEY_S 15 /* at most */

struct demo {
    struct lab_spec spec;
    struct monitor_settings monitor;
    struct random random;
    uint32_t ids[KEYS];
    uint32_t warmed; /* each key is read once at first, which fills the cache soonest */
    char key[32];
};

static const struct config_key demo_keys[] = {
    {"seconds", CONFIG_COUNT, FIELD(monitor.seconds), "40", "how long the skewed traffic runs",
     .min = 3 * WINDOW_S, .max = 24 * 3600},
    {"policy", CONFIG_NAME, FIELD(spec.policy), CONFIG_OPTIONAL,
     "balanced, paper or off (default: the controller's)", .max = 0},
    {0},
};

static const struct command_options demo_options[] = {{.keys = demo_keys},
                                                      {.keys = lab_spec_network_keys},
                                                      {.keys = lab_spec_list_keys, .lists = true},
                                                      {0}};

static struct span key_of(struct demo *demo, uint32_t id)
{
    return span_of(demo->key, snprintf(demo->key, sizeof demo->key, "product:%u", id));
}

static int choose_keys(struct demo *demo, const struct lab *lab, struct error *error)
{
    memcached_st *handle = handle_for_pool(lab, error);

    if (!handle)
        return -1;
    /* Equal nodes get a new pool's addresses in turn. */
    for (uint32_t id = 0, count = 0; count < KEYS; id++)
        if (handle_block_set(handle, key_of(demo, id)) % NODES == 0 ||
            random_below(&demo->random, CROWDING) == 0)
            demo->ids[count++] = id;
    memcached_free(handle);
    return 0;
}

static int next_request(void *source, struct trace_request *request, struct error *error)
{
    struct demo *demo = source;
    uint64_t position = demo->warmed < KEYS ? demo->warmed++ : random_below(&demo->random, KEYS);

    (void)error;
    *request =
        (struct trace_request){.key = key_of(demo, demo->ids[position]), .operation = TRACE_GET};
    return 1;
}

static void introduce(const struct lab *lab)
{
    printf("%d cache nodes of " NODE_MEMORY " MB share %u addresses, in network namespaces.\n"
           "An unmodified libmemcached client reads %d generated keys, and stores those that it\n"
           "misses. Most of them hash to node1, which cannot hold them all.\n"
           "Meanwhile, try: NAL_LAB=%s %s/nal-lab exec client1 -- nalctl status\n",
           NODES, lab->pool.count, KEYS, lab->name, lab->programs);
}

static int run_demo(void *settings, char **operands, struct error *error)
{
    struct demo *demo = settings;
    struct lab_spec spec = lab_spec_default();
    struct lab lab;
    struct lookaside client = {.lab = &lab,
                               .next = next_request,
                               .source = demo,
                               .value_size = VALUE_BYTES,
                               .rate = RATE,
                               .batch = 1};
    struct lab_task page = {0};
    struct error ignored;
    int status;

    (void)operands;
    spec.nodes = NODES;
    spec.clients = HOT_KEY_HOSTS;
    spec.settings = demo->spec.settings;
    spec.network = demo->spec.network;
    spec.route_delay_ms = demo->spec.route_delay_ms;
    memcpy(spec.conditions, demo->spec.conditions, sizeof spec.conditions);
    memcpy(spec.memory, NODE_MEMORY, sizeof NODE_MEMORY);
    memcpy(spec.policy, demo->spec.policy, sizeof spec.policy);
    demo->monitor.window_s = WINDOW_S;
    demo->monitor.baseline_s = demo->monitor.seconds < 30 ? demo->monitor.seconds / 3 : 10;
    demo->monitor.warm_requests = 2 * KEYS;
    if (lab_up_private(&lab, "demo", &spec, error) < 0)
        return -1;
    introduce(&lab);
    if (lab_page_proxy_start(&page, &lab, lab_host_of(&lab, LAB_CONTROLLER, 1), 0, error) < 0)
        printf("The controller's page is not on offer: %s\n", error->text);
    status =
        choose_keys(demo, &lab, error) < 0 ? -1 : monitor_traffic(&client, &demo->monitor, error);
    if (status == 0)
        status = hot_key_show(&lab, HOT_KEY_S, error);
    lab_task_kill(&page);
    lab_down(&lab, &ignored);
    return status;
}

const struct command demo_command = {
    .name = "demo",
    .summary = "Watch a lab of its own rebalance a skewed load, and spread a hot key",
    .options = demo_options,
    .settings_size = sizeof(struct demo),
    .run = run_demo,
};
