#include "controller/daemon/helper_status.h"

#include "controller/daemon/agent_link.h"
#include "controller/daemon/status.h"

static const struct {
    const char *name, *phrase; /* the phrase is NULL where it names a node or a host */
} obstacles[] = {
    [OBSTACLE_NONE] = {NULL, "helpers are about to divide it"},
    [OBSTACLE_OFF] = {"off", "helpers need helpers = on and policy = balanced"},
    [OBSTACLE_OWNER] = {"owner", NULL},
    [OBSTACLE_NODES] = {"nodes", NULL},
    [OBSTACLE_LIGHT] = {"light", "its load is below min_helped, and so not worth a helper"},
    [OBSTACLE_FUTILE] = {"futile", "helpers cost its owner nearly as much as they took from it"},
    [OBSTACLE_FIXED] = {"fixed", "too much of its load comes from hosts that cannot be steered"},
    [OBSTACLE_HOST] = {"host", NULL},
    [OBSTACLE_GATEWAY] = {"gateway", NULL},
    [OBSTACLE_FEW_HOSTS] = {"few_hosts", "its client hosts do not divide evenly between the nodes"},
    [OBSTACLE_LIMIT] = {"limit", "it needs more helpers than a block set can have"},
};

/* NULL if the node can help, or has not said yet. */
static const char *why_unable(const struct controller *controller, uint32_t node)
{
    const struct agent_link *link = controller->links[node];

    if (!link || !*link->version || controller->cluster->nodes[node].help.able)
        return NULL;
    return *link->cannot_help ? link->cannot_help : "its agent is too old";
}

static void explain_nodes(const struct controller *controller, uint32_t owner, struct error *text)
{
    const struct cluster *cluster = controller->cluster;

    error_format(text, "too few other nodes can be helpers");
    for (uint32_t n = 0; n < cluster->node_count; n++) {
        const char *cause = why_unable(controller, n);

        if (n == owner || !cluster_may_receive(&cluster->nodes[n]))
            continue;
        if (!cause && cluster->nodes[n].help.resting_until > cluster->now)
            cause = controller->links[n]->steer_failure;
        if (cause) {
            error_format(text, "too few other nodes can be helpers (%s: %s)",
                         cluster->nodes[n].entry.name, cause);
            return;
        }
    }
}

struct error helper_status_explain(const struct controller *controller,
                                   const struct policy_hot *hot)
{
    const struct cluster *cluster = controller->cluster;
    uint32_t owner = cluster->sets[hot->index].owner;
    const char *cause = owner == CLUSTER_NONE ? NULL : why_unable(controller, owner);
    struct error text;

    if (hot->obstacle == OBSTACLE_HOST)
        error_format(&text, "one client host, %s, is more than a share, and cannot be divided",
                     address_text(hot->host).text);
    else if (hot->obstacle == OBSTACLE_GATEWAY)
        error_format(&text,
                     "the hosts behind one gateway, %s, are more than a share, and cannot be told "
                     "apart",
                     address_text(hot->host).text);
    else if (hot->obstacle == OBSTACLE_OWNER)
        error_format(&text, "its owner cannot have helpers: %s", cause ? cause : "it is not up");
    else if (hot->obstacle == OBSTACLE_NODES)
        explain_nodes(controller, owner, &text);
    else if (hot->obstacle == OBSTACLE_NONE && cluster->paused)
        error_format(&text, "balancing is paused");
    else
        error_format(&text, "%s", obstacles[hot->obstacle].phrase);
    return text;
}

json_t *helper_status_add_to_hot(const struct controller *controller, const struct policy_hot *hot,
                                 json_t *object)
{
    bool has_host = hot->obstacle == OBSTACLE_HOST || hot->obstacle == OBSTACLE_GATEWAY;

    json_object_update_new(
        object, json_pack("{s:s?, s:s?, s:o}", "obstacle", obstacles[hot->obstacle].name, "host",
                          has_host ? address_text(hot->host).text : NULL, "why",
                          status_text_or_null(helper_status_explain(controller, hot).text)));
    return object;
}

json_t *helper_status_add_to_node(const struct controller *controller, uint32_t node,
                                  json_t *object)
{
    const struct agent_link *link = controller->links[node];

    json_object_update_new(
        object, json_pack("{s:I, s:o, s:o}", "helps_with",
                          (json_int_t)cluster_count_helped(controller->cluster, node),
                          "cannot_help", status_text_or_null(why_unable(controller, node)),
                          "steer_failure", status_text_or_null(link ? link->steer_failure : NULL)));
    return object;
}

json_t *helper_status_encode_names(const struct cluster *cluster, uint32_t index)
{
    const struct cluster_watched *watched = cluster_find_watched(cluster, index);
    json_t *names = json_array();

    for (uint32_t k = 0; watched && k < watched->helper_count; k++)
        json_array_append_new(names,
                              json_string(cluster->nodes[watched->helpers[k].node].entry.name));
    return names;
}

static json_t *encode_hosts(const struct policy_hosts *set, uint32_t helper)
{
    json_t *hosts = json_array();

    for (uint32_t h = 0; h < set->count; h++)
        if (set->hosts[h].helper == helper)
            json_array_append_new(hosts, json_string(address_text(set->hosts[h].address).text));
    return hosts;
}

static json_t *encode_helper(const struct controller *controller,
                             const struct cluster_watched *watched,
                             const struct cluster_helper *helper)
{
    const struct cluster_node *nodes = controller->cluster->nodes;

    return json_pack("{s:s, s:s, s:s, s:o, s:f, s:f, s:f}", "address",
                     controller_address(controller, watched->hosts.index).text, "owner",
                     nodes[watched->owner].entry.name, "node", nodes[helper->node].entry.name,
                     "hosts", encode_hosts(&watched->hosts, helper->node), "requests_per_s",
                     status_round(helper->rates.requests), "passed_per_s",
                     status_round(helper->rates.passed), "traffic_per_s",
                     status_round(helper->rates.traffic));
}

json_t *helper_status_add_to_status(const struct controller *controller, json_t *status)
{
    const struct cluster *cluster = controller->cluster;
    const struct cluster_helpers *all = &cluster->helpers;
    json_t *helpers = json_array();

    for (uint32_t k = 0; k < all->count; k++)
        for (uint32_t i = 0; i < all->sets[k]->helper_count; i++)
            json_array_append_new(
                helpers, encode_helper(controller, all->sets[k], &all->sets[k]->helpers[i]));
    json_object_update_new(status,
                           json_pack("{s:b, s:o, s:I, s:I}", "uses_helpers",
                                     policy_uses_helpers(&cluster->settings.policy), "helpers",
                                     helpers, "steers_done", (json_int_t)all->steers_done,
                                     "steers_failed", (json_int_t)all->steers_failed));
    return status;
}

json_t *helper_status_encode_steers(const struct controller *controller,
                                    const struct policy_plan *plan)
{
    const struct cluster_node *nodes = controller->cluster->nodes;
    json_t *steers = json_array();

    for (size_t i = 0; i < plan->steer_count; i++) {
        const struct policy_steer *order = &plan->steers[i];
        json_t *hosts = json_array();

        for (uint32_t h = 0; h < order->host_count; h++)
            json_array_append_new(hosts, json_string(address_text(order->hosts[h]).text));
        json_array_append_new(steers,
                              json_pack("{s:s, s:s?, s:s, s:o, s:o}", "address",
                                        controller_address(controller, order->index).text, "from",
                                        order->host_count ? NULL : nodes[order->from].entry.name,
                                        "to", nodes[order->to].entry.name, "hosts", hosts, "reason",
                                        status_text_or_null(order->reason)));
    }
    return steers;
}
