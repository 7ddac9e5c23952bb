#include "cacheagent/engine/builtin/serve/hold.h"

#include <assert.h>
#include <sys/param.h>

/* Guards what hold_post touches. It is one for the process, because a poster cannot know which
 * worker has the block set until it holds it. No other lock is taken under it. */
static pthread_mutex_t posts_lock = PTHREAD_MUTEX_INITIALIZER;

static struct confirmer *first_confirmer(const struct serve_block_set *set)
{
    return (struct confirmer *)LIST_FIRST(&set->holds.books.confirmers);
}

static struct confirmer *next_confirmer(const struct confirmer *confirmer)
{
    return (struct confirmer *)LIST_NEXT(&confirmer->books, link);
}

/* Has the end of the worker's round look at the block set. */
static void make_due(struct serve_block_set *set)
{
    struct worker *worker = set->worker;

    assert(worker_is_locked(worker));
    if (set->holds.due)
        return;
    if (LIST_EMPTY(&worker->holds_due) && !worker_is_this_thread(worker))
        worker_wake(worker);
    set->holds.due = true;
    LIST_INSERT_HEAD(&worker->holds_due, set, holds.due_link);
}

static bool must_confirm(struct unconfirmed_confirmer *books, enum store_change change,
                         const struct item *item, uint64_t position)
{
    struct confirmer *confirmer = (struct confirmer *)books;

    return confirmer->must_confirm(confirmer, change, item, position);
}

int hold_add(struct serve_block_set *set, struct confirmer *confirmer, struct error *error)
{
    assert(worker_is_locked(set->worker));
    confirmer->books.must_confirm = must_confirm;
    if (!unconfirmed_add(&set->holds.books, set->store_set, &confirmer->books))
        return error_set(error, "the block set already waits for %d followers, which is the limit",
                         CONFIRMERS_MAX);
    confirmer->set = set;
    confirmer->asked = hold_position(set);
    confirmer->posts_to = set->worker;
    return 0;
}

void hold_confirm(struct confirmer *confirmer, uint64_t position)
{
    struct serve_block_set *set = confirmer->set;

    unconfirmed_confirm(&set->holds.books, &confirmer->books, position);
    if (!TAILQ_EMPTY(&set->holds.waiters))
        make_due(set);
}

/* Needs the lock of posts. */
static void take_post(struct confirmer *confirmer)
{
    if (!confirmer->posted)
        return;
    LIST_REMOVE(confirmer, post_link);
    hold_confirm(confirmer, confirmer->posted);
    confirmer->posted = 0;
}

void hold_remove(struct confirmer *confirmer)
{
    struct serve_block_set *set = confirmer->set;

    pthread_mutex_lock(&posts_lock);
    take_post(confirmer);
    pthread_mutex_unlock(&posts_lock);
    unconfirmed_remove(&set->holds.books, &confirmer->books);
    confirmer->set = NULL;
    make_due(set);
}

void hold_post(struct confirmer *confirmer, uint64_t position)
{
    if (!position)
        return;
    pthread_mutex_lock(&posts_lock);

    struct worker *worker = confirmer->posts_to;

    if (!confirmer->posted)
        LIST_INSERT_HEAD(&worker->posts, confirmer, post_link);
    confirmer->posted = MAX(confirmer->posted, position);

    bool wakes = !atomic_exchange(&worker->has_posts, true);

    pthread_mutex_unlock(&posts_lock);
    if (wakes && !worker_is_this_thread(worker))
        worker_wake(worker);
}

static void take_posts(struct worker *worker)
{
    pthread_mutex_lock(&posts_lock);
    worker->has_posts = false;
    while (!LIST_EMPTY(&worker->posts))
        take_post(LIST_FIRST(&worker->posts));
    pthread_mutex_unlock(&posts_lock);
}

/* True if the dependency is not met. Its confirmers are then asked, unless they have been already.
 */
static bool want(struct serve_block_set *set, struct dependency dependency)
{
    uint64_t awaited = unconfirmed_awaited(&set->holds.books, dependency);

    for (struct confirmer *each = first_confirmer(set); each && awaited;
         each = next_confirmer(each)) {
        if ((awaited & each->books.bit) &&
            MAX(each->asked, each->books.confirmed) < MIN(dependency.position, each->books.owed)) {
            set->holds.to_ask |= each->books.bit;
            make_due(set);
        }
    }
    return awaited;
}

bool hold_settle(struct serve_block_set *set)
{
    return !want(set, (struct dependency){hold_position(set), UINT64_MAX});
}

bool hold_depend(struct serve_block_set *set, struct dependency *dependency)
{
    const struct unconfirmed *books = &set->holds.books;

    if (dependency->confirmers && hold_is_met(set, *dependency))
        *dependency = (struct dependency){0};
    dependency_add(dependency, books->run);
    return dependency->confirmers && want(set, *dependency);
}

static void enqueue(struct hold_waiters *queue, struct hold_waiter *waiter)
{
    TAILQ_INSERT_TAIL(queue, waiter, link);
    waiter->waits_in = queue;
}

void hold_wait(struct serve_block_set *set, struct hold_waiter *waiter)
{
    assert(!waiter->waits_in && waiter->released);
    enqueue(&set->holds.waiters, waiter);
    if (!want(set, waiter->dependency))
        make_due(set);
}

void hold_cancel(struct hold_waiter *waiter)
{
    if (waiter->waits_in)
        TAILQ_REMOVE(waiter->waits_in, waiter, link);
    waiter->waits_in = NULL;
}

static void ask_confirmers(struct serve_block_set *set)
{
    uint64_t to_ask = set->holds.to_ask;

    set->holds.to_ask = 0;
    for (struct confirmer *each = first_confirmer(set); each; each = next_confirmer(each)) {
        if (to_ask & each->books.bit) {
            each->asked = hold_position(set);
            each->ask(each);
        }
    }
}

/* A callback may cancel any waiter, so those to be released are first put in a list of their own.
 */
static void release_met(struct serve_block_set *set)
{
    struct hold_waiters met = TAILQ_HEAD_INITIALIZER(met);
    struct hold_waiter *each, *next;

    for (each = TAILQ_FIRST(&set->holds.waiters); each; each = next) {
        next = TAILQ_NEXT(each, link);
        if (!want(set, each->dependency)) {
            hold_cancel(each);
            enqueue(&met, each);
        }
    }
    while ((each = TAILQ_FIRST(&met))) {
        hold_cancel(each);
        each->released(each);
    }
}

void hold_leave_worker(struct serve_block_set *set)
{
    if (set->holds.due)
        LIST_REMOVE(set, holds.due_link);
    set->holds.due = false;
}

void hold_end_round(struct worker *worker)
{
    if (atomic_load_explicit(&worker->has_posts, memory_order_relaxed))
        take_posts(worker);
    while (!LIST_EMPTY(&worker->holds_due)) {
        struct serve_block_set *set = LIST_FIRST(&worker->holds_due);

        hold_leave_worker(set);
        ask_confirmers(set);
        release_met(set);
    }
}

void hold_join_worker(struct serve_block_set *set, struct worker *from)
{
    pthread_mutex_lock(&posts_lock);
    for (struct confirmer *each = first_confirmer(set); each; each = next_confirmer(each)) {
        take_post(each);
        each->posts_to = set->worker;
    }
    pthread_mutex_unlock(&posts_lock);
    for (struct confirmer *each = first_confirmer(set); each; each = next_confirmer(each))
        if (each->shifted)
            each->shifted(each, from);
    make_due(set);
}
