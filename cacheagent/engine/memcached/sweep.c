#include "cacheagent/engine/memcached/sweep.h"

#include <inttypes.h>
#include <sys/param.h>

#include "cacheagent/engine/memcached/flush.h"

#define SAMPLE_KEYS 4096
#define CRAWLER_PATIENCE_MS 30000

static void note_stray(struct sweep *sweep, const struct listed_item *item, uint32_t block_set)
{
    if (sweep->strays++ == 0)
        error_format(&sweep->first_stray, "'%.*s', at %s%s", (int)MIN(item->printable.length, 80),
                     item->printable.data,
                     address_text(nal_pool_address(&sweep->state->pool, block_set)).text,
                     key_mapping_hint(sweep->state->mapping, item->key));
}

/*
 * Only this thread marks a block set clean, so one that had keys when the listing began is still
 * held or dirty, and its keys are not mistaken for strays.
 */
static struct block_set_record *record_in_use(struct memcached_state *state, uint32_t block_set)
{
    state_lock(state);

    struct block_set_record *record = state->by_index[block_set];
    bool in_use = record && (record->held || record->dirty);

    state_unlock(state);
    return in_use ? record : NULL;
}

static bool classify_key(const struct listed_item *item, void *data)
{
    struct sweep *sweep = data;
    uint32_t block_set = key_mapping_block_set(sweep->state->mapping, item->key);
    struct block_set_record *record = record_in_use(sweep->state, block_set);

    if (sweep->listed++ < SAMPLE_KEYS)
        ghost_sample_add(sweep->ghosts, item);
    if (!record) {
        note_stray(sweep, item, block_set);
    } else if (record->purging) {
        delete_list_add(&sweep->deletes, item->key);
    } else {
        record->listed_items++;
        record->listed_bytes += item->size;
        if (record->request && backend_can_name(item->key))
            key_selection_offer(&record->request->selection, item);
    }
    return sweep->whole || sweep->read_to_end || sweep->listed < SAMPLE_KEYS;
}

static void note_sizes(const struct sweep *sweep, const struct admin_stats *totals, bool listed)
{
    double scale = sweep->complete || !listed ? 1 : (double)totals->items / (double)sweep->listed;

    state_lock(sweep->state);
    for (struct block_set_record *record = sweep->state->records; record; record = record->next) {
        if (listed && record->sizing && !record->counted_by_import) {
            record->items = record->dirty ? 0 : scale * (double)record->listed_items;
            record->bytes = record->dirty ? 0 : scale * (double)record->listed_bytes;
        }
        record->listed_items = record->listed_bytes = 0;
    }
    sweep->state->ghost_ratio = ghost_sample_ratio(sweep->ghosts);
    state_unlock(sweep->state);
}

/* A listing that began during an import has seen only a part of it. */
static void begin_sizing(struct memcached_state *state)
{
    state_lock(state);
    for (struct block_set_record *record = state->records; record; record = record->next)
        record->sizing = !record->counted_by_import;
    state_unlock(state);
}

/*
 * A sample is stopped by closing its connection, so it opens one of its own. If it closed a
 * reserved one, a client could take its place in memcached. When memcached accepts no more
 * connections, the listing runs on the reserved one, and is read to its end.
 */
static int list(struct sweep *sweep, struct error *error)
{
    struct backend_connection spare = {.fd = -1};
    struct admin_stats totals;

    begin_sizing(sweep->state);
    if (admin_read_stats(sweep->backend, &totals, error) < 0)
        return -1;
    ghost_sample_begin(sweep->ghosts, totals.evictions, totals.items);
    sweep->read_to_end = !sweep->whole && (!totals.accepting ||
                                           backend_open(&spare, sweep->backend->server, error) < 0);

    enum listing_end end = listing_read(spare.fd >= 0 ? &spare : sweep->backend,
                                        sweep->whole ? CRAWLER_PATIENCE_MS : 0,
                                        &sweep->state->closing, classify_key, sweep, error);

    backend_close(&spare);
    sweep->complete = end == LISTING_COMPLETE;
    note_sizes(sweep, &totals, end != LISTING_FAILED);
    return end == LISTING_FAILED ? -1 : 0;
}

static int check_strays(const struct sweep *sweep, struct error *error)
{
    const struct memcached_settings *settings = &sweep->state->settings;

    if (sweep->strays <= settings->stray_keys)
        return 0;
    return error_set(error,
                     "by client_hash = %s, %" PRIu64 " of %" PRIu64
                     " keys in this node's memcached "
                     "belong elsewhere (such as %s); set client_hash to what the clients use, or "
                     "allow for keys that get there otherwise with stray_keys",
                     client_hash_names[settings->hash.client_hash], sweep->strays, sweep->listed,
                     sweep->first_stray.text);
}

/* A client's flush hides items from the listing. If they were left, then the block set could be
 * overwritten elsewhere and come back, and a delayed flush_all would uncover its old values. */
static int free_hidden(struct sweep *sweep, struct error *error)
{
    struct memcached_state *state = sweep->state;
    struct admin_flushes flushes;

    if (admin_read_flushes(sweep->backend, &flushes, error) < 0)
        return -1;
    if (flush_came_between(&state->freed, &flushes) &&
        flush_free_hidden(sweep->backend, &state->closing, error) < 0)
        return -1;
    state->freed = flushes;
    return 0;
}

static int purge(struct sweep *sweep, struct error *error)
{
    struct memcached_state *state = sweep->state;
    struct admin_flushes flushes;

    state->own[LOAD_REQUESTS] += sweep->deletes.count;
    if (admin_read_flushes(sweep->backend, &flushes, error) < 0 ||
        delete_list_delete(&sweep->deletes, sweep->backend, &state->closing, error) < 0)
        return -1;
    /* A delayed flush that has followed an immediate one is all that `flushes` shows of both. */
    sweep->raced =
        flush_came_between(&state->freed, &flushes) || flushes.count > state->freed.count;
    sweep->purged = sweep->complete && !sweep->deletes.overflowed;
    return 0;
}

int sweep_run(struct sweep *sweep, struct error *error)
{
    bool done = (!sweep->purge || free_hidden(sweep, error) == 0) && list(sweep, error) == 0 &&
                check_strays(sweep, error) == 0 && (!sweep->purge || purge(sweep, error) == 0);

    delete_list_free(&sweep->deletes);
    return done ? 0 : -1;
}
