#include "controller/nalctl/init_hosts.h"

#include <strings.h>

#include "common/span.h"

const struct cluster_entry *init_hosts_of_controller(const struct init_config *plan)
{
    for (size_t i = 0; i < plan->node_count; i++)
        if (host_is_same(plan->nodes[i].host, plan->nodes[i].address, plan->controller_host,
                         plan->controller))
            return &plan->nodes[i];
    return NULL;
}

static int check_ports(const struct init_config *plan, const struct cluster_entry *node,
                       struct error *error)
{
    /* The builtin engine listens on the aliases alone, so its port is in nobody's way. */
    const struct {
        const char *use;
        uint16_t port; /* 0 if this host has no such use */
    } ports[] = {
        {"its agent", node->address.port},
        {"its moves", AGENT_MOVE_PORT},
        {"its feed", plan->cluster.reach == REACH_TUNNEL ? FEED_PORT : 0},
        {"memcached", plan->engine == INIT_MEMCACHED ? plan->cluster.pool.port : 0},
        {"the controller", node == init_hosts_of_controller(plan) ? plan->controller.port : 0},
    };

    for (size_t i = 0; i < COUNT_OF(ports); i++)
        for (size_t earlier = 0; ports[i].port && earlier < i; earlier++)
            if (ports[earlier].port == ports[i].port)
                return error_set(error, "%s would use port %u for both %s and %s; choose another",
                                 node->name, ports[i].port, ports[earlier].use, ports[i].use);
    return 0;
}

static int check_reachable(const char *what, const char *host, struct endpoint at,
                           struct error *error)
{
    if (*host ? strcasecmp(host, "localhost") != 0 : !address_is_loopback(at.address))
        return 0;
    return error_set(error, "no other host can reach %s at %s; give its address on the network",
                     what, host_alone_text(host, at).text);
}

int init_hosts_check(const struct init_config *plan, struct error *error)
{
    bool alone = plan->node_count == 1 && init_hosts_of_controller(plan);

    for (const struct cluster_entry *node = plan->nodes; node < plan->nodes + plan->node_count;
         node++)
        if (check_ports(plan, node, error) < 0 ||
            (!alone && check_reachable(node->name, node->host, node->address, error) < 0))
            return -1;
    return alone
               ? 0
               : check_reachable("the controller", plan->controller_host, plan->controller, error);
}
