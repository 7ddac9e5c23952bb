/* The first stage of the `balanced` policy: keeping large block sets apart. */
#ifndef NAL_POLICY_LARGE_H
#define NAL_POLICY_LARGE_H

#include "controller/policy/layout.h"

/* Moves large block sets off nodes whose share they alone exceed, until `budget` is spent. */
int large_spread(struct layout *layout, double budget, struct error *error);
/* Whether the block set is large, or must stay where it is. */
bool large_is_rigid(const struct layout *layout, uint32_t index);

#endif
