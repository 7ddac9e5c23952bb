/* The heaviest block set first, each to the node that is least full with it. One that still has its
 * items goes to a node with room for them, if there is any. */
#include "controller/policy/place.h"

#include <stdlib.h>

#include "controller/policy/plan.h"

/* A block set with no requests still takes memory, so part of its size is the same for all. */
#define EQUAL_PART 0.25

struct unplaced {
    size_t position; /* in the caller's list */
    double size;
};

static double size_of(const struct history *history, uint32_t index)
{
    return EQUAL_PART + (1 - EQUAL_PART) * history_weight(history, index);
}

static int largest_first(const void *left, const void *right)
{
    const struct unplaced *a = left, *b = right;

    if (a->size != b->size)
        return a->size > b->size ? -1 : 1;
    return a->position < b->position ? -1 : 1;
}

static uint32_t least_full(const struct policy_cluster *cluster, const double *loads, double size,
                           uint64_t bytes)
{
    uint32_t best = POLICY_NO_NODE;

    for (uint32_t n = 0; n < cluster->node_count; n++) {
        if (cluster->nodes[n].may_receive && policy_fits(bytes, cluster->nodes[n].memory) &&
            (best == POLICY_NO_NODE || (loads[n] + size) * cluster->nodes[best].capacity <
                                           (loads[best] + size) * cluster->nodes[n].capacity))
            best = n;
    }
    return best;
}

static void add_load(const struct policy_cluster *cluster, uint32_t index, double size,
                     double *loads)
{
    uint32_t node = plan_destination(cluster, index);

    if (node != POLICY_NO_NODE)
        loads[node] += size;
}

int place_block_sets(const struct history *history, const struct policy_cluster *cluster,
                     const uint32_t *indexes, size_t count, uint32_t *nodes, struct error *error)
{
    double *loads = calloc(cluster->node_count + 1, sizeof(*loads));
    struct unplaced *order = calloc(count + 1, sizeof(*order));
    int result = -1;

    if (!loads || !order) {
        error_format_errno(error, "place %zu block sets", count);
        goto out;
    }
    for (uint32_t i = 0; i < cluster->block_set_count; i++)
        add_load(cluster, i, size_of(history, i), loads);
    for (size_t i = 0; i < count; i++) {
        order[i] = (struct unplaced){i, size_of(history, indexes[i])};
        add_load(cluster, indexes[i], -order[i].size, loads);
    }
    qsort(order, count, sizeof(*order), largest_first);
    for (size_t i = 0; i < count; i++) {
        const struct policy_block_set *set = &cluster->block_sets[indexes[order[i].position]];
        uint32_t node =
            least_full(cluster, loads, order[i].size, set->node == POLICY_NO_NODE ? 0 : set->bytes);

        if (node == POLICY_NO_NODE)
            node = least_full(cluster, loads, order[i].size, 0);
        if (node == POLICY_NO_NODE) {
            error_format(error, "no node can take block sets: all are down or drained");
            goto out;
        }
        nodes[order[i].position] = node;
        loads[node] += order[i].size;
    }
    result = 0;
out:
    free(loads);
    free(order);
    return result;
}
