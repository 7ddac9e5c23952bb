/* Gives a host move's events to the rules, and has host_source.c and host_target.c act. */
#include <assert.h>

#include "cacheagent/helper/host_mover_internal.h"
#include "common/timer.h"

static void begin(struct host_mover *mover)
{
    mover->figures = (struct host_move_figures){0};
    timer_set_ms(mover->deadline, HOST_MOVE_MAX_MS);
}

static void forget(struct host_mover *mover)
{
    buffer_free(&mover->scratch);
    buffer_free(&mover->carried);
    connection_import_free(&mover->import);
    mover->import = (struct connection_import){0};
}

static void finish(struct host_mover *mover, const char *failure)
{
    assert(mover->state == HOST_MOVE_IDLE);
    event_del(mover->timer);
    event_del(mover->deadline);
    forget(mover);
    mover->ended(failure, mover->data);
}

/* A target that cannot hold the hosts' packets never leaves its idle state, as the source sees it.
 */
static void accept_offer(struct host_mover *mover)
{
    struct error error;

    begin(mover);
    if (host_mover_direct(mover, STEER_HELD, &error) == 0) {
        link_send(mover->link, FRAME_ACCEPT, SPAN(""));
        return;
    }
    link_send(mover->link, FRAME_REFUSE, span_of_string(error.text));
    host_move_decide(&mover->state, HOST_MOVE_BROKEN);
    host_target_discard(mover);
    finish(mover, error.text);
}

/* For the events that end a move. `cause` is for those that make it fail. */
static void conclude(struct host_mover *mover, enum host_move_action action, const char *cause)
{
    struct error error;

    if (action == HOST_MOVE_DO_ABORT)
        link_send(mover->link, FRAME_REFUSE, span_of_string(cause));
    if (action == HOST_MOVE_DO_ABORT || action == HOST_MOVE_DO_RESUME) {
        host_source_resume(mover);
    } else if (action == HOST_MOVE_DO_DISCARD) {
        host_target_discard(mover);
    } else if (action == HOST_MOVE_DO_RELEASE) {
        host_source_release(mover);
        cause = NULL;
    } else {
        assert(action == HOST_MOVE_DO_TAKE_OVER);
        if (host_target_take_over(mover, &error) < 0)
            helper_review_fail(mover->review, error.text);
        cause = NULL;
    }
    finish(mover, cause);
}

static void fail(struct host_mover *mover, const struct error *cause)
{
    conclude(mover, host_move_decide(&mover->state, HOST_MOVE_FAILED), cause->text);
}

void host_mover_go_on(struct host_mover *mover)
{
    enum engine_progress progress = ENGINE_PENDING;
    struct error error;

    if (mover->state == HOST_MOVE_GATING &&
        (progress = host_source_settle(mover, &error)) == ENGINE_DONE)
        host_move_decide(&mover->state, HOST_MOVE_SETTLED);
    if (mover->state == HOST_MOVE_CUT)
        progress = host_source_cut(mover, &error);
    if (progress == ENGINE_FAILED)
        fail(mover, &error);
    else if (progress == ENGINE_DONE &&
             host_move_decide(&mover->state, HOST_MOVE_CARRIED) == HOST_MOVE_DO_END)
        host_source_say_end(mover);
}

static void gate(struct host_mover *mover)
{
    struct error error;

    if (host_source_gate(mover, &error) < 0)
        fail(mover, &error);
    else
        host_mover_go_on(mover);
}

/* False if no host move has such a frame. */
static bool event_of(uint8_t type, enum host_move_event *event)
{
    static const struct {
        enum frame_type type;
        enum host_move_event event;
    } meanings[] = {
        {FRAME_OFFER, HOST_MOVE_HEARD_OFFER},   {FRAME_ACCEPT, HOST_MOVE_HEARD_ACCEPT},
        {FRAME_REFUSE, HOST_MOVE_HEARD_REFUSE}, {FRAME_CONNECTION, HOST_MOVE_HEARD_CONNECTION},
        {FRAME_END, HOST_MOVE_HEARD_END},       {FRAME_READY, HOST_MOVE_HEARD_READY},
        {FRAME_COMMIT, HOST_MOVE_HEARD_COMMIT}, {FRAME_TAKEN, HOST_MOVE_HEARD_TAKEN},
    };

    for (size_t i = 0; i < COUNT_OF(meanings); i++) {
        *event = meanings[i].event;
        if (meanings[i].type == type)
            return true;
    }
    return false;
}

/* What may fail or wait comes before the rules hear of the frame. */
static enum engine_progress read_body(struct host_mover *mover, struct move_frame frame,
                                      struct error *error)
{
    if (frame.type == FRAME_OFFER && mover->state == HOST_MOVE_IDLE)
        return host_target_read_offer(mover, frame.body, error);
    if (frame.type == FRAME_READY && mover->state == HOST_MOVE_SENT &&
        host_source_hear_ready(mover, frame.body, error) < 0)
        return ENGINE_FAILED;
    return mover->import.failed.failed ? error_set(error, "out of memory") : ENGINE_DONE;
}

static int act(struct host_mover *mover, struct move_frame frame, struct error *error)
{
    enum host_move_event event;
    enum host_move_action action = event_of(frame.type, &event)
                                       ? host_move_decide(&mover->state, event)
                                       : HOST_MOVE_OUT_OF_TURN;

    switch (action) {
    case HOST_MOVE_OUT_OF_TURN:
        return error_set(error, "%s sent frame %u out of turn", mover->peer->name, frame.type);
    case HOST_MOVE_DO_ACCEPT:
        accept_offer(mover);
        break;
    case HOST_MOVE_DO_GATE:
        gate(mover);
        break;
    case HOST_MOVE_DO_REBUILD:
        connection_import_take(&mover->import, frame.body);
        break;
    case HOST_MOVE_DO_SAY_READY:
        host_target_say_ready(mover, frame.body);
        break;
    case HOST_MOVE_DO_COMMIT:
        link_send(mover->link, FRAME_COMMIT, SPAN(""));
        break;
    default:
        error_format(error, "%s gave up: %.*s", mover->peer->name,
                     (int)MIN(frame.body.length, ERROR_TEXT_MAX), frame.body.data);
        conclude(mover, action, error->text);
    }
    return 0;
}

bool host_mover_hear(struct host_mover *mover, struct move_frame frame)
{
    struct error error;
    enum engine_progress progress = read_body(mover, frame, &error);

    if (progress == ENGINE_FAILED || (progress == ENGINE_DONE && act(mover, frame, &error) < 0))
        helper_review_fail(mover->review, error.text);
    return progress != ENGINE_PENDING;
}

void host_mover_send(struct host_mover *mover, const struct steering_step *step)
{
    assert(mover->state == HOST_MOVE_IDLE);
    host_move_decide(&mover->state, HOST_MOVE_ORDERED);
    mover->step = *step;
    begin(mover);
    host_source_offer(mover);
}

static void on_timer(evutil_socket_t fd, short what, void *mover)
{
    (void)fd, (void)what;
    host_mover_go_on(mover);
}

static void on_deadline(evutil_socket_t fd, short what, void *data)
{
    struct host_mover *mover = data;

    (void)fd, (void)what;
    helper_review_fail(mover->review, "handing hosts over took too long");
}

bool host_mover_init(struct host_mover *mover, const struct helper_context *context,
                     const struct helper_peer *peer, struct move_link *link,
                     struct helper_review *review, host_move_ended *ended, void *data)
{
    *mover = (struct host_mover){.context = context,
                                 .peer = peer,
                                 .link = link,
                                 .review = review,
                                 .ended = ended,
                                 .data = data,
                                 .timer = evtimer_new(context->move.base, on_timer, mover),
                                 .deadline = evtimer_new(context->move.base, on_deadline, mover)};
    return mover->timer && mover->deadline;
}

void host_mover_end(struct host_mover *mover)
{
    enum host_move_action action = host_move_decide(&mover->state, HOST_MOVE_BROKEN);

    if (action != HOST_MOVE_DO_NOTHING)
        conclude(mover, action, "the steering link broke");
    forget(mover);
    timer_free(mover->timer);
    timer_free(mover->deadline);
    mover->timer = mover->deadline = NULL;
}
