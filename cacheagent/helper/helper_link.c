#include "cacheagent/helper/helper_link.h"

#include <assert.h>
#include <stdlib.h>

/* The waker's first probe comes after half of this, and its last after 32 times as long. */
#define WAKE_SCALE_MS 200

static void on_hosts_moved(const char *failure, void *data)
{
    struct helper_link *helper = data;

    assert(helper->step_state == HELPER_STEP_RUNS);
    helper->step_state = failure ? HELPER_STEP_FAILED : HELPER_STEP_DONE;
    if (failure)
        error_format(&helper->step_failure, "%s", failure);
    helper_review_soon(&helper->review);
}

static int hear_join(struct helper_link *helper, struct move_frame frame, struct error *error)
{
    const struct move_context *move = &helper->context->move;
    struct engine_link_settings settings = {helper_silence_ms(move->lease), -1};
    struct tls_socket socket = helper->socket;
    struct frame_join join;

    if (frame.type != FRAME_JOIN)
        return error_set(error, "it refused: %.*s", (int)MIN(frame.body.length, ERROR_TEXT_MAX),
                         frame.body.data);
    if (frame_read_join(frame.body, &join, error) < 0)
        return -1;
    helper->socket = (struct tls_socket){.fd = -1};
    if (!(helper->requests =
              move->engine_set->ops->helpers->lend(move->engine_set, socket, &settings, error)))
        return -1;
    helper->peer.locator = join.locator;
    helper->own_host = join.own_host;
    helper->phase = HELPER_JOINED;
    move->reach->ops->prepare_move(move->reach, join.locator);
    helper_review_soon(&helper->review);
    return 0;
}

/* A helper offers only what it was asked for. */
static int check_offer(const struct helper_link *helper, struct span body, struct error *error)
{
    struct steering_step offered;
    uint32_t connections;

    if (frame_read_hosts(body, &offered, &connections, error) < 0)
        return -1;
    if (helper->step_state != HELPER_STEP_RUNS || helper->step.to_helper ||
        offered.count != helper->step.count ||
        memcmp(offered.clients, helper->step.clients, offered.count * sizeof *offered.clients) != 0)
        return error_set(error, "it offered hosts out of turn");
    return 0;
}

static bool on_frame(struct move_frame frame, void *data)
{
    struct helper_link *helper = data;
    struct error error;
    int result = 0;

    if (helper_review_has_failed(&helper->review))
        return true;
    if (helper->phase == HELPER_INVITED) {
        result = hear_join(helper, frame, &error);
    } else if (frame.type == FRAME_PEERS) {
        buffer_free(&helper->peers);
        buffer_append(&helper->peers, frame.body);
    } else if (frame.type == FRAME_LEAVE) {
        helper->leaving = true;
        helper_review_soon(&helper->review);
    } else if (frame.type != FRAME_OFFER ||
               (result = check_offer(helper, frame.body, &error)) == 0) {
        return host_mover_hear(&helper->mover, frame);
    }
    if (result < 0)
        helper_review_fail(&helper->review, error.text);
    return true;
}

static void on_drained(void *helper)
{
    host_mover_go_on(&((struct helper_link *)helper)->mover);
}

static int invite(struct helper_link *helper, struct error *error)
{
    static const struct link_handlers link_handlers = {on_frame, on_drained,
                                                       helper_review_link_failed};
    const struct helper_context *context = helper->context;
    const struct move_context *move = &context->move;
    struct frame_invite frame = {.index = context->index,
                                 .epoch = context->epoch,
                                 .at = move->at,
                                 .helper_incarnation = helper->peer.incarnation,
                                 .owner = {.incarnation = move->lease->incarnation,
                                           .locator = move->reach->ops->locator(move->reach)},
                                 .request_link = link_name_of(helper->socket)};

    if (!(helper->link =
              link_dial(move->base, move->move_tls, STEERING_LINK_PROTOCOL, move->node_address,
                        helper->move_port, &link_handlers, helper, error)))
        return -1;
    if (!host_mover_init(&helper->mover, context, &helper->peer, helper->link, &helper->review,
                         on_hosts_moved, helper))
        return error_set(error, "out of memory");
    link_set_patience(helper->link, helper_silence_ms(move->lease));
    memcpy(frame.owner.name, move->lease->name, sizeof frame.owner.name);
    frame_put_invite(link_output(helper->link), &frame);
    return 0;
}

/* The link for requests comes first, so that the node has it when the invitation names it. */
static void on_dialed(struct tls_socket socket, const char *failure, void *data)
{
    struct helper_link *helper = data;
    struct error error;

    helper->dial = NULL;
    helper->socket = socket;
    if (failure)
        helper_review_link_failed(failure, helper);
    else if (invite(helper, &error) < 0)
        helper_review_fail(&helper->review, error.text);
}

struct helper_link *helper_link_open(const struct helper_context *context,
                                     const struct helper_peer *peer, struct endpoint move_port,
                                     struct event *review, struct error *error)
{
    const struct move_context *move = &context->move;
    struct helper_link *helper = calloc(1, sizeof *helper);

    error_format(error, "out of memory");
    if (!helper)
        return NULL;
    helper->context = context;
    helper->review.timer = review;
    helper->peer = *peer;
    helper->move_port = move_port;
    helper->socket.fd = -1;
    if ((helper->dial = dial_begin(move->base, move->move_tls, HELPER_LINK_PROTOCOL,
                                   move->node_address, move_port, on_dialed, helper, error)))
        return helper;
    free(helper);
    return NULL;
}

/* With a tunnel, the helper needs its way back to hosts whose router it has never heard from. */
static void send_client_routes(struct helper_link *helper)
{
    struct reach *reach = helper->context->move.reach;
    struct buffer *output = link_output(helper->link);

    if (!reach->ops->save_clients)
        return;

    size_t body_at = frame_begin(output, FRAME_CLIENTS);

    reach->ops->save_clients(reach, output);
    frame_finish(output, body_at);
}

void helper_link_begin_step(struct helper_link *helper, const struct steering_step *step)
{
    assert(helper->phase == HELPER_JOINED && helper->step_state == HELPER_STEP_NONE);
    helper->step = *step;
    helper->step_state = HELPER_STEP_RUNS;
    if (step->to_helper) {
        send_client_routes(helper);
        host_mover_send(&helper->mover, step);
    } else {
        frame_put_hosts(link_output(helper->link), FRAME_RECALL, step, 0);
        link_flush(helper->link);
    }
}

void helper_link_wake_clients(const struct helper_link *helper)
{
    const struct move_context *move = &helper->context->move;

    for (struct wire_reader reader = {.rest = buffer_span(&helper->peers)}; reader.rest.length;) {
        struct endpoint client = frame_get_endpoint(&reader);

        if (reader.failed)
            break;
        waker_remember(move->handover->waker,
                       &(struct waker_connection){.server = move->at, .client = client});
    }
    waker_probe_all(move->handover->waker, WAKE_SCALE_MS);
}

void helper_link_hang_up(struct helper_link *helper)
{
    host_mover_end(&helper->mover);
    if (helper->step_state == HELPER_STEP_RUNS)
        on_hosts_moved("the steering link broke", helper);
    dial_cancel(helper->dial);
    link_close(helper->link);
    tls_socket_close(helper->socket);
    helper->dial = NULL;
    helper->link = NULL;
    helper->socket = (struct tls_socket){.fd = -1};
    helper->phase = HELPER_ENDING;
}

int helper_link_check_requests(const struct helper_link *helper, struct error *error)
{
    if (!helper->requests)
        return error_set(error, "this node has ended the link");
    return helper->context->move.engine_set->ops->helpers->check(helper->requests, error);
}

bool helper_link_end_requests(struct helper_link *helper)
{
    assert(helper->phase == HELPER_ENDING || helper->leaving);
    if (helper->requests &&
        helper->context->move.engine_set->ops->helpers->end(helper->requests) != ENGINE_PENDING)
        helper->requests = NULL;
    return !helper->requests;
}

void helper_link_free(struct helper_link *helper)
{
    assert(helper->phase == HELPER_ENDING && !helper->requests);
    buffer_free(&helper->peers);
    free(helper);
}
