#include "cacheagent/engine/builtin/store/protect.h"

#include "cacheagent/engine/builtin/store/evict.h"

#define SLICE_BYTES (256 << 10)
#define LOOK_BYTES 64 /* the cost of looking at a segment that needs nothing */

/* Which of a segment's live records match a prefix. */
enum matches {
    MATCHES_NONE,
    MATCHES_SOME,
    MATCHES_ALL,
};

/* A segment that is open for one queue must not take records while it stands in another. */
static void change_queue(struct segments *segments, struct segment *segment, enum queue queue)
{
    segments_close(segments, segment);
    if (segment->base)
        segments_requeue(segments, segment, queue);
}

void store_protect(struct store *store, const struct key_prefixes *prefixes)
{
    struct segments *segments = &store->segments;
    bool narrower = !key_prefixes_cover(prefixes, &store->protected);
    bool wider = !key_prefixes_cover(&store->protected, prefixes);

    store->protected = *prefixes;
    /* Items that have lost their protection must stop counting against the share at once. If not,
     * they could push the items of a prefix that is added next beyond it. */
    while (narrower && !TAILQ_EMPTY(&segments->queues[QUEUE_PROTECTED]))
        change_queue(segments, TAILQ_FIRST(&segments->queues[QUEUE_PROTECTED]), QUEUE_MAIN);
    if (!narrower && !wider)
        return;
    store->ungathered = prefixes->count ? segments->numbered : 0;
    store->beyond_share = false; /* that was judged under the former prefixes */
}

struct protection_figures memory_protection(const struct memory *memory)
{
    return (struct protection_figures){.bytes = (uint64_t)memory->protected_bytes,
                                       .limit = (uint64_t)memory->protected_limit,
                                       .evictions = memory->protected_evictions};
}

static enum matches find_matches(const struct store *store, struct segment *segment)
{
    struct segment_walk walk = {segment, 0};
    struct store_entry entry;
    bool seen[2] = {false, false};

    while (!(seen[false] && seen[true]) && entry_next(store, &walk, &entry))
        if (entry.generation)
            seen[store_protects(store, record_key(entry.record))] = true;
    return !seen[true] ? MATCHES_NONE : seen[false] ? MATCHES_SOME : MATCHES_ALL;
}

/* Returns the bytes looked at. */
static size_t gather_from(struct store *store, struct segment *segment)
{
    if (!segment->base || segment->queue == QUEUE_PROTECTED)
        return LOOK_BYTES;

    enum matches matches = find_matches(store, segment);
    size_t looked_at = segment->alone ? LOOK_BYTES : LOOK_BYTES + segment->filled;

    if (matches == MATCHES_ALL)
        change_queue(&store->segments, segment, QUEUE_PROTECTED);
    else if (matches == MATCHES_SOME)
        evict_start_compacting(store, segment);
    return looked_at;
}

/* The segments are taken by falling number. One that was opened since the prefixes changed needs
 * nothing, as each record that is appended goes to its right queue. */
bool protect_slice(struct store *store)
{
    size_t worked = 0;

    while (store->ungathered > 0 && worked < SLICE_BYTES) {
        struct segment *segment = &store->segments.table[store->ungathered - 1];

        if (store->segments.draining.segment) {
            worked += evict_drain_some(store);
            continue;
        }
        worked += gather_from(store, segment);
        /* One that is being compacted is looked at again, so that its compaction is seen through.
         */
        if (!store->segments.draining.segment)
            store->ungathered--;
    }
    return store->ungathered > 0;
}
