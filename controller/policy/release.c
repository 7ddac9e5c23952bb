/* Ends the helpers that a block set no longer needs. */
#include <math.h>
#include <stdio.h>

#include "controller/policy/helpers.h"

/* A helper whose updates are this part of a share ends, if the other nodes that serve the block set
 * can take its hosts. That is tried only for this long after the number of helpers has changed, or
 * noise would tip a close call at any later time. */
#define COSTLY_UPKEEP 0.01
#define PACK_MS 8000

struct helper_part {
    double load;
    int64_t active_ms;
};

static struct helper_part part_at(const struct divided_set *set, uint32_t node)
{
    struct helper_part part = {0, HISTORY_LONG_AGO};

    for (const struct divided_host *host = set->hosts; host < set->hosts + set->host_count;
         host++) {
        if (host->node != node)
            continue;
        part.load += host->load;
        if (host->average->active_ms > part.active_ms)
            part.active_ms = host->average->active_ms;
    }
    return part;
}

/* Its hosts go to the owner. If that is too much for the owner, the round spreads them again. */
static void release(struct division *division, struct divided_set *set, uint32_t helper,
                    const char *reason)
{
    for (struct divided_host *host = set->hosts; host < set->hosts + set->host_count; host++)
        if (host->node == helper)
            division_steer(division, set, host, set->owner);
    snprintf(set->reason, sizeof set->reason, "%s", reason);
}

static uint32_t find_lightest(const struct divided_set *set)
{
    uint32_t lightest = set->helpers[0].node;

    for (uint32_t k = 1; k < set->helper_count; k++)
        if (part_at(set, set->helpers[k].node).load < part_at(set, lightest).load)
            lightest = set->helpers[k].node;
    return lightest;
}

static void release_lightest(struct division *division, struct divided_set *set, uint32_t keep,
                             const char *reason)
{
    while (set->helper_count > keep)
        release(division, set, find_lightest(set), reason);
}

/* Of the other nodes that serve the block set, the one that has most room for the host, if any. */
static uint32_t find_room(const struct layout *layout, const struct divided_set *set,
                          const struct divided_host *host)
{
    uint32_t best = POLICY_NO_NODE;
    double lowest = 1;

    for (uint32_t k = 0; k <= set->helper_count; k++) {
        uint32_t n = k < set->helper_count ? set->helpers[k].node : set->owner;
        const struct layout_node *node = &layout->nodes[n];
        double usage;

        if (n == host->node || !policy_takes_hosts(&layout->cluster->nodes[n]) ||
            (host->average->fixed && n != set->owner))
            continue;
        usage =
            (layout_divided_load(layout, node) + division_change(set, host, n, n)) / node->share;
        if (usage < lowest) {
            lowest = usage;
            best = n;
        }
    }
    return best;
}

/* What a helper costs in updates is known only once it is there. So a block set that is often
 * written first gets too many, and loses them one at a time. Moves then make room for their hosts.
 */
static void pack_hosts(struct division *division, struct divided_set *set)
{
    struct divided_host *end = set->hosts + set->host_count;
    uint32_t helper = find_lightest(set), to = set->owner;

    for (struct divided_host *host = set->hosts; host < end && to != POLICY_NO_NODE; host++)
        if (host->node == helper && (to = find_room(division->layout, set, host)) != POLICY_NO_NODE)
            division_steer(division, set, host, to);
    if (to != POLICY_NO_NODE) {
        snprintf(set->reason, sizeof set->reason, "it is often written, and fewer helpers will do");
        return;
    }
    for (struct divided_host *host = set->hosts; host < end; host++)
        if (host->node != host->was)
            division_steer(division, set, host, host->was);
}

/* Not below a number that has proved too low, or the same helper would come and go for ever. */
static bool has_costly_helper(const struct layout *layout, const struct divided_set *set)
{
    return set->steerable && set->past->usage > 1 && set->past->bulk <= 1 &&
           set->helper_count == set->past->helpers && set->helper_count > 1 &&
           set->helper_count > set->past->helpers_least &&
           layout->cluster->now_ms - set->past->resized_ms < PACK_MS &&
           set->upkeep > COSTLY_UPKEEP * layout->nodes[set->owner].share;
}

/* The block set's own load is as it was, but the others' on its node may have gone. The limit is
 * half of that at which a node is trimmed, so that the helpers do not come straight back. */
static bool owner_has_room(const struct layout *layout, const struct divided_set *set)
{
    const struct layout_node *owner = &layout->nodes[set->owner];
    int64_t now_ms = layout->cluster->now_ms;
    double load = owner->load;

    if ((set->past->bulk > 1 && set->past->usage > HOST_FILL) || host_history_lingers(set->past) ||
        now_ms - set->past->helped_ms < set->past->linger_ms)
        return false;
    for (uint32_t k = 0; k < set->helper_count; k++)
        load += (1 - set->overhead) * part_at(set, set->helpers[k].node).load - set->upkeep;
    return load + sqrt(owner->variance) <
           (1 + HELPERS_TRIM_OVER / 2) * owner->share / layout->growth;
}

void helpers_release(struct division *division)
{
    const struct layout *layout = division->layout;

    for (struct divided_set *set = division->sets; set < division->sets + division->count; set++) {
        if (!set->settled || !set->helper_count)
            continue;
        if (set->futile)
            release_lightest(division, set, 0, "its helpers pass nearly all of its load on");
        if (set->past->helpers_wanted < set->past->helpers)
            release_lightest(division, set, set->past->helpers_wanted, "its load has fallen");
        if (owner_has_room(layout, set))
            release_lightest(division, set, 0, "its owner has room for all of its load");
        for (uint32_t k = set->helper_count; k-- > 0;)
            if (layout->cluster->now_ms - part_at(set, set->helpers[k].node).active_ms >=
                set->past->linger_ms)
                release(division, set, set->helpers[k].node, "a helper's hosts have gone idle");
        if (has_costly_helper(layout, set))
            pack_hosts(division, set);
    }
}
