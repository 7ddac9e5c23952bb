#include "controller/daemon/helper_calls.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"

struct steer_call {
    struct link_pending_call pending; /* first, since a hang-up frees it */
    uint32_t index, to;
    bool names_hosts;
};

static json_t *encode_numbers(const uint32_t *numbers, size_t count)
{
    json_t *list = json_array();

    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, json_integer(numbers[i]));
    return list;
}

void helper_calls_add_watch(json_t *poll, const struct cluster_action *action)
{
    if (action->watch_count)
        json_object_set_new(poll, "watch", encode_numbers(action->watch, action->watch_count));
}

static void on_steered(json_t *body, const char *failure, void *data)
{
    struct steer_call *call = data;
    struct controller *controller = call->pending.link->controller;
    struct agent_link *target = controller->links[call->to];

    if (!body) {
        link_fail(call->pending.link, failure);
        return;
    }
    if (!failure && call->names_hosts && !json_integer_value(json_object_get(body, "hosts")))
        failure = "none of the hosts could be steered";
    if (failure)
        log_warning("steer hosts of %s to %s: %s", controller_address(controller, call->index).text,
                    controller->cluster->nodes[call->to].entry.name, failure);
    else
        controller->journal.resets += (uint64_t)json_integer_value(json_object_get(body, "resets"));
    if (target != call->pending.link)
        snprintf(target->steer_failure, sizeof target->steer_failure, "%s", failure ? failure : "");
    cluster_on_steer(controller->cluster, call->index, failure != NULL, clock_now_ms());
    controller_wake(controller);
    LIST_REMOVE(&call->pending, others);
    free(call);
}

static json_t *encode_order(const struct controller *controller, const struct policy_steer *order)
{
    const struct cluster *cluster = controller->cluster;
    const struct cluster_entry *target = &cluster->nodes[order->to].entry;

    return json_pack("{s:I, s:I, s:s, s:I, s:I, s:o*, s:s*}", "index", (json_int_t)order->index,
                     "epoch", (json_int_t)cluster->sets[order->index].epoch, "to", target->name,
                     "incarnation", (json_int_t)target->incarnation, "move_port",
                     controller->links[order->to]->move_port, "hosts",
                     order->host_count ? encode_numbers(order->hosts, order->host_count) : NULL,
                     "from", order->host_count ? NULL : cluster->nodes[order->from].entry.name);
}

int helper_calls_steer(struct agent_link *link, const struct policy_steer *order,
                       struct error *error)
{
    const struct controller *controller = link->controller;
    const struct cluster_node *nodes = controller->cluster->nodes;
    struct steer_call *call = malloc(sizeof *call);

    if (!call)
        return error_set(error, "out of memory");
    *call = (struct steer_call){{.link = link}, order->index, order->to, order->host_count > 0};
    LIST_INSERT_HEAD(&link->pending_calls, &call->pending, others);
    if (order->host_count)
        log_info("steering %u client %s of %s to %s: %s", order->host_count,
                 order->host_count == 1 ? "host" : "hosts",
                 controller_address(controller, order->index).text, nodes[order->to].entry.name,
                 order->reason);
    else
        log_info("ending %s's help with %s: %s", nodes[order->from].entry.name,
                 controller_address(controller, order->index).text, order->reason);
    channel_call(link->channel, "steer", encode_order(controller, order), LINK_CALL_MS, on_steered,
                 call);
    return 0;
}
