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
#define HELPERS_SMALL_WEIGHT 0.1 /* of a node's small block sets, in choosing a helper */

void helpers_release(struct division *division);
/* Ends one helper or adds one, if that is better at what they cost. It is part of the release. */
void helpers_resize(struct division *division, struct divided_set *set);
int helpers_divide(struct division *division, struct error *error);
/* `margin` is how far from the level a node must be for that to matter. Until the trim is `due`,
 * the node's largest block set is only watched. */
void helpers_trim(struct division *division, uint32_t node, double margin, bool due);

#endif
