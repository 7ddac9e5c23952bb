#include "cacheagent/engine/builtin/standby/fill.h"

#include <assert.h>
#include <sys/param.h>

#include "common/clock.h"

#define SLICE_MIN (4 << 10)
#define SLICE_MAX (64 << 10)
#define SLICES_PER_S 1000
/* A fill that has fallen behind its rate makes up for no more than this. */
#define CREDIT_US 10000
#define RETRY_MS 1

void fill_review_pin(struct sender *sender)
{
    bool pins = sender->fills || sender->moving;

    sender->confirmer.set->pins += pins - sender->pins;
    sender->pins = pins;
}

void fill_begin(struct sender *sender)
{
    struct sender_worker *own = sender_worker_of(sender);

    assert(!sender->fills);
    sender->fills = true;
    fill_review_pin(sender);
    /* A move is waiting for a completion. */
    if (sender->awaited)
        TAILQ_INSERT_HEAD(&own->filling.senders, sender, filling);
    else
        TAILQ_INSERT_TAIL(&own->filling.senders, sender, filling);
    worker_schedule(own->worker, &own->filling.task, 0);
}

void fill_cancel(struct sender *sender)
{
    if (!sender->fills)
        return;
    if (sender->completion == COMPLETION_WALKING)
        store_unfollow(&sender->walk);
    TAILQ_REMOVE(&sender_worker_of(sender)->filling.senders, sender, filling);
    sender->fills = false;
    fill_review_pin(sender);
}

static void await(struct sender *sender, enum completion next, size_t fill_bytes)
{
    sender->completion = next;
    backlog_send(sender, 0, SPAN(""),
                 (struct sender_mark){.fill_bytes = fill_bytes, .to_worker = SENDER_APPLIED});
}

void fill_begin_completion(struct sender *sender)
{
    await(sender, COMPLETION_AWAITING_KEYS, 0);
}

static void resend_if_missing(struct store_follower *walk, enum store_change change,
                              const struct item *item)
{
    struct sender *sender = CONTAINER_OF(walk, struct sender, walk);

    (void)change;
    if (!sender->in_slice)
        return;

    uint64_t hash = store_key(sender->confirmer.set->store_set, item->key).hash;

    if (missing_remove(&sender->missing, hash) || sender->resends_all)
        backlog_resend(sender, item);
}

void fill_hear_applied(struct sender *sender)
{
    if (sender->completion != COMPLETION_AWAITING_KEYS ||
        (!sender->missing.count && !sender->missing.forgot)) {
        sender->completion = COMPLETION_DONE;
        return;
    }
    sender->completion = COMPLETION_WALKING;
    sender->walk = (struct store_follower){.changed = resend_if_missing};
    sender->resends_all = false;
    store_follow(sender->confirmer.set->store_set, &sender->walk);
    fill_begin(sender);
}

/* True once the walk has ended. If the keys are forgotten on the way, it sends all the rest. */
static bool walk_slice(struct sender *sender, size_t bytes)
{
    sender->resends_all |= sender->missing.forgot;
    if (!sender->walk.next_hash)
        sender->missing.forgot = false;
    sender->in_slice = true;
    if (!store_snapshot(sender->confirmer.set->store_set, &sender->walk, bytes))
        sender->backlog.failed = true;
    sender->in_slice = false;
    return sender->walk.has_all;
}

/* Returns the bytes that it has sent of the walk. */
static size_t send_slice(struct sender *sender)
{
    size_t most =
        sender->rate ? MIN(MAX(sender->rate / SLICES_PER_S, SLICE_MIN), SLICE_MAX) : SLICE_MAX;
    size_t changes = buffer_length(&sender->backlog);
    bool completes = sender->awaited;
    bool ended =
        completes ? walk_slice(sender, SLICE_MAX) : stream_write_snapshot(sender->writer, most);
    struct sender_mark mark = {.fill_bytes = buffer_length(&sender->backlog) - changes};

    if (!ended) {
        if (mark.fill_bytes || sender->backlog.failed)
            backlog_send(sender, 0, SPAN(""), mark);
        return mark.fill_bytes;
    }
    fill_cancel(sender);
    if (completes) {
        await(sender, COMPLETION_AWAITING_END, mark.fill_bytes);
    } else {
        /* Each change that was answered without waiting is in the stream before this frame. */
        sender->awaited = true;
        mark.to_control = NEWS_SENDER_WHOLE;
        backlog_send(sender, STANDBY_FRAME_WHOLE, SPAN(""), mark);
    }
    return mark.fill_bytes;
}

/* The first whose link has room, or NULL. */
static struct sender *next_to_fill(struct sender_queue *queue)
{
    for (struct sender *each = TAILQ_FIRST(&queue->senders), *next; each; each = next) {
        next = TAILQ_NEXT(each, filling);
        if (each->failed)
            fill_cancel(each);
        else if (each->link->fill_bytes < SENDER_LINK_FILL_WINDOW)
            return each;
    }
    return NULL;
}

/* The workers share the rate, so each adds what it has sent to one account. */
static void pay(struct standby_node *node, int64_t now_us, int64_t cost_us)
{
    int64_t paid_us = node->fill_paid_until_us;

    while (!atomic_compare_exchange_weak(&node->fill_paid_until_us, &paid_us,
                                         MAX(paid_us, now_us - CREDIT_US) + cost_us))
        continue;
}

void fill_step(struct worker_task *task)
{
    struct sender_worker *own = CONTAINER_OF(task, struct sender_worker, filling.task);
    struct sender *sender = next_to_fill(&own->filling);
    int64_t now_us = clock_now_us(), due_ms = own->worker->context.now_ms + RETRY_MS;

    if (sender && sender->rate && now_us < sender->node->fill_paid_until_us) {
        due_ms = sender->node->fill_paid_until_us / 1000 + 1;
    } else if (sender) {
        size_t sent = send_slice(sender);

        if (sender->rate)
            pay(sender->node, now_us, (int64_t)(sent * 1000000 / sender->rate));
        due_ms = 0;
    }
    if (!TAILQ_EMPTY(&own->filling.senders))
        worker_schedule(own->worker, task, due_ms);
}
