/*
 * Block sets that have moved away, and are dropped a moment later. Closing their sockets takes a
 * while, and the thread is needed to forward what clients still send here. So that begins only
 * after most have heard of the move, and is done in slices.
 */
#ifndef NAL_CLUSTER_DEFERRED_DROP_H
#define NAL_CLUSTER_DEFERRED_DROP_H

#include <event2/event.h>

#include "cacheagent/engine/engine.h"

struct deferred_drop *deferred_drop_new(struct event_base *base, struct error *error);
void deferred_drop_free(struct deferred_drop *deferred);

/* Takes over the stopped block set, whose engine has connection ops. */
void deferred_drop_add(struct deferred_drop *deferred, struct engine_block_set *set);
/* Drops them now, which frees their addresses for a block set that comes back. */
void deferred_drop_clear(struct deferred_drop *deferred);

#endif
