#include "controller/web/timeline.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "controller/core/cluster.h"

static bool make_room(struct timeline *timeline, uint32_t node_count)
{
    struct timeline_node *nodes;

    if (node_count <= timeline->node_count)
        return true;
    if (!(nodes = reallocarray(timeline->nodes, node_count, sizeof *nodes)))
        return false;
    memset(nodes + timeline->node_count, 0, (node_count - timeline->node_count) * sizeof *nodes);
    timeline->nodes = nodes;
    timeline->node_count = node_count;
    return true;
}

void timeline_sample(struct timeline *timeline, const struct cluster *cluster, int64_t unix_ms)
{
    size_t slot = timeline->count % TIMELINE_SAMPLES;

    if (!make_room(timeline, cluster->node_count))
        return;
    timeline->count++;
    timeline->unix_ms[slot] = unix_ms;
    for (uint32_t i = 0; i < timeline->node_count; i++) {
        timeline->nodes[i].requests[slot] = (float)cluster_helper_balance(cluster, i).requests;
        timeline->nodes[i].evictions[slot] = 0;
    }
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        uint32_t owner = cluster->sets[i].owner;

        if (owner != CLUSTER_NONE) {
            timeline->nodes[owner].requests[slot] += cluster->monitor.rates[i].requests;
            timeline->nodes[owner].evictions[slot] += cluster->monitor.rates[i].evictions;
        }
    }
}

static uint64_t oldest(const struct timeline *timeline)
{
    return timeline->count > TIMELINE_SAMPLES ? timeline->count - TIMELINE_SAMPLES : 0;
}

static json_t *encode_rates(const struct timeline *timeline, const float *rates)
{
    json_t *series = json_array();

    for (uint64_t n = oldest(timeline); n < timeline->count; n++)
        json_array_append_new(series,
                              json_integer(llroundf(fmaxf(0, rates[n % TIMELINE_SAMPLES]))));
    return series;
}

/* Negative for a node that is gone. */
static float total_of(const struct timeline *timeline, const struct cluster *cluster, uint32_t node)
{
    float total = 0;

    if (node >= cluster->node_count || cluster->nodes[node].entry.membership == MEMBERSHIP_REMOVED)
        return -1;
    for (size_t i = 0; i < TIMELINE_SAMPLES; i++)
        total += timeline->nodes[node].requests[i];
    return total;
}

static json_t *encode_nodes(const struct timeline *timeline, const struct cluster *cluster)
{
    float totals[CLUSTER_NODES_MAX];
    json_t *nodes = json_array();

    for (uint32_t i = 0; i < timeline->node_count; i++)
        totals[i] = total_of(timeline, cluster, i);
    for (uint32_t i = 0; i < timeline->node_count; i++) {
        uint32_t ahead = 0;

        for (uint32_t j = 0; j < timeline->node_count && ahead < TIMELINE_NODES_SHOWN; j++)
            ahead += totals[j] > totals[i] || (totals[j] == totals[i] && j < i);
        if (totals[i] < 0 || ahead == TIMELINE_NODES_SHOWN)
            continue;
        json_array_append_new(
            nodes,
            json_pack("{s:s, s:o, s:o}", "name", cluster->nodes[i].entry.name, "requests_per_s",
                      encode_rates(timeline, timeline->nodes[i].requests), "evictions_per_s",
                      encode_rates(timeline, timeline->nodes[i].evictions)));
    }
    return nodes;
}

json_t *timeline_encode(const struct timeline *timeline, const struct cluster *cluster)
{
    json_t *times = json_array();

    for (uint64_t n = oldest(timeline); n < timeline->count; n++)
        json_array_append_new(times, json_integer(timeline->unix_ms[n % TIMELINE_SAMPLES]));
    return json_pack("{s:o, s:o}", "unix_ms", times, "nodes", encode_nodes(timeline, cluster));
}

void timeline_clear(struct timeline *timeline)
{
    free(timeline->nodes);
    *timeline = (struct timeline){0};
}
