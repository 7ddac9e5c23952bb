/* A move's first part: the items go to the target while they are served. A target that is the
 * block set's standby has them already, and gets the changes by the standby's link. */
#include <sys/param.h>

#include "cacheagent/move/source_internal.h"
#include "common/timer.h"

/* Other block sets wait while a slice is taken, and on a shared core also while it is sent. A
 * smaller one costs more CPU for each byte, so a paced copy takes the smallest that keeps up its
 * rate. */
#define SLICE_MIN (4 << 10)
#define SLICE (64 << 10)
#define SLICE_MAX (1 << 20)
#define SLICES_PER_S 8000
#define SLICES_PER_S_MIN 100
/* A paced copy that has fallen behind makes up for no more than this. */
#define CREDIT_US 10000
/* Even then it rests for this part of each slice's time, or a worker on its core would wait. */
#define REST_DIVISOR 3
#define BACKLOG_MAX (4 << 20)
#define LAST_BACKLOG_MAX (256 << 10)
/* From the gate on, clients may be waiting. */
#define GATED_PATIENCE_MS 2000
#define GATED_MAX_MS 10000

int copy_begin(struct move_source *source, struct error *error)
{
    struct engine_block_set *set = source->context.engine_set;

    if (!source->copy) {
        if (!(source->follower = set->ops->export_begin(set, error)))
            return -1;
        set->ops->export_limit(source->follower, BACKLOG_MAX);
    }
    source->phase = SOURCE_COPYING;
    source->paid_until_us = clock_now_us();
    return 0;
}

void copy_send(struct move_source *source)
{
    struct buffer *scratch = &source->scratch;

    source->figures.bytes += buffer_length(scratch);
    while (buffer_length(scratch)) {
        size_t length = MIN(buffer_length(scratch), FRAME_STREAM_MAX);

        frame_put(link_output(source->link), FRAME_STREAM,
                  span_of(buffer_span(scratch).data, length));
        buffer_consume(scratch, length);
    }
}

static enum engine_progress take(struct move_source *source, size_t bytes, size_t *taken,
                                 struct error *error)
{
    struct engine_block_set *set = source->context.engine_set;
    enum engine_progress progress =
        set->ops->export_take(source->follower, bytes, &source->scratch, error);

    *taken = buffer_length(&source->scratch);
    copy_send(source);
    return progress;
}

/* Tells how many connections to expect. */
static void send_sync(struct move_source *source)
{
    char count[4];

    wire_store(count, source->carries ? ahead_awake_count(source) : 0, sizeof count);
    link_send(source->link, FRAME_SYNC, span_of(count, sizeof count));
}

/* The snapshot gets as much of the link as the changes took, so it ends under any load. Only it is
 * paced: pacing the changes would slow the clients. */
static int64_t take_slice(struct move_source *source, size_t changes, struct error *error)
{
    uint64_t rate = source->order.rate;
    size_t usual = rate ? MIN(MAX(rate / SLICES_PER_S, SLICE_MIN), SLICE) : SLICE;
    size_t bytes = MIN(MAX(changes, usual), SLICE_MAX), taken;
    int64_t now_us = clock_now_us();

    if (now_us < source->paid_until_us)
        return MIN(source->paid_until_us - now_us, SOURCE_RETRY_US);
    if (rate)
        bytes = MIN(bytes, MAX(rate / SLICES_PER_S_MIN, SLICE_MIN));

    struct engine_block_set *set = source->context.engine_set;
    uint64_t before =
        set->ops->export_snapshot_bytes ? set->ops->export_snapshot_bytes(source->follower) : 0;
    enum engine_progress progress = take(source, bytes, &taken, error);

    if (progress == ENGINE_FAILED)
        return SOURCE_FAILED;
    /* One turn of a worker since the last take can have added megabytes of changes. Were they paced
     * too, a client that keeps them coming would all but stop the snapshot. */
    if (set->ops->export_snapshot_bytes)
        taken = set->ops->export_snapshot_bytes(source->follower) - before;

    int64_t cost_us = rate ? (int64_t)(taken * 1000000 / rate) : 0;

    source->paid_until_us = MAX(source->paid_until_us, now_us - CREDIT_US) + cost_us;
    if (progress == ENGINE_DONE) {
        source->phase = SOURCE_SYNCING;
        send_sync(source);
    }
    return taken ? MIN(cost_us / REST_DIVISOR, SOURCE_RETRY_US) : SOURCE_RETRY_US;
}

/* The cut may follow only while the copy is kept up, so this asks in each phase. */
static int64_t complete_standby(struct move_source *source, struct error *error)
{
    struct engine_block_set *set = source->context.engine_set;
    enum engine_progress progress =
        set->ops->standbys->complete_copy(set, source->order.move.index, source->copy, error);

    if (progress == ENGINE_DONE && source->phase == SOURCE_COPYING) {
        source->phase = SOURCE_SYNCING;
        send_sync(source);
    }
    return progress == ENGINE_FAILED ? SOURCE_FAILED : SOURCE_RETRY_US;
}

int64_t copy_step(struct move_source *source, struct error *error)
{
    size_t changes;

    if (source->copy)
        return complete_standby(source, error);
    if (take(source, 0, &changes, error) == ENGINE_FAILED)
        return SOURCE_FAILED;
    if (source->phase == SOURCE_COPYING)
        return take_slice(source, changes, error);
    return changes >= SLICE ? 0 : SOURCE_RETRY_US;
}

static int gate(struct move_source *source, struct error *error)
{
    const struct move_context *context = &source->context;

    source->phase = SOURCE_GATING;
    if (source->follower)
        context->engine_set->ops->export_limit(source->follower, LAST_BACKLOG_MAX);
    link_set_patience(source->link, GATED_PATIENCE_MS);
    timer_set_ms(source->deadline, GATED_MAX_MS);
    /* In this order, so that no SYN is both turned away and missed. */
    if (source->carries &&
        (context->reach->ops->hold_openings(context->reach, context->at.address, error) < 0 ||
         handshakes_bar(context->engine_set->ops->connections->listener(context->engine_set),
                        error) < 0))
        return -1;
    send_sync(source);
    return 0;
}

static int send_ahead_or_gate(struct move_source *source, struct error *error)
{
    int sent = ahead_send_batch(source, error);

    return sent ? MIN(sent, 0) : gate(source, error);
}

int copy_hear_rebuilt(struct move_source *source, struct span failed, struct error *error)
{
    return ahead_hear_rebuilt(source, failed, error) < 0 ? -1 : send_ahead_or_gate(source, error);
}

int copy_hear_synced(struct move_source *source, struct error *error)
{
    if (source->phase == SOURCE_SYNCING)
        return send_ahead_or_gate(source, error);
    source->phase = SOURCE_SETTLING;
    source->settling = (struct handshakes_wait){.began_us = clock_now_us()};
    return 0;
}

int copy_settle(struct move_source *source, struct error *error)
{
    const struct move_context *context = &source->context;

    if (!source->carries)
        return 1;
    return handshakes_settle(context->handover->handshakes, &source->settling, context->at,
                             client_list_everyone(), clock_now_us(), &source->figures.resets,
                             error);
}
