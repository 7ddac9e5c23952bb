#include "controller/daemon/protection.h"

#include "common/clock.h"
#include "controller/daemon/agent_link.h"

#define EXCEEDED_SHOWN_MS 600000

void protection_read_poll(struct node_protection *protection, const json_t *reply)
{
    const json_t *figures = json_object_get(reply, "protection");
    json_int_t evictions = json_integer_value(json_array_get(figures, 2));

    protection->bytes = json_integer_value(json_array_get(figures, 0));
    protection->limit = json_integer_value(json_array_get(figures, 1));
    if (!figures) {
        protection->exceeded_until = 0;
        return;
    }
    if (evictions > protection->evictions)
        protection->exceeded_until = clock_now_ms() + EXCEEDED_SHOWN_MS;
    protection->evictions = evictions;
}

static const char *state_of(const struct cluster *cluster, const struct cluster_node *node,
                            const struct node_protection *protection)
{
    if (!cluster_is_up(node))
        return "unknown";
    if (!protection->able)
        return "unsupported";
    if (node->version_acked < cluster->protected_version)
        return "pending";
    if (!cluster->protected.count)
        return "off";
    return protection->bytes > protection->limit || clock_now_ms() < protection->exceeded_until
               ? "exceeded"
               : "on";
}

static json_t *encode_node(const struct controller *controller, uint32_t position)
{
    const struct cluster *cluster = controller->cluster;
    const struct agent_link *link = controller->links[position];
    struct node_protection protection = link ? link->protection : (struct node_protection){0};

    return json_pack("{s:s, s:I, s:I, s:I}", "protection",
                     state_of(cluster, &cluster->nodes[position], &protection), "protected_bytes",
                     protection.bytes, "protected_limit", protection.limit, "protected_evictions",
                     protection.evictions);
}

void protection_add_to_status(const struct controller *controller, json_t *status)
{
    const struct cluster *cluster = controller->cluster;
    json_t *nodes = json_object_get(status, "nodes");
    size_t listed = 0;

    for (uint32_t i = 0; i < cluster->node_count; i++)
        if (cluster->nodes[i].entry.membership != MEMBERSHIP_REMOVED)
            json_object_update_new(json_array_get(nodes, listed++), encode_node(controller, i));
    json_object_set_new(status, "protected", key_prefixes_encode(&cluster->protected));
}

int protection_check_engines(const struct controller *controller, struct error *error)
{
    const struct cluster *cluster = controller->cluster;

    for (uint32_t i = 0; i < cluster->node_count; i++)
        if (cluster_is_member(&cluster->nodes[i]) && controller->links[i] &&
            strcmp(controller->links[i]->engine, "memcached") == 0)
            return error_set(error,
                             "%s has the memcached engine, and memcached cannot keep keys from "
                             "eviction; give every node engine = builtin first",
                             cluster->nodes[i].entry.name);
    return 0;
}
