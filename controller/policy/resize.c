/*
 * Finds the right number of helpers for a block set whose helpers cost much.
 *
 * Each helper adds the updates of its copies to the owner's load, and that may be more than any one
 * host takes away. Steps of one host therefore find neither that a helper is too many, nor that one
 * more would pay. So this tries the whole change in the model, and keeps it if the busiest node
 * would be lower. Only load that no move can take away counts, since moves even out the rest.
 */
#include <math.h>
#include <stdio.h>

#include "controller/policy/helpers.h"

/* Loads below are parts of a node's share. */
#define PACK_SAVING 0.02 /* of work, at all nodes together, for which a helper ends */
#define GROW_GAIN 0.05   /* by which one more helper must lower the busiest node */
#define STEP_GAIN 0.01   /* by which a host must lower the worse of its two nodes */
/* A helper ends only this soon after their number has changed, or noise would tip a close call at
 * any later time. */
#define PACK_MS 8000

/* A block set that would nearly fill any other node counts as one that cannot move. */
static bool is_rigid(const struct layout *layout, uint32_t index)
{
    const struct layout_set *set = &layout->sets[index];

    return set->divided || layout->cluster->block_sets[index].pinned ||
           set->load > HOST_FILL * layout->nodes[set->node].share;
}

static double rigid_usage(const struct layout *layout, uint32_t n)
{
    const struct layout_node *node = &layout->nodes[n];
    double load = node->helper_load;

    for (uint32_t i = node->first; i != LAYOUT_END; i = layout->sets[i].next)
        load += is_rigid(layout, i) ? layout->sets[i].load : 0;
    return node->share > 0 ? load / node->share : 0;
}

static double usage_after(const struct layout *layout, const struct divided_set *set,
                          const struct divided_host *host, uint32_t to, uint32_t n)
{
    return rigid_usage(layout, n) + division_change(set, host, to, n) / layout->nodes[n].share;
}

static uint32_t find_busiest(const struct layout *layout, const struct divided_set *set)
{
    uint32_t busiest = set->owner;

    for (uint32_t k = 0; k < set->helper_count; k++)
        if (rigid_usage(layout, set->helpers[k].node) > rigid_usage(layout, busiest))
            busiest = set->helpers[k].node;
    return busiest;
}

struct prospect {
    double load;    /* of all nodes */
    double busiest; /* the usage to which moves can bring the busiest node down, at best */
};

static struct prospect foresee(const struct layout *layout, const struct divided_set *set)
{
    double load = 0, share = 0;

    for (uint32_t n = 0; n < layout->cluster->node_count; n++) {
        load += layout->nodes[n].share > 0 ? layout->nodes[n].load : 0;
        share += layout->nodes[n].share;
    }
    return (struct prospect){load,
                             fmax(load / share, rigid_usage(layout, find_busiest(layout, set)))};
}

static bool may_take(const struct layout *layout, uint32_t n)
{
    return layout->nodes[n].share > 0 && policy_takes_hosts(&layout->cluster->nodes[n]);
}

/* Of the other nodes that serve the block set, the one that has most room for the host, if any. */
static uint32_t find_room(const struct layout *layout, const struct divided_set *set,
                          const struct divided_host *host)
{
    uint32_t best = POLICY_NO_NODE;
    double lowest = INFINITY;

    for (uint32_t k = 0; k <= set->helper_count; k++) {
        uint32_t n = k < set->helper_count ? set->helpers[k].node : set->owner;

        if (n == host->node || !may_take(layout, n) || (host->average->fixed && n != set->owner))
            continue;
        if (usage_after(layout, set, host, n, n) < lowest) {
            lowest = usage_after(layout, set, host, n, n);
            best = n;
        }
    }
    return best;
}

/* The node's host whose going to `to` leaves the worse of the two lowest, and below `limit`. A host
 * that alone is more than a share stays, so that it is never passed around. */
static struct divided_host *choose_host(const struct layout *layout, const struct divided_set *set,
                                        uint32_t from, uint32_t to, double limit)
{
    struct divided_host *best = NULL;
    double left = rigid_usage(layout, from), taken = rigid_usage(layout, to);

    for (struct divided_host *host = set->hosts; host < set->hosts + set->host_count; host++) {
        if (host->node != from || host->average->fixed || host->load > layout->nodes[to].share ||
            !host_is_active(host->average, layout->cluster->now_ms))
            continue;

        double worse = fmax(left + division_change(set, host, to, from) / layout->nodes[from].share,
                            taken + division_change(set, host, to, to) / layout->nodes[to].share);

        if (worse < limit) {
            limit = worse;
            best = host;
        }
    }
    return best;
}

static uint32_t find_idlest(const struct layout *layout, const struct divided_set *set,
                            bool serving)
{
    uint32_t idlest = POLICY_NO_NODE;
    double lowest = INFINITY;

    for (uint32_t n = 0; n < layout->cluster->node_count; n++) {
        if (!may_take(layout, n) || division_serves(set, n) != serving ||
            (!serving && layout->nodes[n].helped_sets >= POLICY_HELPED_SETS_MAX))
            continue;

        double rank = rigid_usage(layout, n) +
                      (serving ? 0 : HELPERS_SMALL_WEIGHT * layout_usage(&layout->nodes[n]));

        if (rank < lowest) {
            lowest = rank;
            idlest = n;
        }
    }
    return idlest;
}

/* Shifts hosts between the nodes that serve the block set, while one is above its share. */
static void even_out(struct division *division, struct divided_set *set)
{
    const struct layout *layout = division->layout;

    for (uint32_t step = 0; step < set->host_count; step++) {
        uint32_t from = find_busiest(layout, set), to = find_idlest(layout, set, true);
        double usage = rigid_usage(layout, from);
        struct divided_host *host = NULL;

        if (usage > 1 && to != POLICY_NO_NODE && to != from)
            host = choose_host(layout, set, from, to, usage - STEP_GAIN);
        if (!host)
            return;
        division_steer(division, set, host, to);
    }
}

/* By way of the owner, so that the block set never has more helpers than it may. */
static void undo(struct division *division, struct divided_set *set)
{
    struct divided_host *end = set->hosts + set->host_count;

    for (struct divided_host *host = set->hosts; host < end; host++)
        if (host->node != host->was && host->node != set->owner)
            division_steer(division, set, host, set->owner);
    for (struct divided_host *host = set->hosts; host < end; host++)
        if (host->node != host->was)
            division_steer(division, set, host, host->was);
}

static bool try_without(struct division *division, struct divided_set *set, uint32_t helper,
                        struct prospect before)
{
    const struct layout *layout = division->layout;
    struct prospect after;
    uint32_t to;

    for (struct divided_host *host = set->hosts; host < set->hosts + set->host_count; host++)
        if (host->node == helper && (to = find_room(layout, set, host)) != POLICY_NO_NODE)
            division_steer(division, set, host, to);
    even_out(division, set);
    after = foresee(layout, set);
    if (!division_serves(set, helper) && after.busiest <= before.busiest &&
        before.load - after.load > PACK_SAVING * layout->nodes[set->owner].share)
        return true;
    undo(division, set);
    return false;
}

/* The helper whose node has least room for this block set, because of its other load. */
static uint32_t find_most_cramped(const struct division *division, const struct divided_set *set)
{
    const struct layout *layout = division->layout;
    uint32_t cramped = set->helpers[0].node;
    double least = INFINITY;

    for (uint32_t k = 0; k < set->helper_count; k++) {
        uint32_t n = set->helpers[k].node;
        double room = (1 - rigid_usage(layout, n)) * layout->nodes[n].share +
                      division_load_at(division, set, n);

        if (room < least) {
            least = room;
            cramped = n;
        }
    }
    return cramped;
}

/* What a helper costs is known only once it is there. So a block set that is often written first
 * gets too many, and loses them one at a time. */
static bool try_fewer(struct division *division, struct divided_set *set, struct prospect before)
{
    return try_without(division, set, division_find_lightest(set), before) ||
           try_without(division, set, find_most_cramped(division, set), before);
}

static bool try_more(struct division *division, struct divided_set *set, struct prospect before)
{
    const struct layout *layout = division->layout;
    uint32_t to = find_idlest(layout, set, false);
    struct divided_host *host =
        to == POLICY_NO_NODE ? NULL
                             : choose_host(layout, set, find_busiest(layout, set), to, INFINITY);

    if (!host)
        return false;
    division_steer(division, set, host, to);
    even_out(division, set);
    return foresee(layout, set).busiest < before.busiest - GROW_GAIN;
}

/* Not below a number that has proved too low, or the same helper would come and go for ever. */
static bool may_shrink(const struct layout *layout, const struct divided_set *set)
{
    return set->helper_count > 1 && set->helper_count > set->past->helpers_least &&
           layout->cluster->now_ms - set->past->resized_ms < PACK_MS;
}

static bool may_grow(const struct layout *layout, const struct divided_set *set,
                     struct prospect now)
{
    return set->helper_count < POLICY_HELPERS_MAX && now.busiest > 1 + GROW_GAIN &&
           set->upkeep.owner > STEP_GAIN * layout->nodes[set->owner].share;
}

void helpers_resize(struct division *division, struct divided_set *set)
{
    const struct layout *layout = division->layout;
    struct prospect before;

    if (!set->steerable || set->past->usage <= 1 || set->past->bulk > 1 || !set->helper_count ||
        set->helper_count != set->past->helpers || layout->nodes[set->owner].share <= 0)
        return;
    before = foresee(layout, set);
    if (may_shrink(layout, set) && try_fewer(division, set, before)) {
        snprintf(set->reason, sizeof set->reason, "its helpers cost much, and fewer will do");
        return;
    }
    if (may_grow(layout, set, before) && try_more(division, set, before)) {
        snprintf(set->reason, sizeof set->reason,
                 "a node that serves it has %.2f times its share of the load; %.2f expected with "
                 "one more helper",
                 before.busiest, foresee(layout, set).busiest);
        return;
    }
    undo(division, set);
}
