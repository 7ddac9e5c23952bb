#include "controller/nalctl/sizing.h"

#include <math.h>
#include <sys/param.h>

#include "common/cluster_config.h"

/* Nearly all of a multi-get's cost is in its requests. The builtin engine serves a key faster than
 * memcached does, and over this many keys that pays for one more request (docs/performance.md). */
#define KEYS_PER_SAVED_REQUEST 32
#define TOLERATED_COST 1.1

double sizing_smallest_block_set(double total_memory, double node_memory)
{
    return fmax(total_memory / SIZING_ADDRESSES_MAX, node_memory / SIZING_PER_NODE_MAX);
}

static void bound_by(struct sizing_advice *advice, uint64_t most, enum sizing_bound bound)
{
    if (most < advice->addresses) {
        advice->addresses = most;
        advice->bound = bound;
    }
}

double sizing_requests(uint64_t width, uint64_t servers)
{
    return (double)servers * (1 - pow(1 - 1 / (double)servers, (double)width));
}

bool sizing_suits_width(const struct sizing_cluster *cluster, uint64_t addresses)
{
    return cluster->by_thread ||
           sizing_requests(cluster->width, addresses) <=
               TOLERATED_COST * sizing_requests(cluster->width, cluster->nodes) +
                   (double)cluster->width / KEYS_PER_SAVED_REQUEST;
}

/* With helpers, only the clients that pay nothing for addresses get many. */
static uint64_t wanted_for_balance(const struct sizing_cluster *cluster)
{
    uint64_t for_threads = cluster->threads * SIZING_PER_THREAD, wanted = SIZING_DEFAULT;

    if (cluster->helpers && !cluster->by_thread)
        return cluster->nodes * MAX(for_threads, SIZING_PER_NODE_FEW);
    while (wanted < cluster->nodes * MAX(for_threads, SIZING_PER_NODE))
        wanted *= 2;
    return wanted;
}

/* A smaller pool gives each node as many addresses, since one more would be a large share. */
static void bound_by_width(struct sizing_advice *advice, const struct sizing_cluster *cluster)
{
    uint64_t least = MAX(cluster->threads, cluster->helpers ? 1 : SIZING_PER_NODE_FEW);
    uint64_t per_node = MAX(advice->addresses / cluster->nodes, least);

    if (sizing_suits_width(cluster, advice->addresses))
        return;
    while (per_node > least && !sizing_suits_width(cluster, per_node * cluster->nodes))
        per_node--;
    bound_by(advice, per_node * cluster->nodes, SIZING_BY_WIDTH);
}

struct sizing_advice sizing_advise(const struct sizing_cluster *cluster)
{
    uint64_t fitting = AGENT_CONNECTIONS_DEFAULT / cluster->connectors;
    struct sizing_advice advice = {.wanted = wanted_for_balance(cluster)};

    advice.addresses = advice.wanted < UINT32_MAX ? advice.wanted : UINT32_MAX;
    bound_by(&advice, SIZING_ADDRESSES_MAX, SIZING_BY_PREFIX);
    /* With fewer block sets than this on each node, it is better to raise max_connections than to
     * shrink the pool. */
    if (fitting < SIZING_PER_NODE)
        fitting = SIZING_PER_NODE;
    if (!cluster->by_thread)
        bound_by(&advice, fitting * cluster->nodes, SIZING_BY_CONNECTIONS);
    if (cluster->ceiling)
        bound_by(&advice, cluster->ceiling, SIZING_BY_CLIENT);
    bound_by_width(&advice, cluster);
    return advice;
}

unsigned sizing_prefix_length(uint32_t addresses)
{
    unsigned length = 30;

    while ((1U << (32 - length)) - 2 < addresses)
        length--;
    return length;
}
