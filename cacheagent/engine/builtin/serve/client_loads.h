/*
 * A block set's load by client address, while someone watches it. It is counted by address and not
 * by connection, so that clients that connect for each request count too.
 *
 * Whoever holds the worker's lock counts. The control thread reads without the lock, and takes it
 * only to put a table in place or to take it away.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_CLIENT_LOADS_H
#define NAL_ENGINE_BUILTIN_SERVE_CLIENT_LOADS_H

#include "cacheagent/engine/builtin/serve/block_set.h"
#include "cacheagent/engine/host_ops.h"

/* Addresses beyond so many are counted together, until the idle ones have been forgotten. */
#define CLIENT_LOADS_MAX 3072

/* The slow path of client_loads_count. */
void client_loads_add(struct client_loads *loads, uint32_t client, enum traffic_figure figure,
                      uint64_t count);

/* These two are for the control thread, as host_ops.h has them. */
void client_loads_watch(struct serve_block_set *set, bool wanted);
void client_loads_take(struct serve_block_set *set, struct buffer *out);

static inline void client_loads_count(const struct serve_block_set *set, uint32_t client,
                                      enum traffic_figure figure, uint64_t count)
{
    if (set->client_loads)
        client_loads_add(set->client_loads, client, figure, count);
}

#endif
