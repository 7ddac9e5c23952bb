/*
 * When the `balanced` policy uses helpers. A round first ends those that are no longer needed. It
 * then divides the block sets that no node can carry, before the small ones are moved, so that no
 * node is emptied in vain. Last, it trims the nodes that moves have left too busy.
 */
#ifndef NAL_POLICY_HELPERS_H
#define NAL_POLICY_HELPERS_H

#include "controller/policy/division.h"

/* A node whose block sets have no helpers yet is trimmed only if it is at least this far above its
 * share. */
#define HELPERS_TRIM_OVER 0.03

void helpers_release(struct division *division);
int helpers_divide(struct division *division, struct error *error);
/* `margin` is how far from the level a node must be for that to matter. Until the trim is `due`,
 * the node's largest block set is only watched. */
void helpers_trim(struct division *division, uint32_t node, double margin, bool due);

#endif
