/*
 * Who is in the view. Members change one at a time, and the next change waits until the last has
 * settled: until more than half of the nodes, and all that may serve, know of it. An agent's
 * majority is then always one of the present members, or of those one change before.
 */
#include "controller/core/internal.h"

/* Members that settled in an earlier term need no majority again: with one of two nodes dead, a
 * restarted controller could never replace it. */
static bool all_know_members(const struct cluster *cluster)
{
    FOR_EACH_NODE(node, cluster)
    if (node->admission == ADMISSION_FENCING ||
        (node->admission == ADMISSION_ACTIVE && node->version_acked < cluster->members_version))
        return false;
    return cluster->settled ||
           2 * view_count_acks(cluster, cluster->members_version) > cluster->members;
}

static void change_member(struct cluster *cluster, struct cluster_node *node,
                          enum node_membership membership)
{
    view_set_membership(cluster, node, membership);
    view_change(cluster);
    cluster->members_version = cluster->version;
    cluster->settled = false;
    node->removing = false;
    node->version_acked = 0;
    node->address_outdated = false;
    if (membership != MEMBERSHIP_MEMBER)
        connection_close(cluster, node);
    cluster_event(cluster, EVENT_MEMBER, node, false, "%s is %s", node->entry.name,
                  membership == MEMBERSHIP_MEMBER ? "added"
                  : membership == MEMBERSHIP_REMOVED
                      ? "removed"
                      : "out of the view until it answers at its new address");
}

static void change_next_member(struct cluster *cluster)
{
    FOR_EACH_NODE(node, cluster)
    {
        if (node->entry.membership == MEMBERSHIP_CANDIDATE &&
            node->connection == CONNECTION_READY) {
            change_member(cluster, node, MEMBERSHIP_MEMBER);
            return;
        }
        node->address_outdated &= node->connection < CONNECTION_PROBED && cluster_is_member(node);
        if ((node->removing || node->address_outdated) && node->admission == ADMISSION_FENCED &&
            cluster->members > 1) {
            change_member(cluster, node,
                          node->removing ? MEMBERSHIP_REMOVED : MEMBERSHIP_CANDIDATE);
            return;
        }
    }
}

void membership_step(struct cluster *cluster)
{
    FOR_EACH_NODE(node, cluster)
    if (node->removing && node->admission == ADMISSION_ACTIVE &&
        cluster_is_drained(cluster, cluster_position(cluster, node)))
        fence_begin(cluster, node, NULL);
    if (!all_know_members(cluster))
        return;
    if (!cluster->settled || cluster->longest_lease_ms != cluster->settings.lease_ms) {
        /* A majority of the former members may have vouched, and no later quorum need meet it. */
        cluster->vouched_at = cluster->now;
        cluster->settled = true;
        cluster->longest_lease_ms = cluster->settings.lease_ms;
        cluster->revision++;
    }
    change_next_member(cluster);
}
