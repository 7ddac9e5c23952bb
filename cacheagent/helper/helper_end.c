#include "cacheagent/helper/helper_end.h"

#include <stdlib.h>

#include "common/log.h"
#include "common/timer.h"

#define PEERS_EVERY_MS 250

static void on_hosts_moved(const char *failure, void *data)
{
    static const struct host_order no_order;
    struct helper_end *end = data;
    const struct steering_step *step = &end->mover.step;

    if (failure)
        return;
    host_table_apply(&end->table, &no_order, step);
    end->emptied = step->last;
    end->peers_due_ms = 0;
    helper_review_soon(&end->review);
}

/* Only the owner's table counts. This one must agree with it, or a host would be served twice. */
static int check_step(const struct helper_end *end, struct span body, struct steering_step *step,
                      struct error *error)
{
    uint32_t connections;

    if (frame_read_hosts(body, step, &connections, error) < 0)
        return -1;
    if (!host_table_allows(&end->table, step) || end->mover.state != HOST_MOVE_IDLE)
        return error_set(error, "the owner names hosts out of turn");
    return 0;
}

static bool on_frame(struct move_frame frame, void *data)
{
    struct helper_end *end = data;
    enum engine_progress progress = ENGINE_DONE;
    struct steering_step step;
    struct error error;

    if (helper_review_has_failed(&end->review) || end->emptied)
        return true;
    step.helper = 0;
    step.to_helper = frame.type == FRAME_OFFER;
    if (frame.type == FRAME_CLIENTS) {
        progress = connections_load_clients(end->context.move.reach, frame.body, &error);
    } else if ((frame.type == FRAME_OFFER || frame.type == FRAME_RECALL) &&
               check_step(end, frame.body, &step, &error) < 0) {
        progress = ENGINE_FAILED;
    } else if (frame.type == FRAME_RECALL) {
        host_mover_send(&end->mover, &step);
    } else {
        if (frame.type == FRAME_OFFER)
            end->mover.step = step;
        return host_mover_hear(&end->mover, frame);
    }
    if (progress == ENGINE_FAILED)
        helper_review_fail(&end->review, error.text);
    return progress != ENGINE_PENDING;
}

static void on_drained(void *end)
{
    host_mover_go_on(&((struct helper_end *)end)->mover);
}

/* If this node dies, only the owner can wake the clients that wait for it. */
static void send_peers(struct helper_end *end)
{
    struct engine_block_set *set = end->context.move.engine_set;
    struct buffer peers = {0}, body = {0};

    if (buffer_length(link_output(end->link)) ||
        !set->ops->hosts->list_peers(set, HELPER_PEERS_MAX, &peers))
        return;
    end->peers_due_ms = clock_now_ms() + PEERS_EVERY_MS;
    for (size_t i = 0; i < buffer_length(&peers) / sizeof(struct endpoint); i++)
        frame_put_endpoint(&body, ((const struct endpoint *)peers.data)[i]);
    if (!span_equal(buffer_span(&body), buffer_span(&end->peers)))
        link_send(end->link, FRAME_PEERS, buffer_span(&body));
    buffer_free(&end->peers);
    end->peers = body;
    buffer_free(&peers);
}

void helper_end_leave(struct helper_end *end)
{
    if (!end->leaving)
        link_send(end->link, FRAME_LEAVE, SPAN(""));
    end->leaving = true;
}

static void on_review(evutil_socket_t fd, short what, void *data)
{
    struct helper_end *end = data;
    const struct move_context *move = &end->context.move;
    struct error cause;

    (void)fd, (void)what;
    if (end->emptied || helper_review_has_failed(&end->review) ||
        helper_check_peer(move->lease, &end->owner, clock_now_ms(), &end->review.failure) < 0) {
        end->ended(end, end->data);
        return;
    }
    if (move->engine_set->ops->helpers->check(end->requests, &cause) < 0 ||
        link_has_retired_key(end->link))
        helper_end_leave(end);
    if (clock_now_ms() >= end->peers_due_ms && end->mover.state == HOST_MOVE_IDLE)
        send_peers(end);
    timer_set_ms(end->review.timer, HELPER_CHECK_EVERY_MS);
}

static void free_end(struct helper_end *end)
{
    const struct move_context *move = &end->context.move;

    if (end->shared)
        move->reach->ops->steering->unshare(move->reach, move->at.address);
    if (end->requests)
        move->engine_set->ops->helpers->end(end->requests);
    move->engine_set->ops->drop(move->engine_set);
    link_close(end->link);
    timer_free(end->review.timer);
    buffer_free(&end->peers);
    free(end);
}

/* A host whose router is dead still sends here. But a node that has lost touch may not know the
 * owner any more, and would redirect hosts to a dead one. */
static void give_up_address(struct helper_end *end)
{
    const struct move_context *move = &end->context.move;
    struct reach *reach = move->reach;
    struct error error;
    bool forwards = helper_check_peer(move->lease, &end->owner, clock_now_ms(), &error) == 0 &&
                    reach->ops->hold_openings(reach, move->at.address, &error) == 0;

    if (reach->ops->withdraw(reach, move->at.address, &error) < 0)
        log_error("%s", error.text);
    if (forwards)
        reach->ops->forward(reach, move->at.address, end->owner.locator);
}

void helper_end_close(struct helper_end *end, const char *cause)
{
    const struct move_context *move = &end->context.move;

    host_mover_end(&end->mover);
    if (end->table.count) {
        log_warning("no longer helping %s with %s, and its connections are reset: %s",
                    end->owner.name, address_text(move->at.address).text,
                    helper_review_has_failed(&end->review) ? end->review.failure.text : cause);
        end->context.totals->connections_reset +=
            move->engine_set->ops->connections->count(move->engine_set);
        move->engine_set->ops->stop(move->engine_set);
        give_up_address(end);
    } else {
        log_info("no longer helping %s with %s", end->owner.name,
                 address_text(move->at.address).text);
    }
    free_end(end);
}

static void join(struct helper_end *end, struct move_link *link)
{
    static const struct link_handlers handlers = {on_frame, on_drained, helper_review_link_failed};
    const struct move_context *move = &end->context.move;
    struct reach *reach = move->reach;

    end->link = link;
    if (!(end->own_host = reach->ops->steering->own_host(reach)))
        end->own_host = move->node_address;
    reach->ops->prepare_move(reach, end->owner.locator);
    move->engine_set->ops->hosts->watch(move->engine_set, true);
    move->engine_set->ops->start(move->engine_set);
    link_set_handlers(link, &handlers, end);
    link_set_patience(link, helper_silence_ms(move->lease));
    frame_put_join(link_output(link),
                   &(struct frame_join){reach->ops->locator(reach), end->own_host});
    link_flush(link);
    timer_set_ms(end->review.timer, HELPER_CHECK_EVERY_MS);
    log_info("helping %s with %s", end->owner.name, address_text(move->at.address).text);
}

struct helper_end *helper_end_open(const struct helper_context *context,
                                   const struct helper_peer *owner, struct move_link *link,
                                   struct tls_socket requests,
                                   void (*ended)(struct helper_end *end, void *data), void *data,
                                   struct error *error)
{
    const struct move_context *move = &context->move;
    struct engine_link_settings settings = {helper_silence_ms(move->lease), -1};
    struct helper_end *end = calloc(1, sizeof *end);

    error_format(error, "out of memory");
    if (!end) {
        tls_socket_close(requests);
        move->engine_set->ops->drop(move->engine_set);
        return NULL;
    }
    end->context = *context;
    end->owner = *owner;
    end->ended = ended;
    end->data = data;
    if ((end->requests =
             move->engine_set->ops->helpers->help(move->engine_set, requests, &settings, error)) &&
        (end->review.timer = evtimer_new(move->base, on_review, end)) &&
        host_mover_init(&end->mover, &end->context, &end->owner, link, &end->review, on_hosts_moved,
                        end) &&
        (end->shared = move->reach->ops->steering->share(move->reach, move->at.address,
                                                         &owner->locator, error) == 0)) {
        join(end, link);
        return end;
    }
    host_mover_end(&end->mover);
    free_end(end);
    return NULL;
}
