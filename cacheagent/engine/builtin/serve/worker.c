#include "cacheagent/engine/builtin/serve/worker.h"

#include <assert.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "common/clock.h"

#define CONFIRMATION_POLL_US 200
#define TRY_LOCK_NS 1000000
/* The control thread's rare steps come in series, thousands long when a node takes over a failed
 * one's block sets, and a full turn between any two would cost the lease. So deferred work rests
 * for a moment after each such step, though never for longer than the second figure in all. */
#define GIVE_WAY_MS 2
#define GIVE_WAY_MAX_MS 100

/* Its address differs for each thread. */
static _Thread_local char this_thread;

bool worker_is_locked(const struct worker *worker)
{
    return atomic_load_explicit(&worker->holder, memory_order_relaxed) == &this_thread;
}

static void set_holder(struct worker *worker, const void *holder)
{
    atomic_store_explicit(&worker->holder, holder, memory_order_relaxed);
}

void worker_read_clock(struct worker *worker)
{
    worker->meter.clock_us = clock_now_us();

    int64_t now_ms = worker->meter.clock_us / 1000;

    if (now_ms == worker->context.now_ms)
        return;
    worker->context.now_ms = now_ms;
    worker->context.unix_ms = clock_unix_ms();
    store_set_time(worker->store, now_ms);
}

static void take_turn(struct worker *worker)
{
    pthread_mutex_lock(&worker->turn);
    pthread_mutex_lock(&worker->lock);
    pthread_mutex_unlock(&worker->turn);
    set_holder(worker, &this_thread);
}

void worker_begin_turn(struct worker *worker)
{
    take_turn(worker);
    worker_read_clock(worker);
    worker->turn_began = *worker->work;
    worker->meter.turn_us = worker->meter.clock_us;
}

void worker_lock(struct worker *worker)
{
    take_turn(worker);
    worker_read_clock(worker);
    worker->control_ms = worker->context.now_ms;
}

/* A plain try would nearly always find a busy worker in its turn. Holding `turn` for a moment keeps
 * it from starting the next. */
bool worker_try_lock(struct worker *worker)
{
    struct timespec until;

    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_nsec += TRY_LOCK_NS;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    if (pthread_mutex_timedlock(&worker->turn, &until) != 0)
        return false;

    bool locked = pthread_mutex_timedlock(&worker->lock, &until) == 0;

    pthread_mutex_unlock(&worker->turn);
    if (locked) {
        set_holder(worker, &this_thread);
        worker_read_clock(worker);
    }
    return locked;
}

void worker_wake(struct worker *worker)
{
    eventfd_write(worker->wakeup.fd, 1);
}

void worker_unlock(struct worker *worker)
{
    assert(worker_is_locked(worker));
    set_holder(worker, NULL);
    pthread_mutex_unlock(&worker->lock);
}

int worker_watch(struct worker *worker, struct event_source *watch, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = watch};
    int change = watch->events ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;

    if (events == watch->events)
        return 0;
    if (epoll_ctl(worker->epoll, events ? change : EPOLL_CTL_DEL, watch->fd, &event) < 0)
        return -1;
    watch->events = events;
    return 0;
}

void worker_schedule(struct worker *worker, struct worker_task *task, int64_t due_ms)
{
    assert(worker_is_locked(worker));
    if (task->scheduled && task->due_ms <= due_ms)
        return;
    if (!task->scheduled)
        LIST_INSERT_HEAD(&worker->tasks, task, link);
    task->scheduled = true;
    task->due_ms = due_ms;
    if (due_ms >= worker->tasks_due_ms)
        return;
    worker->tasks_due_ms = due_ms;
    if (!worker_is_this_thread(worker))
        worker_wake(worker);
}

void worker_unschedule(struct worker_task *task)
{
    if (task->scheduled)
        LIST_REMOVE(task, link);
    task->scheduled = false;
}

/* A task may unschedule any other, so those that are due are first put in a list of their own. */
void worker_run_tasks(struct worker *worker)
{
    LIST_HEAD(, worker_task) due = LIST_HEAD_INITIALIZER(due);
    struct worker_task *each, *next;

    if (worker->context.now_ms < worker->tasks_due_ms)
        return;
    worker->tasks_due_ms = INT64_MAX;
    for (each = LIST_FIRST(&worker->tasks); each; each = next) {
        next = LIST_NEXT(each, link);
        if (each->due_ms <= worker->context.now_ms) {
            LIST_REMOVE(each, link);
            LIST_INSERT_HEAD(&due, each, link);
        } else if (each->due_ms < worker->tasks_due_ms) {
            worker->tasks_due_ms = each->due_ms;
        }
    }
    while ((each = LIST_FIRST(&due))) {
        worker_unschedule(each);
        each->run(each);
    }
}

bool worker_gives_way(const struct worker *worker)
{
    return worker->context.now_ms < worker->control_ms + GIVE_WAY_MS &&
           worker->context.now_ms < worker->deferred_ms + GIVE_WAY_MAX_MS;
}

static enum permit_verdict check_permit(const struct workers *workers, int64_t wall_ms,
                                        int64_t now_ms)
{
    const struct permit *permit = workers->permit;

    return permit ? permit_check(permit, wall_ms, now_ms) : PERMIT_REFUSE;
}

/* The wall clock is read afresh. The context's copy changes only when the monotonic clock does, and
 * that clock stands still while a virtual machine is paused. */
enum permit_verdict worker_check_permit(struct worker *worker)
{
    int64_t wall_ms = clock_unix_ms();

    worker_read_clock(worker);

    enum permit_verdict verdict = check_permit(worker->workers, wall_ms, worker->context.now_ms);

    worker->suspended |= verdict == PERMIT_WAIT;
    return verdict;
}

void worker_await_confirmation(struct worker *worker)
{
    int64_t wall_ms;

    assert(!worker_is_locked(worker));
    do {
        clock_sleep_us(CONFIRMATION_POLL_US);
        wall_ms = clock_unix_ms();
    } while (check_permit(worker->workers, wall_ms, clock_now_ms()) == PERMIT_WAIT);
    worker->suspended = false;
}
