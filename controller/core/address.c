/*
 * Following a node whose host name has another address.
 *
 * A view names a member by its address, and whoever answers there has its vote. If the address were
 * simply replaced while the old agent lived on behind a partition, that agent could vouch for a
 * node with an old view, while the new one helped to fence that node. So unless the old agent is
 * known to be gone, the node is fenced and leaves the view, and enters it again as a new member.
 */
#include "controller/core/internal.h"

static void set_address(struct cluster *cluster, struct cluster_node *node, uint32_t address)
{
    connection_close(cluster, node);
    node->entry.address.address = address;
    node->address_outdated = false;
    /* While listening, the version is still the agents', and taking a term changes the view. */
    if (cluster->phase == PHASE_LISTENING)
        return;
    if (cluster_is_member(node))
        view_change(cluster);
    else
        cluster->revision++;
}

int cluster_follow_address(struct cluster *cluster, uint32_t position, uint32_t address,
                           bool old_agent_gone, int64_t now, struct error *error)
{
    struct cluster_node *moved = &cluster->nodes[position];
    struct endpoint *at = &moved->entry.address;

    cluster->now = now;
    moved->address_outdated = at->address != address;
    if (!moved->address_outdated)
        return 0;
    if (at->address != HOST_UNRESOLVED) {
        if (cluster_is_member(moved) && !old_agent_gone)
            return error_set(error,
                             "%s is now %s, but it may still serve at %s, so it is followed "
                             "once it is fenced or known to have stopped",
                             moved->entry.host, address_text(address).text,
                             address_text(at->address).text);
        /* The old address is given up first, so that two nodes can swap theirs. */
        set_address(cluster, moved, HOST_UNRESOLVED);
    }
    FOR_EACH_NODE(node, cluster)
    if (node->entry.membership != MEMBERSHIP_REMOVED && node->entry.address.address == address &&
        node->entry.address.port == at->port)
        return error_set(error, "%s is %s, which is the address of %s", moved->entry.host,
                         address_text(address).text, node->entry.name);
    set_address(cluster, moved, address);
    cluster_event(cluster, EVENT_MEMBER, moved, false, "%s is at %s", moved->entry.name,
                  endpoint_text(*at).text);
    return 0;
}
