/*
 * Client hosts that are nodes too. The clients on a helper's own host can reach no other node by
 * the address, so they go to it with its first hosts, and stay until its last have left. The policy
 * does not know that. This corrects what it sees and what it orders. A node's own host is the one
 * with the node's address.
 */
#include "controller/core/internal.h"

static uint32_t host_of(const struct cluster *cluster, uint32_t node)
{
    return cluster->nodes[node].entry.address.address;
}

static bool is_client(const struct cluster_watched *watched, uint32_t host)
{
    for (uint32_t h = 0; h < watched->own_host_count; h++)
        if (watched->own_hosts[h] == host)
            return true;
    return false;
}

void own_hosts_place(struct cluster *cluster, struct cluster_watched *watched)
{
    FOR_EACH_NODE(node, cluster)
    {
        uint32_t position = cluster_position(cluster, node), host = host_of(cluster, position);

        if (!policy_hosts_find(&watched->hosts, host))
            continue;
        /* The hosts that the owner serves are forgotten again before the policy plans. */
        if (!is_client(watched, host) && watched->own_host_count < POLICY_HOSTS_MAX)
            watched->own_hosts[watched->own_host_count++] = host;
        /* The owner lists a helper's own host only if an order has named it. */
        if (watched_has_helper(watched, position))
            policy_hosts_add(&watched->hosts, host)->helper = position;
    }
}

/* Whether the host is that of a node which will be a helper once the plan is carried out. */
static bool stays_at_home(const struct cluster *cluster, const struct cluster_watched *watched,
                          const struct policy_plan *plan, uint32_t host)
{
    bool helps = false;

    for (uint32_t k = 0; k < watched->helper_count; k++)
        helps |= host_of(cluster, watched->helpers[k].node) == host;
    for (const struct policy_steer *order = plan->steers; order < plan->steers + plan->steer_count;
         order++) {
        if (order->index != watched->hosts.index)
            continue;
        if (order->from != POLICY_NO_NODE && host_of(cluster, order->from) == host)
            helps = false;
        if (order->to != order->owner && host_of(cluster, order->to) == host)
            helps = true;
    }
    return helps;
}

bool own_hosts_amend(const struct cluster *cluster, const struct cluster_watched *watched,
                     const struct policy_plan *plan, struct policy_steer *order)
{
    uint32_t own = host_of(cluster, order->to), kept = 0;

    if (order->from != POLICY_NO_NODE)
        return true;
    for (uint32_t h = 0; h < order->host_count; h++)
        if (!stays_at_home(cluster, watched, plan, order->hosts[h]))
            order->hosts[kept++] = order->hosts[h];
    /* A host that is not named would leave with the helper's last other host. Were that one taken
     * back to relieve the helper, the next plan would find all as it was, and do the same again. */
    if (order->to != order->owner && kept < POLICY_STEER_HOSTS_MAX && is_client(watched, own))
        order->hosts[kept++] = own;
    order->host_count = kept;
    return kept > 0;
}
