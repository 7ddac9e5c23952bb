#include "router/status.h"

#include <event2/http.h>

#include "common/clock.h"

const struct metric router_metrics[] = {
    {"nal_router_info", "version", "1, with the label version."},
    {"nal_router_healthy", "healthy", "1 if /health answers 200."},
    {"nal_router_nodes", "nodes", "Nodes that it tries to be connected to."},
    {"nal_router_connected_nodes", "connected", "Those that it is connected to."},
    {"nal_router_refusing_nodes", "refusing", "Those that refuse one of its prefixes."},
    {"nal_router_addresses", "addresses", "Addresses in the pool; 0 until a node has answered."},
    {"nal_router_routes", "routes", "Addresses that have their route in the kernel."},
    {"nal_router_unclaimed_addresses", "unclaimed",
     "Addresses that no connected node serves; they keep their last route."},
    {"nal_router_route_changes_total", "changes", "Routes that it has added or changed."},
    {"nal_router_route_repairs_total", "repairs", "Routes put back after someone removed them."},
    {"nal_router_disconnections_total", "disconnections", "Connections to nodes that were lost."},
    {0},
};

struct router_counts {
    uint32_t connected, leased, refusing, addresses, routes, unclaimed, unserved;
};

static struct router_counts count(const struct router *router)
{
    const struct feed_subscription *subscription = &router->subscription;
    const struct pool_routes *routes = &router->routes;
    struct router_counts counts = {.addresses = subscription->cluster.pool.count};
    int64_t now_ms = clock_now_ms();

    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        counts.connected += node->link.up;
        counts.leased += node->link.up && node->link.state.leased;
        counts.refusing += *node->link.refusal.text != '\0';
    }
    for (uint32_t i = 0; i < counts.addresses; i++) {
        counts.unclaimed += !subscription->routes[i].claimed;
        counts.unserved += choice_is_unserved(&subscription->routes[i], now_ms);
    }
    for (uint32_t i = 0; i < routes->cluster.pool.count; i++)
        counts.routes +=
            routes->by_index[i].actual && routes->by_index[i].actual == routes->by_index[i].wanted;
    return counts;
}

static int explain_silence(const struct feed_subscription *subscription, struct error *error)
{
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        if (*node->link.failure.text)
            return error_set(error, "no node answers: %s: %s", address_text(node->address).text,
                             node->link.failure.text);
    }
    if (seeds_failure(subscription->seeds))
        return error_set(error, "no node answers: %s", seeds_failure(subscription->seeds));
    return error_set(error, "no node has answered yet");
}

int router_check(const struct router *router, struct error *error)
{
    struct router_counts counts = count(router);

    if (!counts.connected)
        return explain_silence(&router->subscription, error);
    if (!counts.leased)
        return error_set(error, "no node that answers has a lease, and none serves without one; "
                                "see nalctl status");
    if (*router->routes.failure.text)
        return error_set(error, "%s", router->routes.failure.text);
    FOR_EACH_SUBSCRIBED(node, &router->subscription)
    {
        if (*node->link.refusal.text)
            return error_set(error, "%s does not register %s", address_text(node->address).text,
                             node->link.refusal.text);
    }
    if (counts.unserved)
        return error_set(error,
                         "no connected node serves %u of %u address%s; see nalctl status, and "
                         "check that this host reaches every node's feed port",
                         counts.unserved, COUNTED_ES(counts.addresses));
    if (counts.routes < counts.addresses)
        return error_set(error, "the kernel has a route for only %u of %u address%s", counts.routes,
                         COUNTED_ES(counts.addresses));
    return 0;
}

/* NULL for an empty one. A cause that was cut short may not be UTF-8. */
static json_t *text_of(const struct error *error)
{
    json_t *text = *error->text ? json_string(error->text) : NULL;

    return text || !*error->text ? text : json_string("see the log");
}

static json_t *describe_node(const struct subscription_node *node)
{
    const struct feed_link *link = &node->link;

    return json_pack("{s:s, s:b, s:b, s:b, s:I, s:o*}", "address", address_text(node->address).text,
                     "member", node->is_member, "connected", link->up, "leased", link->state.leased,
                     "block_sets", (json_int_t)link->state.claims.count, "trouble",
                     text_of(link->up ? &link->refusal : &link->failure));
}

static void describe_cluster(const struct feed_subscription *subscription, json_t *status)
{
    const struct nal_pool *pool = &subscription->cluster.pool;

    json_object_update_new(
        status,
        json_pack("{s:s, s:s, s:i, s:i, s:i}", "host", address_text(subscription->host).text,
                  "pool", prefix_text((struct ip_prefix){pool->network, pool->prefix_length}).text,
                  "port", pool->port, "tunnel_port", subscription->cluster.tunnel_port,
                  "tunnel_mtu", subscription->cluster.tunnel_mtu));
}

static json_t *describe_prefixes(const struct prefix_list *prefixes)
{
    json_t *list = json_array();

    for (size_t i = 0; i < prefixes->count; i++)
        json_array_append_new(list, json_string(prefix_text(prefixes->items[i]).text));
    return list;
}

static json_t *describe(const struct router *router)
{
    const struct feed_subscription *subscription = &router->subscription;
    struct router_counts counts = count(router);
    struct error trouble = {""};
    bool healthy = router_check(router, &trouble) == 0;
    json_t *nodes = json_array(), *status;

    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        json_array_append_new(nodes, describe_node(node));
    }
    status = json_pack("{s:s, s:b, s:o*, s:o, s:i, s:i, s:i, s:i, s:i, s:I, s:I, s:I}", "version",
                       NAL_VERSION, "healthy", healthy, "trouble", text_of(&trouble), "nodes",
                       nodes, "connected", counts.connected, "refusing", counts.refusing,
                       "addresses", counts.addresses, "routes", counts.routes, "unclaimed",
                       counts.unclaimed, "changes", (json_int_t)router->routes.changes, "repairs",
                       (json_int_t)router->routes.repairs, "disconnections",
                       (json_int_t)subscription->disconnections);
    json_object_set_new(status, "prefixes", describe_prefixes(&router->config.prefixes));
    if (subscription->routes)
        describe_cluster(subscription, status);
    return status;
}

static int answer_status(struct buffer *body, void *router)
{
    return http_answer_json(body, describe(router));
}

static int answer_metrics(struct buffer *body, void *router)
{
    json_t *status = describe(router);

    metrics_write(body, router_metrics, status, NULL);
    json_decref(status);
    return HTTP_OK;
}

static int answer_health(struct buffer *body, void *router)
{
    struct error trouble;

    return http_answer_health(body, router_check(router, &trouble) < 0 ? trouble.text : NULL);
}

struct http *router_status_serve(struct router *router, struct error *error)
{
    static const struct http_route routes[] = {
        {"/health", HTTP_TEXT, answer_health},
        {"/metrics", METRICS_TYPE, answer_metrics},
        {"/status", HTTP_JSON, answer_status},
        {0},
    };

    return http_start(router->base, &router->config.http, router->config.file, routes, router,
                      error);
}
