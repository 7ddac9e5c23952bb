/*
 * A node's admission goes from active to fencing to fenced, and then to active again under a new
 * incarnation.
 *
 * An agent serves for a lease time after a grant, or after more than half of the nodes vouched for
 * its incarnation. A fence ends both: we stop granting, and once a quorum has a view without that
 * incarnation, no majority vouches for it. The node has stopped, wherever it is, a lease time after
 * our last grant and after the last vouch by any of that quorum.
 */
#include <assert.h>
#include <sys/param.h>

#include "controller/core/internal.h"
#include "controller/core/switch.h"

/* For clocks that run at different rates, and for the requests that an agent has already read. */
#define MARGIN_MS(lease_ms) ((lease_ms) / 50 + 50)
/* The longest that an owner's helpers answer after it has stopped. */
#define HELPER_LEASES_MS 200

static void set_incarnation(struct cluster *cluster, struct cluster_node *node,
                            uint64_t incarnation)
{
    view_change(cluster);
    node->entry.incarnation = incarnation;
    node->admission = incarnation ? ADMISSION_ACTIVE : ADMISSION_FENCING;
    node->admission_version = cluster->version;
    node->fenced_at = CLUSTER_NEVER;
    node->confirmed_tick = 0;
    node->stopped_at = 0;
    node->granted = false;
}

/* `why` is NULL if the fence is no cause for alarm. */
void fence_begin(struct cluster *cluster, struct cluster_node *node, const char *why)
{
    assert(node->admission == ADMISSION_ACTIVE);
    if (why)
        cluster_event(cluster, EVENT_FENCE, node, true, "fencing %s: %s", node->entry.name, why);
    set_incarnation(cluster, node, 0);
    mover_abandon(cluster, node, true);
}

static void complete(struct cluster *cluster, struct cluster_node *node)
{
    assert(node->admission == ADMISSION_FENCING && !node->entry.incarnation);
    if (node->held)
        cluster_event(cluster, EVENT_FAILOVER, node, true,
                      "%s is fenced: its %u block set%s will %s", node->entry.name,
                      COUNTED(node->held),
                      node->log.kept             ? "be restored from its log"
                      : cluster->standbys.copies ? "restart from a standby, where there is one"
                                                 : "restart empty");
    node->admission = ADMISSION_FENCED;
    placement_vacate(cluster, node);
    cluster_step_again(cluster);
}

/* The agent has said which incarnation it has, and no view on its way can change that. */
void fence_compare(struct cluster *cluster, struct cluster_node *node, uint64_t incarnation)
{
    if (node->admission == ADMISSION_ACTIVE && incarnation != node->entry.incarnation)
        fence_begin(cluster, node, node->held ? "its agent has restarted or given them up" : NULL);
    /* An agent can restart within a lease that it gave to a helper. If that helper has not heard of
     * the death, it would answer with what the next owner has overwritten. */
    if (node->admission == ADMISSION_FENCING && incarnation == 0 && !node->stopped_at)
        node->stopped_at = cluster->now + HELPER_LEASES_MS;
    if (node->admission == ADMISSION_ACTIVE && !node->confirmed_tick) {
        node->confirmed_tick = ++cluster->tick;
        node->wants_claims = true;
    }
}

static void await_fence(struct cluster *cluster, struct cluster_node *node)
{
    int64_t lease_ms = (int64_t)cluster->longest_lease_ms;

    if (node->fenced_at == CLUSTER_NEVER &&
        view_is_quorum(cluster, view_count_acks(cluster, node->admission_version))) {
        node->fenced_at =
            MAX(node->granted_at, cluster->vouched_at) + lease_ms + MARGIN_MS(lease_ms);
        /* If the node is itself of that quorum, the others may have vouched for it until it heard
         * of the fence. It has stopped then, but its helpers may not have. */
        if (node->version_acked >= node->admission_version)
            node->fenced_at = MAX(node->fenced_at, cluster->now + HELPER_LEASES_MS);
    }

    bool has_stopped = node->stopped_at && cluster_due(cluster, node->stopped_at);

    /* A log is restored unless a fence is known of, so that fence must first be with a quorum. */
    if (cluster_due(cluster, node->fenced_at) ||
        (has_stopped && (!node->log.on || node->fenced_at != CLUSTER_NEVER)))
        complete(cluster, node);
}

/* The connection to a frozen or cut-off node stays open for a while. */
static bool is_answering(const struct cluster *cluster, const struct cluster_node *node)
{
    return node->connection == CONNECTION_READY &&
           (!node->poll_tick ||
            node->polled_at > cluster->now - (int64_t)cluster->settings.node_timeout_ms / 2);
}

/* No node is admitted before the members have settled, since a node that holds block sets must be
 * in every view that a successor might adopt. */
static void admit(struct cluster *cluster, struct cluster_node *node)
{
    if (!cluster->settled || !cluster_is_member(node) || !is_answering(cluster, node) ||
        node->removing || node->engine_failed || cluster_switch_bars(cluster, node))
        return;
    set_incarnation(cluster, node, cluster_new_id(cluster));
    node->needs_refill = true;
    cluster_event(cluster, EVENT_JOIN, node, false, "%s is admitted", node->entry.name);
}

static void postpone_fences(struct cluster *cluster, int64_t ms)
{
    if (cluster->no_fence_until < cluster->now + ms)
        cluster->no_fence_until = cluster->now + ms;
}

/* A step that comes late shows that this process was stalled. The nodes' silence during that time
 * is not their fault, so fences are postponed. */
void fence_allow_for_stall(struct cluster *cluster)
{
    int64_t timeout_ms = (int64_t)cluster->settings.node_timeout_ms;

    if (cluster->wake_at < cluster->now - timeout_ms / 4)
        postpone_fences(cluster, timeout_ms);
}

/*
 * Whether a silence is the silent node's fault. A controller that is itself cut off sees every
 * node fall silent; to fence those that are slowest to return would empty them for nothing. So a
 * quorum must have been answering promptly for a while, and after losing one we give the rest time
 * to reconnect.
 */
static bool may_fence(struct cluster *cluster)
{
    int64_t timeout_ms = (int64_t)cluster->settings.node_timeout_ms;
    uint32_t in_touch = 0, prompt = 0;
    bool any_late = false;

    FOR_EACH_NODE(node, cluster)
    {
        if (!cluster_is_member(node))
            continue;
        any_late |= node->admission == ADMISSION_ACTIVE && cluster_is_late(cluster, node);
        in_touch += node->silent_since > cluster->now - timeout_ms;
        prompt += node->connection == CONNECTION_READY &&
                  node->answered_at >= cluster->now - timeout_ms / 2;
    }
    cluster->has_late_node = any_late && view_is_quorum(cluster, in_touch);
    if (any_late && !cluster->has_late_node)
        postpone_fences(cluster, 2 * (int64_t)cluster->settings.lease_ms);
    if (!any_late || !view_is_quorum(cluster, prompt)) {
        cluster->quorum_since = CLUSTER_NEVER;
        return false;
    }
    if (cluster->quorum_since == CLUSTER_NEVER)
        cluster->quorum_since = cluster->now;
    return cluster_due(cluster, cluster->no_fence_until) &&
           cluster_due(cluster, cluster->quorum_since + timeout_ms * 2 / 5);
}

static bool is_overdue(struct cluster *cluster, const struct cluster_node *node)
{
    return node->silent_since != CLUSTER_NEVER &&
           cluster_due(cluster, node->silent_since + (int64_t)cluster->settings.node_timeout_ms);
}

void fence_step(struct cluster *cluster)
{
    bool allowed = may_fence(cluster);

    FOR_EACH_NODE(node, cluster)
    {
        if (node->log.unfenced)
            fence_compare(cluster, node, 0);
        node->log.unfenced = false;
        if (node->admission == ADMISSION_ACTIVE && is_overdue(cluster, node) && allowed &&
            !restore_awaits(cluster, node))
            fence_begin(cluster, node, node->leaving && !node->held ? NULL : "it does not answer");
        if (node->admission == ADMISSION_FENCING)
            await_fence(cluster, node);
        if (node->admission == ADMISSION_FENCED)
            admit(cluster, node);
    }
}
