/*
 * Renews the agents' leases. A grant goes with each poll, and with a heartbeat between polls. A
 * heartbeat asks for no load, so it costs the same however many block sets a node has, and a node
 * that has failed owes an answer within a quarter of the lease.
 */
#include <assert.h>
#include <sys/param.h>

#include "controller/core/internal.h"

#define HEARTBEATS_PER_LEASE 4

/* The lease should start now, but is expressed in the agent's clock: the time in its last reply,
 * plus the time that has passed here since that reply came. A fiftieth is taken off, as the two
 * clocks may run at different rates. */
void grants_add(struct cluster *cluster, struct cluster_node *node, struct cluster_action *action)
{
    /* Without a mandate we may have a successor. It would fence a node that it cannot reach and
     * wait one lease time, and a grant from us would keep that node serving beyond it. */
    if (cluster->now >= cluster->mandate_until)
        return;
    assert(node->admission == ADMISSION_ACTIVE);
    action->grants = true;
    action->at = node->report_at;
    action->after_ms =
        MIN(cluster->now - node->report_heard_at, (int64_t)cluster->settings.lease_ms) * 49 / 50;
    node->granted_at = cluster->now;
}

/* Most grants go with the next poll or heartbeat, which spares a message. */
void grants_note_reply(struct cluster *cluster, struct cluster_node *node, int64_t at)
{
    struct cluster_action action = {.kind = ACTION_GRANT};

    node->report_at = at;
    node->report_heard_at = cluster->now;
    if (node->granted && !node->wants_grant &&
        cluster->now - node->granted_at < (int64_t)cluster->settings.lease_ms / 10)
        return;
    grants_add(cluster, node, &action);
    if (action.grants)
        cluster_emit(cluster, node, action);
}

static int64_t next_heartbeat(const struct cluster *cluster, const struct cluster_node *node)
{
    return MAX(node->polled_at, node->heartbeat_at) +
           (int64_t)cluster->settings.lease_ms / HEARTBEATS_PER_LEASE;
}

void grants_send_heartbeat(struct cluster *cluster, struct cluster_node *node)
{
    struct cluster_action action = {.kind = ACTION_HEARTBEAT};

    if (!node->takes_heartbeats || !cluster_is_up(node) ||
        !cluster_due(cluster, next_heartbeat(cluster, node)) || node->poll_tick ||
        node->heartbeat_pending)
        return;
    node->heartbeat_pending = true;
    node->heartbeat_at = cluster->now;
    connection_expect_answer(cluster, node);
    grants_add(cluster, node, &action);
    cluster_emit(cluster, node, action);
    cluster_due(cluster, next_heartbeat(cluster, node));
}

bool cluster_on_heartbeat(struct cluster *cluster, uint32_t position, uint64_t incarnation,
                          int64_t at, int64_t now)
{
    struct cluster_node *node = &cluster->nodes[position];

    cluster->now = now;
    node->heartbeat_pending = false;
    node->silent_since = node->poll_tick ? node->polled_at : CLUSTER_NEVER;
    if (!cluster_is_up(node) || incarnation != node->entry.incarnation) {
        node->wants_poll = true;
        return true;
    }
    grants_note_reply(cluster, node, at);
    return now >= next_heartbeat(cluster, node);
}
