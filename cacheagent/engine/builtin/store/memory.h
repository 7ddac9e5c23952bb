/*
 * What the stores of a node share: the budget, spare mappings, the ghosts, and enough about each
 * store's queues for all of them to evict as if there were one. Everything here is thread-safe.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_MEMORY_H
#define NAL_ENGINE_BUILTIN_STORE_MEMORY_H

#include <pthread.h>
#include <stdatomic.h>

#include "cacheagent/engine/builtin/store/ghosts.h"
#include "cacheagent/engine/builtin/store/store.h"

#define MEMORY_SPARES_MAX 32
#define MEMORY_HUGE_PAGE ((size_t)2 << 20)
#define MEMORY_NO_STAMP UINT64_MAX

enum queue {
    QUEUE_PROBATION, /* new items */
    QUEUE_MAIN,      /* items that were used again */
    QUEUE_PROTECTED, /* see protect.h */
    QUEUE_COUNT,
};

struct memory_mapping {
    char *base;
    size_t size;
};

/* One store, as the others see it. */
struct memory_member {
    _Atomic uint64_t oldest[QUEUE_COUNT]; /* the stamp of each queue's head, or MEMORY_NO_STAMP */
    atomic_bool taken;
};

struct memory {
    struct memory_settings settings;
    size_t page_size;
    unsigned segment_shift;
    int64_t usable; /* the limit, less a segment per store to copy survivors into */
    int64_t slack;  /* eviction starts, a little at a time, when less room than this is left */
    int64_t protected_limit;
    struct memory_member *members;
    struct ghosts ghosts;
    struct segment_pool *pool; /* NULL unless segments are huge pages */

    _Atomic int64_t used;
    _Atomic int64_t queued[QUEUE_COUNT];
    _Atomic uint64_t clock;          /* bytes of segments ever queued; stamps are readings of it */
    _Atomic int64_t protected_bytes; /* of the live records in QUEUE_PROTECTED */
    _Atomic uint64_t protected_evictions;
    _Atomic int64_t buffer_bytes; /* see memory_charge_buffers */

    pthread_mutex_t lock; /* for the rest */
    struct memory_mapping spares[MEMORY_SPARES_MAX];
    unsigned spare_count;
    _Atomic size_t spare_bytes; /* may be read without the lock */
    size_t heap_bytes;
    size_t heap_peak;
};

/* Negative while the node is overdrawn. */
static inline int64_t memory_room(const struct memory *memory)
{
    return memory->usable - atomic_load_explicit(&memory->used, memory_order_relaxed);
}

static inline size_t memory_whole_pages(const struct memory *memory, size_t size)
{
    return (size + memory->page_size - 1) & ~(memory->page_size - 1);
}

/* None of these checks the limit: the caller makes room, before or right after. */
void memory_charge(struct memory *memory, int64_t bytes);
/* The same for buffers that come and go with the traffic. Together they are charged a quarter of
 * the budget at most, so that a burst cannot empty the cache, or leave no room for the writes in
 * it. */
void memory_charge_buffers(struct memory *memory, int64_t bytes);
/* Charged pages with any content, or NULL. */
char *memory_take(struct memory *memory, size_t size);
void memory_give(struct memory *memory, struct memory_mapping mapping);
/* Charged, zeroed and aligned to a cache line, for less than a page; or NULL. */
void *memory_take_small(struct memory *memory, size_t size);
void memory_give_small(struct memory *memory, void *block, size_t size);
/* Zero pages that are not charged, and not resident until they are written; or NULL. */
void *memory_map(size_t size);
/* Asks for huge pages, if the node is so large that its segments have them. True if it did. */
bool memory_prefer_huge(const struct memory *memory, void *base, size_t size);

#endif
