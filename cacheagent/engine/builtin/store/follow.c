#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/store/entry.h"
#include "common/buffer.h"

#define BUCKET_ENTRIES 10 /* about, when the index is at its fullest */
#define RANGE_BUCKETS_MAX 32
#define RANGE_COST 1024 /* in bytes of the budget, so that empty ranges use it up too */
#define LAP_CORRECTION_MS_MAX ((int64_t)1 << 60) /* so that no streams can overflow the sum */

/* The entries of one range of hashes. */
struct snapshot_range {
    struct store_block_set *set;
    struct store_follower *follower;
    struct buffer entries;
    size_t bytes;
};

void store_follow(struct store_block_set *set, struct store_follower *follower)
{
    LIST_INSERT_HEAD(&set->followers, follower, link);
}

void store_unfollow(struct store_follower *follower)
{
    LIST_REMOVE(follower, link);
}

bool store_has_snapshot_under_way(const struct store_block_set *set)
{
    const struct store_follower *each = LIST_FIRST(&set->followers);

    while (each && each->has_all)
        each = LIST_NEXT(each, link);
    return each;
}

void store_hand_over_followers(struct store_block_set *set, struct store_block_set *copy)
{
    struct store_follower *each;

    assert(!store_has_snapshot_under_way(set));
    /* A copy's times are a little early, so a delayed flush may have come due in it alone. The
     * followers would never hear of that flush, and would keep the items from before it. */
    if (set->flush_ms != ITEM_NEVER && copy->flush_ms == ITEM_NEVER)
        store_flush(set, store_block_set_now(set));
    while ((each = LIST_FIRST(&set->followers))) {
        store_unfollow(each);
        store_follow(copy, each);
        if (each->handed_over)
            each->handed_over(each, copy);
    }
}

static void collect(void *context, uint64_t hash, uint64_t place)
{
    struct snapshot_range *range = context;
    struct store_entry entry = {range->set->generation,
                                segments_record(&range->set->store->segments, place), place, hash};

    buffer_append(&range->entries, span_of(&entry, sizeof(entry)));
    range->bytes += record_size(entry.record);
}

static int by_hash(const void *left, const void *right)
{
    const struct store_entry *a = left, *b = right;

    return (a->hash > b->hash) - (a->hash < b->hash);
}

/* Reports the entries up to the hash `last`, or as many as `budget` allows. Returns their bytes. */
static size_t report_range(struct snapshot_range *range, uint64_t last, size_t budget)
{
    struct store_follower *follower = range->follower;
    struct store_entry *entries = (struct store_entry *)range->entries.data;
    size_t count = buffer_length(&range->entries) / sizeof(*entries);
    size_t bytes = 0;

    if (range->bytes > budget)
        qsort(entries, count, sizeof(*entries), by_hash);
    for (size_t i = 0; i < count; i++) {
        struct item item;

        if (bytes > budget && entries[i].hash != entries[i - 1].hash) {
            last = entries[i].hash - 1;
            break;
        }
        entry_view(range->set->store, &entries[i], &item);
        follower->changed(follower, CHANGE_STORED, &item);
        bytes += record_size(entries[i].record);
    }
    follower->has_all = last == UINT64_MAX;
    follower->next_hash = last + 1;
    return bytes;
}

/* Each entry of a range costs a cache miss, also those that the budget leaves for the next call. */
static unsigned buckets_for(const struct store_block_set *set, size_t budget)
{
    uint64_t bucket_bytes =
        BUCKET_ENTRIES * set->counters[COUNTER_BYTES] / MAX(set->counters[COUNTER_ITEMS], 1);

    return (unsigned)MIN(1 + budget / (bucket_bytes + 1), RANGE_BUCKETS_MAX);
}

bool store_snapshot(struct store_block_set *set, struct store_follower *follower, size_t bytes)
{
    struct snapshot_range range = {.set = set, .follower = follower};
    bool failed = false;

    if (!set->generation)
        follower->has_all = true;
    for (size_t done = 0; !follower->has_all && done <= bytes;) {
        uint64_t last = index_visit(&set->generation->index, follower->next_hash,
                                    buckets_for(set, bytes - done), collect, &range);

        failed = range.entries.failed;
        if (failed)
            break;

        size_t reported = report_range(&range, last, bytes - done);

        done += reported > RANGE_COST ? reported : RANGE_COST;
        buffer_consume(&range.entries, buffer_length(&range.entries));
        range.bytes = 0;
    }
    buffer_free(&range.entries);
    return !failed;
}

int64_t store_block_set_now(const struct store_block_set *set)
{
    return set->store->now_ms;
}

uint64_t store_block_set_item_max(const struct store_block_set *set)
{
    return set->store->memory->settings.item_max;
}

struct store_block_set_state store_block_set_state(const struct store_block_set *set)
{
    return (struct store_block_set_state){set->first_cas, set->next_cas, set->flush_ms,
                                          set->copies};
}

void store_block_set_begin_copy(struct store_block_set *set, uint64_t first_cas, uint32_t copies)
{
    assert(!store_has_snapshot_under_way(set));
    generation_retire(set);
    set->first_cas = set->next_cas = first_cas;
    set->copies = copies + 1;
    /* Under the source's hash the items would arrive in bucket order, and pile up in one corner of
     * an index that is still small. */
    set->seed = index_hash(set->seed, span_of(&set->copies, sizeof(set->copies)));
}

void store_block_set_end_copy(struct store_block_set *set, uint64_t next_cas, int64_t flush_ms)
{
    set->next_cas = next_cas;
    store_flush(set, flush_ms);
}

void store_block_set_expire_sooner(struct store_block_set *set, int64_t ms)
{
    struct store *store = set->store;

    if (!set->generation)
        return;
    set->generation->expiry_correction_ms += ms;
    store->next_lap_correction_ms = MIN(store->next_lap_correction_ms + ms, LAP_CORRECTION_MS_MAX);
}
