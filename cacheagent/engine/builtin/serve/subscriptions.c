#include "cacheagent/engine/builtin/serve/subscriptions.h"

#include <assert.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/random.h>

#include "cacheagent/engine/builtin/serve/guests.h"

#define SWEEP_MS 10000

struct subscription {
    struct store_follower follower; /* first, so that one converts to the other */
    struct serve_block_set *set;
    int64_t read_ms; /* when a client last subscribed to one of its keys */
};

/* Every change of such a block set must pass through this worker's store. */
static bool may_subscribe(const struct serve_block_set *set)
{
    return set->running && !set->relay;
}

static void end_for_clients(const struct serve_block_set *set)
{
    change_journal_end(set->worker->subscriptions.journal, set->at.address);
    subscription_count(&set->worker->subscriptions, SUBSCRIPTION_NOTICES, 1);
}

/* An eviction is a change too. A later delete would find no item, and so report nothing. */
static void on_changed(struct store_follower *follower, enum store_change change,
                       const struct item *item)
{
    const struct serve_block_set *set = ((struct subscription *)follower)->set;
    struct subscription_host *host = &set->worker->subscriptions;

    if (change == CHANGE_FETCHED)
        return;
    if (!item)
        end_for_clients(set);
    else if (change_journal_note(host->journal, nal_key_volume(item->key.data, item->key.length)))
        subscription_count(host, SUBSCRIPTION_NOTICES, 1);
}

static struct change_journal *new_journal(void)
{
    uint64_t id;

    if (getrandom(&id, sizeof id, GRND_NONBLOCK) != sizeof id)
        return NULL;
    return change_journal_new(id | 1, NAL_NOTICES_MAX);
}

static bool begin(struct serve_block_set *set)
{
    struct worker *worker = set->worker;
    struct subscription_host *host = &worker->subscriptions;
    struct subscription *subscription = malloc(sizeof *subscription);

    if (!subscription || (!host->journal && !(host->journal = new_journal()))) {
        free(subscription);
        return false;
    }
    *subscription =
        (struct subscription){.follower = {.changed = on_changed, .has_all = true}, .set = set};
    store_follow(set->store_set, &subscription->follower);
    set->subscription = subscription;
    subscription_count(host, SUBSCRIPTION_BLOCK_SETS, 1);
    worker_schedule(worker, &worker->subscription_sweep, worker->context.now_ms + SWEEP_MS);
    return true;
}

void subscriptions_end(struct serve_block_set *set)
{
    struct subscription_host *host = &set->worker->subscriptions;

    assert(worker_is_locked(set->worker));
    if (!set->subscription)
        return;
    end_for_clients(set);
    store_unfollow(&set->subscription->follower);
    free(set->subscription);
    set->subscription = NULL;
    subscription_count(host, SUBSCRIPTION_BLOCK_SETS, -1);
    if (host->figures[SUBSCRIPTION_BLOCK_SETS])
        return;
    free(host->journal);
    host->journal = NULL;
    worker_unschedule(&set->worker->subscription_sweep);
}

static bool admit(struct subscription_host *host, const struct store_block_set *store_set,
                  uint32_t address)
{
    struct worker *worker =
        (struct worker *)((char *)host - offsetof(struct worker, subscriptions));
    struct serve_block_set *set = *guests_bucket(worker, address);

    while (set && set->store_set != store_set)
        set = set->guests.next_in_bucket;
    if (!set || set->at.address != address || !may_subscribe(set) ||
        (!set->subscription && !begin(set)))
        return false;
    set->subscription->read_ms = worker->context.now_ms;
    return true;
}

static void sweep(struct worker_task *task)
{
    struct worker *worker =
        (struct worker *)((char *)task - offsetof(struct worker, subscription_sweep));
    int64_t now_ms = worker->context.now_ms;

    for (struct serve_block_set *each = LIST_FIRST(&worker->sets); each;
         each = LIST_NEXT(each, siblings))
        if (each->subscription && now_ms - each->subscription->read_ms > NAL_SUBSCRIPTION_MS)
            subscriptions_end(each);
    if (worker->subscriptions.journal)
        worker_schedule(worker, task, now_ms + SWEEP_MS);
}

void subscriptions_init(struct worker *worker)
{
    worker->subscriptions.admit = admit;
    worker->subscription_sweep.run = sweep;
    worker->context.subscriptions = &worker->subscriptions;
}

void subscriptions_figures(const struct workers *workers, uint64_t figures[SUBSCRIPTION_FIGURES])
{
    for (size_t figure = 0; figure < SUBSCRIPTION_FIGURES; figure++) {
        figures[figure] = 0;
        for (size_t i = 0; i < workers->count; i++)
            figures[figure] += workers->each[i]->subscriptions.figures[figure];
    }
}
