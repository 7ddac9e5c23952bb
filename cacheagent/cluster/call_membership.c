/* The calls that say who leads and who belongs: hello, view, grant, heartbeat and vouch. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "cacheagent/cluster/call.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/cluster/lease_timer.h"
#include "cacheagent/cluster/node_log.h"
#include "cacheagent/cluster/protection.h"
#include "cacheagent/cluster/standbys.h"
#include "cacheagent/cluster/switching.h"
#include "cacheagent/rules/helper_lease.h"
#include "common/clock.h"
#include "common/log.h"

#define MEMBERS_MAX 4096

static int check_identity(struct control_call *call)
{
    const struct agent_config *config = &call->node->config;
    const struct nal_pool *pool = &config->cluster.pool;
    const char *name = call_text(call, call->body, "name", CONFIG_NAME_MAX);
    const char *network = call_text(call, call->body, "network", sizeof(struct endpoint_text));
    uint64_t addresses = call_field(call, "addresses"), port = call_field(call, "port");
    const char *reach = json_object_get(call->body, "reach")
                            ? call_text(call, call->body, "reach", CONFIG_NAME_MAX)
                            : cluster_reach_names[REACH_ARP];

    if (call->malformed)
        return -1;
    if (strcmp(name, config->agent.name) != 0)
        return error_set(&call->error,
                         "the agent there is named %s, not %s; give it one name in both configs",
                         config->agent.name, name);
    if (strcmp(reach, cluster_reach_names[config->cluster.reach]) != 0)
        return error_set(&call->error,
                         "its reach is %s, not %s; give every config the same [cluster]",
                         cluster_reach_names[config->cluster.reach], reach);
    if (strcmp(network, address_text(pool->network).text) != 0 || addresses != pool->count ||
        port != pool->port)
        return error_set(&call->error,
                         "its pool is %" PRIu32 " address%s of %s on port %u, and the pool cannot "
                         "change under a running cluster; give every config the same [cluster]",
                         COUNTED_ES(pool->count), address_text(pool->network).text, pool->port);
    return 0;
}

/* Late orders on an older connection, even the same controller's, must not follow newer ones. */
static void follow(struct control_call *call)
{
    struct control *control = call->control;

    if (control->leader == call->channel)
        return;
    channel_close(control->leader);
    control->leader = call->channel;
    control->greetings++;
    standby_note_greeting(&call->node->owner,
                          (uint64_t)json_integer_value(json_object_get(call->body, "run")));
    node_standbys_review_all(call->node);
    log_info("following the controller at %s, in term %" PRIu64,
             address_text(channel_peer(call->channel).address).text, call->node->owner.term);
}

/*
 * A helper may not have heard of the earlier agent's death, and would answer from its copies after
 * a write to the next owner. A controller waits for that, but one of version 0.1.0, which names no
 * run, starts the block sets anew at once. So that one hears nothing until those leases are over.
 */
static void outwait_former_helpers(const struct node *node)
{
    int64_t until_ms = node->alone_ms + HELPER_LEASE_MS + HELPER_MARGIN_MS;

    for (int64_t now_ms; (now_ms = clock_now_ms()) <= until_ms;)
        clock_sleep_us((until_ms + 1 - now_ms) * 1000);
}

int call_hello(struct control_call *call)
{
    struct node *node = call->node;
    const struct agent_settings *agent = &node->config.agent;
    uint64_t term = call_field(call, "term");
    struct error deposed, hindrance;

    if (check_identity(call) < 0)
        return -1;
    if (!json_object_get(call->body, "run"))
        outwait_former_helpers(node);
    /* A controller without a term only asks, before it takes one. */
    if (term && owner_check_term(&node->owner, term, &deposed) == 0)
        follow(call);
    call->reply = json_pack(
        "{s:I, s:I, s:I, s:O?, s:s, s:s, s:I, s:I, s:I, s:b, s:b, s:o*}", "term",
        (json_int_t)node->owner.term, "boot", (json_int_t)call->control->boot, "incarnation",
        (json_int_t)node->owner.lease.incarnation, "view", call->control->view, "version",
        NAL_VERSION, "engine", node->engine->ops->name, "memory", (json_int_t)node->size.memory,
        "threads", (json_int_t)node->size.threads, "move_port", (json_int_t)agent->move_port,
        "handover", node_hands_over(node), "estimates", node->engine->ops->estimates, "fault",
        *node->fault.text ? json_string(node->fault.text) : NULL);
    json_object_set_new(call->reply, "heartbeats", json_true());
    json_object_set_new(call->reply, "standbys", json_boolean(node->standbys));
    json_object_set_new(call->reply, "unaware_term",
                        json_integer((json_int_t)node->owner.controller.unaware_term));
    json_object_set_new(call->reply, "protects", json_boolean(node->engine->ops->protect));
    node_log_add_to_hello(node, call->reply);
    switching_add_to_hello(node, call->reply);
    if (helpers_check(node, &hindrance) == 0)
        json_object_set_new(call->reply, "helps", json_true());
    else
        json_object_set_new(call->reply, "cannot_help", json_string(hindrance.text));
    return 0;
}

/* Two zones whose names have one number only get fewer witnesses between them. */
static uint32_t number_zone(const char *name)
{
    uint32_t number = 0;

    while (name && *name)
        number = number * 31 + (unsigned char)*name++;
    return number;
}

static int read_member(struct control_call *call, const json_t *object, struct lease_member *member)
{
    const char *address = call_text(call, object, "address", sizeof(struct endpoint_text));

    snprintf(member->name, sizeof member->name, "%s",
             call_text(call, object, "name", sizeof member->name));
    member->zone = number_zone(json_string_value(json_object_get(object, "zone")));
    member->incarnation =
        call_count(call, json_object_get(object, "incarnation"), "incarnation", INT64_MAX);
    return call->malformed ? -1 : endpoint_parse(address, 0, &member->endpoint, &call->error);
}

int call_view(struct control_call *call)
{
    const struct lease *lease = &call->node->owner.lease;
    const json_t *nodes = json_object_get(call->body, "nodes");
    struct lease_view view = {
        .term = call_field(call, "term"),
        .version = call_field(call, "version"),
        .seed = (uint64_t)json_integer_value(json_object_get(call->body, "seed")),
        .lease_ms = (int64_t)call_count(call, json_object_get(call->body, "lease_ms"), "lease_ms",
                                        INT32_MAX),
        .count = json_array_size(nodes)};
    struct key_prefixes prefixes;
    int result = 0;

    if (key_prefixes_decode(json_object_get(call->body, "protected"), &prefixes, &call->error) < 0)
        return -1;
    if (view.count == 0 || view.count > MEMBERS_MAX)
        return error_set(&call->error, "nodes must be a list of 1 to %d", MEMBERS_MAX);
    if (!(view.members = calloc(view.count, sizeof *view.members)))
        return error_set(&call->error, "out of memory");
    for (size_t i = 0; result == 0 && i < view.count; i++)
        result = read_member(call, json_array_get(nodes, i), &view.members[i]);
    if (result == 0)
        result = lease_timer_take_view(call->node->lease_timer, &view, &call->error);
    free(view.members);
    if (result < 0)
        return -1;
    node_protect(call->node, &prefixes);
    switching_take_view(call->node, call->body);
    json_decref(call->control->view);
    call->control->view = json_copy(call->body);
    json_object_del(call->control->view, "op");
    json_object_del(call->control->view, "id");
    call->reply =
        json_pack("{s:I, s:I}", "incarnation", (json_int_t)lease->incarnation, "unvouched_ms",
                  (json_int_t)(clock_now_ms() - lease->vouched_former_ms));
    return node_log_note_view(call);
}

int call_grant(struct control_call *call)
{
    int64_t at_ms = (int64_t)call_field(call, "at");
    const json_t *after = json_object_get(call->body, "after");
    int64_t after_ms = after ? (int64_t)call_count(call, after, "after", INT32_MAX) : 0;

    if (call->malformed)
        return -1;
    lease_timer_grant(call->node->lease_timer, at_ms, after_ms);
    if (standby_note_grant(&call->node->owner))
        node_standbys_review_all(call->node);
    return 0;
}

int call_heartbeat(struct control_call *call)
{
    if (json_object_get(call->body, "at") && call_grant(call) < 0)
        return -1;
    call->reply = json_pack("{s:I, s:I}", "at", (json_int_t)clock_now_ms(), "incarnation",
                            (json_int_t)call->node->owner.lease.incarnation);
    return 0;
}

int call_vouch(struct control_call *call)
{
    const char *name = call_text(call, call->body, "name", CONFIG_NAME_MAX);
    struct lease_answer answer = lease_vouch(&call->node->owner.lease, name,
                                             call_field(call, "incarnation"), clock_now_ms());

    if (call->malformed)
        return -1;
    call->reply =
        json_pack("{s:b, s:b, s:I, s:I}", "vouched", answer.vouched, "fenced", answer.fenced,
                  "term", (json_int_t)answer.term, "version", (json_int_t)answer.version);
    return 0;
}
