/*
 * The state that the memcached engine's threads share, under one lock. The control thread never
 * waits for memcached. These threads do, and never while they hold the lock:
 *
 *     monitor   one        watches memcached's health and load, and takes it back into service
 *     sweeper   one        lists its keys: for moves, to purge block sets, and as a sample
 *     job       per move   exports or imports one block set
 *     spool     per list   lists its keys for nalctl, and counts as a job
 *
 * All block sets lie in one memcached, and one that leaves leaves its items behind. If it were
 * overwritten elsewhere and then came back, those old values would be served. So a block set that
 * has been here is dirty until it is purged or memcached is seen to be empty, and while it is dirty
 * it is neither served nor imported. A new agent knows nothing of the past, and empties memcached.
 */
#ifndef NAL_ENGINE_MEMCACHED_SHARED_STATE_H
#define NAL_ENGINE_MEMCACHED_SHARED_STATE_H

#include <assert.h>
#include <pthread.h>

#include "cacheagent/engine/engine.h"
#include "cacheagent/engine/memcached/admin.h"
#include "cacheagent/engine/memcached/firewall.h"
#include "cacheagent/engine/memcached/key_selection.h"
#include "cacheagent/engine/memcached/reserved_connections.h"
#include "cacheagent/engine/memcached/settings.h"
#include "cacheagent/engine/memcached/traffic.h"
#include "common/thread.h"

/* An export's request to the sweeper for its keys. */
struct listing_request {
    struct block_set_record *record;
    struct key_selection selection;
    enum engine_progress progress;
    struct error error;
    struct listing_request *next;
};

/* What is known of a block set that this node has, or has had. It lives as long as the engine. */
struct block_set_record {
    uint32_t index;
    struct block_set_record *next;
    bool held;              /* the agent has opened it and not dropped it */
    bool started;           /* it should be served */
    bool open;              /* the firewall lets its packets in */
    bool dirty;             /* memcached may hold old items of it */
    bool writing;           /* an import is storing items, so a purge must wait */
    bool counted_by_import; /* an import maintains `items` and `bytes` */
    unsigned raced_purges;  /* in a row, during which a client flushed */

    /* These belong to the sweeper, and describe the sweep under way. */
    bool purging;
    bool sizing; /* no import was counting it when the listing began */
    struct listing_request *request;
    uint64_t listed_items, listed_bytes;

    /* These are the estimates of its load and size. */
    struct traffic_counts traffic; /* since the last measurement */
    double items, bytes;
    double before[LOAD_ITEMS], after[LOAD_ITEMS]; /* the counts, at the last two measurements */
};

struct memcached_state {
    struct engine engine;
    struct memcached_settings settings;
    struct nal_pool pool;
    struct key_mapping *mapping;
    struct reserved_connections reserved;
    struct monitor *monitor;
    struct sweeper *sweeper;
    struct mnl_socket *diag; /* for the control thread only, as is the next field */
    int64_t resets_paid_us;  /* when the time spent on resets is back within its budget */
    atomic_bool closing;
    _Atomic size_t spooled; /* bytes of keys in the spools */
    /* The agent's own requests, which are subtracted from the load. */
    _Atomic uint64_t own[LOAD_EVICTIONS];

    /*
     * The lock guards the fields below, the records and the jobs. Every change that a thread may be
     * waiting for is broadcast on `changed`.
     */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct firewall firewall;
    int64_t lease_ms;
    bool healthy;
    struct error failure; /* why it is not healthy */
    struct admin_stats totals;
    struct block_set_record **by_index, *records;
    size_t held, jobs;
    struct listing_request *listing_requests; /* that the sweeper has not taken yet */
    struct key_spool *spools;
    bool sweeping;
    bool emptying; /* every address is blocked meanwhile */
    /*
     * The flush state when memcached last had no hidden items. The sweeper uses it without the lock
     * while it is sweeping, and the monitor sets it only while the sweeper is not.
     */
    struct admin_flushes freed;
    uint64_t failed_purges;
    struct error purge_failure; /* the latest */
    bool wants_sample;
    double ghost_ratio; /* see ghost_sample.h */
    int64_t measured_ms, measure_span_ms;
};

/* Whether this thread holds the lock. It is only for assertions. */
extern _Thread_local bool state_lock_held;

static inline void state_lock(struct memcached_state *state)
{
    assert(!state_lock_held);
    pthread_mutex_lock(&state->lock);
    state_lock_held = true;
}

static inline void state_unlock(struct memcached_state *state)
{
    assert(state_lock_held);
    state_lock_held = false;
    pthread_mutex_unlock(&state->lock);
}

static inline void state_wait(struct memcached_state *state)
{
    assert(state_lock_held);
    pthread_cond_wait(&state->changed, &state->lock);
}

static inline void state_broadcast(struct memcached_state *state)
{
    assert(state_lock_held);
    pthread_cond_broadcast(&state->changed);
}

/* These need the lock. */
void state_wait_ms(struct memcached_state *state, int64_t ms);
/* Fails the node. Nothing is served until every block set is dropped and memcached is empty. */
void state_fail(struct memcached_state *state, const struct error *cause);
/* These bring the firewall into line with the record, and with the lease. */
void state_update_firewall(struct memcached_state *state, struct block_set_record *record);
void state_update_lease(struct memcached_state *state);

#endif
