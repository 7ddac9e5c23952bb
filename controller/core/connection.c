/* What follows when the connection to an agent ends, or the agent owes an answer. */
#include "controller/core/internal.h"

#define RECONNECT_MS 200

void connection_expect_answer(const struct cluster *cluster, struct cluster_node *node)
{
    if (node->silent_since == CLUSTER_NEVER)
        node->silent_since = cluster->now;
}

static void lose(struct cluster *cluster, struct cluster_node *node)
{
    node->connection = CONNECTION_NONE;
    node->connect_at = cluster->now + (node->granted ? 0 : RECONNECT_MS);
    node->version_sent = node->poll_tick = node->confirmed_tick = 0;
    node->granted = node->heartbeat_pending = false;
    node->standbys.question_tick = 0;
    connection_expect_answer(cluster, node);
    placement_interrupt(cluster, node);
    steering_interrupt(cluster, node);
    mover_abandon(cluster, node, false);
}

void connection_close(struct cluster *cluster, struct cluster_node *node)
{
    if (node->connection == CONNECTION_NONE)
        return;
    cluster_emit(cluster, node, (struct cluster_action){.kind = ACTION_HANG_UP});
    lose(cluster, node);
}

void cluster_on_hang_up(struct cluster *cluster, uint32_t node, int64_t now)
{
    cluster->now = now;
    lose(cluster, &cluster->nodes[node]);
}
