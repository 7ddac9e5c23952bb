#include "cacheagent/engine/builtin/serve/recorder.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/serve/connection.h"
#include "cacheagent/engine/builtin/serve/hold.h"
#include "cacheagent/engine/builtin/store/stream.h"
#include "cacheagent/stream/checksum.h"
#include "cacheagent/stream/encoder.h"
#include "cacheagent/stream/first_cas.h"

/* Changes that no reply waits for are handed over once they are this long. A buffer that has
 * grown past the second is then freed, because each of thousands of block sets has one. */
#define PIECE_BYTES (32 << 10)
#define KEPT_BYTES (16 << 10)
/* Counters are longer than most pieces, so they go with a piece only this often. */
#define COUNTERS_EVERY_MS 1000
/* Tokens may have gone to writes that were not recorded, and so not acknowledged either. */
#define TOKEN_GAP (1 << 24)

struct engine_recorder {
    struct confirmer confirmer; /* first, so that one converts to the other */
    struct recorder_sink *sink;
    void *data;
    struct buffer frames;
    uint64_t generation; /* of those frames */
    int64_t began_ms;
    int64_t counted_ms;
    struct hold_waiter throttle;  /* waits while the block set is held back */
    struct store_follower cursor; /* the snapshot's position; it is told of no change */
    struct recorder_feed *feed;   /* or NULL; only the control thread changes it */
    _Atomic uint64_t confirmed;
    uint64_t barred; /* the position of the last barrier; the control thread's own */
    bool rewinds;    /* the control thread's own */
};

#define RECORDER_OF(pointer, field)                                                                \
    ((struct engine_recorder *)((char *)(pointer) - (offsetof(struct engine_recorder, field))))

static int64_t sink_time(const struct engine_recorder *recorder, int64_t ms)
{
    return ms == ITEM_NEVER ? ms : ms + recorder->sink->clock_offset_ms;
}

/* False while nothing is recorded. The frames that were made before a gap must not come after it,
 * since the changes in the gap may have outdated them. */
static bool is_recording(struct engine_recorder *recorder)
{
    uint64_t generation = recorder->sink->generation;

    if (recorder->generation != generation)
        buffer_free(&recorder->frames);
    recorder->generation = generation;
    return generation;
}

static void hand_over(struct engine_recorder *recorder, bool with_counters,
                      struct recorder_errand *errand)
{
    struct serve_block_set *set = recorder->confirmer.set;
    struct store_block_set_state state = store_block_set_state(set->store_set);
    const struct session_context *context = &set->worker->context;
    struct stream_checkpoint checkpoint = {hold_position(set), sink_time(recorder, context->now_ms),
                                           context->unix_ms, state.next_cas,
                                           sink_time(recorder, state.flush_ms)};
    struct buffer *frames = &recorder->frames;

    with_counters |= context->now_ms - recorder->counted_ms >= COUNTERS_EVERY_MS;
    if (with_counters)
        recorder->counted_ms = context->now_ms;
    encode_checkpoint(frames, STREAM_CHECKPOINT, &checkpoint, set->counters,
                      with_counters ? COUNTER_COUNT : 0, checksum_frames(0, buffer_span(frames)));

    struct recorder_piece piece = {frames->failed ? SPAN("") : buffer_span(frames),
                                   recorder->generation, state.first_cas, checkpoint.position,
                                   errand};

    recorder->sink->append(recorder->data, &piece);
    buffer_consume(frames, buffer_length(frames));
    if (frames->failed || frames->capacity > KEPT_BYTES)
        buffer_free(frames);
}

static void put_change(struct engine_recorder *recorder, enum store_change change,
                       const struct item *item)
{
    if (!item) {
        /* A flush that is only planned is in each checkpoint. */
        if (change == CHANGE_FLUSHED)
            encode_flush(&recorder->frames);
        return;
    }

    struct item moved = *item;

    moved.expires_ms = sink_time(recorder, item->expires_ms);
    if (change == CHANGE_REMOVED)
        encode_remove(&recorder->frames, item->key);
    else if (change == CHANGE_AMENDED)
        encode_amend(&recorder->frames, &moved);
    else
        encode_item(&recorder->frames, &moved);
}

static void end_throttle(struct hold_waiter *waiter)
{
    struct serve_block_set *set = RECORDER_OF(waiter, throttle)->confirmer.set;

    set->throttled = false;
    while (set->running && !TAILQ_EMPTY(&set->held))
        connection_defer(TAILQ_FIRST(&set->held), &set->worker->deferred);
}

/* Held replies slow most clients down, but not one that sends `noreply`. */
static void throttle(struct engine_recorder *recorder)
{
    struct serve_block_set *set = recorder->confirmer.set;

    if (set->throttled || !recorder->sink->congested)
        return;
    set->throttled = true;
    recorder->throttle.dependency =
        (struct dependency){hold_position(set), recorder->confirmer.books.bit};
    hold_wait(set, &recorder->throttle);
}

/* True if that has made a piece. */
static bool record(struct engine_recorder *recorder, enum store_change change,
                   const struct item *item)
{
    size_t before = buffer_length(&recorder->frames);

    put_change(recorder, change, item);
    *recorder->confirmer.set->worker->work += buffer_length(&recorder->frames) - before;
    if (buffer_length(&recorder->frames) < PIECE_BYTES)
        return false;
    hand_over(recorder, false, NULL);
    return true;
}

static bool must_confirm(struct confirmer *confirmer, enum store_change change,
                         const struct item *item, uint64_t position)
{
    struct engine_recorder *recorder = (struct engine_recorder *)confirmer;

    (void)position;
    if (!is_recording(recorder))
        return false;
    if (record(recorder, change, item))
        throttle(recorder);
    return true;
}

static void put_fed_change(struct store_follower *follower, enum store_change change,
                           const struct item *item)
{
    struct engine_recorder *recorder = ((struct recorder_feed *)follower)->recorder;

    if (change != CHANGE_FETCHED && is_recording(recorder))
        record(recorder, change, item);
}

void recorder_feed_begin(struct recorder_feed *feed, struct engine_recorder *recorder,
                         struct store_block_set *items)
{
    assert(!feed->recorder && !recorder->feed);
    *feed = (struct recorder_feed){.follower = {.changed = put_fed_change, .has_all = true},
                                   .recorder = recorder,
                                   .items = items};
    store_follow(items, &feed->follower);
    recorder->feed = feed;
    recorder_rewind(recorder);
}

void recorder_feed_end(struct recorder_feed *feed)
{
    if (!feed->recorder)
        return;
    assert(worker_is_locked(feed->recorder->confirmer.set->worker));
    store_unfollow(&feed->follower);
    recorder_rewind(feed->recorder);
    feed->recorder->feed = NULL;
    feed->recorder = NULL;
}

static void ask(struct confirmer *confirmer)
{
    struct engine_recorder *recorder = (struct engine_recorder *)confirmer;

    if (is_recording(recorder))
        hand_over(recorder, false, &confirmer->set->worker->errand);
    else
        hold_confirm(confirmer, hold_position(confirmer->set));
}

static void put_snapshot_item(struct store_follower *cursor, enum store_change change,
                              const struct item *item)
{
    put_change(RECORDER_OF(cursor, cursor), change, item);
}

/* The new store has another hash function, in which the snapshot's position means nothing. */
static void shifted(struct confirmer *confirmer, struct worker *from)
{
    (void)from;
    recorder_rewind((struct engine_recorder *)confirmer);
}

struct engine_recorder *recorder_begin(struct serve_block_set *set, struct recorder_sink *sink,
                                       void *data, struct error *error)
{
    struct engine_recorder *recorder = malloc(sizeof *recorder);

    assert(!set->recorder);
    if (!recorder) {
        error_format(error, "out of memory");
        return NULL;
    }
    *recorder = (struct engine_recorder){
        .confirmer = {.must_confirm = must_confirm, .ask = ask, .shifted = shifted},
        .sink = sink,
        .data = data,
        .throttle.released = end_throttle,
        .rewinds = true};
    worker_lock(set->worker);
    recorder->began_ms = set->worker->context.now_ms;
    if (hold_add(set, &recorder->confirmer, error) == 0)
        set->recorder = recorder;
    else
        free(recorder);
    serve_publish(set);
    worker_unlock(set->worker);
    return set->recorder;
}

int64_t recorder_began_ms(const struct engine_recorder *recorder)
{
    return recorder->began_ms;
}

void recorder_end(struct engine_recorder *recorder)
{
    if (!recorder)
        return;

    struct serve_block_set *set = recorder->confirmer.set;

    worker_lock(set->worker);
    assert(!set->running);
    if (recorder->feed)
        recorder_feed_end(recorder->feed);
    recorder->sink->ended(recorder->data);
    hold_cancel(&recorder->throttle);
    hold_remove(&recorder->confirmer);
    set->throttled = false;
    set->recorder = NULL;
    worker_unlock(set->worker);
    buffer_free(&recorder->frames);
    free(recorder);
}

void recorder_confirm(struct engine_recorder *recorder, uint64_t position)
{
    if (position > recorder->confirmed)
        recorder->confirmed = position;
    hold_post(&recorder->confirmer, position);
}

void recorder_barrier(struct engine_recorder *recorder)
{
    struct serve_block_set *set = recorder->confirmer.set;

    worker_lock(set->worker);
    if (is_recording(recorder)) {
        unconfirmed_bar(&set->holds.books, &recorder->confirmer.books);
        recorder->barred = recorder->confirmer.asked = hold_position(set);
        hand_over(recorder, true, NULL);
    }
    worker_unlock(set->worker);
}

void recorder_rewind(struct engine_recorder *recorder)
{
    recorder->rewinds = true;
}

static bool take_slice(struct engine_recorder *recorder, size_t bytes, uint64_t *done)
{
    struct recorder_feed *feed = recorder->feed;
    size_t before = buffer_length(&recorder->frames);

    if (recorder->rewinds)
        recorder->cursor = (struct store_follower){.changed = put_snapshot_item};
    recorder->rewinds = false;
    if (!store_snapshot(feed ? feed->items : recorder->confirmer.set->store_set, &recorder->cursor,
                        bytes))
        recorder->frames.failed = true;
    *done += buffer_length(&recorder->frames) - before;
    hand_over(recorder, recorder->cursor.has_all, NULL);
    return recorder->cursor.has_all;
}

bool recorder_snapshot(struct engine_recorder *recorder, size_t bytes, uint64_t *done)
{
    struct worker *worker = recorder->confirmer.set->worker;

    if (!worker_try_lock(worker))
        return false;

    bool complete = !is_recording(recorder) || take_slice(recorder, bytes, done);

    if (complete && recorder->feed)
        recorder->feed->recorded = true;
    worker_unlock(worker);
    return complete;
}

/* Tokens that lie close together take less room, so they jump only as far as they must. They never
 * jump past the clock, from which a block set that starts empty takes its first. */
static void skip_tokens(struct store_block_set *set, bool exact)
{
    struct store_block_set_state state = store_block_set_state(set);
    uint64_t safe = exact ? MIN(state.next_cas + TOKEN_GAP, first_cas()) : first_cas();

    store_block_set_end_copy(set, MAX(state.next_cas, safe), state.flush_ms);
}

int recorder_conclude(struct serve_block_set *set, int64_t now_ms, bool exact, struct error *error)
{
    struct buffer clock = {0};
    int result = 0;

    assert(!set->running && set->reader);
    encode_clock(&clock, now_ms);
    worker_lock(set->worker);
    if (clock.failed)
        result = error_set(error, "out of memory");
    else if (stream_read(set->reader, buffer_span(&clock), error) < 0)
        result = -1;
    else if (!stream_reader_conclude(set->reader, 0))
        result = error_set(error, "it has no checkpoint");
    else
        skip_tokens(set->store_set, exact);
    stream_reader_free(set->reader);
    set->reader = NULL;
    set->requests_weighed = set->counters[COUNTER_REQUESTS];
    serve_publish(set);
    worker_unlock(set->worker);
    buffer_free(&clock);
    return result;
}

bool recorder_lags(const struct engine_recorder *recorder)
{
    if (!recorder)
        return false;
    return recorder->sink->congested || recorder->confirmed < recorder->barred ||
           (recorder->feed && !recorder->feed->recorded && recorder->sink->generation);
}
