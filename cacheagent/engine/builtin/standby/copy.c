#include "cacheagent/engine/builtin/standby/copy.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/serve/placement.h"
#include "cacheagent/engine/builtin/store/stream.h"
#include "cacheagent/stream/first_cas.h"

/* How soon the owner hears of an eviction that none of its own frames has caused. */
#define REPORT_MS 5
/* The owner gives out tokens for new keys without waiting, so it runs ahead of the copy. This is
 * worth more tokens than a link's buffers can hold changes. */
#define IN_TRANSIT_MS 10000

void copy_end(struct copy *copy, const char *cause)
{
    if (!copy->link)
        return;
    link_end_set_slot(copy->link, copy->address.index, NULL);
    copy->link = NULL;
    copy->ended_ms = copy->worker->context.now_ms;
    error_format(&copy->cause, "%s", cause);
    copy->ended = true;
    letter_post(&copy->to_control, NEWS_COPY_ENDED);
}

/* The owner hears of this before any later answer, so it takes nothing more for confirmed. */
static void give_up(struct copy *copy, const char *cause)
{
    struct link_end *link = copy->link;

    assert(worker_is_locked(copy->worker));
    copy->whole = false;
    if (!link)
        return;
    link_end_lock(link);
    copy_end(copy, cause);
    link_end_put(link, STANDBY_FRAME_LOST, copy->address, span_of_string(cause));
    link_end_unlock(link);
    worker_schedule(copy->worker, &link->check, 0);
}

int copy_offer(struct link_end *link, const struct standby_frame *frame, struct error *error)
{
    struct copy *copy = malloc(sizeof *copy);

    if (!copy)
        return error_set(error, "out of memory");
    *copy = (struct copy){.node = link->node,
                          .worker = link->home,
                          .address = frame->about,
                          .offered_ms = link->home->context.now_ms,
                          .to_control = {.from = copy, .to = &link->node->news},
                          .link = link};

    int result = standby_offer_read(frame, &copy->offer, error);
    struct copy *older = link_end_slot(link, frame->about.index);

    link_end_lock(link);
    if (result == 0 && older)
        copy_end(older, "its owner has offered another");
    if (result == 0 && !link_end_set_slot(link, frame->about.index, copy))
        result = error_set(error, "out of memory");
    link_end_unlock(link);
    if (result < 0)
        free(copy);
    else
        letter_post(&copy->to_control, NEWS_COPY_OFFERED);
    return result;
}

static void publish(struct copy *copy, uint64_t items_leaving)
{
    const uint64_t *counters = store_block_set_counters(copy->items);

    atomic_store_explicit(&copy->item_count, counters[COUNTER_ITEMS] - items_leaving,
                          memory_order_relaxed);
    atomic_store_explicit(&copy->bytes, counters[COUNTER_BYTES], memory_order_relaxed);
}

/* The store counts an item that it drops before it reports the removal. One that the stream removes
 * is not counted. */
static void on_change(struct store_follower *listener, enum store_change change,
                      const struct item *item)
{
    struct copy *copy = (struct copy *)listener;
    const uint64_t *counters = store_block_set_counters(copy->items);
    uint64_t drops = counters[COUNTER_EVICTIONS] + counters[COUNTER_RECLAIMED];

    if (change != CHANGE_REMOVED || drops == copy->drops)
        return;
    copy->drops = drops;
    publish(copy, 1);
    if (counters[COUNTER_EVICTIONS] == copy->evictions)
        return;
    copy->evictions = counters[COUNTER_EVICTIONS];
    copy->node->evictions++;

    struct link_end *link = copy->link;

    if (!link)
        return;
    link_end_lock(link);
    link_end_put(link, STANDBY_FRAME_EVICTED, copy->address, item->key);
    link_end_unlock(link);
    worker_schedule(copy->worker, &link->check, copy->worker->context.now_ms + REPORT_MS);
}

void copy_apply(struct copy *copy, struct span stream)
{
    struct error cause;

    if (!copy->reader)
        give_up(copy, "the stream began before the copy was accepted");
    else if (stream_read(copy->reader, stream, &cause) < 0)
        give_up(copy, cause.text);
    else
        publish(copy, 0);
}

void copy_accept(struct copy *copy)
{
    struct error error;

    worker_lock(copy->worker);

    struct link_end *link = copy->link;

    if (link &&
        (copy->items = store_block_set_new(copy->worker->store, copy->offer.seed, 1, &error))) {
        copy->listener = (struct store_follower){.changed = on_change, .has_all = true};
        store_follow(copy->items, &copy->listener);
        copy->reader = stream_reader_new(copy->items, &error);
    }
    if (link && copy->reader) {
        stream_reader_follow_drift(copy->reader);
        link_end_lock(link);
        link_end_put(link, STANDBY_FRAME_ACCEPT, copy->address, SPAN(""));
        link_end_unlock(link);
        worker_schedule(copy->worker, &link->check, 0);
    } else {
        give_up(copy, "out of memory");
    }
    worker_unlock(copy->worker);
}

void copy_free(struct copy *copy, const char *cause)
{
    worker_lock(copy->worker);
    give_up(copy, cause);
    recorder_feed_end(&copy->feed);
    stream_reader_free(copy->reader);
    if (copy->items)
        store_unfollow(&copy->listener);
    store_block_set_free(copy->items);
    worker_unlock(copy->worker);
    letter_readdress(&copy->to_control, NULL);
    free(copy);
}

static void lock_both(struct worker *one, struct worker *other)
{
    worker_lock(one->number < other->number ? one : other);
    if (one != other)
        worker_lock(one->number < other->number ? other : one);
}

static void unlock_both(struct worker *one, struct worker *other)
{
    worker_unlock(one);
    if (one != other)
        worker_unlock(other);
}

bool copy_feed_recorder(struct copy *copy, struct serve_block_set *set)
{
    struct worker *from = set->worker;
    struct error error;

    assert(!set->running);
    lock_both(from, copy->worker);

    struct store_block_set *empty =
        store_block_set_new(copy->worker->store, set->seed, first_cas(), &error);

    if (empty) {
        placement_change(set, copy->worker, empty);
        recorder_feed_begin(&copy->feed, set->recorder, copy->items);
    }
    unlock_both(from, copy->worker);
    return empty;
}

/* Needs both locks. What happened to the copy is no part of the block set's counters. */
static int hand_over(struct copy *copy, struct serve_block_set *set, const char *cause,
                     struct error *error)
{
    bool whole = copy->whole;

    assert(!set->running);
    give_up(copy, cause);
    if (!whole)
        return error_set(error, "the copy is not whole");

    uint64_t *counters = store_block_set_counters(copy->items);

    store_unfollow(&copy->listener);
    for (int i = 0; i < COUNTER_COUNT; i++)
        if (i != COUNTER_ITEMS && i != COUNTER_BYTES)
            counters[i] = 0;
    if (!stream_reader_conclude(copy->reader, 0)) {
        store_follow(copy->items, &copy->listener);
        return error_set(error, "the copy's stream has no checkpoint");
    }
    /* Only now, since a delayed flush may have come due in that last step. */
    recorder_feed_end(&copy->feed);
    placement_change(set, copy->worker, copy->items);
    set->requests_weighed = counters[COUNTER_REQUESTS];
    copy->items = NULL;
    copy->item_count = copy->bytes = 0;
    return 0;
}

/*
 * The old owner may have given out tokens that the copy never saw, and a client may still hold one.
 * It gives fewer than CAS_PER_US, so each of the two sums is past them all, whatever the two nodes'
 * clocks say. The first keeps a young block set's tokens from overtaking first_cas. The second
 * keeps an old one's jump short, since a record needs more room for a token far from its base.
 */
static uint64_t token_past_lost_writes(const struct copy *copy, uint64_t next_cas, int64_t now_ms)
{
    const uint64_t per_ms = CAS_PER_US * 1000;
    uint64_t since_offer = copy->offer.next_cas + per_ms * (now_ms - copy->offered_ms + 1);
    uint64_t since_end =
        next_cas + per_ms * (now_ms - copy->ended_ms + LINK_END_SILENCE_MS + IN_TRANSIT_MS);

    return MAX(next_cas, MIN(since_offer, since_end));
}

int copy_promote(struct copy *copy, struct serve_block_set *set, struct error *error)
{
    struct worker *from = set->worker;

    lock_both(from, copy->worker);

    int result = hand_over(copy, set, "it has been promoted", error);

    if (result == 0) {
        struct store_block_set_state state = store_block_set_state(set->store_set);

        store_block_set_end_copy(
            set->store_set,
            token_past_lost_writes(copy, state.next_cas, copy->worker->context.now_ms),
            state.flush_ms);
    }
    unlock_both(from, copy->worker);
    return result;
}

enum engine_progress copy_take_sealed(struct copy *copy, struct serve_block_set *set,
                                      uint64_t new_epoch, struct error *error)
{
    struct worker *from = set->worker;
    enum engine_progress progress = ENGINE_PENDING;

    lock_both(from, copy->worker);
    if (copy->sealed_epoch == new_epoch)
        progress =
            hand_over(copy, set, "a move has taken it", error) < 0 ? ENGINE_FAILED : ENGINE_DONE;
    else if (copy->ended)
        progress = error_set(error, "the standby's copy has ended: %s", copy->cause.text);
    unlock_both(from, copy->worker);
    return progress;
}
