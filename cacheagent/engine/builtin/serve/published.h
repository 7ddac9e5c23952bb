/*
 * What a worker publishes, so that the control thread can watch it without its lock. Whoever holds
 * the worker's lock writes, only the control thread reads, and neither ever waits for the other.
 * While a worker is stuck, its last figures stand. Private to this folder.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_PUBLISHED_H
#define NAL_ENGINE_BUILTIN_SERVE_PUBLISHED_H

#include <stdatomic.h>

#include "cacheagent/engine/builtin/heat/heat.h"
#include "cacheagent/stream/counters.h"

/* The counters of a block set that make up its load. */
/* clang-format off */
#define PUBLISHED_COUNTERS(X) \
    X(REQUESTS) X(GET_HITS) X(GET_MISSES) X(EVICTIONS) X(GHOST_HITS) \
    X(ITEMS) X(BYTES) X(BYTES_READ) X(BYTES_WRITTEN)
/* clang-format on */

struct published_load {
#define X(name) _Atomic uint64_t name;
    PUBLISHED_COUNTERS(X)
#undef X
};

static inline void published_load_write(struct published_load *load, const uint64_t *counters)
{
#define X(name) atomic_store_explicit(&load->name, counters[COUNTER_##name], memory_order_relaxed);
    PUBLISHED_COUNTERS(X)
#undef X
}

/* `counter` must be one of PUBLISHED_COUNTERS. */
uint64_t published_load_read(const struct published_load *load, enum counter counter);

/* A triple buffer: writer and reader each own one copy, and swap it for the third. */
struct published_heat {
    unsigned writing;
    unsigned reading;
    _Atomic unsigned spare; /* with a mark if it is newer than the reader's */
    uint64_t changes;       /* the source's, when it was last copied */
    struct heat copies[3];
};

/* It must be all zero before. */
void published_heat_init(struct published_heat *published);
/* Does nothing if `heat` has not changed. */
void published_heat_write(struct published_heat *published, const struct heat *heat);
/* The newest copy, which is valid until the next call. */
const struct heat *published_heat_read(struct published_heat *published);

#endif
