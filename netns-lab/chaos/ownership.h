/* Checks who owns each address, by listing the aliases in each node's kernel. */
#ifndef NAL_LAB_CHAOS_OWNERSHIP_H
#define NAL_LAB_CHAOS_OWNERSHIP_H

#include "netns-lab/layout/layout.h"

/* Waits until every address is on exactly one node, besides its helpers. */
int ownership_await_unique(const struct lab *lab, struct error *error);

#endif
