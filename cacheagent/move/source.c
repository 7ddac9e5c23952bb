/* Leads the source's end from its offer to its release. The other source_ files do the steps. */
#include "cacheagent/move/source_internal.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/move/connections.h"
#include "cacheagent/move/outcome_query.h"
#include "common/log.h"
#include "common/timer.h"

static void free_source(struct move_source *source)
{
    link_close(source->link);
    outcome_query_free(source->query);
    reporter_free(&source->reporter);
    timer_free(source->step);
    timer_free(source->deadline);
    buffer_free(&source->scratch);
    buffer_free(&source->ahead.batch);
    buffer_free(&source->carried);
    free(source);
}

static bool link_is_full(struct move_source *source)
{
    return buffer_length(link_output(source->link)) >= SOURCE_UNSENT_MAX;
}

static void advance(void *data)
{
    struct move_source *source = data;
    enum move_source_phase phase = source->phase;
    struct error error;
    int settled = 0;

    if (phase == SOURCE_OFFERED || phase >= SOURCE_ENDED || link_is_full(source) ||
        reporter_is_waiting(&source->reporter))
        return;

    int64_t wait_us =
        phase < SOURCE_FINISHING ? copy_step(source, &error) : cut_step(source, &error);

    link_flush(source->link);
    if (wait_us == SOURCE_FAILED ||
        (phase == SOURCE_SETTLING && (settled = copy_settle(source, &error)) < 0))
        reporter_fail(&source->reporter, error.text);
    else if (settled)
        reporter_progress(&source->reporter, OWNER_COPIED);
    else if (wait_us != SOURCE_WAITS)
        timer_set_us(source->step, wait_us);
}

static void on_step(evutil_socket_t fd, short what, void *source)
{
    (void)fd, (void)what;
    advance(source);
}

static void on_deadline(evutil_socket_t fd, short what, void *data)
{
    struct move_source *source = data;

    (void)fd, (void)what;
    reporter_fail(&source->reporter, "the cut took too long");
}

static int hear_accept(struct move_source *source, struct span body, struct error *error)
{
    struct reach *reach = source->context.reach;

    if (frame_read_accept(body, &source->accepted, error) < 0)
        return -1;
    reach->ops->prepare_move(reach, source->accepted.locator);
    if (reach->ops->save_clients) {
        reach->ops->save_clients(reach, &source->scratch);
        if (source->scratch.failed)
            return error_set(error, "out of memory");
        link_send(source->link, FRAME_CLIENTS, buffer_span(&source->scratch));
        buffer_free(&source->scratch);
    }
    source->carries = source->accepted.handover && source->context.handover;
    if (!source->accepted.takes_copy)
        source->copy = 0;
    else if (!source->copy)
        return error_set(error, "the target means to take a copy that was not offered");
    return copy_begin(source, error);
}

static void hear_taken(struct move_source *source, struct span body)
{
    struct frame_taken taken;

    if (frame_read_taken(body, &taken)) {
        source->figures.items = taken.kept;
        source->figures.evicted = taken.evicted;
    }
    reporter_progress(&source->reporter, OWNER_HEARD_TAKEN);
}

static bool on_frame(struct move_frame frame, void *data)
{
    struct move_source *source = data;
    enum move_source_phase phase = source->phase;
    struct error error;
    int result;

    if (reporter_is_waiting(&source->reporter))
        return false;
    if (frame.type == FRAME_TAKEN && phase == SOURCE_COMMITTED) {
        hear_taken(source, frame.body);
        return true;
    }
    if (frame.type == FRAME_ACCEPT && phase == SOURCE_OFFERED)
        result = hear_accept(source, frame.body, &error);
    else if (frame.type == FRAME_SYNCED && (phase == SOURCE_SYNCING || phase == SOURCE_GATING))
        result = copy_hear_synced(source, &error);
    else if (frame.type == FRAME_REBUILT && phase == SOURCE_AHEAD)
        result = copy_hear_rebuilt(source, frame.body, &error);
    else if (frame.type == FRAME_READY && phase == SOURCE_ENDED)
        result = cut_hear_ready(source, frame.body, &error);
    else if (frame.type == FRAME_REFUSE)
        result = error_set(&error, "the target gave up: %.*s",
                           (int)MIN(frame.body.length, ERROR_TEXT_MAX), frame.body.data);
    else
        result = error_set(&error, "the target sent frame %u out of turn", frame.type);
    if (result < 0)
        reporter_fail(&source->reporter, error.text);
    else if (frame.type == FRAME_READY)
        reporter_progress(&source->reporter, OWNER_HEARD_READY);
    else
        advance(source);
    return true;
}

static void on_failed(const char *cause, void *data)
{
    struct move_source *source = data;
    struct error error;

    error_format(&error, "the connection to the target failed: %s", cause);
    reporter_fail(&source->reporter, error.text);
}

/* A block set that has had evictions is larger than its node can hold, as most of a full cache are.
 * It would never move if the target could not evict from it too. */
static void state_needs(struct engine_block_set *engine_set, struct frame_offer *offer)
{
    uint64_t load[LOAD_COUNT];

    engine_set->ops->report(engine_set, load);
    offer->needs_bytes = load[LOAD_BYTES];
    offer->needs_all = load[LOAD_EVICTIONS] == 0;
}

static int offer(struct move_source *source, struct error *error)
{
    static const struct link_handlers handlers = {on_frame, advance, on_failed};
    const struct move_context *context = &source->context;
    struct frame_offer frame = {.move = source->order.move,
                                .target_incarnation = source->order.move.peer_incarnation,
                                .at = source->context.at};
    struct endpoint to = {source->target.address, source->order.port};

    if (!(source->link = link_dial(context->base, context->move_tls, NULL, context->node_address,
                                   to, &handlers, source, error)))
        return -1;
    memcpy(frame.move.peer, context->lease->name, sizeof frame.move.peer);
    frame.move.peer_incarnation = context->lease->incarnation;
    if (source->order.must_fit)
        state_needs(source->context.engine_set, &frame);
    if (context->engine_set->ops->standbys)
        frame.copy = source->copy = context->engine_set->ops->standbys->copy_at(
            context->engine_set, frame.move.index, frame.target_incarnation);
    frame_put_offer(link_output(source->link), &frame);
    return 0;
}

struct move_source *move_source_begin(const struct move_context *context,
                                      const struct move_source_order *order, struct error *error)
{
    const struct lease_member *target = lease_member(context->lease, order->move.peer);
    struct move_source *source = malloc(sizeof *source);

    assert(target && context->owner_set->state == BLOCK_SET_COPYING);
    error_format(error, "out of memory");
    if (!source)
        return NULL;
    *source = (struct move_source){.context = *context,
                                   .order = *order,
                                   .target = target->endpoint,
                                   .step = evtimer_new(context->base, on_step, source),
                                   .deadline = evtimer_new(context->base, on_deadline, source),
                                   .began_us = clock_now_us()};
    if (source->step && source->deadline && reporter_init(&source->reporter, &source->context) &&
        (order->waits || offer(source, error) == 0))
        return source;
    free_source(source);
    return NULL;
}

void move_source_proceed(struct move_source *source)
{
    struct error error;

    if (source->order.waits && offer(source, &error) < 0)
        reporter_fail(&source->reporter, error.text);
    source->order.waits = false;
}

void move_source_cut(struct move_source *source)
{
    struct error error;

    assert(source->phase == SOURCE_SETTLING);
    if (cut_begin(source, &error) < 0)
        reporter_fail(&source->reporter, error.text);
    else
        advance(source);
}

void move_source_commit(struct move_source *source)
{
    assert(source->phase == SOURCE_ENDED);
    source->phase = SOURCE_COMMITTED;
    link_send(source->link, FRAME_COMMIT, SPAN(""));
}

int move_source_ask(struct move_source *source, const char *cause)
{
    assert(source->phase == SOURCE_COMMITTED);
    if (source->query)
        return 0;
    log_warning("asking %s whether it took over %s: %s", source->order.move.peer,
                address_text(source->context.at.address).text, cause);
    link_close(source->link);
    source->link = NULL;
    event_del(source->deadline);
    source->query = outcome_query_new(&source->reporter, source->target);
    return source->query ? 0 : -1;
}

void move_source_resume(struct move_source *source)
{
    cut_undo(source);
    free_source(source);
}

struct move_figures move_source_release(struct move_source *source)
{
    struct reach *reach = source->context.reach;
    struct move_figures figures = source->figures;

    assert(source->phase == SOURCE_COMMITTED);
    reach->ops->forward(reach, source->context.at.address, source->accepted.locator);
    figures.copy_us = source->cut_us - source->began_us;
    figures.cut_us = clock_now_us() - source->cut_us;
    figures.carried = source->carries;
    free_source(source);
    return figures;
}

void move_source_abandon(struct move_source *source)
{
    const struct move_context *context = &source->context;
    struct reach *reach = context->reach;

    /* Once committed, the connections may live on at the target, and must get no reset. */
    if (source->phase == SOURCE_COMMITTED) {
        reach->ops->forward(reach, context->at.address, source->accepted.locator);
    } else {
        reach->ops->forget(reach, context->at.address);
        if (source->carries)
            connections_end_repair(context->engine_set);
    }
    free_source(source);
}
