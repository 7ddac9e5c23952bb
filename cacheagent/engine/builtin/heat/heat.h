/*
 * One worker's hottest keys, in fixed memory: Space-Saving (Metwally, Agrawal and El Abbadi) over a
 * random sample of the requests. The sample thins as traffic grows, to about HEAT_SAMPLES_PER_S, so
 * all but those requests cost one decrement. Counts fade with a half-life of two seconds.
 * A key with more than 1/HEAT_KEYS of the worker's requests is always listed.
 */
#ifndef NAL_ENGINE_BUILTIN_HEAT_HEAT_H
#define NAL_ENGINE_BUILTIN_HEAT_HEAT_H

#include <stdint.h>

#include "cacheagent/engine/hot_key.h"
#include "common/span.h"

#define HEAT_KEYS 128
#define HEAT_SAMPLES_PER_S 1000

struct heat_entry {
    const void *owner; /* NULL if the entry is free */
    float inherited;   /* the part of its count that may be other keys' */
    uint32_t samples;
    uint8_t length;
    char key[HOT_KEY_MAX];
};

/* All zero is empty. It owns no memory, and is used by one thread at a time. */
struct heat {
    uint32_t skip;    /* requests until the next sample */
    uint32_t skipped; /* what `skip` started from */
    uint32_t gap;     /* its mean */
    uint32_t tick_samples;
    uint64_t tick_requests;
    uint64_t random;
    uint64_t changes; /* rises with anything that heat_top would show */
    int64_t tick_ms;  /* when the counts last faded */
    double seconds;   /* that the counts covered then, faded as they are */
    uint32_t fingerprints[HEAT_KEYS];
    float counts[HEAT_KEYS];
    struct heat_entry entries[HEAT_KEYS];
};

/* The slow path of heat_note. */
void heat_sample(struct heat *heat, const void *owner, struct span key, uint64_t hash,
                 int64_t now_ms);

/* For each key of each request. `owner` stands for the block set, and is never read through. */
static inline void heat_note(struct heat *heat, const void *owner, struct span key, uint64_t hash,
                             int64_t now_ms)
{
    if (__builtin_expect(heat->skip-- == 0, 0))
        heat_sample(heat, owner, key, hash, now_ms);
}

/* The same as `count` calls of heat_note. */
static inline void heat_note_many(struct heat *heat, const void *owner, struct span key,
                                  uint64_t hash, uint32_t count, int64_t now_ms)
{
    while (count > heat->skip) {
        count -= heat->skip + 1;
        heat_sample(heat, owner, key, hash, now_ms);
    }
    heat->skip -= count;
}

/* Writes at most `room` of the owner's keys, the hottest first, and returns how many. Keys that
 * were seen too seldom to stand out are left out, so an even load has none. */
size_t heat_top(const struct heat *heat, const void *owner, int64_t now_ms, struct hot_key *keys,
                size_t room);
/* When the block set leaves the worker. */
void heat_forget(struct heat *heat, const void *owner);

#endif
