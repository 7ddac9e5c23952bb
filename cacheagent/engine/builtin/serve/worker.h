/*
 * One serving thread, with its own store and epoll set. Private to this folder. This file has its
 * state and its lock, and loop.h has the thread itself.
 *
 * The thread works in turns. It holds its lock for a turn, and not between turns or while it waits
 * for events. The control thread may take the lock then, and use anything of the worker's. So the
 * lock is taken once a turn and not once a request, and an idle worker need not be woken for a
 * move.
 *
 * Work is metered (store/work.h), and has two budgets. A run of one connection ends after
 * WORKER_RUN_WORK, and the connection is deferred: it leaves the epoll set for a queue, which gets
 * one turn after each round of events. So clients that ask little wait for one turn, however many
 * others ask much. A turn ends after WORKER_TURN_WORK, once the run or batch under way has ended.
 *
 * The control thread has three ways to a worker:
 * - What it watches is published (published.h), and takes no lock.
 * - Its recurring steps, which are the slices of an export, an import and a shift, use
 *   worker_try_lock and are repeated if that fails.
 * - Its rare steps, which open, start, stop and drop a block set, wait for one turn in worker_lock.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_WORKER_H
#define NAL_ENGINE_BUILTIN_SERVE_WORKER_H

#include <pthread.h>
#include <stdatomic.h>
#include <sys/queue.h>

#include "cacheagent/engine/builtin/heat/spread.h"
#include "cacheagent/engine/builtin/protocol/cached_read.h"
#include "cacheagent/engine/builtin/protocol/session.h"
#include "cacheagent/engine/builtin/serve/buffer_pool.h"
#include "cacheagent/engine/builtin/serve/published.h"
#include "cacheagent/engine/builtin/serve/service_meter.h"
#include "cacheagent/engine/builtin/serve/settings.h"
#include "cacheagent/engine/recorder_ops.h"
#include "cacheagent/rules/permit.h"

#define WORKER_READ_BYTES (256 << 10)
#define WORKER_RUN_WORK (1 << 20)
#define WORKER_TURN_WORK (2 << 20)
#define WORKER_ADDRESS_BUCKETS 4093

struct event_source;
typedef void event_fn(struct event_source *source);

/* A descriptor in a worker's epoll set. The worker calls `ready` with its lock held. */
struct event_source {
    event_fn *ready;
    int fd;
    uint32_t events;
};

/* Work that a worker does at the end of a round, with its lock held. All zero but `run` is a task
 * that is not scheduled. A worker has few, so they are in no order. */
struct worker_task {
    void (*run)(struct worker_task *task);
    bool scheduled;
    int64_t due_ms;
    LIST_ENTRY(worker_task) link;
};

TAILQ_HEAD(connection_list, connection);

struct worker {
    struct workers *workers;
    unsigned number;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_mutex_t turn; /* taken before the lock, so a busy worker cannot starve the control */
    const void *_Atomic holder; /* identifies the thread that has the lock, for assertions */
    uint64_t generation;        /* rises when something is freed that an event may point to */
    bool running;
    bool suspended; /* the permit has said to wait during this turn */
    int epoll;
    struct event_source wakeup; /* an eventfd that ends its wait for events */
    struct recorder_errand errand;
    struct switcher *switcher; /* NULL without a warm switch; set before any block set starts */
    struct store *store;
    uint64_t *work;      /* the store's meter */
    uint64_t turn_began; /* its reading then */
    struct connection_list deferred;
    int64_t deferred_ms; /* when that queue last had a turn, or was empty */
    int64_t control_ms;  /* when the control thread last waited for the lock */
    struct service_meter meter;
    struct session_context context;
    struct buffer output; /* replies start here; only what a socket refuses is kept per client */
    struct connection_list buffered; /* those with buffers, longest without progress first */
    size_t buffered_bytes;
    uint64_t runs_since_long; /* of any session, since the last long reply */
    size_t burst_bytes;       /* its recent peak */
    int64_t burst_ms;         /* when it was last near that */
    struct connection_list closing;
    size_t closing_added; /* since the list was last looked at */
    LIST_HEAD(, serve_block_set) sets;
    LIST_HEAD(, worker_task) tasks;
    int64_t tasks_due_ms; /* none is due before this */
    /* For hold.c, whose own lock guards the posts. */
    LIST_HEAD(, serve_block_set) holds_due;
    LIST_HEAD(, confirmer) posts;
    _Atomic bool has_posts;
    struct serve_block_set *next_published; /* NULL for the first */
    int64_t heat_published_ms;
    bool starved;                /* a listener is parked for want of descriptors */
    struct spread_worker weight; /* the control thread's own */
    /* For subscriptions.c. */
    struct subscription_host subscriptions;
    struct worker_task subscription_sweep;
    struct buffer_pool buffer_pool;
    struct batch *batch;                                        /* owned by loop.c */
    struct serve_block_set *by_address[WORKER_ADDRESS_BUCKETS]; /* owned by guests.c */
    char input[WORKER_READ_BYTES];
    struct published_heat heat;
};

/* What all workers have in common. Only the atomic fields and `set_count`, which is the control
 * thread's own, change after the start. */
struct workers {
    struct session_node node;
    struct memory *memory;
    size_t buffer_budget; /* per worker */
    int descriptor_max;   /* a client that gets this descriptor or a higher one is turned away */
    bool io_uring;
    const struct permit *_Atomic permit; /* NULL at first */
    _Atomic uint64_t connections;
    struct standby_node *standbys; /* the control thread's own; NULL if it keeps none */
    size_t set_count;
    size_t count;
    struct worker *each[WORKERS_MAX];
};

/* These two are for the control thread, and bring the store's time up to date. */
void worker_lock(struct worker *worker);
/* False unless the worker ends its turn within a millisecond. */
bool worker_try_lock(struct worker *worker);
void worker_unlock(struct worker *worker);

/* For the worker's own thread. The same as worker_lock, and it starts a new budget of work. */
void worker_begin_turn(struct worker *worker);
/* Whether the calling thread has the lock. */
bool worker_is_locked(const struct worker *worker);
/* Sleeps while the permit says to wait, which ends with the lease at the latest. The lock must not
 * be held, since the control thread may need it before it can confirm the lease. */
void worker_await_confirmation(struct worker *worker);

/* The rest needs the lock. */
void worker_read_clock(struct worker *worker);
/* Call it after each read. Checked only before, a worker that was frozen in between would serve a
 * request that was sent when another node already owned the block set. */
enum permit_verdict worker_check_permit(struct worker *worker);
/* Has the thread look at its queue of deferred connections. */
void worker_wake(struct worker *worker);
/* The task runs once, in the first round that ends at or after that time. One that is scheduled
 * already keeps the earlier time. */
void worker_schedule(struct worker *worker, struct worker_task *task, int64_t due_ms);
void worker_unschedule(struct worker_task *task);
/* For the worker's loop. A task that schedules itself for now runs in the next round. */
void worker_run_tasks(struct worker *worker);
/* Whether costly work is to rest, because the control thread is in a series of steps. */
bool worker_gives_way(const struct worker *worker);
/* Waits for `events` on the socket; with none, not even errors are reported. */
int worker_watch(struct worker *worker, struct event_source *watch, uint32_t events);

static inline bool worker_is_this_thread(const struct worker *worker)
{
    return pthread_equal(pthread_self(), worker->thread);
}

static inline uint64_t worker_turn_work(const struct worker *worker)
{
    return *worker->work - worker->turn_began;
}

#endif
