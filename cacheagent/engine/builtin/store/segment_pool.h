/*
 * Free segments of huge pages that are resident, so that no worker waits for a page fault.
 *
 * A virtual machine hands freed huge pages back to its host, two seconds after they were freed
 * (the kernel's free page reporting). The next write to one then takes up to 25 ms, in place of
 * 0.3 ms. So the pool keeps freed segments for a while, and a thread of its own writes to new ones
 * a few ahead of their use. That thread also unmaps, slowly, those that have long been idle.
 *
 * All calls are thread-safe. The pool's lock is held for no system call, and for no callback.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_SEGMENT_POOL_H
#define NAL_ENGINE_BUILTIN_STORE_SEGMENT_POOL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/error.h"

#define SEGMENT_POOL_AHEAD 4

struct segment_pool_settings {
    size_t segment_bytes;
    int64_t idle_ms; /* a segment beyond SEGMENT_POOL_AHEAD is kept for one to two times this */
    /* These two run on the pool's thread. */
    char *(*map)(size_t size);
    bool (*fits)(void *data); /* whether the node has room for segment_pool_bytes */
    void *data;
};

struct segment_pool *segment_pool_new(const struct segment_pool_settings *settings,
                                      struct error *error);
void segment_pool_free(struct segment_pool *pool);
/* With a segment that is being prepared. It takes no lock. */
size_t segment_pool_bytes(const struct segment_pool *pool);

/* A segment with any content, or NULL. Either way it has more prepared. */
char *segment_pool_take(struct segment_pool *pool);
void segment_pool_give(struct segment_pool *pool, char *segment);
/* Unmaps one segment. False if there is none. */
bool segment_pool_shed(struct segment_pool *pool);

#endif
