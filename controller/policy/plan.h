/* How the policies fill in a plan. */
#ifndef NAL_POLICY_PLAN_H
#define NAL_POLICY_PLAN_H

#include "controller/policy/policy.h"

/* Adds `move`, with the formatted text as its reason. */
int plan_add(struct policy_plan *plan, struct policy_move move, struct error *error,
             const char *format, ...) PRINTF_LIKE(4);
/* Adds a copy of `head`, to which hosts can be added. It is valid until the next one is added. */
struct policy_steer *plan_add_steer(struct policy_plan *plan, const struct policy_steer *head,
                                    struct error *error);
/* Does nothing if the list is full. */
void plan_watch(struct policy_plan *plan, uint32_t index);
void plan_summarize(struct policy_plan *plan, const char *format, ...) PRINTF_LIKE(2);

/* Where a block set will be once its move has ended, if that node may receive; else no node. */
static inline uint32_t plan_destination(const struct policy_cluster *cluster, uint32_t index)
{
    const struct policy_block_set *set = &cluster->block_sets[index];
    uint32_t node = set->moving ? set->target : set->node;

    return node < cluster->node_count && cluster->nodes[node].may_receive ? node : POLICY_NO_NODE;
}

#endif
