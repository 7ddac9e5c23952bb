/* Turns the core's actions into calls to an agent, and passes the agent's notices to the core. */
#include <stdlib.h>

#include "common/clock.h"
#include "controller/daemon/agent_link.h"
#include "controller/daemon/helper_calls.h"
#include "controller/daemon/standby_calls.h"
#include "controller/state/record_json.h"

/* A move ends by its own limits, and polls show whether its source lives. */
#define MOVE_CALL_MS ((int64_t)7 * 24 * 3600 * 1000)

static void on_closed(struct channel *channel, const char *cause, void *data)
{
    (void)channel;
    link_fail(data, cause);
}

static void on_request(struct channel *channel, uint64_t id, const char *op, json_t *body,
                       void *data)
{
    struct agent_link *link = data;

    if (strcmp(op, "leaving") == 0)
        cluster_on_leaving(link->controller->cluster, link->node, clock_now_ms());
    else if (strcmp(op, "surge") == 0)
        cluster_on_surge(link->controller->cluster, link->node, clock_now_ms());
    else if (strcmp(op, "poll_me") == 0)
        cluster_on_poll_request(link->controller->cluster, link->node, clock_now_ms());
    else if (strcmp(op, "revoke") == 0)
        standby_calls_on_revoke(link, id, body);
    else
        channel_refuse(channel, id, "unknown call");
    controller_wake(link->controller);
}

static void send_hello(struct agent_link *link, const struct cluster_node *node)
{
    static const struct channel_handlers handlers = {on_request, on_closed};
    struct controller *controller = link->controller;
    const struct nal_pool *pool = &controller->config.cluster.pool;
    struct error error;

    if (node->entry.address.address == HOST_UNRESOLVED) {
        event_active(link->failed, EV_TIMEOUT, 0); /* which starts a lookup */
        return;
    }
    if (!link->channel)
        link->channel = channel_connect(controller->base, controller->tls, 0, node->entry.address,
                                        &handlers, link, &error);
    if (!link->channel) {
        link_note_trouble(link, error.text);
        event_active(link->failed, EV_TIMEOUT, 0);
        return;
    }
    channel_call(link->channel, "hello",
                 json_pack("{s:I, s:s, s:s, s:I, s:i, s:s, s:I}", "term",
                           (json_int_t)node->hello_term, "name", node->entry.name, "network",
                           address_text(pool->network).text, "addresses", (json_int_t)pool->count,
                           "port", pool->port, "reach",
                           cluster_reach_names[link->controller->config.cluster.reach], "run",
                           (json_int_t)controller->cluster->standbys.run),
                 LINK_CALL_MS, link_on_hello, link);
}

static json_t *encode_batch(const struct cluster_action *action, const struct cluster_node *node)
{
    json_t *pairs = json_array();
    json_t *logged = action->kind == ACTION_ASSIGN && node->log.on ? json_array() : NULL;

    for (size_t i = 0; i < action->pair_count; i++) {
        json_array_append_new(pairs, json_pack("[I, I]", (json_int_t)action->pairs[i].index,
                                               (json_int_t)action->pairs[i].epoch));
        json_array_append_new(logged, json_integer((json_int_t)action->pairs[i].logged_epoch));
    }
    return json_pack("{s:I, s:o, s:o*}", "incarnation", (json_int_t)node->entry.incarnation,
                     "block_sets", pairs, "restore", logged);
}

static json_t *encode_grant(const struct cluster_action *action)
{
    return json_pack("{s:I, s:I}", "at", (json_int_t)action->at, "after",
                     (json_int_t)action->after_ms);
}

static json_t *encode_poll(const struct agent_link *link, const struct cluster_action *action)
{
    json_t *body = action->grants ? encode_grant(action) : json_object();

    if (!action->all_claims && link->claims_version >= 0)
        json_object_set_new(body, "claims_version", json_integer(link->claims_version));
    if (link->controller->cluster->nodes[link->node].log.kept)
        json_object_set_new(body, "restoring", json_true());
    helper_calls_add_watch(body, action);
    switch_calls_add_to_poll(link, body);
    return body;
}

static int order_move(struct agent_link *link, const struct cluster_move *move, struct error *error)
{
    const struct cluster_entry *target = &link->controller->cluster->nodes[move->to].entry;
    struct link_pending_call *pending = malloc(sizeof *pending);

    if (!pending)
        return error_set(error, "out of memory");
    *pending = (struct link_pending_call){.link = link, .move = move->id};
    LIST_INSERT_HEAD(&link->pending_calls, pending, others);
    channel_call(link->channel, "move",
                 json_pack("{s:I, s:I, s:I, s:s, s:I, s:I, s:I, s:b}", "index",
                           (json_int_t)move->index, "epoch", (json_int_t)move->epoch, "new_epoch",
                           (json_int_t)move->new_epoch, "to", target->name, "incarnation",
                           (json_int_t)target->incarnation, "move_port",
                           link->controller->links[move->to]->move_port, "rate",
                           (json_int_t)move->rate, "must_fit", move->must_fit),
                 MOVE_CALL_MS, link_on_move, pending);
    return 0;
}

static const char *const outcome_names[] = {
    [OUTCOME_TAKEN] = "taken", [OUTCOME_REFUSED] = "refused", [OUTCOME_UNKNOWN] = "unknown"};

static void on_resolved(struct agent_link *link, json_t *body, void *query)
{
    const char *name = json_string_value(json_object_get(body, "outcome"));

    for (size_t i = 0; name && i < COUNT_OF(outcome_names); i++)
        if (strcmp(name, outcome_names[i]) == 0)
            cluster_on_resolve(link->controller->cluster, query, (enum move_outcome)i,
                               clock_now_ms());
    free(query);
}

/* If the question cannot be put now, the source's next poll brings it up again. */
static void ask_outcome(struct agent_link *link, const struct cluster_outcome_query *query)
{
    struct cluster_outcome_query *kept = malloc(sizeof *kept);

    if (!kept)
        return;
    *kept = *query;
    if (!link_ask(link, "resolve",
                  json_pack("{s:I, s:I, s:I}", "index", (json_int_t)query->index, "epoch",
                            (json_int_t)query->new_epoch, "incarnation",
                            (json_int_t)query->target_incarnation),
                  on_resolved, kept))
        free(kept);
}

static json_t *encode_outcome(const struct cluster_action *action)
{
    return json_pack("{s:I, s:I, s:s}", "index", (json_int_t)action->query->index, "epoch",
                     (json_int_t)action->query->new_epoch, "outcome",
                     outcome_names[action->outcome]);
}

static void call(struct agent_link *link, const char *op, json_t *body, channel_reply_fn *done)
{
    channel_call(link->channel, op, body, LINK_CALL_MS, done, link);
}

static void send_call(struct agent_link *link, const struct cluster_action *action)
{
    const struct cluster *cluster = link->controller->cluster;
    const struct cluster_node *node = &cluster->nodes[link->node];

    if (action->kind == ACTION_VIEW)
        call(link, "view", view_encode(cluster), link_on_view);
    else if (action->kind == ACTION_POLL)
        call(link, "poll", encode_poll(link, action), link_on_poll);
    else if (action->kind == ACTION_HEARTBEAT)
        call(link, "heartbeat", action->grants ? encode_grant(action) : NULL, link_on_heartbeat);
    else if (action->kind >= ACTION_BEGIN_COPIES && action->kind <= ACTION_TESTIFY)
        standby_calls_send(link, action);
    else if (action->kind == ACTION_GRANT)
        channel_notify(link->channel, "grant", encode_grant(action));
    else if (action->kind == ACTION_ASSIGN)
        call(link, "assign",
             standby_calls_add_testimony(cluster, action, encode_batch(action, node)),
             link_on_assign);
    else if (action->kind == ACTION_DROP)
        call(link, "drop", encode_batch(action, node), link_on_done);
    else if (action->kind == ACTION_RESOLVE)
        ask_outcome(link, action->query);
    else if (action->kind == ACTION_OUTCOME)
        call(link, "outcome", encode_outcome(action), link_on_done);
    else if (action->kind == ACTION_CANCEL)
        call(link, "cancel", json_pack("{s:I}", "index", (json_int_t)action->move->index),
             link_on_done);
}

int link_act(struct controller *controller, const struct cluster_action *action,
             struct error *error)
{
    struct agent_link **link = &controller->links[action->node];

    if (!*link && !(*link = link_new(controller, action->node)))
        return error_set(error, "out of memory");
    if (action->kind == ACTION_HELLO)
        send_hello(*link, &controller->cluster->nodes[action->node]);
    else if (action->kind == ACTION_HANG_UP)
        link_hang_up(*link);
    else if (action->kind == ACTION_MOVE)
        return order_move(*link, action->move, error);
    else if (action->kind == ACTION_STEER)
        return helper_calls_steer(*link, action->steer, error);
    else
        send_call(*link, action);
    return 0;
}
