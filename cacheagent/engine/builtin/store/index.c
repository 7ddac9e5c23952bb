#include "cacheagent/engine/builtin/store/index.h"

#include <sys/mman.h>

#define BUCKETS_MIN 2
#define BUCKETS_MAX (UINT32_MAX / 2)
#define GROW_ABOVE_PERCENT 86
#define RESIZE_TO_PERCENT 69
#define HURRIED_RESIZE_TO_PERCENT 42
#define HURRIED_ROOM_FACTOR 16
#define SHRINK_BELOW_PERCENT 40
#define TRIM_BELOW_PERCENT 80
#define TRIM_TO_PERCENT 82
#define BUCKETS_PER_ADD 8 /* so the old table gains about 1% before it is gone */
#define UNMAP_PAGES 4

static size_t bytes_of(uint64_t buckets)
{
    return buckets * sizeof(struct bucket);
}

static bool is_mapped(const struct index *index, const struct table *table)
{
    return bytes_of(table->count) >= index->segments->memory->page_size;
}

static bool fuller_than(const struct index *index, unsigned percent)
{
    return index->entries * 100 > table_slots(&index->table) * percent;
}

/* How much of a mapped table's front has been given back. */
static size_t unmapped_bytes(const struct index *index, const struct table *table)
{
    return bytes_of(table->first) & ~(UNMAP_PAGES * index->segments->memory->page_size - 1);
}

static size_t mapped_bytes(const struct index *index, const struct table *table)
{
    return is_mapped(index, table) ? bytes_of(table->count) - unmapped_bytes(index, table) : 0;
}

/* Charges the pages that are resident: of a new table, those that the resize has reached. */
static void settle_charge(struct index *index)
{
    struct memory *memory = index->segments->memory;
    size_t bytes = mapped_bytes(index, &index->table);

    if (index->old.buckets) {
        uint64_t reached = (uint64_t)index->table.count * index->old.first / index->old.count;

        bytes = (bytes ? memory_whole_pages(memory, bytes_of(reached)) : 0) +
                mapped_bytes(index, &index->old);
    }
    if (bytes != index->charged)
        memory_charge(memory, (int64_t)bytes - (int64_t)index->charged);
    index->charged = bytes;
}

static bool table_init(const struct index *index, struct table *table, uint64_t count)
{
    struct memory *memory = index->segments->memory;
    uint64_t places = (uint64_t)index->segments->table_size << index->segments->shift;

    *table = (struct table){.count = count, .layout = bucket_layout_for(places)};
    if (is_mapped(index, table)) {
        table->count = memory_whole_pages(memory, bytes_of(count)) / sizeof(struct bucket);
        table->buckets = memory_map(bytes_of(table->count));
    } else {
        table->buckets = memory_take_small(memory, bytes_of(count));
    }
    return table->buckets != NULL;
}

static void table_free(const struct index *index, struct table *table)
{
    if (is_mapped(index, table))
        munmap((char *)table->buckets + unmapped_bytes(index, table), mapped_bytes(index, table));
    else if (table->buckets)
        memory_give_small(index->segments->memory, table->buckets, bytes_of(table->count));
    *table = (struct table){0};
}

/* Gives up the buckets before `first`. */
static void table_advance(const struct index *index, struct table *table, uint32_t first)
{
    size_t before = unmapped_bytes(index, table);

    if (first == table->count) {
        table_free(index, table);
        return;
    }
    table->first = first;
    if (unmapped_bytes(index, table) > before)
        munmap((char *)table->buckets + before, unmapped_bytes(index, table) - before);
}

bool index_init(struct index *index, struct segments *segments, uint64_t seed)
{
    *index = (struct index){.segments = segments, .seed = seed};
    return table_init(index, &index->table, BUCKETS_MIN);
}

static bool prefer_huge(const struct index *index)
{
    return memory_prefer_huge(index->segments->memory, index->table.buckets,
                              bytes_of(index->table.count));
}

static void end_resize(const struct index *index)
{
    if (index->segments->filling_huge == index)
        index->segments->filling_huge = NULL;
}

void index_free(struct index *index)
{
    end_resize(index);
    table_free(index, &index->old);
    table_free(index, &index->table);
    settle_charge(index);
}

struct index_slot index_find_place(const struct index *index, uint64_t hash, uint64_t place)
{
    struct index_slot slot = {0};

    if (index->old.buckets)
        slot = table_find(&index->old, NULL, hash, NULL, place);
    return slot.bucket ? slot : table_find(&index->table, NULL, hash, NULL, place);
}

/* False if it would have to wrap around and may not. */
static bool table_add(struct table *table, uint64_t hash, uint64_t place, bool wrap)
{
    for (uint32_t at = table_home(table, hash);; at = table_next(table, at)) {
        struct bucket *bucket = &table->buckets[at];
        unsigned free_slots = bucket_match(bucket, table->layout, BUCKET_FREE);

        if (free_slots) {
            bucket_set_tag(bucket, __builtin_ctz(free_slots), bucket_tag(hash));
            bucket_set_place(bucket, table->layout, __builtin_ctz(free_slots), place);
            return true;
        }
        if (!wrap && at + 1 == table->count)
            return false;
        bucket->passed += bucket->passed < BUCKET_PASSED_MAX;
    }
}

void index_add(struct index *index, uint64_t hash, uint64_t place)
{
    struct table *old = &index->old;
    bool not_reached = old->buckets && table_home(old, hash) >= old->first;

    if (!not_reached || !table_add(old, hash, place, false))
        table_add(&index->table, hash, place, true);
    index->entries++;
    index->added++;
}

void index_remove(struct index *index, uint64_t hash, struct index_slot slot)
{
    struct table *table = &index->table;
    uintptr_t distance = (uintptr_t)slot.bucket - (uintptr_t)table->buckets;

    bucket_set_tag(slot.bucket, slot.at, BUCKET_FREE);
    index->entries--;
    /* The old table of a resize keeps its `passed` counts. One that is too high only makes a search
     * longer. */
    if (distance >= bytes_of(table->count) || table->first > 0)
        return;
    for (uint32_t at = table_home(table, hash); &table->buckets[at] != slot.bucket;
         at = table_next(table, at))
        table->buckets[at].passed -= table->buckets[at].passed < BUCKET_PASSED_MAX;
}

static void prefetch_records(const struct index *index, const struct bucket *bucket)
{
    struct bucket_layout layout = index->table.layout;

    for (unsigned m = bucket_taken(bucket, layout); m; m &= m - 1)
        __builtin_prefetch(
            segments_record(index->segments, bucket_place(bucket, layout, __builtin_ctz(m))));
}

static void visit_bucket(const struct index *index, const struct table *table, uint32_t at,
                         index_visitor *visit, void *context)
{
    const struct bucket *bucket = &table->buckets[at];

    if (at + 2 < table->count)
        prefetch_records(index, bucket + 2);
    for (unsigned m = bucket_taken(bucket, table->layout); m; m &= m - 1) {
        uint64_t place = bucket_place(bucket, table->layout, __builtin_ctz(m));
        struct span key = record_key(segments_record(index->segments, place));

        visit(context, index_hash(index->seed, key), place);
    }
}

/* Visits the entries of a table's first buckets, and gives those up. */
static void consume(struct index *index, struct table *table, unsigned buckets,
                    index_visitor *visit)
{
    uint32_t end = table->count - table->first > buckets ? table->first + buckets : table->count;

    for (uint32_t at = table->first; at < end; at++)
        visit_bucket(index, table, at, visit, index);
    table_advance(index, table, end);
    if (table == &index->old && !table->buckets) {
        end_resize(index);
        prefer_huge(index);
    }
    settle_charge(index);
}

static void carry_over(void *context, uint64_t hash, uint64_t place)
{
    struct index *index = context;

    table_add(&index->table, hash, place, true);
}

static void discard(void *context, uint64_t hash, uint64_t place)
{
    struct index *index = context;

    (void)hash;
    segments_at(index->segments, place)->vacated = true;
    segments_kill(index->segments, place, record_size(segments_record(index->segments, place)));
    index->entries--;
}

void index_discard(struct index *index, unsigned buckets)
{
    consume(index, index->old.buckets ? &index->old : &index->table, buckets, discard);
}

static void start_resize(struct index *index, uint64_t count)
{
    struct table table;

    if (count > BUCKETS_MAX || !table_init(index, &table, count))
        return;
    index->old = index->table;
    index->table = table;
    index->added = 0;
    /* A half-filled table of huge pages is resident a few of them beyond its charge, so a store has
     * one such at a time. The kernel gives the others theirs in the background, once they are full.
     */
    if (!index->segments->filling_huge && prefer_huge(index))
        index->segments->filling_huge = index;
}

static uint64_t fitting_count(const struct index *index, unsigned percent)
{
    return index->entries * 100 / percent / index->table.layout.slots + BUCKETS_MIN;
}

/* Resizing in small steps is a third of the cost of an import. While memory is ample, the table of
 * one doubles instead, and is trimmed later. */
static bool hurries(const struct index *index)
{
    return index->importing && memory_room(index->segments->memory) / HURRIED_ROOM_FACTOR >
                                   (int64_t)bytes_of(index->table.count);
}

bool index_prepare(struct index *index)
{
    if (!index->old.buckets && fuller_than(index, GROW_ABOVE_PERCENT))
        start_resize(index, fitting_count(index, hurries(index) ? HURRIED_RESIZE_TO_PERCENT
                                                                : RESIZE_TO_PERCENT));
    if (index->old.buckets)
        consume(index, &index->old, BUCKETS_PER_ADD, carry_over);
    return index->entries < table_slots(&index->table);
}

/* The buckets to shrink to, or 0. A trim waits for enough additions to amortize its cost, which are
 * more than a table that only grows gets between two resizes. */
static uint64_t smaller_count(const struct index *index)
{
    uint64_t count, half = index->table.count / 2;

    if (!fuller_than(index, SHRINK_BELOW_PERCENT))
        count = fitting_count(index, RESIZE_TO_PERCENT);
    else if (index->added > index->entries / 4 && !fuller_than(index, TRIM_BELOW_PERCENT) &&
             !hurries(index))
        count = fitting_count(index, TRIM_TO_PERCENT);
    else
        return 0;
    if (memory_whole_pages(index->segments->memory, bytes_of(count)) >=
        bytes_of(index->table.count))
        return 0;
    /* By at most half, so that what is added during the resize cannot fill the new table. */
    return count > half ? count : half;
}

bool index_needs_resize(const struct index *index)
{
    return index->old.buckets || smaller_count(index);
}

void index_resize_some(struct index *index, unsigned buckets)
{
    uint64_t count = index->old.buckets ? 0 : smaller_count(index);

    if (count)
        start_resize(index, count);
    if (index->old.buckets)
        consume(index, &index->old, buckets, carry_over);
}

struct hash_range {
    uint64_t low;
    uint64_t high;
    index_visitor *visit;
    void *context;
};

static void visit_if_in_range(void *context, uint64_t hash, uint64_t place)
{
    const struct hash_range *range = context;

    if (hash >= range->low && hash <= range->high)
        range->visit(range->context, hash, place);
}

static void visit_range(const struct index *index, const struct table *table,
                        struct hash_range *range)
{
    uint32_t at = table_start(table, range->low);
    uint32_t home_buckets = table_start(table, range->high) - at + 1;

    for (uint32_t seen = 1; seen <= table->count - table->first; seen++) {
        visit_bucket(index, table, at, visit_if_in_range, range);
        if (seen >= home_buckets && !table->buckets[at].passed)
            break;
        at = table_next(table, at);
    }
}

uint64_t index_visit(const struct index *index, uint64_t low, unsigned buckets,
                     index_visitor *visit, void *context)
{
    uint32_t count = index->old.count > index->table.count ? index->old.count : index->table.count;
    uint64_t width = count > buckets ? UINT64_MAX / count * buckets : UINT64_MAX;
    struct hash_range range = {low, width > UINT64_MAX - low ? UINT64_MAX : low + width, visit,
                               context};

    if (index->old.buckets)
        visit_range(index, &index->old, &range);
    visit_range(index, &index->table, &range);
    return range.high;
}
