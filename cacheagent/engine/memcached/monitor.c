#include "cacheagent/engine/memcached/monitor.h"

#include <assert.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/memcached/flush.h"
#include "cacheagent/engine/memcached/load_estimate.h"
#include "cacheagent/engine/memcached/quiesce.h"
#include "common/clock.h"
#include "common/log.h"

#define TICK_MS 250
#define TICKS_PER_MEASUREMENT 4
/* With very many connections it measures less often, to stay under this part of a core. */
#define CPU_PART 0.01
/* Closed connections are read in batches, as far apart as the smallest socket buffer allows. */
#define CLOSINGS_PAUSE_US 4000
/*
 * The wait for connections that memcached has accepted but not yet given to a worker, since it does
 * not list those.
 */
#define HANDING_OVER_US 20000
/*
 * After this long, the node's status says that memcached is still being emptied, and the next tick
 * goes on with it.
 */
#define EMPTYING_MS 10000
#define WARNING_EVERY_MS 60000

struct monitor {
    struct memcached_state *state;
    pthread_t thread;
    struct backend_connection backend; /* open for as long as the node is healthy */
    struct mnl_socket *diag;
    struct traffic traffic;
    int64_t ticks_left, warn_ms;
    struct admin_stats last;
    uint64_t counts[LOAD_GHOST_HITS]; /* since the last measurement */
    uint64_t own_taken[LOAD_EVICTIONS];
};

static void add_traffic(uint32_t block_set, struct traffic_counts more, void *data)
{
    struct memcached_state *state = data;

    state_lock(state);

    struct block_set_record *record = state->by_index[block_set];

    if (record) {
        record->traffic.bytes += more.bytes;
        record->traffic.exchanges += more.exchanges;
    }
    state_unlock(state);
}

/* A client's `stats reset` starts the counts again. */
static uint64_t growth(uint64_t before, uint64_t now)
{
    return now >= before ? now - before : now;
}

static void count(struct monitor *monitor, const struct admin_stats *now)
{
    monitor->counts[LOAD_REQUESTS] += growth(monitor->last.requests, now->requests);
    monitor->counts[LOAD_HITS] += growth(monitor->last.hits, now->hits);
    monitor->counts[LOAD_MISSES] += growth(monitor->last.misses, now->misses);
    monitor->counts[LOAD_EVICTIONS] += growth(monitor->last.evictions, now->evictions);
    monitor->last = *now;
}

static int measure(struct monitor *monitor, struct error *error)
{
    struct memcached_state *state = monitor->state;
    int64_t began_us = clock_read_us(CLOCK_THREAD_CPUTIME_ID);

    if (monitor->counts[LOAD_REQUESTS] &&
        traffic_read_all(&monitor->traffic, monitor->diag, error) < 0)
        return -1;
    for (size_t i = 0; i < LOAD_EVICTIONS; i++) {
        uint64_t own = state->own[i] - monitor->own_taken[i];

        own = MIN(own, monitor->counts[i]);
        monitor->counts[i] -= own;
        monitor->own_taken[i] += own;
    }
    state_lock(state);
    load_estimate_distribute(state, monitor->counts, clock_now_ms());
    state_unlock(state);
    memset(monitor->counts, 0, sizeof monitor->counts);

    double cost_ms = (double)(clock_read_us(CLOCK_THREAD_CPUTIME_ID) - began_us) / 1000;

    monitor->ticks_left = MAX(TICKS_PER_MEASUREMENT, (int64_t)(cost_ms / CPU_PART / TICK_MS));
    return 0;
}

static void warn_if_full(struct monitor *monitor, const struct admin_stats *now)
{
    if (now->times_full <= monitor->last.times_full || clock_now_ms() < monitor->warn_ms)
        return;
    monitor->warn_ms = clock_now_ms() + WARNING_EVERY_MS;
    log_warning("memcached turns new connections away, since it runs with -c %" PRIu64 "; raise -c",
                now->connections_max);
}

static int watch(struct monitor *monitor, struct error *error)
{
    struct admin_stats now;

    if (admin_read_stats(&monitor->backend, &now, error) < 0)
        return -1;
    if (now.pid != monitor->last.pid || now.uptime < monitor->last.uptime)
        return error_set(error, "memcached has restarted");
    warn_if_full(monitor, &now);
    count(monitor, &now);
    reserved_keep_alive(&monitor->state->reserved);
    if (now.accepting)
        reserved_fill(&monitor->state->reserved);
    state_lock(monitor->state);
    monitor->state->totals = now;
    state_unlock(monitor->state);
    return --monitor->ticks_left > 0 ? 0 : measure(monitor, error);
}

/*
 * All other connections are ended before the flush. Otherwise a memcached that was frozen could
 * wake, be flushed, and then carry out an old write. Clients are reset before the monitor connects,
 * since they may hold every connection that memcached allows.
 */
static int empty_memcached(struct monitor *monitor, struct admin_flushes *flushes,
                           struct error *error)
{
    struct memcached_state *state = monitor->state;
    struct backend_connection *backend = &monitor->backend;

    backend_close(backend);
    reserved_close(&state->reserved);

    int resets = quiesce_reset(state, monitor->diag, error);

    if (resets > 0)
        clock_sleep_us(HANDING_OVER_US);
    if (resets < 0 || backend_open(backend, state->reserved.server, error) < 0 ||
        admin_check_settings(backend, error) < 0)
        return -1;
    clock_sleep_us(HANDING_OVER_US);
    if (quiesce_until_alone(state, backend, error) < 0 ||
        flush_until_empty(backend, EMPTYING_MS, &state->closing, error) < 0 ||
        admin_read_flushes(backend, flushes, error) < 0)
        return -1;
    reserved_fill(&state->reserved);
    return admin_read_stats(backend, &monitor->last, error);
}

static void recover(struct monitor *monitor)
{
    struct memcached_state *state = monitor->state;
    struct error error;
    struct admin_flushes flushes = {0};
    int result = empty_memcached(monitor, &flushes, &error);

    memset(monitor->counts, 0, sizeof monitor->counts);
    for (size_t i = 0; i < LOAD_EVICTIONS; i++)
        monitor->own_taken[i] = state->own[i];
    state_lock(state);
    if (result == 0) {
        for (struct block_set_record *record = state->records; record; record = record->next) {
            record->dirty = false;
            record->raced_purges = 0;
        }
        state->freed = flushes;
        state->totals = monitor->last;
        state->measured_ms = clock_now_ms();
        state->healthy = true;
        state_update_lease(state);
    } else {
        state->failure = error;
    }
    state_unlock(state);
}

static void tick(struct monitor *monitor)
{
    struct memcached_state *state = monitor->state;
    struct error error;

    state_lock(state);

    bool healthy = state->healthy, unused = !state->held && !state->jobs && !state->sweeping;

    state_unlock(state);
    if (healthy && watch(monitor, &error) < 0) {
        state_lock(state);
        state_fail(state, &error);
        state_unlock(state);
        quiesce_reset(state, monitor->diag, &error);
    } else if (!healthy && unused) {
        recover(monitor);
    }
}

static void *run(void *data)
{
    struct monitor *monitor = data;
    struct pollfd closings = {mnl_socket_get_fd(monitor->traffic.watch), POLLIN, 0};
    int64_t tick_ms = clock_now_ms() + TICK_MS;

    while (!monitor->state->closing) {
        int64_t left_ms = tick_ms - clock_now_ms();

        if (left_ms <= 0) {
            tick_ms = clock_now_ms() + TICK_MS;
            tick(monitor);
        } else if (poll(&closings, 1, (int)left_ms) > 0) {
            traffic_read_closed(&monitor->traffic);
            clock_sleep_us(CLOSINGS_PAUSE_US);
        }
    }
    return NULL;
}

static void release(struct monitor *monitor)
{
    backend_close(&monitor->backend);
    traffic_free(&monitor->traffic);
    if (monitor->diag)
        mnl_socket_close(monitor->diag);
    free(monitor);
}

struct monitor *monitor_start(struct memcached_state *state, struct error *error)
{
    struct monitor *monitor = malloc(sizeof *monitor);

    if (!monitor) {
        error_format(error, "out of memory");
        return NULL;
    }
    *monitor =
        (struct monitor){.state = state,
                         .backend.fd = -1,
                         .diag = netlink_open(NETLINK_SOCK_DIAG, 0, error),
                         .traffic = {.pool = &state->pool, .add = add_traffic, .data = state}};
    if (monitor->diag && traffic_start(&monitor->traffic, error) == 0) {
        recover(monitor);
        if (thread_start(&monitor->thread, run, monitor, error) == 0)
            return monitor;
    }
    release(monitor);
    return NULL;
}

void monitor_stop(struct monitor *monitor)
{
    assert(!monitor || monitor->state->closing);
    if (!monitor)
        return;
    pthread_join(monitor->thread, NULL);
    release(monitor);
}
