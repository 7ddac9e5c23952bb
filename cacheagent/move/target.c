#include "cacheagent/move/target.h"

#include <assert.h>
#include <stdlib.h>

#include "cacheagent/engine/standby_ops.h"
#include "cacheagent/move/connections.h"
#include "cacheagent/move/reporter.h"
#include "common/move_refusal.h"

struct move_target {
    struct move_context context;
    struct reporter reporter;
    struct move_link *link;
    bool needs_all;
    /* The standby's copy that it takes in place of a stream. Its number is 0 if there is none. */
    struct copy_id copy;
    uint64_t evicted_before; /* from that copy; the source sends those items again */
    bool copied, gated;      /* the first sync has been answered, and the second */
    uint64_t evicted;        /* of the items that have arrived */
    struct connection_import import;
};

static void free_target(struct move_target *target)
{
    reporter_free(&target->reporter);
    link_close(target->link);
    connection_import_free(&target->import);
    free(target);
}

/* The block set's evictions are this node's until the stream's end brings the source's counts. That
 * comes after the gate. */
static int check_evictions(struct move_target *target, struct error *error)
{
    struct engine_block_set *set = target->context.engine_set;
    struct copy_figures figures;
    uint64_t load[LOAD_COUNT];

    if (set->ops->estimates || target->gated)
        return 0;
    if (!target->copy.number) {
        set->ops->report(set, load);
        target->evicted = load[LOAD_EVICTIONS];
    } else if (set->ops->standbys->has_copy(set, &target->copy, &figures)) {
        target->evicted = figures.evictions - target->evicted_before;
    } else {
        return error_set(error, "the standby's copy has ended");
    }
    if (target->evicted && target->needs_all)
        return error_set(error, "%s has no room for all of the block set; " MOVE_FORCE_HINT,
                         target->context.lease->name);
    return 0;
}

static enum engine_progress take_sync(struct move_target *target, struct span body,
                                      struct error *error)
{
    struct engine_block_set *set = target->context.engine_set;
    size_t expected = wire_get(&(struct wire_reader){.rest = body}, 4);
    enum engine_progress progress;

    if (target->context.handover && !connection_import_prepare(&target->import, expected))
        return ENGINE_PENDING;
    if ((progress = set->ops->import_reached(set, IMPORT_APPLIED, error)) != ENGINE_DONE)
        return progress;
    if (check_evictions(target, error) < 0)
        return ENGINE_FAILED;
    target->gated = target->copied;
    target->copied = true;
    link_send(target->link, FRAME_SYNCED, SPAN(""));
    return ENGINE_DONE;
}

static enum engine_progress take_dormant(struct move_target *target, struct span body,
                                         struct error *error)
{
    struct buffer failed = {0};
    int result = connection_import_take_dormant(&target->import, body, &failed, error);

    if (result == 0) {
        connection_import_admit(&target->import, target->context.reach);
        link_send(target->link, FRAME_REBUILT, buffer_span(&failed));
    }
    buffer_free(&failed);
    return result < 0 ? ENGINE_FAILED : ENGINE_DONE;
}

/* A frame that comes before the commit. */
static enum engine_progress take(struct move_target *target, struct move_frame frame,
                                 struct error *error)
{
    struct engine_block_set *set = target->context.engine_set;
    enum engine_progress progress;

    if (frame.type == FRAME_STREAM && !target->copy.number) {
        progress = set->ops->import_reached(set, IMPORT_HAS_ROOM, error);
        return progress == ENGINE_DONE && (set->ops->import(set, frame.body, error) < 0 ||
                                           check_evictions(target, error) < 0)
                   ? ENGINE_FAILED
                   : progress;
    }
    if (frame.type == FRAME_CLIENTS)
        return connections_load_clients(target->context.reach, frame.body, error);
    if (frame.type == FRAME_SYNC)
        return take_sync(target, frame.body, error);
    if (frame.type == FRAME_DORMANT && target->context.handover && !target->gated)
        return take_dormant(target, frame.body, error);
    if (frame.type == FRAME_WOKEN && target->context.handover)
        return connection_import_discard(&target->import, frame.body, error) < 0 ? ENGINE_FAILED
                                                                                 : ENGINE_DONE;
    if (frame.type == FRAME_CONNECTION && target->context.handover) {
        connection_import_take(&target->import, frame.body);
        return target->import.failed.failed ? error_set(error, "out of memory") : ENGINE_DONE;
    }
    if (frame.type == FRAME_END && target->copy.number)
        return set->ops->standbys->take_copy(set, &target->copy,
                                             target->context.owner_set->new_epoch, error);
    if (frame.type == FRAME_END)
        return set->ops->import_reached(set, IMPORT_ENDED, error);
    return error_set(error, "the source sent frame %u out of turn", frame.type);
}

static bool on_frame(struct move_frame frame, void *data)
{
    struct move_target *target = data;
    struct reporter *reporter = &target->reporter;
    struct error error;

    if (reporter_is_waiting(reporter))
        return false;
    if (target->context.owner_set->state == BLOCK_SET_READY) {
        if (frame.type == FRAME_COMMIT)
            reporter_progress(reporter, OWNER_HEARD_COMMIT);
        else
            reporter_fail(reporter, "the source sent more after the end");
        return true;
    }

    enum engine_progress progress = take(target, frame, &error);

    if (progress == ENGINE_FAILED)
        reporter_fail(reporter, error.text);
    else if (progress == ENGINE_DONE && frame.type == FRAME_END)
        reporter_progress(reporter, OWNER_REBUILT);
    return progress != ENGINE_PENDING;
}

static void on_failed(const char *cause, void *data)
{
    struct move_target *target = data;
    struct error error;

    error_format(&error, "the connection to the source failed: %s", cause);
    reporter_fail(&target->reporter, error.text);
}

int move_target_check_size(const struct frame_offer *offer, const char *name, uint64_t memory,
                           struct error *error)
{
    return offer->needs_bytes <= memory
               ? 0
               : move_refuse_for_size(offer->needs_bytes, name, memory, error);
}

/* Whether this node has the standby's copy that the offer names. */
static bool choose_copy(struct move_target *target, const struct frame_offer *offer)
{
    struct engine_block_set *set = target->context.engine_set;
    struct copy_id id = {.index = offer->move.index,
                         .epoch = offer->move.epoch,
                         .number = offer->copy,
                         .owner_incarnation = offer->move.peer_incarnation};
    struct copy_figures figures;

    if (!id.number || !set->ops->standbys || !set->ops->standbys->has_copy(set, &id, &figures) ||
        !set->ops->standbys->expect_copy(set, &id))
        return false;
    target->copy = id;
    target->evicted_before = figures.evictions;
    return true;
}

struct move_target *move_target_begin(const struct move_context *context, struct move_link *link,
                                      const struct frame_offer *offer)
{
    static const struct link_handlers handlers = {.frame = on_frame, .failed = on_failed};
    struct frame_accept accept = {.locator = context->reach->ops->locator(context->reach),
                                  .handover = context->handover,
                                  .takes_dormant = context->handover};
    struct move_target *target = malloc(sizeof *target);

    assert(context->owner_set->state == BLOCK_SET_RECEIVING);
    if (!target)
        return NULL;
    *target = (struct move_target){
        .context = *context,
        .link = link,
        .needs_all = offer->needs_all,
        .import = {.set = context->engine_set, .at = context->at, .handover = context->handover}};
    if (!reporter_init(&target->reporter, &target->context)) {
        free(target);
        return NULL;
    }
    accept.takes_copy = choose_copy(target, offer);
    link_set_handlers(link, &handlers, target);
    frame_put_accept(link_output(link), &accept);
    link_flush(link);
    return target;
}

bool move_target_takes_copy(const struct move_target *target)
{
    return target->copy.number;
}

void move_target_say_ready(struct move_target *target)
{
    link_send(target->link, FRAME_READY, buffer_span(&target->import.failed));
}

void move_target_take_over(struct move_target *target)
{
    const struct move_context *context = &target->context;
    struct engine_block_set *set = context->engine_set;
    struct reach *reach = context->reach;
    uint64_t load[LOAD_COUNT];

    assert(context->owner_set->state == BLOCK_SET_SERVING);
    set->ops->report(set, load);
    connection_import_admit(&target->import, reach);
    reach->ops->claim(reach, context->at.address, context->owner_set->epoch, CLAIM_TAKEN_OVER);
    if (context->handover)
        connections_end_repair(set);
    /* If this node still forwarded for the address, the source's held packets would come twice. */
    reach->ops->take_back(reach, context->at.address);
    /* On "taken" the source passes on the SYNs that it holds, and a stopped memcached would lose
     * them. A builtin worker is woken only afterwards, since it could keep this thread from its
     * core. */
    if (!set->ops->connections)
        set->ops->start(set);
    frame_put_taken(link_output(target->link),
                    &(struct frame_taken){load[LOAD_ITEMS], target->evicted});
    link_flush(target->link);
    if (set->ops->connections)
        set->ops->start(set);
    connection_import_prompt(&target->import);
    free_target(target);
}

void move_target_abandon(struct move_target *target, const char *cause)
{
    link_send(target->link, FRAME_REFUSE, span_of_string(cause));
    free_target(target);
}
