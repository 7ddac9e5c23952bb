#include "lookup/cache.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "lookup/cache_wire.h"

#define BYTES_PER_BUCKET 512
/* At most what malloc adds to a small block. */
#define MALLOC_OVERHEAD 24
/* No entry takes more of the limit than one part in so many. */
#define LARGEST_SHARE 16
/* The most entries that one search of a queue looks at. */
#define SEARCH_MAX 2048

_Static_assert(sizeof(struct nal_cache) < NAL_CACHE_BYTES_MIN / 2, "the tables leave room");

struct nal_cache *nal_cache_new(size_t limit, uint32_t lease_ms, bool updates_values)
{
    assert(limit >= NAL_CACHE_BYTES_MIN);
    uint32_t buckets = 1;
    while (buckets < NAL_VOLUMES && buckets < limit / BYTES_PER_BUCKET)
        buckets *= 2;

    size_t size = sizeof(struct nal_cache) + buckets * sizeof(struct nal_cache_entry *);
    struct nal_cache *cache = calloc(1, size);
    if (!cache)
        return NULL;
    cache->limit = limit;
    cache->updates_values = updates_values;
    cache->sessions.lease_ms = lease_ms;
    cache->bucket_mask = buckets - 1;
    cache->figures[NAL_CACHE_BYTES] = size;
    TAILQ_INIT(&cache->by_use);
    TAILQ_INIT(&cache->updates);
    for (size_t i = 0; i < NAL_CACHE_QUEUES; i++)
        TAILQ_INIT(&cache->queues[i]);
    return cache;
}

void nal_cache_free(struct nal_cache *cache)
{
    if (!cache)
        return;
    for (struct nal_cache_entry *each = TAILQ_FIRST(&cache->by_use), *next; each; each = next) {
        next = TAILQ_NEXT(each, by_use);
        free(each);
    }
    free(cache);
}

static size_t size_for(struct nal_cache_key key, const struct nal_value *value)
{
    return sizeof(struct nal_cache_entry) + key.length + 1 + value->length;
}

static struct nal_cache_queue *queue_of(struct nal_cache *cache, uint32_t block_set)
{
    return &cache->queues[block_set % NAL_CACHE_QUEUES];
}

/* `queue` may be NULL. */
static void requeue(struct nal_cache_entry *entry, struct nal_cache_queue *queue)
{
    if (entry->queue)
        TAILQ_REMOVE(entry->queue, entry, queued);
    entry->queue = queue;
    if (queue)
        TAILQ_INSERT_TAIL(queue, entry, queued);
}

struct nal_cache_entry *nal_cache_find(const struct nal_cache *cache, struct nal_cache_key key)
{
    struct nal_cache_entry *each = cache->buckets[key.volume & cache->bucket_mask];
    while (each && (each->key.volume != key.volume || each->key.length != key.length ||
                    memcmp(each->key.bytes, key.bytes, key.length) != 0))
        each = each->next_in_bucket;
    return each;
}

static void discard(struct nal_cache *cache, struct nal_cache_entry *entry)
{
    struct nal_cache_entry **link = &cache->buckets[entry->key.volume & cache->bucket_mask];
    while (*link != entry)
        link = &(*link)->next_in_bucket;
    *link = entry->next_in_bucket;
    TAILQ_REMOVE(&cache->by_use, entry, by_use);
    requeue(entry, NULL);
    cache->figures[NAL_CACHE_ITEMS]--;
    cache->figures[NAL_CACHE_BYTES] -= size_for(entry->key, &entry->value) + MALLOC_OVERHEAD;
    free(entry);
}

void nal_cache_remove(struct nal_cache *cache, struct nal_cache_key key)
{
    struct nal_cache_entry *entry = nal_cache_find(cache, key);
    if (entry)
        discard(cache, entry);
}

bool nal_cache_copy_out(struct nal_cache *cache, struct nal_cache_entry *entry,
                        struct nal_value *value)
{
    char *data = malloc(entry->value.length + 1);
    if (!data)
        return false;
    *(char *)mempcpy(data, entry->value.data, entry->value.length) = '\0';
    *value = entry->value;
    value->data = data;
    entry->wanted = true;
    TAILQ_REMOVE(&cache->by_use, entry, by_use);
    TAILQ_INSERT_TAIL(&cache->by_use, entry, by_use);
    return true;
}

void nal_cache_outdate(struct nal_cache_entry *entry)
{
    entry->standing.outdated = true;
    requeue(entry, NULL);
}

static void make_room(struct nal_cache *cache, size_t size)
{
    struct nal_cache_entry *oldest = TAILQ_FIRST(&cache->by_use);
    while (cache->figures[NAL_CACHE_BYTES] + size > cache->limit) {
        assert(oldest);
        struct nal_cache_entry *next = TAILQ_NEXT(oldest, by_use);
        discard(cache, oldest);
        cache->figures[NAL_CACHE_EVICTIONS]++;
        oldest = next;
    }
}

void nal_cache_keep(struct nal_cache *cache, struct nal_cache_key key,
                    const struct nal_value *value, struct nal_grant grant, int64_t asked_ms,
                    bool wanted)
{
    size_t size = size_for(key, value);
    struct nal_standing standing;
    nal_cache_remove(cache, key);
    if (size > cache->limit / LARGEST_SHARE ||
        !nal_freshness_grant(&cache->sessions, grant, asked_ms, &standing))
        return;
    make_room(cache, size + MALLOC_OVERHEAD);

    struct nal_cache_entry *entry = malloc(size);
    if (!entry)
        return;
    struct nal_cache_entry **bucket = &cache->buckets[key.volume & cache->bucket_mask];
    *entry = (struct nal_cache_entry){.next_in_bucket = *bucket,
                                      .standing = standing,
                                      .key = key,
                                      .value = *value,
                                      .wanted = wanted};
    entry->key.bytes = entry->bytes;
    *(char *)mempcpy(entry->bytes, key.bytes, key.length) = '\0';
    entry->value.data = memcpy(entry->bytes + key.length + 1, value->data, value->length);
    *bucket = entry;
    TAILQ_INSERT_TAIL(&cache->by_use, entry, by_use);
    requeue(entry, queue_of(cache, key.block_set));
    cache->figures[NAL_CACHE_ITEMS]++;
    cache->figures[NAL_CACHE_BYTES] += size + MALLOC_OVERHEAD;
}

void nal_cache_confirm(struct nal_cache *cache, struct nal_cache_entry *entry,
                       struct nal_grant grant, int64_t asked_ms)
{
    cache->figures[NAL_CACHE_UNCHANGED]++;
    if (nal_freshness_grant(&cache->sessions, grant, asked_ms, &entry->standing))
        requeue(entry, queue_of(cache, entry->key.block_set));
}

static void volume_changed(struct nal_cache *cache, const struct nal_session *session,
                           uint64_t position, uint32_t volume)
{
    for (struct nal_cache_entry *each = cache->buckets[volume & cache->bucket_mask]; each;
         each = each->next_in_bucket) {
        if (each->key.volume != volume || each->standing.outdated ||
            !nal_freshness_concerns(session, position, &each->standing))
            continue;
        nal_cache_outdate(each);
        cache->figures[NAL_CACHE_INVALIDATIONS]++;
        if (cache->updates_values && each->wanted)
            requeue(each, &cache->updates);
    }
}

static void block_set_ended(struct nal_cache *cache, const struct nal_session *session,
                            uint64_t position, uint32_t block_set)
{
    for (struct nal_cache_entry *each = TAILQ_FIRST(queue_of(cache, block_set)); each;
         each = TAILQ_NEXT(each, queued))
        if (each->key.block_set == block_set &&
            nal_freshness_concerns(session, position, &each->standing))
            each->standing.serial = 0;
}

void nal_cache_renew(struct nal_cache *cache, const struct nal_pool *pool,
                     struct nal_session *session, const uint32_t *notices, size_t count,
                     int64_t asked_ms)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t position = session->position + 1 + i;
        if (!(notices[i] & NAL_NOTICE_ENDED)) {
            volume_changed(cache, session, position, notices[i]);
            continue;
        }
        int64_t block_set = nal_pool_block_set(pool, (pool->network & ~NAL_NOTICE_ADDRESS) |
                                                         (notices[i] & NAL_NOTICE_ADDRESS));
        if (block_set >= 0)
            block_set_ended(cache, session, position, (uint32_t)block_set);
    }
    nal_freshness_renew(session, count, asked_ms);
}

size_t nal_cache_pick_updates(struct nal_cache *cache, struct nal_cache_entry **picked, size_t room)
{
    size_t count = 0;
    while (count < room && (picked[count] = TAILQ_FIRST(&cache->updates)))
        nal_cache_outdate(picked[count++]);
    return count;
}

/* Those that nobody has wanted since they were last fetched are left to be read one by one, or the
 * cache would keep them alive for ever. */
size_t nal_cache_pick_alike(struct nal_cache *cache, uint32_t block_set, enum nal_verdict verdict,
                            int64_t now_ms, struct nal_cache_entry **picked, size_t room)
{
    size_t count = 0;
    struct nal_cache_entry *each = TAILQ_FIRST(queue_of(cache, block_set)), *next;
    for (size_t seen = 0; each && seen < SEARCH_MAX && count < room; seen++, each = next) {
        next = TAILQ_NEXT(each, queued);
        if (each->key.block_set != block_set)
            continue;

        enum nal_verdict its = nal_cache_judge(cache, each, now_ms);
        if (its == NAL_FRESH)
            break;
        if (its == verdict || its == NAL_OUTDATED)
            nal_cache_outdate(each);
        if (its == verdict && each->wanted)
            picked[count++] = each;
    }
    return count;
}
