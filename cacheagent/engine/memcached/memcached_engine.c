/* The calls of engine.h. Each does its part under the lock, and leaves the waiting to a thread. */
#include "cacheagent/engine/memcached/memcached_engine.h"

#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/memcached/export.h"
#include "cacheagent/engine/memcached/import.h"
#include "cacheagent/engine/memcached/key_spool.h"
#include "cacheagent/engine/memcached/load_estimate.h"
#include "cacheagent/engine/memcached/monitor.h"
#include "cacheagent/engine/memcached/quiesce.h"
#include "cacheagent/engine/memcached/sweeper.h"
#include "common/clock.h"

/*
 * Finding connections walks the kernel's whole socket table. When many block sets stop at once
 * outside a move, the control thread spends a first burst on that, and then a tenth of its time.
 * The sweeper resets the connections that are left.
 */
#define RESET_BURST_US 50000
#define RESET_TIME_DIVISOR 10

struct memcached_block_set {
    struct engine_block_set set;
    struct memcached_state *state;
    struct block_set_record *record;
    struct job *job;
    bool followed;
};

static struct memcached_block_set *lock_block_set(struct engine_block_set *set)
{
    struct memcached_block_set *own = (struct memcached_block_set *)set;

    state_lock(own->state);
    return own;
}

static int unlock_block_set(const struct memcached_block_set *own, int result)
{
    state_unlock(own->state);
    return result;
}

static void close_engine(struct engine *engine)
{
    struct memcached_state *state = (struct memcached_state *)engine;
    struct error ignored;

    state_lock(state);
    state->closing = true;
    state_broadcast(state);
    while (state->jobs)
        state_wait(state);
    state_unlock(state);
    sweeper_stop(state->sweeper);
    monitor_stop(state->monitor);
    if (state->monitor) {
        quiesce_reset(state, state->diag, &ignored);
        firewall_remove(&state->firewall);
    }
    reserved_close(&state->reserved);
    firewall_free(&state->firewall);
    if (state->diag)
        mnl_socket_close(state->diag);
    for (struct block_set_record *record = state->records, *next; record; record = next) {
        next = record->next;
        free(record);
    }
    free(state->by_index);
    key_mapping_free(state->mapping);
    free(state);
}

/* These are memcached's own counts, as the monitor last read them. It keeps no times. */
static struct service_figures service(struct engine *engine)
{
    struct memcached_state *state = (struct memcached_state *)engine;

    state_lock(state);

    struct service_figures figures = {.open = state->totals.connections,
                                      .accepted = state->totals.accepted,
                                      .refused = state->totals.rejected,
                                      .received = state->totals.bytes_read,
                                      .sent = state->totals.bytes_written};

    state_unlock(state);
    return figures;
}

static int check(struct engine *engine, struct engine_size *size, struct error *error)
{
    struct memcached_state *state = (struct memcached_state *)engine;

    state_lock(state);

    int result = state->healthy ? 0 : error_set(error, "%s", state->failure.text);

    *size = (struct engine_size){state->totals.memory, state->totals.threads};
    state_unlock(state);
    return result;
}

static void set_lease(struct engine *engine, const struct permit *permit)
{
    struct memcached_state *state = (struct memcached_state *)engine;
    int64_t until_ms = permit_until(permit);

    state_lock(state);
    if (state->lease_ms != until_ms) {
        state->lease_ms = until_ms;
        state_update_lease(state);
    }
    state_unlock(state);
}

static struct block_set_record *hold_record(struct memcached_state *state, struct endpoint at,
                                            struct error *error)
{
    int64_t index = nal_pool_block_set(&state->pool, at.address);
    struct block_set_record *record = index < 0 ? NULL : state->by_index[index];

    if (!state->healthy || index < 0 || (record && record->held)) {
        error_format(error, "%s", state->healthy ? "no free block set" : state->failure.text);
        return NULL;
    }
    if (!record) {
        record = malloc(sizeof *record);
        if (!record) {
            error_format(error, "out of memory");
            return NULL;
        }
        *record = (struct block_set_record){.index = index, .next = state->records};
        state->records = state->by_index[index] = record;
    }
    memset(record->before, 0, sizeof record->before);
    memset(record->after, 0, sizeof record->after);
    record->held = true;
    state->held++;
    state_broadcast(state);
    return record;
}

static struct engine_block_set *open_block_set(struct engine *engine, struct endpoint at,
                                               uint64_t seed, struct error *error)
{
    struct memcached_state *state = (struct memcached_state *)engine;
    struct memcached_block_set *own = malloc(sizeof *own);

    (void)seed;
    if (!own) {
        error_format(error, "out of memory");
        return NULL;
    }
    state_lock(state);
    *own = (struct memcached_block_set){
        .set.ops = engine->ops, .state = state, .record = hold_record(state, at, error)};
    state_unlock(state);
    if (own->record)
        return &own->set;
    free(own);
    return NULL;
}

static void end_job(struct memcached_block_set *own)
{
    job_abandon(own->job);
    own->job = NULL;
}

static void start(struct engine_block_set *set)
{
    struct memcached_block_set *own = lock_block_set(set);

    end_job(own);
    own->record->started = true;
    own->record->counted_by_import = false;
    own->state->wants_sample = true;
    state_update_firewall(own->state, own->record);
    unlock_block_set(own, 0);
}

/* A failure can be ignored, since whatever depends on the reset repeats it; see quiesce.h. */
static size_t reset_connections(struct memcached_state *state, bool moving)
{
    int64_t began_us = clock_now_us();
    struct error ignored;

    if (!moving && state->resets_paid_us > began_us + RESET_BURST_US * RESET_TIME_DIVISOR)
        return 0;

    int count = quiesce_reset(state, state->diag, &ignored);

    state->resets_paid_us =
        MAX(state->resets_paid_us, began_us) + (clock_now_us() - began_us) * RESET_TIME_DIVISOR;
    return MAX(count, 0);
}

static void stop(struct engine_block_set *set)
{
    struct memcached_block_set *own = lock_block_set(set);
    bool was_open = own->record->open;

    own->record->started = false;
    state_update_firewall(own->state, own->record);
    unlock_block_set(own, 0);
    set->resets = was_open ? reset_connections(own->state, own->job) : 0;
}

static void drop(struct engine_block_set *set)
{
    stop(set);

    struct memcached_block_set *own = lock_block_set(set);

    end_job(own);
    assert(own->record->held && !own->record->open);
    own->record->held = false;
    own->record->dirty = true;
    own->record->counted_by_import = false;
    own->record->items = own->record->bytes = 0;
    own->state->held--;
    state_broadcast(own->state);
    unlock_block_set(own, 0);
    free(own);
}

static void report(struct engine_block_set *set, uint64_t load[LOAD_COUNT])
{
    struct memcached_block_set *own = lock_block_set(set);

    load_estimate_read(own->state, own->record, clock_now_ms(), load);
    unlock_block_set(own, 0);
}

/* This engine reports no hot keys, since memcached would have to log every request. */
static size_t hot_keys(struct engine_block_set *set, struct hot_key *keys, size_t room)
{
    (void)set, (void)keys, (void)room;
    return 0;
}

static enum engine_progress list_keys(struct engine_block_set *set, struct key_page *page,
                                      struct error *error)
{
    struct memcached_block_set *own = lock_block_set(set);

    return unlock_block_set(own, key_spool_read(own->state, own->record, page, error));
}

/* A block set has one follower at most, so the block set itself serves as the handle. */
static struct memcached_block_set *lock_followed(struct engine_follower *follower)
{
    return lock_block_set((struct engine_block_set *)follower);
}

static struct engine_follower *export_begin(struct engine_block_set *set, struct error *error)
{
    if (((struct memcached_block_set *)set)->followed) {
        error_format(error, "the block set is already being copied, and the memcached engine can "
                            "make only one copy at a time");
        return NULL;
    }

    struct memcached_block_set *own = lock_block_set(set);

    end_job(own);
    own->job = export_job_begin(own->state, own->record, error);
    own->followed = own->job;
    unlock_block_set(own, 0);
    return own->followed ? (struct engine_follower *)set : NULL;
}

/* Changes are found only in the cut, so none pile up before. */
static void export_limit(struct engine_follower *follower, size_t backlog_max)
{
    (void)follower, (void)backlog_max;
}

static enum engine_progress export_take(struct engine_follower *follower, size_t bytes,
                                        struct buffer *out, struct error *error)
{
    struct memcached_block_set *own = lock_followed(follower);

    return unlock_block_set(own, export_job_take(own->job, bytes, out, error));
}

static enum engine_progress export_finish(struct engine_follower *follower, struct buffer *out,
                                          struct error *error)
{
    struct memcached_block_set *own = lock_followed(follower);

    return unlock_block_set(own, export_job_finish(own->job, out, error));
}

static void export_end(struct engine_follower *follower)
{
    struct memcached_block_set *own = lock_followed(follower);

    end_job(own);
    own->followed = false;
    unlock_block_set(own, 0);
}

static int import(struct engine_block_set *set, struct span bytes, struct error *error)
{
    struct memcached_block_set *own = lock_block_set(set);

    if (!own->job)
        own->job = import_job_begin(own->state, own->record, error);
    return unlock_block_set(own, own->job ? import_job_write(own->job, bytes, error) : -1);
}

static enum engine_progress import_reached(struct engine_block_set *set, enum import_mark mark,
                                           struct error *error)
{
    struct memcached_block_set *own = lock_block_set(set);

    if (own->job)
        return unlock_block_set(own, import_job_reached(own->job, mark, error));
    return unlock_block_set(own, mark == IMPORT_ENDED ? error_set(error, "the stream is cut short")
                                                      : ENGINE_DONE);
}

static const struct engine_ops ops = {
    .name = "memcached",
    .estimates = true,
    .check = check,
    .service = service,
    .close = close_engine,
    .set_lease = set_lease,
    .open = open_block_set,
    .drop = drop,
    .start = start,
    .stop = stop,
    .report = report,
    .hot_keys = hot_keys,
    .list_keys = list_keys,
    .export_begin = export_begin,
    .export_limit = export_limit,
    .export_take = export_take,
    .export_finish = export_finish,
    .export_end = export_end,
    .import = import,
    .import_reached = import_reached,
};

static int set_up(struct memcached_state *state, struct error *error)
{
    state->by_index = calloc(state->pool.count, sizeof(struct block_set_record *));
    if (!state->by_index)
        return error_set(error, "out of memory");
    state->mapping = key_mapping_new(&state->settings.hash, &state->pool, error);
    if (!state->mapping)
        return -1;
    state->diag = netlink_open(NETLINK_SOCK_DIAG, 0, error);
    if (!state->diag || firewall_init(&state->firewall, &state->pool, error) < 0 ||
        firewall_install(&state->firewall, error) < 0 || sockets_check(state->diag, error) < 0)
        return -1;
    state->monitor = monitor_start(state, error);
    state->sweeper = state->monitor ? sweeper_start(state, error) : NULL;
    return state->sweeper ? 0 : -1;
}

struct engine *memcached_engine_open(const struct memcached_settings *settings,
                                     const struct nal_pool *pool, struct error *error)
{
    struct memcached_state *state = malloc(sizeof *state);

    if (!state) {
        error_format(error, "out of memory");
        return NULL;
    }
    *state =
        (struct memcached_state){.engine.ops = &ops,
                                 .settings = *settings,
                                 .pool = *pool,
                                 .reserved = {.server = {pool->port, (int)settings->timeout_ms},
                                              .lock = PTHREAD_MUTEX_INITIALIZER},
                                 .lock = PTHREAD_MUTEX_INITIALIZER,
                                 .changed = PTHREAD_COND_INITIALIZER};
    if (set_up(state, error) == 0)
        return &state->engine;
    close_engine(&state->engine);
    return NULL;
}

void memcached_engine_clean_up(const struct nal_pool *pool)
{
    struct error ignored;
    struct firewall firewall;

    if (firewall_init(&firewall, pool, &ignored) == 0)
        firewall_remove(&firewall);
    firewall_free(&firewall);
}
