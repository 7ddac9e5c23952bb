#include "controller/daemon/admin_api.h"

#include <stdlib.h>

#include "common/clock.h"
#include "controller/daemon/hotkeys.h"
#include "controller/daemon/node_progress.h"
#include "controller/daemon/status.h"

#define NAMES_SHOWN 12
#define RECONNECTING_MS 1000

static int refuse_node(const struct cluster *cluster, const char *name, struct error *error)
{
    uint32_t shown = 0;

    error_format(error, "there is no node '%.64s'; the nodes are", name);
    for (uint32_t i = 0; i < cluster->node_count && shown <= NAMES_SHOWN; i++)
        if (cluster->nodes[i].entry.membership != MEMBERSHIP_REMOVED)
            error_format(error, "%s %s", error->text,
                         shown++ < NAMES_SHOWN ? cluster->nodes[i].entry.name : "...");
    return -1;
}

static int find_node(const struct admin_call *call, bool removed_too, uint32_t *node,
                     struct error *error)
{
    const char *name = json_string_value(json_object_get(call->body, "node"));

    if (!name)
        return error_set(error, "the call names no node");
    *node = cluster_find_node(call->cluster, name);
    if (*node == CLUSTER_NONE ||
        (!removed_too && call->cluster->nodes[*node].entry.membership == MEMBERSHIP_REMOVED))
        return refuse_node(call->cluster, name, error);
    return 0;
}

int admin_find_node(const struct admin_call *call, uint32_t *node, struct error *error)
{
    return find_node(call, false, node, error);
}

int admin_find_block_set(const struct admin_call *call, uint32_t *index, struct error *error)
{
    const struct nal_pool *pool = &call->controller->config.cluster.pool;
    const char *text = json_string_value(json_object_get(call->body, "address"));
    struct endpoint at;
    int64_t found;

    if (!text)
        return error_set(error, "the call names no address");
    if (endpoint_parse(text, pool->port, &at, error) < 0)
        return -1;
    found = nal_pool_block_set(pool, at.address);
    if (found < 0 || at.port != pool->port)
        return error_set(error, "%s is not in the pool, which is %s to %s on port %u", text,
                         controller_address(call->controller, 0).text,
                         controller_address(call->controller, pool->count - 1).text, pool->port);
    *index = (uint32_t)found;
    return 0;
}

static int reply(const struct admin_call *call, json_t *body, struct error *error)
{
    if (!body)
        return error_set(error, "out of memory");
    channel_reply(call->channel, call->id, body);
    return 0;
}

/* Without a mandate, this controller may have a successor that it has not heard of. */
static int confirm_lead(const struct admin_call *call, struct error *error)
{
    bool sure = clock_now_ms() < call->controller->storage->mandate_until;

    return reply(call,
                 json_pack("{s:b, s:I}", "sure", sure, "term", (json_int_t)call->cluster->term),
                 error);
}

static int show_status(const struct admin_call *call, struct error *error)
{
    bool with_block_sets = !json_is_false(json_object_get(call->body, "block_sets"));

    return reply(call, status_encode(call->controller, with_block_sets), error);
}

static int show_plan(const struct admin_call *call, struct error *error)
{
    struct policy_plan plan = {0};
    int result = cluster_preview(call->cluster, &plan, error);

    if (result == 0)
        result = reply(call, status_encode_plan(call->controller, &plan), error);
    policy_plan_free(&plan);
    return result;
}

static int locate(const struct admin_call *call, struct error *error)
{
    uint32_t index;

    if (admin_find_block_set(call, &index, error) < 0)
        return -1;
    return reply(call, status_encode_block_set(call->controller, index), error);
}

static void on_hotkeys(json_t *result, void *data)
{
    struct pending_replies **pending_replies = data;

    pending_replies_answer(*pending_replies, (uintptr_t)data, result);
    free(pending_replies);
}

static int show_hotkeys(const struct admin_call *call, struct error *error)
{
    json_int_t limit = json_integer_value(json_object_get(call->body, "limit"));
    uint32_t index = CLUSTER_NONE;
    struct pending_replies **pending_replies;

    if (limit < 1 || limit > HOTKEYS_MAX)
        return error_set(error, "the limit must be from 1 to %d", HOTKEYS_MAX);
    if (json_object_get(call->body, "address") && admin_find_block_set(call, &index, error) < 0)
        return -1;
    if (!(pending_replies = malloc(sizeof(struct pending_replies *))))
        return error_set(error, "out of memory");
    *pending_replies = &call->controller->pending_replies;
    pending_replies_add(
        *pending_replies,
        (struct pending_reply){call->channel, call->id, .answer = (uintptr_t)pending_replies});
    hotkeys_gather(call->controller, index, (size_t)limit, on_hotkeys, pending_replies);
    return 0;
}

static int show_events(const struct admin_call *call, struct error *error)
{
    const char *name = NULL;
    json_int_t limit = EVENTS_MAX;
    enum event_kind kind = EVENT_NONE;

    if (json_unpack(call->body, "{s?s, s?I}", "kind", &name, "limit", &limit) < 0 || limit < 1)
        return error_set(error, "the kind must be text, and the limit a count above 0");
    if (name && event_kind_parse(name, &kind, error) < 0)
        return -1;
    return reply(call,
                 json_pack("{s:o}", "events",
                           event_list_encode(&call->controller->events.list, kind, (size_t)limit)),
                 error);
}

static int show_progress(const struct admin_call *call, struct error *error)
{
    uint32_t node;

    if (find_node(call, true, &node, error) < 0)
        return -1;
    return reply(call, node_progress_encode(call->controller, node), error);
}

static const struct admin_op {
    const char *name;
    admin_fn *handle;
    bool early; /* may be answered before enough agents have accepted this controller */
} ops[] = {
    {"leader", confirm_lead, true},      {"status", show_status, true},
    {"plan", show_plan, false},          {"locate", locate, true},
    {"hotkeys", show_hotkeys, false},    {"events", show_events, true},
    {"progress", show_progress, false},  {"move", admin_move, false},
    {"drain", admin_drain, false},       {"undrain", admin_undrain, false},
    {"add_node", admin_add_node, false}, {"remove_node", admin_remove_node, false},
    {"pause", admin_pause, false},       {"pin", admin_pin, false},
    {"stop", admin_stop, false},         {"stopping", admin_stopping, false},
    {"protect", admin_protect, false},   {"switch", admin_switch, false},
};

/* Just after a take-over or a broken connection, an order would find a sound node "not up". */
static bool is_reconnecting(const struct cluster_node *node)
{
    return node->admission == ADMISSION_ACTIVE && !node->granted &&
           node->silent_since != CLUSTER_NEVER &&
           clock_now_ms() < node->silent_since + RECONNECTING_MS;
}

/* Returns why the caller should try again later, or NULL if the call can be answered now. */
static const char *why_try_later(const struct admin_call *call, const struct admin_op *op)
{
    const struct storage *storage = call->controller->storage;

    if (!call->cluster)
        return storage->leader.port     ? "another controller leads"
               : *storage->trouble.text ? storage->trouble.text
                                        : "no controller leads yet";
    if (op->early)
        return NULL;
    if (call->cluster->phase != PHASE_LEADING)
        return "the controller is waiting for most of the agents";
    for (uint32_t i = 0; i < call->cluster->node_count; i++)
        if (is_reconnecting(&call->cluster->nodes[i]))
            return "the controller is connecting to an agent";
    return NULL;
}

/* Nothing was done, so nalctl may ask again, here or at the leader. */
static void reply_try_later(const struct admin_call *call, const char *cause)
{
    const struct storage *storage = call->controller->storage;

    channel_reply(call->channel, call->id,
                  json_pack("{s:s, s:b, s:s*}", "error", cause, "retry", true, "leader",
                            storage->leader.port ? endpoint_text(storage->leader).text : NULL));
}

static void on_request(struct channel *channel, uint64_t id, const char *name, json_t *body,
                       void *data)
{
    struct controller *controller = data;
    struct admin_call call = {controller, controller->cluster, channel, id, body};
    const struct admin_op *op = ops;
    const char *obstacle;
    struct error error;

    while (op < ops + COUNT_OF(ops) && strcmp(op->name, name) != 0)
        op++;
    if (op == ops + COUNT_OF(ops))
        channel_refuse(channel, id, "the controller, version " NAL_VERSION ", has no such call");
    else if ((obstacle = why_try_later(&call, op)))
        reply_try_later(&call, obstacle);
    else if (pending_replies_reserve(&controller->pending_replies, &error) < 0 ||
             op->handle(&call, &error) < 0)
        channel_refuse(channel, id, error.text);
}

static void on_closed(struct channel *channel, const char *cause, void *data)
{
    struct controller *controller = data;

    (void)cause;
    pending_replies_forget(&controller->pending_replies, channel);
}

const struct channel_handlers admin_handlers = {on_request, on_closed};
