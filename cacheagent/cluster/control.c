#include "cacheagent/cluster/control.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/random.h>

#include "cacheagent/cluster/call.h"
#include "cacheagent/cluster/standbys.h"
#include "common/log.h"
#include "common/timer.h"

static const struct operation {
    const char *name;
    call_fn *run;
    bool leader_only;
} operations[] = {
    {"hello", call_hello, false},
    {"keys", call_keys, false},
    {"vouch", call_vouch, false},
    {"resolve", call_resolve, false},
    {"view", call_view, true},
    {"heartbeat", call_heartbeat, true},
    {"arm", call_arm, false},
    {"revoke", call_revoke, false},
    {"testify", call_testify, true},
    {"begin_copies", call_begin_copies, true},
    {"end_copies", call_end_copies, true},
    {"discard_copies", call_discard_copies, true},
    {"poll", call_poll, true},
    {"grant", call_grant, true},
    {"assign", call_assign, true},
    {"drop", call_drop, true},
    {"move", call_move, true},
    {"cancel", call_cancel, true},
    {"hotkeys", call_hotkeys, true},
    {"outcome", call_outcome, true},
    {"steer", call_steer, true},
    {"stop", call_stop, true},
};

static int run(struct control_call *call, const char *name)
{
    for (const struct operation *each = operations; each < operations + COUNT_OF(operations);
         each++) {
        if (strcmp(each->name, name) != 0)
            continue;
        if (each->leader_only && call->channel != call->control->leader)
            return error_set(
                &call->error,
                "this connection is not the leading controller's, whose term is %" PRIu64,
                call->node->owner.term);
        return each->run(call);
    }
    return error_set(&call->error, "unknown call");
}

static void on_request(struct channel *channel, uint64_t id, const char *op, json_t *body,
                       void *data)
{
    struct control *control = data;
    struct control_call call = {
        .control = control, .node = control->node, .channel = channel, .id = id, .body = body};

    if (run(&call, op) < 0)
        channel_refuse(channel, id, call.error.text);
    else if (!call.deferred)
        channel_reply(channel, id, call.reply);
}

static void forget_leader(struct control *control)
{
    control->leader = NULL;
    control->greetings++;
    standby_note_hang_up(&control->node->owner);
    node_standbys_review_all(control->node);
}

static void on_closed(struct channel *channel, const char *cause, void *data)
{
    struct control *control = data;

    if (channel != control->leader)
        return;
    log_info("the controller is gone: %s", cause);
    forget_leader(control);
}

void control_say_leaving(struct control *control)
{
    if (control->leader)
        channel_notify(control->leader, "leaving", NULL);
}

void control_request_poll(struct control *control)
{
    if (control->leader)
        channel_notify(control->leader, "poll_me", NULL);
}

void control_hang_up(struct control *control)
{
    channel_close(control->leader);
    forget_leader(control);
}

struct control *control_open(struct node *node, struct error *error)
{
    static const struct channel_handlers handlers = {on_request, on_closed};
    struct control *control = calloc(1, sizeof *control);

    if (!control || getrandom(&control->boot, sizeof control->boot, 0) < 0) {
        error_format_errno(error, "start the control channel");
    } else {
        control->node = node;
        control->boot &= UINT32_MAX;
        control->polled_ms = clock_now_ms();
        control->listener = channel_listen(node->base, node->control_tls, node->config.agent.listen,
                                           &handlers, control, error);
        if (control->listener && surge_watch_start(control, error) == 0)
            return control;
    }
    control_close(control);
    return NULL;
}

void control_close(struct control *control)
{
    if (!control)
        return;
    channel_listener_free(control->listener);
    timer_free(control->surge_watch.timer);
    json_decref(control->view);
    free(control);
}
