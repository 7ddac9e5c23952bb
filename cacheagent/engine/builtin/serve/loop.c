#include "cacheagent/engine/builtin/serve/loop.h"

#include <assert.h>
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/serve/batch.h"
#include "cacheagent/engine/builtin/serve/listener.h"
#include "cacheagent/engine/builtin/serve/request_path.h"
#include "cacheagent/engine/builtin/serve/scheduling.h"
#include "cacheagent/engine/builtin/serve/subscriptions.h"
#include "cacheagent/engine/builtin/store/work.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/thread.h"

#define EVENTS_MAX 64
#define BURST_BYTES_MIN (4 << 20)
#define BURST_OVER_MS 1000
#define PUBLISHED_PER_TICK 32
#define HEAT_PUBLISH_MS 50

static void on_wakeup(struct event_source *wakeup)
{
    eventfd_read(wakeup->fd, &(eventfd_t){0});
}

/* free() cannot return memory that lies below a block still in use, so the buffers of a burst would
 * stay resident. The heap is therefore trimmed once a burst is over. */
static void trim_after_burst(struct worker *worker)
{
    if (worker->buffered_bytes >= worker->burst_bytes / 2) {
        worker->burst_bytes = MAX(worker->burst_bytes, worker->buffered_bytes);
        worker->burst_ms = worker->context.now_ms;
    } else if (worker->context.now_ms - worker->burst_ms >= BURST_OVER_MS) {
        if (worker->burst_bytes >= BURST_BYTES_MIN)
            malloc_trim(0);
        worker->burst_bytes = 0;
    }
}

/* A run publishes its own block set's load. This is for what expiry, or a neighbour's need for
 * memory, has done to the others. */
static void publish(struct worker *worker)
{
    struct serve_block_set *each =
        worker->next_published ? worker->next_published : LIST_FIRST(&worker->sets);

    for (int i = 0; each && i < PUBLISHED_PER_TICK; i++, each = LIST_NEXT(each, siblings))
        serve_publish(each);
    worker->next_published = each;
    if (worker->context.now_ms - worker->heat_published_ms >= HEAT_PUBLISH_MS) {
        worker->heat_published_ms = worker->context.now_ms;
        published_heat_write(&worker->heat, &worker->context.heat);
    }
}

/* Every STORE_MAINTAIN_MS. */
static void tick(struct worker *worker)
{
    connection_reap_closing(worker);
    buffer_pool_expire(&worker->buffer_pool, worker->context.now_ms);
    trim_after_burst(worker);
    if (worker->starved)
        listener_retry_starved(worker);
    publish(worker);
}

static void end_batch(struct worker *worker)
{
    batch_run(worker);
    connection_keep_budget(worker);
}

/* Events are level-triggered, so those that are passed over here come again. But they would come in
 * the same order, so a turn that has used up its budget must not be a reason to pass over any. */
static void handle_events(struct worker *worker, const struct epoll_event *events, int count,
                          uint64_t generation)
{
    for (int i = 0; i < count && generation == worker->generation; i++) {
        struct event_source *watch = events[i].data.ptr;

        if (!batch_add(worker, watch))
            watch->ready(watch);
        connection_keep_budget(worker);
        if (worker_turn_work(worker) >= WORKER_TURN_WORK) {
            end_batch(worker);
            worker_unlock(worker);
            worker_begin_turn(worker);
        }
    }
    end_batch(worker);
}

/* At least one run, so that no stream of events can starve the queue. While the lease is being
 * confirmed, each connection comes straight back. To go on would keep the lock from the control
 * thread, which may need it before it can confirm anything. */
static void serve_deferred(struct worker *worker)
{
    if (!TAILQ_EMPTY(&worker->deferred) && worker_gives_way(worker))
        return;
    worker->deferred_ms = worker->context.now_ms;
    while (!TAILQ_EMPTY(&worker->deferred) && !worker->suspended) {
        request_path_resume(TAILQ_FIRST(&worker->deferred));
        connection_keep_budget(worker);
        if (worker_turn_work(worker) >= WORKER_TURN_WORK)
            break;
    }
}

static int wait_ms(const struct worker *worker, int64_t due_ms)
{
    int64_t ms = MAX(MIN(due_ms, worker->tasks_due_ms) - worker->context.now_ms, 0);

    if (!LIST_EMPTY(&worker->holds_due) || worker->has_posts)
        return 0;
    return (int)(TAILQ_EMPTY(&worker->deferred) ? ms : MIN(ms, worker_gives_way(worker)));
}

/* False if the worker has another thread now. The lock is then not held. */
static bool run_errands(struct worker *worker)
{
    while (worker->errand.run) {
        struct recorder_errand errand = worker->errand;

        worker->errand.run = NULL;
        /* The errand's confirmations are taken below, so they need not wake this thread. */
        worker->has_posts = true;
        worker_unlock(worker);
        if (!errand.run(errand.data))
            return false;
        worker_begin_turn(worker);
        hold_end_round(worker);
    }
    return true;
}

static void *run(void *data)
{
    struct worker *worker = data;
    struct epoll_event events[EVENTS_MAX];
    int64_t tick_ms = 0;
    bool maintaining = true; /* the store has background work left */

    scheduling_ask_short_slices();
    worker_begin_turn(worker);
    while (worker->running) {
        int timeout_ms = maintaining ? 0 : wait_ms(worker, tick_ms);
        uint64_t generation = worker->generation;

        worker_unlock(worker);
        if (worker->suspended)
            worker_await_confirmation(worker);

        int count = epoll_wait(worker->epoll, events, EVENTS_MAX, timeout_ms);

        worker_begin_turn(worker);
        handle_events(worker, events, count, generation);
        serve_deferred(worker);
        hold_end_round(worker);
        worker_run_tasks(worker);
        if (!run_errands(worker))
            return NULL;

        bool ticks = worker->context.now_ms >= tick_ms;

        if (ticks || maintaining)
            maintaining = store_maintain(worker->store);
        if (ticks) {
            tick(worker);
            tick_ms = worker->context.now_ms + STORE_MAINTAIN_MS;
        }
    }
    worker_unlock(worker);
    return NULL;
}

static int spawn(struct worker *worker, struct error *error)
{
    worker->work = store_work(worker->store);
    worker->running = true;

    int result = thread_start(&worker->thread, run, worker, error);

    if (result < 0)
        worker->running = false;
    else
        pthread_setname_np(worker->thread, "nal-worker");
    return result;
}

int loop_replace(struct recorder_errand *errand, struct error *error)
{
    struct worker *worker = (struct worker *)((char *)errand - offsetof(struct worker, errand));
    pthread_t away = worker->thread;

    if (thread_start(&worker->thread, run, worker, error) < 0) {
        worker->thread = away;
        return -1;
    }
    pthread_setname_np(worker->thread, "nal-worker");
    pthread_detach(away);
    return 0;
}

struct worker *loop_start(struct workers *workers, struct error *error)
{
    struct worker *worker = calloc(1, sizeof *worker);
    struct batch *batch = calloc(1, sizeof *batch);

    if (!worker || !batch) {
        error_format(error, "out of memory");
        free(worker);
        free(batch);
        return NULL;
    }
    worker->batch = batch;
    worker->workers = workers;
    worker->number = workers->count;
    worker->context.node = &workers->node;
    worker->context.lends = true;
    pthread_mutex_init(&worker->lock, NULL);
    pthread_mutex_init(&worker->turn, NULL);
    TAILQ_INIT(&worker->buffered);
    TAILQ_INIT(&worker->closing);
    TAILQ_INIT(&worker->deferred);
    subscriptions_init(worker);
    published_heat_init(&worker->heat);
    if (workers->io_uring && !(worker->batch->ring = transfer_ring_new())) {
        log_info("no io_uring here (%s): each socket takes its own system calls", strerror(errno));
        workers->io_uring = false;
    }
    worker->epoll = epoll_create1(EPOLL_CLOEXEC);
    worker->wakeup =
        (struct event_source){.ready = on_wakeup, .fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
    if (worker->epoll < 0 || worker->wakeup.fd < 0 ||
        worker_watch(worker, &worker->wakeup, EPOLLIN) < 0)
        error_format_errno(error, "create an epoll set");
    else if ((worker->store = store_new(workers->memory, clock_now_ms(), error)) &&
             spawn(worker, error) == 0)
        return worker;
    loop_stop(worker);
    return NULL;
}

void loop_stop(struct worker *worker)
{
    assert(LIST_EMPTY(&worker->sets));
    if (worker->running) {
        worker_lock(worker);
        worker->running = false;
        worker_unlock(worker);
        pthread_join(worker->thread, NULL);
    }
    if (worker->store)
        store_free(worker->store);
    if (worker->epoll >= 0)
        close(worker->epoll);
    if (worker->wakeup.fd >= 0)
        close(worker->wakeup.fd);
    buffer_pool_expire(&worker->buffer_pool, INT64_MAX);
    transfer_ring_free(worker->batch->ring);
    free(worker->batch);
    buffer_free(&worker->output);
    buffer_free(&worker->context.scratch);
    pthread_mutex_destroy(&worker->lock);
    pthread_mutex_destroy(&worker->turn);
    free(worker);
}
