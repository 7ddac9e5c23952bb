/* A move's second part: nobody serves, and the last changes and the connections go over. */
#include "cacheagent/engine/dormant_ops.h"
#include "cacheagent/move/connections.h"
#include "cacheagent/move/source_internal.h"
#include "common/clock.h"

/* The target rebuilds these while the next are read out. */
#define CONNECTIONS_PER_STEP 32
/* Clients wait, and a confirmation takes one round trip. */
#define CONFIRMATION_RETRY_US 100

int cut_begin(struct move_source *source, struct error *error)
{
    const struct move_context *context = &source->context;
    struct engine_block_set *set = context->engine_set;

    source->phase = SOURCE_FINISHING;
    if (!source->carries &&
        context->reach->ops->hold_openings(context->reach, context->at.address, error) < 0)
        return -1;
    context->reach->ops->hold_all(context->reach, context->at.address);
    source->cut_us = clock_now_us();
    set->ops->stop(set);
    source->figures.resets += set->resets;
    /* A client on this host has the alias as its own address, which it is about to lose. */
    if (set->ops->connections)
        source->figures.resets += set->ops->connections->reset_from(set, context->at.address);
    if (context->reach->ops->withdraw(context->reach, context->at.address, error) < 0)
        return -1;
    if (source->carries && !source->ahead.rounds)
        handover_begin(context->handover, context->at.address);
    if (set->ops->connections) {
        if (ahead_finish(source, error) < 0)
            return -1;
        set->ops->connections->accept_waiting(set);
        source->next = set->ops->connections->next(set, NULL);
    }
    return 0;
}

static void carry(struct move_source *source, const struct engine_connection *connection)
{
    enum tcp_dump result =
        connection_carry(&source->context, connection, &source->scratch, link_output(source->link),
                         &source->carried, source->figures.resets);

    source->figures.connections += result == TCP_DUMP_DONE;
    source->figures.resets += result == TCP_DUMP_FAILED;
}

static int64_t carry_some(struct move_source *source)
{
    struct engine_block_set *set = source->context.engine_set;
    struct buffer *output = link_output(source->link);

    for (int i = 0; source->next; source->next = set->ops->connections->next(set, source->next)) {
        if (!source->carries)
            source->figures.resets++;
        else if (i++ == CONNECTIONS_PER_STEP || buffer_length(output) >= SOURCE_UNSENT_MAX)
            return 0;
        else
            carry(source, source->next);
    }
    frame_put(output, FRAME_END, SPAN(""));
    source->phase = SOURCE_ENDED;
    return SOURCE_WAITS;
}

static enum engine_progress take_last_changes(struct move_source *source, struct error *error)
{
    struct engine_block_set *set = source->context.engine_set;
    const struct owner_move *move = &source->order.move;

    if (source->copy)
        return set->ops->standbys->seal_copy(set, move->index, source->copy, move->new_epoch,
                                             error);
    return set->ops->export_finish(source->follower, &source->scratch, error);
}

int64_t cut_step(struct move_source *source, struct error *error)
{
    struct engine_block_set *set = source->context.engine_set;
    uint64_t load[LOAD_COUNT];

    if (source->phase == SOURCE_FINISHING) {
        if (set->ops->connections && !set->ops->connections->settle(set))
            return CONFIRMATION_RETRY_US;

        enum engine_progress progress = take_last_changes(source, error);
        bool idle = !buffer_length(&source->scratch);

        if (progress == ENGINE_FAILED)
            return SOURCE_FAILED;
        copy_send(source);
        if (progress == ENGINE_PENDING)
            return idle ? SOURCE_RETRY_US : 0;
        set->ops->report(set, load);
        source->figures.items = load[LOAD_ITEMS];
        source->phase = SOURCE_CARRYING;
    }
    return carry_some(source);
}

int cut_hear_ready(struct move_source *source, struct span failed, struct error *error)
{
    int count = connections_give_up(&source->carried, failed, error);

    if (count < 0)
        return -1;
    source->figures.connections -= count;
    source->figures.resets += count;
    return 0;
}

static void unbar_all(struct engine_block_set *set)
{
    const struct engine_connection_ops *ops = set->ops->connections;

    handshakes_unbar(ops->listener(set));
    for (struct engine_connection *each = NULL; (each = ops->next(set, each));)
        handshakes_unbar(ops->socket(each));
}

void cut_undo(struct move_source *source)
{
    const struct move_context *context = &source->context;
    struct engine_block_set *set = context->engine_set;
    bool gated = source->phase >= SOURCE_GATING;

    context->reach->ops->claim(context->reach, context->at.address, context->owner_set->epoch,
                               CLAIM_RESUMED);
    if (source->follower)
        set->ops->export_end(source->follower);
    source->follower = NULL;
    if (source->copy)
        set->ops->standbys->keep_copy(set, source->order.move.index);
    if (source->phase == SOURCE_AHEAD)
        set->ops->connections->dormant->release(set);
    if (gated && source->carries) {
        /* Stopped, so that the list holds still. */
        set->ops->stop(set);
        unbar_all(set);
        connections_end_repair(set);
    }
    if (source->phase >= SOURCE_FINISHING || (gated && source->carries))
        set->ops->start(set);
    if (gated)
        context->reach->ops->take_back(context->reach, context->at.address);
}
