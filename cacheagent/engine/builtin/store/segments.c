#include "cacheagent/engine/builtin/store/segments.h"

#include <assert.h>
#include <sys/mman.h>
#include <sys/param.h>

#define OVERDRAFT_NUMBERS 16
#define BYTES_PER_ANCHOR_SHIFT 12
#define ANCHOR_PROBES 8
#define GOLDEN_RATIO 0x9e3779b97f4a7c15 /* for Fibonacci hashing */

static size_t anchor_bytes(const struct segments *segments, size_t count)
{
    return count * sizeof(*segments->anchors) << segments->anchor_bits;
}

static struct memory_member *join_memory(struct memory *memory)
{
    for (unsigned i = 0; i < memory->settings.stores; i++) {
        if (!atomic_exchange(&memory->members[i].taken, true))
            return &memory->members[i];
    }
    return NULL;
}

int segments_init(struct segments *segments, struct memory *memory, struct error *error)
{
    unsigned shift = memory->segment_shift;
    uint64_t wanted = (memory->settings.limit >> (shift - 2)) + OVERDRAFT_NUMBERS;
    uint64_t possible = (uint64_t)1 << (PLACE_BITS - shift);

    *segments = (struct segments){
        .shift = shift,
        .anchor_bits = MIN(shift - BYTES_PER_ANCHOR_SHIFT, RECORD_OWNER_BITS),
        .memory = memory,
        .table_size = wanted < possible ? wanted : possible,
        .member = join_memory(memory),
    };
    TAILQ_INIT(&segments->unused);
    for (int queue = 0; queue < QUEUE_COUNT; queue++)
        TAILQ_INIT(&segments->queues[queue]);
    if (!segments->member)
        return error_set(error, "the memory was set up for %u stores", memory->settings.stores);
    segments_publish(segments);
    segments->table = memory_map(segments->table_size * sizeof(struct segment));
    segments->anchors = memory_map(anchor_bytes(segments, segments->table_size));
    return segments->table && segments->anchors ? 0
                                                : error_errno(error, "map the table of segments");
}

void segments_publish(struct segments *segments)
{
    for (int queue = 0; queue < QUEUE_COUNT; queue++) {
        const struct segment *head = TAILQ_FIRST(&segments->queues[queue]);

        atomic_store_explicit(&segments->member->oldest[queue],
                              head ? head->stamp : MEMORY_NO_STAMP, memory_order_relaxed);
    }
}

static void count_live(struct segments *segments, const struct segment *segment, int64_t bytes)
{
    if (segment->queue == QUEUE_PROTECTED)
        segments->memory->protected_bytes += bytes;
}

static void enqueue(struct segments *segments, struct segment *segment, enum queue queue)
{
    segment->queue = queue;
    segment->stamp = atomic_fetch_add(&segments->memory->clock, segment->size) + segment->size;
    segments->memory->queued[queue] += segment->size;
    segments->protected_count += queue == QUEUE_PROTECTED;
    count_live(segments, segment, segment->live);
    TAILQ_INSERT_TAIL(&segments->queues[queue], segment, link);
    segments_publish(segments);
}

static void dequeue(struct segments *segments, struct segment *segment)
{
    segments->memory->queued[segment->queue] -= segment->size;
    segments->protected_count -= segment->queue == QUEUE_PROTECTED;
    count_live(segments, segment, -(int64_t)segment->live);
    TAILQ_REMOVE(&segments->queues[segment->queue], segment, link);
    segments_publish(segments);
}

void segments_requeue(struct segments *segments, struct segment *segment, enum queue queue)
{
    assert(segments->open[segment->queue] != segment);
    dequeue(segments, segment);
    enqueue(segments, segment, queue);
}

static void empty(struct segments *segments, struct segment *segment)
{
    if (segments->draining.segment == segment)
        segments->draining.segment = NULL;
    if (segments->expiring.segment == segment)
        segments->expiring.segment = NULL;
    segments->dead_bytes -= segment->filled - segment->live;
    segment->filled = segment->live = 0;
    segment->soonest_ms = ITEM_NEVER;
    segment->vacated = false;
    memset(segments_anchors(segments, segment - segments->table), 0, anchor_bytes(segments, 1));
}

static void release(struct segments *segments, struct segment *segment)
{
    dequeue(segments, segment);
    empty(segments, segment);
    memory_give(segments->memory, (struct memory_mapping){segment->base, segment->size});
    segment->base = NULL;
    segments->count--;
    TAILQ_INSERT_HEAD(&segments->unused, segment, link);
}

void segments_free(struct segments *segments)
{
    for (uint32_t i = 0; i < segments->numbered; i++) {
        if (segments->table[i].base)
            release(segments, &segments->table[i]);
    }
    if (segments->table)
        munmap(segments->table, segments->table_size * sizeof(struct segment));
    if (segments->anchors)
        munmap(segments->anchors, anchor_bytes(segments, segments->table_size));
    if (segments->member)
        segments->member->taken = false;
}

void segments_close(struct segments *segments, struct segment *segment)
{
    if (segments->open[segment->queue] == segment)
        segments->open[segment->queue] = NULL;
    if (segment->live == 0)
        release(segments, segment);
}

static struct segment *create(struct segments *segments, enum queue queue, size_t size,
                              int64_t now_ms)
{
    struct segment *segment = TAILQ_FIRST(&segments->unused);
    char *base =
        segments->count < segments->table_size ? memory_take(segments->memory, size) : NULL;

    if (!base)
        return NULL;
    if (segment)
        TAILQ_REMOVE(&segments->unused, segment, link);
    else
        segment = &segments->table[segments->numbered++];
    *segment =
        (struct segment){.base = base, .opened_ms = now_ms, .soonest_ms = ITEM_NEVER, .size = size};
    segments->count++;
    enqueue(segments, segment, queue);
    return segment;
}

struct segment *segments_open(struct segments *segments, enum queue queue, size_t size,
                              int64_t now_ms)
{
    size_t cost = segments_cost(segments, queue, size, now_ms);

    if (cost == 0)
        return segments->open[queue];
    if (segments_is_large(segments, size)) {
        struct segment *segment = create(segments, queue, cost, now_ms);

        if (segment)
            segment->alone = true;
        return segment;
    }
    if (segments->open[queue])
        segments_close(segments, segments->open[queue]);
    return segments->open[queue] = create(segments, queue, cost, now_ms);
}

uint64_t segments_append(struct segments *segments, struct segment *segment, size_t size)
{
    uint64_t place = segments_place(segments, segment, segment->filled);

    segment->filled += size;
    segment->live += size;
    count_live(segments, segment, (int64_t)size);
    segment->stamp = atomic_load_explicit(&segments->memory->clock, memory_order_relaxed);
    return place;
}

int segments_anchor(struct segments *segments, const struct segment *segment, uint64_t anchor)
{
    uint64_t *anchors = segments_anchors(segments, segment - segments->table);
    unsigned home = anchor * GOLDEN_RATIO >> (64 - segments->anchor_bits);

    for (unsigned probe = 0; probe < ANCHOR_PROBES; probe++) {
        unsigned at = (home + probe) & ((1u << segments->anchor_bits) - 1);

        if (anchors[at] == 0)
            anchors[at] = anchor;
        if (anchors[at] == anchor)
            return (int)at;
    }
    return -1;
}

void segments_kill(struct segments *segments, uint64_t place, size_t size)
{
    struct segment *segment = segments_at(segments, place);

    record_kill(segments_record(segments, place));
    segment->live -= size;
    count_live(segments, segment, -(int64_t)size);
    segments->dead_bytes += size;
    if (segment->live > 0)
        return;
    if (segments->open[segment->queue] == segment)
        empty(segments, segment);
    else
        release(segments, segment);
}
