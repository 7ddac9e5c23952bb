#include "cacheagent/engine/builtin/serve/placement.h"

#include <assert.h>
#include <sys/epoll.h>

#include "cacheagent/engine/builtin/serve/dormant.h"
#include "cacheagent/engine/builtin/serve/guests.h"
#include "cacheagent/engine/builtin/serve/subscriptions.h"

void placement_join(struct serve_block_set *set, struct worker *worker,
                    struct store_block_set *store_set)
{
    assert(worker_is_locked(worker));
    set->worker = worker;
    set->store_set = store_set;
    set->counters = store_block_set_counters(store_set);
    LIST_INSERT_HEAD(&worker->sets, set, siblings);
    guests_join(set);
    worker->workers->set_count++;
    worker->weight.sets++;
    worker->weight.load += set->load;
    serve_publish(set);
}

void placement_leave(struct serve_block_set *set)
{
    struct worker *worker = set->worker;

    assert(worker_is_locked(worker) && set->follower_count == 0 && !set->subscription);
    hold_leave_worker(set);
    guests_leave(set);
    heat_forget(&worker->context.heat, set->store_set);
    /* Hot keys name their block set by its address in memory. Were this not published at once, a
     * new block set that is allocated at the same address would report these keys as its own. */
    published_heat_write(&worker->heat, &worker->context.heat);
    store_block_set_free(set->store_set);
    if (worker->next_published == set)
        worker->next_published = LIST_NEXT(set, siblings);
    LIST_REMOVE(set, siblings);
    worker->workers->set_count--;
    worker->weight.sets--;
    worker->weight.load = worker->weight.sets ? worker->weight.load - set->load : 0;
}

void placement_change(struct serve_block_set *set, struct worker *to, struct store_block_set *copy)
{
    struct worker *from = set->worker;

    subscriptions_end(set);
    store_hand_over_followers(set->store_set, copy);
    placement_leave(set);
    placement_join(set, to, copy);
    hold_join_worker(set, from);
}

void placement_wake(struct serve_block_set *set)
{
    assert(worker_is_locked(set->worker) && set->running);
    /* An imported stream has left the source's count here. */
    set->counters[COUNTER_CONNECTIONS] = set->connection_count;
    /* Waking frees a connection that cannot be watched. */
    set->worker->generation++;
    if (worker_watch(set->worker, &set->listener, EPOLLIN) < 0)
        set->worker->starved = true;
    for (struct connection *each = TAILQ_FIRST(&set->connections), *next; each; each = next) {
        next = TAILQ_NEXT(each, siblings);
        connection_wake(each);
    }
    /* These are dormant ones that had an event while the block set was stopped. */
    while (!TAILQ_EMPTY(&set->held))
        connection_wake(TAILQ_FIRST(&set->held));
    dormant_resume(set);
}
