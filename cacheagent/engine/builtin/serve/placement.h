/* Puts a block set on a worker and takes it off. For the control thread, with that worker's lock.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_PLACEMENT_H
#define NAL_ENGINE_BUILTIN_SERVE_PLACEMENT_H

#include "cacheagent/engine/builtin/serve/block_set.h"

/* The block set takes over `store_set`, which is in that worker's store. */
void placement_join(struct serve_block_set *set, struct worker *worker,
                    struct store_block_set *store_set);
/* Frees the block set's items. It must have no followers. */
void placement_leave(struct serve_block_set *set);
/* Replaces its items with a copy in the store of `to`, which may be its own worker. Its confirmers
 * go with it. Both workers are locked, and the old one watches none of its sockets. */
void placement_change(struct serve_block_set *set, struct worker *to, struct store_block_set *copy);
/* Puts its listener and its connections on the worker's epoll set. */
void placement_wake(struct serve_block_set *set);

#endif
