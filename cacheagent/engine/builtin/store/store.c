/* The life of a store and of its block sets. */
#include <assert.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "cacheagent/engine/builtin/store/evict.h"
#include "cacheagent/engine/builtin/store/work.h"

#define SLICE_BUCKETS 256
#define GENERATIONS_BYTES ((GENERATIONS_MAX + 1) * sizeof(struct generation *))

struct store *store_new(struct memory *memory, int64_t now_ms, struct error *error)
{
    struct store *store = calloc(1, sizeof(*store));

    if (!store) {
        error_format(error, "out of memory");
        return NULL;
    }
    store->memory = memory;
    store->now_ms = now_ms;
    store->next_flush_ms = ITEM_NEVER;
    TAILQ_INIT(&store->resizing);
    TAILQ_INIT(&store->retired);
    if (segments_init(&store->segments, memory, error) == 0) {
        store->generations = memory_map(GENERATIONS_BYTES);
        if (store->generations)
            return store;
        error_format_errno(error, "map the table of block sets");
    }
    store_free(store);
    return NULL;
}

void store_free(struct store *store)
{
    if (!store)
        return;
    assert(LIST_EMPTY(&store->sets));
    generation_free_retired(store);
    segments_free(&store->segments);
    if (store->generations)
        munmap(store->generations, GENERATIONS_BYTES);
    free(store);
}

void store_set_time(struct store *store, int64_t now_ms)
{
    struct store_block_set *set;

    if (now_ms > store->now_ms)
        store->now_ms = now_ms;
    if (store->now_ms < store->next_flush_ms)
        return;
    store->next_flush_ms = ITEM_NEVER;
    LIST_FOREACH(set, &store->sets, link)
    store_flush(set, set->flush_ms);
}

static void close_empty_segments(struct segments *segments)
{
    for (int queue = 0; queue < QUEUE_COUNT; queue++) {
        if (segments->open[queue] && segments->open[queue]->live == 0)
            segments_close(segments, segments->open[queue]);
    }
}

bool store_maintain(struct store *store)
{
    bool more = generation_sweep_retired(store, SLICE_BUCKETS);

    more |= expire_slice(store);
    more |= generation_resize_indexes(store, SLICE_BUCKETS);
    more |= protect_slice(store);
    close_empty_segments(&store->segments);
    /* What is about to be freed anyway may make evicting needless. */
    if (!more || memory_room(store->memory) < 0)
        more |= evict_slice(store);
    return more;
}

struct store_block_set *store_block_set_new(struct store *store, uint64_t seed, uint64_t first_cas,
                                            struct error *error)
{
    struct store_block_set *set = malloc(sizeof(*set));

    if (!set) {
        error_format(error, "out of memory");
        return NULL;
    }
    *set = (struct store_block_set){
        .store = store,
        .seed = seed,
        .next_cas = first_cas,
        .first_cas = first_cas,
        .flush_ms = ITEM_NEVER,
    };
    LIST_INSERT_HEAD(&store->sets, set, link);
    return set;
}

void store_block_set_free(struct store_block_set *set)
{
    if (!set)
        return;
    assert(LIST_EMPTY(&set->followers));
    generation_retire(set);
    LIST_REMOVE(set, link);
    free(set);
}

uint64_t *store_block_set_counters(struct store_block_set *set)
{
    return set->counters;
}

uint64_t *store_work(struct store *store)
{
    return &store->segments.work;
}

uint64_t *store_block_set_work(struct store_block_set *set)
{
    return store_work(set->store);
}

static void report_flush(struct store_block_set *set, enum store_change change)
{
    for (struct store_follower *each = LIST_FIRST(&set->followers); each;
         each = LIST_NEXT(each, link))
        each->changed(each, change, NULL);
}

void store_flush(struct store_block_set *set, int64_t at_ms)
{
    struct store *store = set->store;

    if (at_ms > store->now_ms) {
        bool differs = at_ms != set->flush_ms;

        set->flush_ms = at_ms;
        if (at_ms < store->next_flush_ms)
            store->next_flush_ms = at_ms;
        if (differs)
            report_flush(set, CHANGE_FLUSH_PLANNED);
        return;
    }
    set->flush_ms = ITEM_NEVER;
    generation_retire(set);
    report_flush(set, CHANGE_FLUSHED);
}
