/*
 * From a key to its record's place: open addressing over buckets, in the order of the hashes.
 *
 * A table can have any size, so it stays between 69% and 86% full while it grows, and is trimmed to
 * 82% once its entries come and go without adding up. It is resized a
 * few buckets at a time, from the front. Since both tables are in hash order, the old one's pages
 * are given back as fast as the new one's are first written: there is no pause and no peak.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_INDEX_H
#define NAL_ENGINE_BUILTIN_STORE_INDEX_H

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "cacheagent/engine/builtin/store/bucket.h"
#include "cacheagent/engine/builtin/store/segments.h"

struct table {
    struct bucket *buckets;
    uint32_t count;
    uint32_t first; /* the buckets before this one have been emptied, and may be unmapped */
    struct bucket_layout layout;
};

struct index {
    struct table table;
    struct table old; /* has buckets only during a resize */
    struct segments *segments;
    uint64_t seed;
    uint64_t entries;
    uint64_t added; /* since the last resize began */
    bool importing; /* the last item came from a stream, so many more may follow */
    size_t charged;
};

/* An entry; `bucket` is NULL for none. Valid until the index is next added to or resized. */
struct index_slot {
    struct bucket *bucket;
    unsigned at;
    struct bucket_layout layout;
};

typedef void index_visitor(void *context, uint64_t hash, uint64_t place);

bool index_init(struct index *index, struct segments *segments, uint64_t seed);
void index_free(struct index *index);

/* The entry, which must exist, of the record at `place`. */
struct index_slot index_find_place(const struct index *index, uint64_t hash, uint64_t place);
/* Does a little resizing if that is due. False if there is no room for another entry. */
bool index_prepare(struct index *index);
/* After index_prepare. */
void index_add(struct index *index, uint64_t hash, uint64_t place);
void index_remove(struct index *index, uint64_t hash, struct index_slot slot);

/* Whether index_resize_some has work: a resize to finish, or a table that is larger than it need
 * be. */
bool index_needs_resize(const struct index *index);
void index_resize_some(struct index *index, unsigned buckets);
/* Kills the records of some buckets, and frees those. Nothing may be added afterwards. */
void index_discard(struct index *index, unsigned buckets);

/* Visits each entry with a hash from `low` up to the result, which is about `buckets` further. */
uint64_t index_visit(const struct index *index, uint64_t low, unsigned buckets,
                     index_visitor *visit, void *context);

static inline uint64_t index_hash(uint64_t seed, struct span key)
{
    return XXH3_64bits_withSeed(key.data, key.length, seed);
}

static inline uint64_t table_slots(const struct table *table)
{
    return (uint64_t)table->count * table->layout.slots;
}

static inline uint32_t table_home(const struct table *table, uint64_t hash)
{
    return (hash >> 32) * table->count >> 32;
}

static inline uint32_t table_start(const struct table *table, uint64_t hash)
{
    uint32_t home = table_home(table, hash);

    return home < table->first ? table->first : home;
}

static inline uint32_t table_next(const struct table *table, uint32_t at)
{
    return at + 1 == table->count ? table->first : at + 1;
}

static inline uint64_t slot_place(struct index_slot slot)
{
    return bucket_place(slot.bucket, slot.layout, slot.at);
}

/* The entry with the key or, if that is NULL, with the place. */
static inline __attribute__((always_inline)) struct index_slot
table_find(const struct table *table, const struct segments *segments, uint64_t hash,
           const struct span *key, uint64_t place)
{
    uint32_t start = table_start(table, hash);
    uint32_t at = start;

    do {
        struct bucket *bucket = &table->buckets[at];

        for (unsigned m = bucket_match(bucket, table->layout, bucket_tag(hash)); m; m &= m - 1) {
            struct index_slot slot = {bucket, __builtin_ctz(m), table->layout};

            if (key ? span_equal(record_key(segments_record(segments, slot_place(slot))), *key)
                    : slot_place(slot) == place)
                return slot;
        }
        if (!bucket->passed)
            break;
        at = table_next(table, at);
    } while (at != start);
    return (struct index_slot){0};
}

/* Meters the record as work (work.h), unless it is short. */
static inline struct index_slot index_find(const struct index *index, struct store_key key)
{
    struct index_slot slot = {0};

    if (index->old.buckets)
        slot = table_find(&index->old, index->segments, key.hash, &key.bytes, 0);
    if (!slot.bucket)
        slot = table_find(&index->table, index->segments, key.hash, &key.bytes, 0);
    if (slot.bucket) {
        struct record *record = segments_record(index->segments, slot_place(slot));

        if (record->shape & RECORD_MORE)
            index->segments->work += record_size(record);
    }
    return slot;
}

/* The table that most likely has the key. */
static inline const struct table *index_table_of(const struct index *index, uint64_t hash)
{
    bool not_reached = index->old.buckets && table_home(&index->old, hash) >= index->old.first;

    return not_reached ? &index->old : &index->table;
}

/* Where the key most likely is. */
static inline const struct bucket *index_home(const struct index *index, uint64_t hash)
{
    const struct table *table = index_table_of(index, hash);

    return &table->buckets[table_start(table, hash)];
}

#endif
