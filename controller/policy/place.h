/* Chooses nodes for block sets that have no owner, or must leave the one they have. */
#ifndef NAL_POLICY_PLACE_H
#define NAL_POLICY_PLACE_H

#include "controller/policy/history.h"
#include "controller/policy/policy.h"

/* As policy_place. */
int place_block_sets(const struct history *history, const struct policy_cluster *cluster,
                     const uint32_t *indexes, size_t count, uint32_t *nodes, struct error *error);

#endif
