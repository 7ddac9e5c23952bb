#include "cacheagent/cluster/load.h"

#include <sys/param.h>

void load_restart(struct node_block_set *set)
{
    set->engine_set->ops->report(set->engine_set, set->reported);
    if (set->engine_set->ops->hosts)
        set->engine_set->ops->hosts->traffic(set->engine_set, set->traffic);
    set->reported[LOAD_ITEMS] = set->reported[LOAD_BYTES] = 0;
    memcpy(set->counted, set->reported, sizeof set->counted);
}

void load_count(struct node_block_set *set)
{
    uint64_t load[LOAD_COUNT];

    if (set->target)
        return; /* its counts are the source's */
    set->engine_set->ops->report(set->engine_set, load);
    for (size_t i = 0; i < LOAD_ITEMS; i++)
        set->node->totals.load[i] += load[i] - MIN(load[i], set->counted[i]);
    memcpy(set->counted, load, sizeof load);
}

void load_count_all(struct node *node)
{
    uint64_t *totals = node->totals.load;

    totals[LOAD_ITEMS] = totals[LOAD_BYTES] = 0;
    for (size_t i = 0; i < node->owner.count; i++) {
        struct node_block_set *set = node->owner.sets[i]->data;

        if (set) {
            load_count(set);
            totals[LOAD_ITEMS] += set->counted[LOAD_ITEMS];
            totals[LOAD_BYTES] += set->counted[LOAD_BYTES];
        }
    }
}
