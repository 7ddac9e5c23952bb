#include "cacheagent/engine/memcached/key_spool.h"

#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/memcached/listing.h"
#include "common/clock.h"
#include "common/wire.h"

#define CURSOR_FORMAT 'm' /* its first byte; the spool's start and an offset follow */
#define SPOOLS_MAX 4
#define SPOOLED_MAX ((size_t)256 << 20) /* bytes, in all of a node's spools */
#define IDLE_MS 30000
#define CRAWLER_PATIENCE_MS 30000

struct spooled_set {
    bool covered; /* it was served when the crawl began, and has not been given out to its end */
    struct buffer keys;
};

struct key_spool {
    struct memcached_state *state;
    struct key_spool *next;
    uint64_t listing;
    int64_t started_us; /* tells its cursors from those of other spools */
    int64_t asked_ms;
    size_t covered_count;
    bool too_large;
    enum engine_progress progress;
    struct error error;
    struct spooled_set sets[]; /* by index */
};

static bool keep_key(const struct listed_item *item, void *data)
{
    struct key_spool *spool = data;
    struct spooled_set *set = &spool->sets[key_mapping_block_set(spool->state->mapping, item->key)];
    size_t before = buffer_length(&set->keys);

    if (!set->covered)
        return true;
    key_page_put(&set->keys, item->key);
    spool->state->spooled += buffer_length(&set->keys) - before;
    spool->too_large = atomic_load(&spool->state->spooled) > SPOOLED_MAX || set->keys.failed;
    return !spool->too_large;
}

static int crawl(struct key_spool *spool, struct error *error)
{
    struct memcached_state *state = spool->state;
    struct backend_connection backend;
    int result = reserved_borrow(&state->reserved, RESERVED_FOR_MOVE, &backend, error);

    if (result == 0 && listing_read(&backend, CRAWLER_PATIENCE_MS, &state->closing, keep_key, spool,
                                    error) == LISTING_FAILED)
        result = -1;
    reserved_return(&state->reserved, &backend);
    if (spool->too_large)
        return error_set(error,
                         "the keys take more than the %zu MB that a node keeps for listings; list "
                         "one address at a time",
                         SPOOLED_MAX >> 20);
    return result;
}

static void uncover(struct key_spool *spool, struct spooled_set *set)
{
    spool->state->spooled -= buffer_length(&set->keys);
    buffer_free(&set->keys);
    spool->covered_count -= set->covered;
    set->covered = false;
}

static void uncover_all(struct key_spool *spool)
{
    for (uint32_t index = 0; index < spool->state->pool.count; index++)
        uncover(spool, &spool->sets[index]);
}

static void *run_spool(void *data)
{
    struct key_spool *spool = data, **link;
    struct memcached_state *state = spool->state;
    struct error error;
    int result = crawl(spool, &error);

    state_lock(state);
    spool->progress = result < 0 ? ENGINE_FAILED : ENGINE_DONE;
    if (result < 0)
        spool->error = error;
    while (spool->covered_count && state->healthy && !state->closing &&
           clock_now_ms() < spool->asked_ms + IDLE_MS)
        state_wait_ms(state, spool->asked_ms + IDLE_MS - clock_now_ms());
    uncover_all(spool);
    for (link = &state->spools; *link != spool;)
        link = &(*link)->next;
    *link = spool->next;
    free(spool);
    state->jobs--;
    state_broadcast(state);
    state_unlock(state);
    return NULL;
}

static struct key_spool *start(struct memcached_state *state, const struct block_set_record *asked,
                               const struct key_page *page, struct error *error)
{
    struct key_spool *spool = calloc(1, sizeof *spool + state->pool.count * sizeof *spool->sets);
    pthread_t thread;

    if (!spool) {
        error_format(error, "out of memory");
        return NULL;
    }
    spool->state = state;
    spool->next = state->spools;
    spool->listing = page->listing;
    spool->started_us = clock_now_us();
    spool->progress = ENGINE_PENDING;
    for (const struct block_set_record *each = state->records; each; each = each->next) {
        spool->sets[each->index].covered = each == asked || (page->whole_node && each->started);
        spool->covered_count += spool->sets[each->index].covered;
    }
    if (thread_start(&thread, run_spool, spool, error) < 0) {
        free(spool);
        return NULL;
    }
    pthread_detach(thread);
    state->jobs++;
    return state->spools = spool;
}

static struct key_spool *find_or_start(struct memcached_state *state,
                                       const struct block_set_record *record,
                                       const struct key_page *page, struct error *error)
{
    size_t count = 0;

    for (struct key_spool *spool = state->spools; spool; spool = spool->next) {
        if (spool->listing == page->listing && spool->sets[record->index].covered)
            return spool;
        count += spool->covered_count > 0;
    }
    if (count < SPOOLS_MAX)
        return start(state, record, page, error);
    error_format(error, "%d listings are under way on the node; try again in %d s", SPOOLS_MAX,
                 IDLE_MS / 1000);
    return NULL;
}

/* Where the cursor stands in the keys, or at their start if it is not this spool's. */
static size_t resume(const struct key_spool *spool, struct span keys, struct key_page *page)
{
    struct wire_reader reader = {.rest = page->cursor};
    bool ours = wire_get(&reader, 1) == CURSOR_FORMAT &&
                wire_get(&reader, 8) == (uint64_t)spool->started_us;
    uint64_t offset = wire_get(&reader, 8);

    page->resumed = ours && !reader.failed && offset <= keys.length;
    return page->resumed ? offset : 0;
}

static enum engine_progress cut_page(const struct key_spool *spool, struct span keys,
                                     struct key_page *page)
{
    size_t offset = resume(spool, keys, page);
    size_t end = MIN(keys.length, offset + KEY_PAGE_BYTES);

    while (end < keys.length && keys.data[end - 1] != '\n')
        end++;
    buffer_append(&page->keys, span_of(keys.data + offset, end - offset));
    wire_put(&page->next, CURSOR_FORMAT, 1);
    wire_put(&page->next, spool->started_us, 8);
    wire_put(&page->next, end, 8);
    return end == keys.length ? ENGINE_DONE : ENGINE_PENDING;
}

enum engine_progress key_spool_read(struct memcached_state *state,
                                    const struct block_set_record *record, struct key_page *page,
                                    struct error *error)
{
    struct key_spool *spool = find_or_start(state, record, page, error);

    assert(state_lock_held);
    if (!spool)
        return ENGINE_FAILED;
    spool->asked_ms = clock_now_ms();
    if (spool->progress == ENGINE_PENDING)
        return ENGINE_PENDING;

    struct spooled_set *set = &spool->sets[record->index];
    enum engine_progress progress = spool->progress == ENGINE_FAILED
                                        ? error_set(error, "%s", spool->error.text)
                                        : cut_page(spool, buffer_span(&set->keys), page);

    if (progress == ENGINE_FAILED)
        uncover_all(spool);
    else if (progress == ENGINE_DONE)
        uncover(spool, set);
    if (!spool->covered_count)
        state_broadcast(state);
    return progress;
}
