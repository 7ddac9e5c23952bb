/* The calls that change something. Each is logged, and answered once it is saved. */
#include <stdio.h>

#include "common/clock.h"
#include "common/quantity.h"
#include "controller/core/switch.h"
#include "controller/daemon/admin_api.h"
#include "controller/daemon/protection.h"
#include "controller/daemon/switch_calls.h"

static int accept_order(const struct admin_call *call, enum event_kind kind, const char *verb,
                        const char *object)
{
    /* The object of a drain, or of a change of members, is a node. */
    events_note(call->controller, kind, kind == EVENT_ORDER ? NULL : object, false,
                "%s %s, as %s asked", verb, object,
                address_text(channel_peer(call->channel).address).text);
    pending_replies_add(&call->controller->pending_replies,
                        (struct pending_reply){.channel = call->channel,
                                               .call = call->id,
                                               .revision = call->cluster->revision});
    controller_wake(call->controller);
    return 0;
}

int admin_move(const struct admin_call *call, struct error *error)
{
    json_int_t rate = (json_int_t)call->cluster->settings.move_rate;
    struct pending_reply pending_reply = {.channel = call->channel, .call = call->id};
    uint32_t index, node;

    if (json_unpack(call->body, "{s?I}", "rate", &rate) < 0 ||
        (rate != 0 && rate < (json_int_t)KIB))
        return error_set(error, "the rate is at least 1K a second, or 0 for no limit");
    if (admin_find_block_set(call, &index, error) < 0 || admin_find_node(call, &node, error) < 0 ||
        cluster_ask_move(call->cluster, index, node, rate,
                         json_is_true(json_object_get(call->body, "force")), clock_now_ms(),
                         &pending_reply.move, error) < 0)
        return -1;
    pending_replies_add(&call->controller->pending_replies, pending_reply);
    controller_wake(call->controller);
    return 0;
}

int admin_drain(const struct admin_call *call, struct error *error)
{
    uint32_t node;

    if (admin_find_node(call, &node, error) < 0 || cluster_drain(call->cluster, node, error) < 0)
        return -1;
    return accept_order(call, EVENT_DRAIN, "draining", call->cluster->nodes[node].entry.name);
}

int admin_undrain(const struct admin_call *call, struct error *error)
{
    uint32_t node;

    if (admin_find_node(call, &node, error) < 0)
        return -1;
    cluster_undrain(call->cluster, node);
    return accept_order(call, EVENT_DRAIN, "undraining", call->cluster->nodes[node].entry.name);
}

int admin_add_node(const struct admin_call *call, struct error *error)
{
    const struct config_key *limits = &node_config_keys[NODE_KEY_CAPACITY];
    struct cluster_entry entry = {.capacity = 1};
    const char *name, *address, *zone = "";

    if (json_unpack(call->body, "{s:s, s:s, s?F, s?s}", "node", &name, "address", &address,
                    "capacity", &entry.capacity, "zone", &zone) < 0)
        return error_set(error, "the call needs a node and an address");
    if (entry.capacity < limits->min || entry.capacity > limits->max)
        return error_set(error, "the capacity must be from %g to %g", limits->min, limits->max);
    snprintf(entry.name, sizeof entry.name, "%s", name);
    snprintf(entry.zone, sizeof entry.zone, "%s", zone);
    if (config_check_name(name, error) < 0 || (*zone && config_check_name(zone, error) < 0) ||
        host_parse(address, AGENT_PORT, entry.host, &entry.address, error) < 0 ||
        controller_config_check_agent(&call->controller->config, entry.address, error) < 0 ||
        cluster_add_node(call->cluster, &entry, error) < 0)
        return -1;
    return accept_order(call, EVENT_MEMBER, "adding", name);
}

int admin_remove_node(const struct admin_call *call, struct error *error)
{
    uint32_t node;

    if (admin_find_node(call, &node, error) < 0 ||
        cluster_remove_node(call->cluster, node, error) < 0)
        return -1;
    return accept_order(call, EVENT_MEMBER, "removing", call->cluster->nodes[node].entry.name);
}

int admin_pause(const struct admin_call *call, struct error *error)
{
    int paused;

    if (json_unpack(call->body, "{s:b}", "paused", &paused) < 0)
        return error_set(error, "the call needs paused, true or false");
    cluster_pause(call->cluster, paused);
    return accept_order(call, EVENT_ORDER, paused ? "pausing" : "resuming", "the balancing");
}

int admin_protect(const struct admin_call *call, struct error *error)
{
    struct key_prefixes prefixes = call->cluster->protected;
    struct span prefix;
    int protected;

    if (json_unpack(call->body, "{s:s%, s:b}", "prefix", &prefix.data, &prefix.length, "protected",
                    &protected) < 0)
        return error_set(error, "the call needs a prefix, and protected, true or false");
    if (key_prefix_check(prefix, error) < 0)
        return -1;
    if (protected && (protection_check_engines(call->controller, error) < 0 ||
                      key_prefixes_add(&prefixes, prefix, error) < 0))
        return -1;
    if (!protected && !key_prefixes_remove(&prefixes, prefix))
        return error_set(error,
                         "that is none of the protected prefixes, which nalctl status lists");
    cluster_protect(call->cluster, &prefixes);
    return accept_order(call, EVENT_ORDER,
                        protected ? "protecting the prefix" : "unprotecting the prefix",
                        prefix.data);
}

int admin_switch(const struct admin_call *call, struct error *error)
{
    const char *name = json_string_value(json_object_get(call->body, "step"));
    enum switch_step step;

    if (!switch_step_read_order(name, &step))
        return error_set(error, "the call needs a step: through, warm or done");
    if (switch_check_order(call->controller, step, error) < 0 ||
        cluster_switch_to(call->cluster, step, error) < 0)
        return -1;
    return accept_order(call, EVENT_ORDER, "switching to", name);
}

int admin_pin(const struct admin_call *call, struct error *error)
{
    uint32_t index;
    int pinned;

    if (json_unpack(call->body, "{s:b}", "pinned", &pinned) < 0)
        return error_set(error, "the call needs pinned, true or false");
    if (admin_find_block_set(call, &index, error) < 0)
        return -1;
    cluster_pin(call->cluster, index, pinned);
    return accept_order(call, EVENT_ORDER, pinned ? "pinning" : "unpinning",
                        controller_address(call->controller, index).text);
}
