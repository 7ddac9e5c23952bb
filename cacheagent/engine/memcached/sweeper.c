#include "cacheagent/engine/memcached/sweeper.h"

#include <assert.h>
#include <stdlib.h>

#include "cacheagent/engine/memcached/flush.h"
#include "cacheagent/engine/memcached/quiesce.h"
#include "cacheagent/engine/memcached/sweep.h"
#include "common/clock.h"
#include "common/log.h"

#define IDLE_MS 250
/* Moves that are ordered together share a listing. */
#define GATHER_US 10000
/* The pause after a failed purge that nobody waits for. */
#define RETRY_MS 30000
#define WARNING_EVERY_MS 60000
/*
 * The time between samples depends on how much has changed. It is shortest after a move or a change
 * of a quarter of the bytes, and medium after an eviction or a change of a twentieth.
 */
#define SAMPLE_SOON_MS 500
#define SAMPLE_MS 2000
#define SAMPLE_RARELY_MS 10000
/* Samples that cannot be cut short get at most this part of the time. */
#define READ_TO_END_TIME_DIVISOR 20
#define EMPTYING_MS 600000
/* A client that flushes all the time must not hold a purge up for ever. To outlast so many, an item
 * would have to be hidden during each listing, and uncovered again for each crawl between them. */
#define RACED_PURGES_MAX 3

enum purge_result {
    PURGE_UNFINISHED,
    PURGE_RACED, /* by a client's flush */
    PURGE_DONE,
};

struct sweeper {
    struct memcached_state *state;
    pthread_t thread;
    int64_t retry_ms, warn_ms, sampled_ms, next_sample_ms;
    struct admin_stats sampled; /* the totals at that time */
    bool small;                 /* the last sample was all of the keys */
    struct ghost_sample ghosts;
};

struct pending_work {
    bool purge;
    bool awaited; /* an import or clients wait for a purge */
    bool stalled; /* clients wait for the purge under way */
    bool anything_to_keep;
};

static struct pending_work read_pending(const struct memcached_state *state)
{
    struct pending_work pending = {0};

    for (const struct block_set_record *record = state->records; record; record = record->next) {
        bool ready = record->dirty && !record->writing;

        pending.purge |= ready;
        pending.awaited |= ready && record->held;
        pending.stalled |= record->purging && record->started;
        pending.anything_to_keep |= record->held && !record->dirty;
    }
    return pending;
}

static bool differs_by(uint64_t a, uint64_t b, uint64_t divisor)
{
    return (a > b ? a - b : b - a) * divisor > a;
}

static bool sample_is_due(const struct sweeper *sweeper)
{
    const struct admin_stats *then = &sweeper->sampled, *now = &sweeper->state->totals;
    int64_t age_ms = clock_now_ms() - sweeper->sampled_ms;
    bool evicts = now->evictions != then->evictions;

    if (clock_now_ms() < sweeper->next_sample_ms)
        return false;
    if (sweeper->state->wants_sample || differs_by(then->bytes, now->bytes, 4))
        return age_ms >= SAMPLE_SOON_MS;
    if (evicts || differs_by(then->bytes, now->bytes, 20))
        return age_ms >= SAMPLE_MS;
    if (now->requests == then->requests && now->items == then->items)
        return false;
    return age_ms >= (sweeper->small ? SAMPLE_MS : SAMPLE_RARELY_MS);
}

static void warn(struct sweeper *sweeper, const struct error *error)
{
    if (clock_now_ms() < sweeper->warn_ms || sweeper->state->closing)
        return;
    sweeper->warn_ms = clock_now_ms() + WARNING_EVERY_MS;
    log_warning("block sets cannot be moved: %s", error->text);
}

/* The functions from here on are called with the lock, and let go of it while they wait. */
static int list_keys(struct sweeper *sweeper, struct sweep *sweep, struct error *error)
{
    struct memcached_state *state = sweeper->state;
    int64_t began_ms = clock_now_ms();
    struct backend_connection backend;

    sweep->state = state;
    sweep->backend = &backend;
    sweep->ghosts = &sweeper->ghosts;
    sweeper->sampled = state->totals;
    state->wants_sample = false;
    state_unlock(state);

    bool done = reserved_borrow(&state->reserved, RESERVED_FOR_SWEEP, &backend, error) == 0 &&
                (!sweep->whole || quiesce_purging(state, &backend, error) == 0) &&
                sweep_run(sweep, error) == 0;

    reserved_return(&state->reserved, &backend);
    sweep->backend = NULL;
    if (!done && (sweep->whole || sweep->strays > state->settings.stray_keys))
        warn(sweeper, error);
    state_lock(state);
    state->wants_sample |= !done && !sweep->listed;
    sweeper->sampled_ms = clock_now_ms();
    if (sweep->read_to_end)
        sweeper->next_sample_ms = began_ms + (clock_now_ms() - began_ms) * READ_TO_END_TIME_DIVISOR;
    sweeper->small = sweep->complete && !sweep->whole;
    return done ? 0 : -1;
}

static void set_emptying(struct memcached_state *state, bool emptying)
{
    state->emptying = emptying;
    for (struct block_set_record *record = state->records; record; record = record->next)
        state_update_firewall(state, record);
}

/* Only a count of no items proves a flush, so no client may write until then. Our flush cancels a
 * delayed one, which is put back if there are block sets whose clients expect it. */
static enum purge_result empty_memcached(struct memcached_state *state)
{
    bool serving = read_pending(state).anything_to_keep;
    struct admin_flushes before;
    struct error error;
    struct backend_connection backend;

    set_emptying(state, true);
    state_unlock(state);

    bool done = reserved_borrow(&state->reserved, RESERVED_FOR_SWEEP, &backend, &error) == 0 &&
                quiesce_all(state, &backend, &error) == 0 &&
                admin_read_flushes(&backend, &before, &error) == 0 &&
                flush_until_empty(&backend, EMPTYING_MS, &state->closing, &error) == 0 &&
                (!serving || !flush_due_in_s(&before) ||
                 admin_flush(&backend, flush_due_in_s(&before) + 1, &error) == 0) &&
                admin_read_flushes(&backend, &state->freed, &error) == 0;

    reserved_return(&state->reserved, &backend);
    state_lock(state);
    if (!done)
        state_fail(state, &error);
    set_emptying(state, false);
    state->wants_sample = true;
    return done ? PURGE_DONE : PURGE_UNFINISHED;
}

static enum purge_result sweep_all(struct sweeper *sweeper,
                                   struct listing_request *listing_requests)
{
    struct memcached_state *state = sweeper->state;
    struct pending_work pending = read_pending(state);
    struct sweep sweep = {.whole = true, .purge = pending.purge};
    struct error error;

    if (!listing_requests && !pending.anything_to_keep)
        return empty_memcached(state);

    int result = list_keys(sweeper, &sweep, &error);

    for (struct listing_request *request = listing_requests; request; request = request->next) {
        request->record->request = NULL;
        request->progress = result < 0 ? ENGINE_FAILED : ENGINE_DONE;
        if (result < 0)
            request->error = error;
    }
    if (result == 0 && !sweep.purged)
        return PURGE_UNFINISHED;
    if (result == 0)
        return sweep.raced ? PURGE_RACED : PURGE_DONE;
    state->failed_purges++;
    state->purge_failure = error;
    sweeper->retry_ms = clock_now_ms() + RETRY_MS;
    if (!read_pending(state).stalled)
        return PURGE_UNFINISHED;
    log_warning("emptying memcached, to serve a block set that it cannot be purged of");
    return empty_memcached(state);
}

/*
 * Takes at most one request for each block set. That of an abandoned export may still be queued
 * when the next export adds its own.
 */
static struct listing_request *take_requests(struct memcached_state *state)
{
    struct listing_request *taken = NULL, **at = &state->listing_requests;

    while (*at) {
        struct listing_request *request = *at;

        if (request->record->request) {
            at = &request->next;
            continue;
        }
        *at = request->next;
        request->record->request = request;
        request->next = taken;
        taken = request;
    }
    return taken;
}

static void serve_pending(struct sweeper *sweeper)
{
    struct memcached_state *state = sweeper->state;

    state_unlock(state);
    clock_sleep_us(GATHER_US);
    state_lock(state);
    for (struct block_set_record *record = state->records; record; record = record->next)
        record->purging = record->dirty && !record->writing;

    enum purge_result result = sweep_all(sweeper, take_requests(state));

    for (struct block_set_record *record = state->records; record; record = record->next) {
        record->raced_purges += record->purging && result == PURGE_RACED;
        if (record->purging && (result == PURGE_DONE || record->raced_purges >= RACED_PURGES_MAX)) {
            record->raced_purges = 0;
            record->dirty = false;
            state_update_firewall(state, record);
        }
        record->purging = false;
    }
    state_broadcast(state);
}

/* False if there was nothing to do. */
static bool work(struct sweeper *sweeper)
{
    struct memcached_state *state = sweeper->state;
    struct pending_work pending = read_pending(state);
    struct error error;

    if (state->listing_requests || pending.awaited ||
        (pending.purge && (!pending.anything_to_keep || clock_now_ms() >= sweeper->retry_ms)))
        serve_pending(sweeper);
    else if (state->held && sample_is_due(sweeper))
        list_keys(sweeper, &(struct sweep){.whole = false}, &error);
    else
        return false;
    return true;
}

static void *run(void *data)
{
    struct sweeper *sweeper = data;
    struct memcached_state *state = sweeper->state;

    state_lock(state);
    while (!state->closing) {
        state->sweeping = true;

        bool worked = state->healthy && work(sweeper);

        state->sweeping = false;
        if (!worked)
            state_wait_ms(state, IDLE_MS);
    }
    state_unlock(state);
    return NULL;
}

struct sweeper *sweeper_start(struct memcached_state *state, struct error *error)
{
    struct sweeper *sweeper = calloc(1, sizeof *sweeper);

    if (!sweeper) {
        error_format(error, "out of memory");
        return NULL;
    }
    sweeper->state = state;
    if (thread_start(&sweeper->thread, run, sweeper, error) == 0)
        return sweeper;
    free(sweeper);
    return NULL;
}

void sweeper_stop(struct sweeper *sweeper)
{
    assert(!sweeper || (sweeper->state->closing && !sweeper->state->jobs));
    if (!sweeper)
        return;
    pthread_join(sweeper->thread, NULL);
    free(sweeper);
}
