/* Between the copy and the gate: idle connections go to the target while the block set is served.
 * One batch is under way at a time, which keeps the work at either end to short slices. */
#include <sys/param.h>

#include "cacheagent/engine/dormant_ops.h"
#include "cacheagent/move/connections.h"
#include "cacheagent/move/source_internal.h"
#include "common/clock.h"

/* Fewer than this take the cut only a few milliseconds. */
#define AWAKE_MIN 128
#define BATCH 32
/* Each round sends those that woke during the last one, and so is shorter. */
#define ROUNDS_MAX 4
/* The target's copy of a connection has a timestamp clock that is late by the time that the batch
 * took to get there. Its lead must cover that. */
#define BATCH_MAX_US (TCP_DORMANT_LEAD_MS * 1000 / 2)

static const struct engine_dormant_ops *dormant_ops(const struct move_source *source)
{
    return source->context.engine_set->ops->connections->dormant;
}

size_t ahead_awake_count(const struct move_source *source)
{
    struct engine_block_set *set = source->context.engine_set;
    size_t all = set->ops->connections->count(set), dormant = dormant_ops(source)->count(set);

    return all - MIN(all, dormant);
}

/* Another round is of no use unless the last one left far fewer awake. */
static bool begin_round(struct move_source *source)
{
    struct source_ahead *ahead = &source->ahead;
    size_t awake = ahead_awake_count(source);

    if (awake < AWAKE_MIN || ahead->rounds == ROUNDS_MAX ||
        (ahead->rounds && awake > ahead->round_size / 4 * 3))
        return false;
    if (!ahead->rounds++)
        handover_begin(source->context.handover, source->context.at.address);
    ahead->round_size = ahead->left = awake;
    return true;
}

static bool add_to_batch(const struct engine_connection *connection, void *data)
{
    struct move_source *source = data;
    bool added = connection_send_ahead(&source->context, connection, &source->ahead.batch);

    source->ahead.batch_count += added;
    return added;
}

static int send_woken(struct move_source *source, struct buffer *woken, struct error *error)
{
    bool failed = woken->failed;

    if (buffer_length(woken))
        frame_put_numbers(link_output(source->link), FRAME_WOKEN, woken);
    buffer_free(woken);
    return failed ? error_set(error, "out of memory") : 0;
}

/* An empty batch is sent too, as its answer is what brings the next try. */
int ahead_send_batch(struct move_source *source, struct error *error)
{
    struct source_ahead *ahead = &source->ahead;
    struct buffer woken = {0};

    if (!source->carries || !source->accepted.takes_dormant ||
        (!ahead->left && !begin_round(source)))
        return 0;
    source->phase = SOURCE_AHEAD;
    ahead->sent += ahead->batch_count;
    ahead->batch_count = 0;
    ahead->batch_us = clock_now_us();
    if (dormant_ops(source)->offer(source->context.engine_set, MIN(ahead->left, BATCH),
                                   add_to_batch, source, &woken))
        ahead->left -= MIN(ahead->left, BATCH);
    woken.failed |= ahead->batch.failed;
    if (send_woken(source, &woken, error) < 0)
        return -1;
    link_send(source->link, FRAME_DORMANT, buffer_span(&ahead->batch));
    buffer_consume(&ahead->batch, buffer_length(&ahead->batch));
    return 1;
}

/* One that is woken here is tried again, at the cut at the latest, where a failure is logged. */
int ahead_hear_rebuilt(struct move_source *source, struct span failed, struct error *error)
{
    struct engine_block_set *set = source->context.engine_set;
    const struct source_ahead *ahead = &source->ahead;

    for (struct wire_reader reader = {.rest = failed}; reader.rest.length;) {
        uint32_t number = (uint32_t)wire_get(&reader, 4);

        if (reader.failed || number - ahead->sent >= ahead->batch_count)
            return error_set(error, "the target names a connection that was not sent");
        dormant_ops(source)->wake(set, number);
    }
    if (clock_now_us() - ahead->batch_us > BATCH_MAX_US)
        for (uint32_t i = 0; i < ahead->batch_count; i++)
            dormant_ops(source)->wake(set, ahead->sent + i);
    return 0;
}

int ahead_finish(struct move_source *source, struct error *error)
{
    struct engine_block_set *set = source->context.engine_set;
    struct buffer woken = {0};

    dormant_ops(source)->check(set, &woken);
    source->figures.dormant = dormant_ops(source)->count(set);
    source->figures.connections += source->figures.dormant;
    return send_woken(source, &woken, error);
}
