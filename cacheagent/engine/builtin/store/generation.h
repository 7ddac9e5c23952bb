/*
 * The inside of a store. A block set's items are its current *generation*: an index, and a number
 * that each record carries so that eviction can find that index. Flushing or freeing a block set
 * only retires its generation; the records are killed later, in slices.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_GENERATION_H
#define NAL_ENGINE_BUILTIN_STORE_GENERATION_H

#include "cacheagent/engine/builtin/store/follow.h"
#include "cacheagent/engine/builtin/store/index.h"
#include "common/key_prefixes.h"

#define GENERATIONS_MAX UINT16_MAX

struct generation {
    struct index index;
    struct store_block_set *set; /* NULL once retired */
    uint64_t cas_base;
    int64_t expiry_correction_ms; /* taken off every stored expiry time */
    uint16_t number;
    bool resizing;
    TAILQ_ENTRY(generation) link; /* in the store's `resizing` or `retired` list */
};

TAILQ_HEAD(generation_list, generation);

struct store_block_set {
    struct store *store;
    struct generation *generation; /* NULL until something is stored */
    uint64_t seed;
    uint64_t next_cas;
    LIST_HEAD(, store_follower) followers;
    uint64_t counters[COUNTER_COUNT];
    uint64_t first_cas;
    uint32_t copies;
    int64_t flush_ms; /* or ITEM_NEVER */
    LIST_ENTRY(store_block_set) link;
};

struct store {
    struct segments segments;
    struct memory *memory;
    int64_t now_ms;
    int64_t next_flush_ms;
    LIST_HEAD(, store_block_set) sets;

    struct generation **generations; /* by number */
    uint32_t generation_count;
    uint32_t free_number_hint;
    struct generation_list resizing;
    struct generation_list retired;

    bool compacting;      /* the segment being drained loses no live record */
    bool beyond_share;    /* it spares no item for being protected */
    int64_t drain_credit; /* bytes to look at before the next append */
    uint64_t declined_at; /* the node's clock when it last was not this store's turn to evict */
    uint32_t compact_cursor;
    uint32_t expire_cursor;
    /* Expiry times have been corrected by so much. Each lap of the cursor takes the corrections
     * from before it off every segment's `soonest_ms`. */
    int64_t lap_correction_ms, next_lap_correction_ms;

    uint32_t ungathered; /* the segments with a lower number may have protected items to gather */
    struct key_prefixes protected;
};

static inline bool store_protects(const struct store *store, struct span key)
{
    return key_prefixes_match(&store->protected, key);
}

/* Gives a block set without one a generation. False if out of memory. */
bool generation_start(struct store_block_set *set);
void generation_retire(struct store_block_set *set);
/* Leaves their records as they are: only for a store that is being freed. */
void generation_free_retired(struct store *store);
/* Has store_maintain see to the index, if that needs it. */
void generation_schedule_resize(struct store *store, struct generation *generation);
/* Each works on about `buckets` buckets, and is true if work is left. */
bool generation_sweep_retired(struct store *store, unsigned buckets);
bool generation_resize_indexes(struct store *store, unsigned buckets);

#endif
