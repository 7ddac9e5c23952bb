/*
 * A store's records, appended to segments that stand in first-in, first-out queues. Records of
 * any size and block set lie side by side, so memory sticks to neither. A record above a quarter of
 * a segment is `alone` in a mapping of its own size. A segment is freed with its last live record.
 *
 * A record's `place` is 40 bits: its segment's number, then its offset.
 *
 * Each segment has a small hash table of anchors (record.h). An anchor stays until the segment is
 * emptied. Like the table of segments they are not charged, and take a 512th of the memory at most.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_SEGMENTS_H
#define NAL_ENGINE_BUILTIN_STORE_SEGMENTS_H

#include <sys/queue.h>

#include "cacheagent/engine/builtin/store/memory.h"
#include "cacheagent/engine/builtin/store/record.h"

#define PLACE_BITS 40
/* No record is appended to a segment that is older, which bounds the distance to its expiry. */
#define SEGMENT_OPEN_MS ((int64_t)1 << 28)

struct segment {
    char *base;         /* NULL while the number is free */
    int64_t opened_ms;  /* expiry times count from here */
    int64_t soonest_ms; /* when to look for expired records next */
    uint64_t stamp;     /* the node's clock at the last append */
    uint32_t size;
    uint32_t filled;
    uint32_t live;
    uint8_t queue;
    bool alone;
    bool vacated; /* a whole block set's records have left it */
    TAILQ_ENTRY(segment) link;
};

TAILQ_HEAD(segment_list, segment);

/* A pass over one segment's records. `segment` turns NULL when that is freed. */
struct segment_walk {
    struct segment *segment;
    uint32_t offset;
};

struct segments {
    struct segment *table;
    uint64_t *anchors; /* each segment's, by its number; 0 is a free one */
    unsigned shift;
    unsigned anchor_bits; /* of the count of one segment's anchors */
    struct memory *memory;
    struct memory_member *member;
    uint32_t table_size;
    uint32_t numbered; /* table[numbered..] has never been used */
    uint32_t count;
    uint32_t protected_count; /* those of them in QUEUE_PROTECTED */
    uint64_t dead_bytes;
    uint64_t work; /* the store's meter; see work.h */
    struct segment *open[QUEUE_COUNT];
    struct segment_list queues[QUEUE_COUNT]; /* oldest first */
    struct segment_list unused;
    struct segment_walk draining;
    struct segment_walk expiring;
    const struct index *filling_huge; /* see start_resize */
};

int segments_init(struct segments *segments, struct memory *memory, struct error *error);
void segments_free(struct segments *segments);

/* A segment with room for a record, or NULL. The caller has made room for segments_cost. */
struct segment *segments_open(struct segments *segments, enum queue queue, size_t size,
                              int64_t now_ms);
/* The place for a live record, of at most the size that the segment was just opened for. */
uint64_t segments_append(struct segments *segments, struct segment *segment, size_t size);
/* Finds or adds an anchor, and returns its position in the segment's. -1 if there is no room. */
int segments_anchor(struct segments *segments, const struct segment *segment, uint64_t anchor);
/* Marks a record dead, after which it must not be read. */
void segments_kill(struct segments *segments, uint64_t place, size_t size);
/* Ends appending to a segment, which may free it. */
void segments_close(struct segments *segments, struct segment *segment);
/* Sends a segment that is not open to the back of a queue. */
void segments_requeue(struct segments *segments, struct segment *segment, enum queue queue);
/* Tells the other stores how old the queues' heads are. */
void segments_publish(struct segments *segments);

static inline bool segments_is_large(const struct segments *segments, size_t size)
{
    return size > (size_t)1 << (segments->shift - 2);
}

/* The memory that appending a record would take from the node. */
static inline size_t segments_cost(const struct segments *segments, enum queue queue, size_t size,
                                   int64_t now_ms)
{
    const struct segment *open = segments->open[queue];

    if (segments_is_large(segments, size))
        return memory_whole_pages(segments->memory, size);
    if (open && open->size - open->filled >= size && now_ms - open->opened_ms < SEGMENT_OPEN_MS)
        return 0;
    return (size_t)1 << segments->shift;
}

static inline bool segments_out_of_numbers(const struct segments *segments)
{
    return segments->count + QUEUE_COUNT >= segments->table_size;
}

static inline struct segment *segments_at(const struct segments *segments, uint64_t place)
{
    return &segments->table[place >> segments->shift];
}

static inline struct record *segments_record(const struct segments *segments, uint64_t place)
{
    uint64_t offset = place & (((uint64_t)1 << segments->shift) - 1);

    return (struct record *)(segments_at(segments, place)->base + offset);
}

static inline uint64_t *segments_anchors(const struct segments *segments, uint64_t number)
{
    return &segments->anchors[number << segments->anchor_bits];
}

/* `record` is the one at `place`. */
static inline struct record_fields segments_read(const struct segments *segments, uint64_t place,
                                                 struct record *record)
{
    if (record_is_anchored(record))
        return record_read_anchored(record, segments_anchors(segments, place >> segments->shift));
    return record_read(record);
}

static inline uint64_t segments_place(const struct segments *segments,
                                      const struct segment *segment, uint32_t offset)
{
    return (uint64_t)(segment - segments->table) << segments->shift | offset;
}

#endif
