/*
 * The values that a client has cached, within a fixed number of bytes. The least recently used
 * makes way. freshness.h says which may be returned, and this file applies notices to them.
 *
 * A value that is no longer fresh stays, so that a server which finds it unchanged need not send
 * it.
 *
 * This is pure: the time is passed in, and it sees no socket. It belongs to the client's thread.
 */
#ifndef NAL_LOOKUP_CACHE_H
#define NAL_LOOKUP_CACHE_H

#include <sys/queue.h>

#include "lookup/freshness.h"
#include "lookup/nal.h"

/* Block sets share these tables by their number's remainder. */
#define NAL_CACHE_QUEUES 1024
#define NAL_CACHE_PAUSES 4096

#define NAL_CACHE_FIGURES (NAL_CACHE_BYTES + 1)

struct nal_cache_key {
    const char *bytes;
    uint32_t block_set;
    uint32_t volume;
    uint8_t length;
};

TAILQ_HEAD(nal_cache_queue, nal_cache_entry);

struct nal_cache_entry {
    struct nal_cache_entry *next_in_bucket;
    TAILQ_ENTRY(nal_cache_entry) by_use;
    TAILQ_ENTRY(nal_cache_entry) queued;
    struct nal_cache_queue *queue; /* its block set's; once it is outdated, `updates` or NULL */
    struct nal_standing standing;
    struct nal_cache_key key;
    struct nal_value value;
    bool wanted;  /* the program has read it since the library last fetched it unasked */
    char bytes[]; /* the key, a NUL byte and the value */
};

struct nal_cache {
    size_t limit;
    bool updates_values;
    int64_t (*clock_ms)(void); /* only for the callers of this file */
    uint64_t figures[NAL_CACHE_FIGURES];
    struct nal_cache_queue by_use;                   /* least recently used first */
    struct nal_cache_queue updates;                  /* changed, and to be fetched unasked */
    struct nal_cache_queue queues[NAL_CACHE_QUEUES]; /* in the order in which they were read */
    uint32_t paused_until_s[NAL_CACHE_PAUSES];       /* for servers that give no lease */
    struct nal_sessions sessions;
    uint32_t bucket_mask;
    struct nal_cache_entry *buckets[]; /* by volume */
};

/* `limit` is at least NAL_CACHE_BYTES_MIN. NULL if out of memory. */
struct nal_cache *nal_cache_new(size_t limit, uint32_t lease_ms, bool updates_values);
void nal_cache_free(struct nal_cache *cache);

/* An entry is valid until the next nal_cache_keep or nal_cache_remove. */
struct nal_cache_entry *nal_cache_find(const struct nal_cache *cache, struct nal_cache_key key);
void nal_cache_remove(struct nal_cache *cache, struct nal_cache_key key);

/* Copies the value for the program, and counts a use. False if out of memory. */
bool nal_cache_copy_out(struct nal_cache *cache, struct nal_cache_entry *entry,
                        struct nal_value *value);
/* Before the key is read from a server. Whatever the program sees there, it cannot be given this
 * value afterwards, unless the server confirms it. */
void nal_cache_outdate(struct nal_cache_entry *entry);

/* A server has sent this value. It replaces the key's entry, if only by none. */
void nal_cache_keep(struct nal_cache *cache, struct nal_cache_key key,
                    const struct nal_value *value, struct nal_grant grant, int64_t asked_ms,
                    bool wanted);
/* A server has found the entry's value to be current. */
void nal_cache_confirm(struct nal_cache *cache, struct nal_cache_entry *entry,
                       struct nal_grant grant, int64_t asked_ms);

/* A renewal that was sent at or after `asked_ms` has brought these notices. */
void nal_cache_renew(struct nal_cache *cache, const struct nal_pool *pool,
                     struct nal_session *session, const uint32_t *notices, size_t count,
                     int64_t asked_ms);

/* These pick entries to be fetched unasked, outdate them, and return their number. The first picks
 * those that notices have outdated, and the second those of a block set that have this verdict. */
size_t nal_cache_pick_updates(struct nal_cache *cache, struct nal_cache_entry **picked,
                              size_t room);
size_t nal_cache_pick_alike(struct nal_cache *cache, uint32_t block_set, enum nal_verdict verdict,
                            int64_t now_ms, struct nal_cache_entry **picked, size_t room);

static inline enum nal_verdict nal_cache_judge(const struct nal_cache *cache,
                                               const struct nal_cache_entry *entry, int64_t now_ms)
{
    return nal_freshness_judge(&cache->sessions, &entry->standing, now_ms);
}

/* Until then the block set is read as if there were no cache. `cache` may be NULL. */
static inline void nal_cache_pause(struct nal_cache *cache, uint32_t block_set, uint32_t until_s)
{
    if (cache)
        cache->paused_until_s[block_set % NAL_CACHE_PAUSES] = until_s;
}

static inline bool nal_cache_is_paused(const struct nal_cache *cache, uint32_t block_set,
                                       uint32_t now_s)
{
    return now_s < cache->paused_until_s[block_set % NAL_CACHE_PAUSES];
}

#endif
