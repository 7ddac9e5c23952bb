/* Ends the helpers that a block set no longer needs. */
#include <math.h>
#include <stdio.h>

#include "controller/policy/helpers.h"

/* Its hosts go to the owner. If that is too much for the owner, the round spreads them again. */
static void release(struct division *division, struct divided_set *set, uint32_t helper,
                    const char *reason)
{
    for (struct divided_host *host = set->hosts; host < set->hosts + set->host_count; host++)
        if (host->node == helper)
            division_steer(division, set, host, set->owner);
    snprintf(set->reason, sizeof set->reason, "%s", reason);
}

static void release_lightest(struct division *division, struct divided_set *set, uint32_t keep,
                             const char *reason)
{
    while (set->helper_count > keep)
        release(division, set, division_find_lightest(set), reason);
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
        load += (1 - set->overhead.owner) * division_part_at(set, set->helpers[k].node).load -
                set->upkeep.owner;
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
            release_lightest(division, set, 0, "its helpers hardly relieve its owner");
        if (set->past->helpers_wanted < set->past->helpers)
            release_lightest(division, set, set->past->helpers_wanted, "its load has fallen");
        if (owner_has_room(layout, set))
            release_lightest(division, set, 0, "its owner has room for all of its load");
        for (uint32_t k = set->helper_count; k-- > 0;)
            if (layout->cluster->now_ms - division_part_at(set, set->helpers[k].node).active_ms >=
                set->past->linger_ms)
                release(division, set, set->helpers[k].node, "a helper's hosts have gone idle");
        helpers_resize(division, set);
    }
}
