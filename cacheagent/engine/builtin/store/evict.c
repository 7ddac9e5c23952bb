/*
 * S3-FIFO (Yang and others, SOSP 2023) on segments. New items wait in the probation queue; those
 * used by the time they reach its head are copied to the main queue, and the rest are evicted, so a
 * scan passes through without pushing anything else out. At the main queue's head each use buys
 * another round. A segment with enough dead records is compacted instead, which evicts nothing.
 *
 * Protected items (protect.h) have a third queue. It is shortened, like the main queue, only while
 * they are beyond their share.
 *
 * The queues are node-wide in effect. A store evicts when its head is among the node's oldest.
 * Otherwise it takes from the node's slack, until the store with the oldest head has evicted.
 */
#include "cacheagent/engine/builtin/store/evict.h"

#include <assert.h>

#include "common/quantity.h"

#define PROBATION_PERCENT 10
#define MAIN_AGE_MAX 8         /* times the limit: unused items leave even if nothing is promoted */
#define COMPACT_DEAD_DIVISOR 5 /* one part in this many */
#define VACATED_DEAD_DIVISOR DRAIN_PACE
#define COMPACT_CANDIDATES 1024
#define DRAIN_PACE 16            /* bytes looked at per byte appended */
#define SCAN_BYTES_MAX (4 * MIB) /* one append looks at no more before it evicts used items too */
#define SEGMENTS_KEPT 3          /* a store with no more overdraws rather than evict out of turn */
#define SLICE_STEPS 128
#define RETIRED_BUCKETS 1024
#define STEP_BYTES_MIN 256
#define UNPROTECTED_DIVISOR                                                                        \
    16 /* one part of the limit in this many is kept for the other items                           \
        */

enum urgency {
    IN_TURN,
    OUT_OF_TURN,
    FORCED,
};

/* A block set that has moved away leaves a little dead space in every segment, and another block
 * set often arrives soon after. So such segments are compacted at a lower threshold, which is the
 * lowest at which compaction still keeps pace with the writes. */
static struct segment *worth_compacting(struct store *store, enum urgency urgency)
{
    struct segments *segments = &store->segments;
    uint32_t size = (uint32_t)1 << segments->shift, usual = size / COMPACT_DEAD_DIVISOR;
    uint32_t most = urgency == IN_TURN ? size / VACATED_DEAD_DIVISOR : usual;
    struct segment *best = NULL;

    if (segments->dead_bytes <= usual)
        return NULL;
    for (uint32_t seen = 0; seen < segments->numbered && seen < COMPACT_CANDIDATES; seen++) {
        if (++store->compact_cursor >= segments->numbered)
            store->compact_cursor = 0;

        struct segment *segment = &segments->table[store->compact_cursor];
        uint32_t dead = segment->filled - segment->live;

        if (dead > most && (dead > usual || segment->vacated) &&
            segment != segments->open[segment->queue]) {
            most = dead;
            best = segment;
        }
    }
    return best;
}

/* The age of the oldest head of that queue in any store, or -1 if there is none. */
static int64_t node_age(const struct memory *memory, enum queue queue)
{
    uint64_t oldest = MEMORY_NO_STAMP;

    for (unsigned i = 0; i < memory->settings.stores; i++) {
        uint64_t stamp = memory->members[i].oldest[queue];

        if (memory->members[i].taken && stamp < oldest)
            oldest = stamp;
    }
    return oldest == MEMORY_NO_STAMP ? -1 : (int64_t)(memory->clock - oldest);
}

/* The records of a retired generation count until they are swept, so a flush and a refill would
 * seem to exceed the share. The share counts records alone, and so with tiny items their indexes
 * and dead space could still crowd out all others. */
static bool is_beyond_share(const struct store *store)
{
    const struct memory *memory = store->memory;

    if (memory->protected_bytes > memory->protected_limit && TAILQ_EMPTY(&store->retired))
        return true;
    return memory->queued[QUEUE_PROTECTED] > 0 &&
           memory->queued[QUEUE_PROBATION] + memory->queued[QUEUE_MAIN] <
               (int64_t)memory->settings.limit / UNPROTECTED_DIVISOR;
}

static enum queue queue_to_shorten(const struct memory *memory)
{
    int64_t probation = memory->queued[QUEUE_PROBATION];
    int64_t all = probation + memory->queued[QUEUE_MAIN];

    if (probation * 100 <= all * PROBATION_PERCENT ||
        node_age(memory, QUEUE_MAIN) > (int64_t)memory->settings.limit * MAIN_AGE_MAX)
        return QUEUE_MAIN;
    return QUEUE_PROBATION;
}

static struct segment *next_to_evict(struct store *store, enum urgency urgency)
{
    struct segments *segments = &store->segments;

    segments_publish(segments);

    enum queue queue = queue_to_shorten(store->memory);
    enum queue first = store->beyond_share ? QUEUE_PROTECTED : queue;
    struct segment *head = TAILQ_FIRST(&segments->queues[first]);
    int64_t oldest = node_age(store->memory, first);
    uint32_t spared = store->beyond_share ? 0 : segments->protected_count;

    if (head && (int64_t)(store->memory->clock - head->stamp) >= oldest - oldest / 4)
        return head;
    if (urgency == IN_TURN || segments->count - spared <= SEGMENTS_KEPT)
        return NULL;
    if (head && first == QUEUE_PROTECTED)
        return head;
    head = TAILQ_FIRST(&segments->queues[queue]);
    /* The newest items go last. */
    if (!head || head == segments->open[queue])
        head = TAILQ_FIRST(&segments->queues[queue == QUEUE_MAIN ? QUEUE_PROBATION : QUEUE_MAIN]);
    return head ? head : TAILQ_FIRST(&segments->queues[queue]);
}

static void drain_from_start(struct store *store, struct segment *segment)
{
    assert(!store->segments.draining.segment);
    store->segments.draining = (struct segment_walk){segment, 0};
    segments_close(&store->segments, segment);
}

static bool start_draining(struct store *store, enum urgency urgency)
{
    struct segment *segment = worth_compacting(store, urgency);

    store->compacting = segment != NULL;
    store->beyond_share = is_beyond_share(store);
    if (!segment)
        segment = next_to_evict(store, urgency);
    if (segment)
        drain_from_start(store, segment);
    return segment != NULL;
}

static bool keep(struct store *store, const struct store_entry *entry, enum urgency urgency)
{
    struct segment *segment = segments_at(&store->segments, entry->place);
    bool protected = store_protects(store, record_key(entry->record));
    enum queue queue = protected           ? QUEUE_PROTECTED
                       : store->compacting ? segment->queue
                                           : QUEUE_MAIN;

    if (!store->compacting && (!protected || store->beyond_share)) {
        if (entry->record->uses == 0 || urgency == FORCED) {
            if (protected)
                store->memory->protected_evictions++;
            return false;
        }
        entry->record->uses--;
    }
    if (!segment->alone)
        return entry_relocate(store, entry, queue);
    segments_requeue(&store->segments, segment, queue);
    store->segments.draining.segment = NULL;
    return true;
}

/* Returns the bytes evicted. */
static size_t drain_entry(struct store *store, const struct store_entry *entry,
                          enum urgency urgency)
{
    size_t size = record_size(entry->record);

    if (!entry->generation->set || entry_expiry(store, entry) <= store->now_ms) {
        entry_drop(store, entry, COUNTER_RECLAIMED);
        return 0;
    }
    if (keep(store, entry, urgency))
        return 0;
    ghosts_add(&store->memory->ghosts, entry->hash);
    entry_drop(store, entry, COUNTER_EVICTIONS);
    return size;
}

/* A batch at a time, so that its buckets load side by side. Returns the bytes looked at. */
static size_t drain_batch(struct store *store, enum urgency urgency)
{
    struct segment_walk *walk = &store->segments.draining;
    struct store_entry batch[ENTRY_BATCH];
    uint32_t start = walk->offset;
    size_t count = 0, evicted = 0;

    for (int i = 0; i < ENTRY_BATCH && entry_next(store, walk, &batch[count]); i++) {
        if (!batch[count].generation)
            continue;
        entry_locate(&batch[count]);
        __builtin_prefetch((void *)ghosts_entry(&store->memory->ghosts, batch[count].hash), 1);
        count++;
    }
    for (size_t i = 0; i < count; i++)
        evicted += drain_entry(store, &batch[i], urgency);
    if (evicted)
        ghosts_age(&store->memory->ghosts, evicted);
    return walk->offset - start;
}

/* Returns a measure of the work done, which is 0 if there is none for this store to do. */
static size_t step(struct store *store, enum urgency urgency)
{
    if (store->segments.draining.segment)
        return STEP_BYTES_MIN + drain_batch(store, urgency);
    if (!TAILQ_EMPTY(&store->retired)) {
        int64_t room = memory_room(store->memory);

        generation_sweep_retired(store, RETIRED_BUCKETS);
        if (memory_room(store->memory) > room)
            return STEP_BYTES_MIN;
    }
    return start_draining(store, urgency) ? STEP_BYTES_MIN : 0;
}

void evict_start_compacting(struct store *store, struct segment *segment)
{
    store->compacting = true;
    drain_from_start(store, segment);
}

size_t evict_drain_some(struct store *store)
{
    return STEP_BYTES_MIN + drain_batch(store, IN_TURN);
}

static bool short_of(const struct store *store, int64_t bytes)
{
    return memory_room(store->memory) < bytes || segments_out_of_numbers(&store->segments);
}

static int64_t cost(const struct store *store, enum queue queue, size_t size)
{
    return segments_cost(&store->segments, queue, size, store->now_ms);
}

/* Works ahead in step with what is appended, so that no request waits for a whole segment. */
static void drain_ahead(struct store *store, size_t size)
{
    uint64_t clock = atomic_load_explicit(&store->memory->clock, memory_order_relaxed);

    if (store->declined_at == clock && !store->segments.draining.segment)
        return;
    store->drain_credit += (int64_t)size * DRAIN_PACE;
    while (store->drain_credit > 0 && short_of(store, store->memory->slack)) {
        size_t work = step(store, IN_TURN);

        if (work == 0) {
            store->declined_at = clock;
            break;
        }
        store->drain_credit -= (int64_t)work;
        store->segments.work += work;
    }
    if (store->drain_credit > 0)
        store->drain_credit = 0;
}

void evict_make_room(struct store *store, enum queue queue, size_t size)
{
    size_t worked = 0;

    if (short_of(store, store->memory->slack))
        drain_ahead(store, size);
    while (short_of(store, cost(store, queue, size))) {
        size_t work = step(store, worked > SCAN_BYTES_MAX + size ? FORCED : OUT_OF_TURN);

        if (work == 0)
            break;
        worked += work;
    }
    store->segments.work += worked;
}

bool evict_slice(struct store *store)
{
    size_t worked = 0;

    segments_publish(&store->segments);
    for (int i = 0; i < SLICE_STEPS && worked < SCAN_BYTES_MAX; i++) {
        size_t work = short_of(store, store->memory->slack) ? step(store, IN_TURN) : 0;

        if (work == 0)
            return false;
        worked += work;
    }
    return true;
}
