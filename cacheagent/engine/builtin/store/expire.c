/* Each segment knows when its next record expires, so only segments with work in them are read. */
#include "cacheagent/engine/builtin/store/evict.h"

#define SLICE_RECORDS 4096
#define SLICE_SEGMENTS 1024
#define REVISIT_MS 500
#define WORTHWHILE_DIVISOR 16 /* hurry only while one record in this many has expired */

static void start_next_due(struct store *store, unsigned *looks_left)
{
    struct segments *segments = &store->segments;

    while (*looks_left > 0) {
        --*looks_left;
        if (++store->expire_cursor >= segments->numbered) {
            store->expire_cursor = 0;
            store->lap_correction_ms = store->next_lap_correction_ms;
            store->next_lap_correction_ms = 0;
        }

        struct segment *segment = &segments->table[store->expire_cursor];

        if (segment->soonest_ms != ITEM_NEVER && segment->soonest_ms > store->now_ms)
            segment->soonest_ms -= store->lap_correction_ms;
        if (segment->soonest_ms <= store->now_ms) {
            segment->soonest_ms = ITEM_NEVER;
            segments->expiring = (struct segment_walk){segment, 0};
            return;
        }
    }
}

/* Returns how many records had expired. */
static unsigned expire_batch(struct store *store)
{
    struct segment_walk *walk = &store->segments.expiring;
    struct segment *segment = walk->segment;
    struct store_entry batch[ENTRY_BATCH];
    unsigned count = 0;

    for (int i = 0; i < ENTRY_BATCH; i++) {
        if (!entry_next(store, walk, &batch[count])) {
            walk->segment = NULL;
            break;
        }

        int64_t expiry = batch[count].generation ? entry_expiry(store, &batch[count]) : ITEM_NEVER;

        if (expiry <= store->now_ms)
            entry_locate(&batch[count++]);
        else if (expiry < segment->soonest_ms)
            segment->soonest_ms =
                expiry > store->now_ms + REVISIT_MS ? expiry : store->now_ms + REVISIT_MS;
    }
    for (unsigned i = 0; i < count; i++)
        entry_drop(store, &batch[i], COUNTER_RECLAIMED);
    return count;
}

bool expire_slice(struct store *store)
{
    struct segments *segments = &store->segments;
    unsigned looks_left = segments->numbered < SLICE_SEGMENTS ? segments->numbered : SLICE_SEGMENTS;
    unsigned expired = 0;

    for (unsigned seen = 0; seen < SLICE_RECORDS; seen += ENTRY_BATCH) {
        if (!segments->expiring.segment)
            start_next_due(store, &looks_left);
        if (!segments->expiring.segment)
            break;
        expired += expire_batch(store);
    }
    return expired >= SLICE_RECORDS / WORTHWHILE_DIVISOR;
}
