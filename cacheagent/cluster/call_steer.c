/* The order that gives client hosts of a block set to a helper, or takes them back. */
#include <stdio.h>
#include <stdlib.h>

#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/call.h"
#include "cacheagent/cluster/helpers.h"

static json_t *pack_figures(const struct steer_figures *figures)
{
    return json_pack("{s:I, s:I, s:I, s:I}", "hosts", (json_int_t)figures->hosts, "connections",
                     (json_int_t)figures->moves.connections, "resets",
                     (json_int_t)figures->moves.resets, "cut_us",
                     (json_int_t)figures->moves.cut_us);
}

static void on_ended(const struct steer_figures *figures, const char *failure, void *ticket)
{
    call_ticket_answer(ticket, failure ? NULL : pack_figures(figures), failure);
}

static void read_hosts(struct control_call *call, struct steer_request *request, uint32_t *hosts)
{
    const json_t *list = json_object_get(call->body, "hosts");

    if ((list || *request->to.name) &&
        (!json_is_array(list) || json_array_size(list) > HOST_ORDER_HOSTS_MAX)) {
        call->malformed = true;
        error_format(&call->error, "hosts must be a list of at most %d", HOST_ORDER_HOSTS_MAX);
        return;
    }
    for (size_t i = 0; i < json_array_size(list); i++) {
        uint32_t host = (uint32_t)call_count(call, json_array_get(list, i), "a host", UINT32_MAX);

        if (host && !(*request->to.name && helped_is_unheeding(call->node->helpers, host)))
            hosts[request->host_count++] = host;
    }
    if (!list)
        request->from = json_object_get(call->body, "from")
                            ? call_text(call, call->body, "from", CONFIG_NAME_MAX)
                            : "";
}

static void read_target(struct control_call *call, struct steer_request *request)
{
    const char *to = call_text(call, call->body, "to", sizeof request->to.name);

    if (strcmp(to, call->node->config.agent.name) == 0)
        return;
    snprintf(request->to.name, sizeof request->to.name, "%s", to);
    request->to.incarnation = call_field(call, "incarnation");
    request->move_port.port = (uint16_t)call_count(call, json_object_get(call->body, "move_port"),
                                                   "move_port", UINT16_MAX);
}

int call_steer(struct control_call *call)
{
    struct node_block_set *set =
        node_block_set_find(call->node, call_index(call, json_object_get(call->body, "index")));
    uint64_t epoch = call_field(call, "epoch");
    uint32_t hosts[HOST_ORDER_HOSTS_MAX];
    struct steer_request request = {.hosts = hosts};
    struct call_ticket *ticket;

    read_target(call, &request);
    read_hosts(call, &request, hosts);
    if (call->malformed)
        return -1;
    if (!set || set->owner_set->epoch != epoch)
        return error_set(&call->error, "this node does not have the block set at that epoch");
    if (set->owner_set->state != BLOCK_SET_SERVING)
        return error_set(&call->error, "the block set is moving");
    if (!set->helped && !*request.to.name) {
        call->reply = pack_figures(&(struct steer_figures){0});
        return 0;
    }
    if (!(ticket = call_ticket_new(call)))
        return -1;
    if (helped_steer(set, &request, (struct steer_waiter){on_ended, ticket}, &call->error) < 0) {
        free(ticket);
        return -1;
    }
    call->deferred = true;
    return 0;
}
