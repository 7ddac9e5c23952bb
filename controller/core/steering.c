/*
 * The orders that steer client hosts. Each goes to the block set's owner, one at a time. However
 * one ends, the owner's next poll says who serves what, so a failed order is not repeated here: the
 * policy plans afresh. No order is needed for safety, since an owner takes its hosts back by itself
 * before a move, and when a helper fails.
 */
#include <stdio.h>
#include <stdlib.h>

#include "controller/core/internal.h"

#define BACKOFF_MS 1000
#define BACKOFF_DOUBLINGS 6

static void queue(struct cluster_watched *watched, const struct policy_steer *order)
{
    struct policy_steer *orders;

    if (watched->next_order == watched->order_count)
        watched->next_order = watched->order_count = 0;
    orders = reallocarray(watched->orders, watched->order_count + 1, sizeof *orders);
    if (!orders)
        return;
    watched->orders = orders;
    orders[watched->order_count++] = *order;
}

void steering_follow_plan(struct cluster *cluster, const struct policy_plan *plan)
{
    for (size_t i = 0; i < plan->steer_count; i++) {
        struct policy_steer order = plan->steers[i];
        struct cluster_watched *watched = cluster_find_watched(cluster, order.index);

        if (watched && own_hosts_amend(cluster, watched, plan, &order))
            queue(watched, &order);
    }
}

static void end_order(struct cluster *cluster, struct cluster_watched *watched, bool failed)
{
    struct cluster_node *owner = &cluster->nodes[watched->ordered_node];

    if (failed) {
        cluster->helpers.steers_failed++;
        watched->next_order = watched->order_count;
        watched->no_orders_until = cluster->now + BACKOFF_MS;
    } else {
        cluster->helpers.steers_done++;
    }
    owner->wants_poll |= watched->next_order == watched->order_count;
    watched->ordered_node = watched->ordered_to = CLUSTER_NONE;
    watched->changed_tick = ++cluster->tick;
    watched->confirmed = false;
}

void cluster_on_steer(struct cluster *cluster, uint32_t index, bool failed, int64_t now)
{
    struct cluster_watched *watched = cluster_find_watched(cluster, index);
    struct cluster_node_help *target;

    cluster->now = now;
    if (!watched || watched->ordered_node == CLUSTER_NONE)
        return;
    target = &cluster->nodes[watched->ordered_to].help;
    if (watched->ordered_to != watched->ordered_node && failed) {
        target->resting_until = now + (BACKOFF_MS << target->failures);
        target->failures += target->failures < BACKOFF_DOUBLINGS;
    } else if (watched->ordered_to != watched->ordered_node) {
        target->failures = 0;
    }
    end_order(cluster, watched, failed);
}

void steering_interrupt(struct cluster *cluster, const struct cluster_node *node)
{
    for (uint32_t k = 0; k < cluster->helpers.count; k++)
        if (cluster->helpers.sets[k]->ordered_node == cluster_position(cluster, node))
            end_order(cluster, cluster->helpers.sets[k], true);
}

/* Why the node must stop helping whatever the policy says, even in a pause; or NULL. */
static const char *why_release(const struct cluster *cluster, const struct cluster_node *helper)
{
    if (!policy_uses_helpers(&cluster->settings.policy))
        return "helpers are off";
    if (helper->admission != ADMISSION_ACTIVE)
        return "the helper is down";
    if (helper->link == LINK_DOWN)
        return "the helper has lost its link";
    return cluster_is_draining(helper) ? "the helper is being drained" : NULL;
}

static void queue_releases(const struct cluster *cluster, struct cluster_watched *watched)
{
    for (uint32_t k = 0; k < watched->helper_count; k++) {
        const char *reason = why_release(cluster, &cluster->nodes[watched->helpers[k].node]);
        struct policy_steer order;

        if (!reason)
            continue;
        order = (struct policy_steer){.index = watched->hosts.index,
                                      .from = watched->helpers[k].node,
                                      .to = watched->owner,
                                      .owner = watched->owner};
        snprintf(order.reason, sizeof order.reason, "%s", reason);
        queue(watched, &order);
    }
}

static bool is_wanted(const struct cluster *cluster, const struct policy_steer *order)
{
    const struct cluster_block_set *set = &cluster->sets[order->index];
    const struct cluster_node *target = &cluster->nodes[order->to];

    if (set->state != SET_OWNED || set->owner != order->owner ||
        !cluster_is_up(&cluster->nodes[set->owner]) || !cluster->nodes[set->owner].help.able)
        return false;
    return order->to == set->owner ||
           (!set->moves && !cluster->paused && policy_uses_helpers(&cluster->settings.policy) &&
            cluster_may_receive(target) && target->help.able &&
            cluster->nodes[set->owner].version_acked >= target->admission_version);
}

static void send_next(struct cluster *cluster, struct cluster_watched *watched)
{
    while (watched->ordered_node == CLUSTER_NONE && watched->next_order < watched->order_count) {
        const struct policy_steer *order = &watched->orders[watched->next_order++];

        if (!is_wanted(cluster, order))
            continue;
        watched->ordered_node = order->owner;
        watched->ordered_to = order->to;
        cluster_emit(cluster, &cluster->nodes[order->owner],
                     (struct cluster_action){.kind = ACTION_STEER, .steer = order});
    }
}

void steering_step(struct cluster *cluster)
{
    for (uint32_t k = 0; k < cluster->helpers.count; k++) {
        struct cluster_watched *watched = cluster->helpers.sets[k];

        watched_follow_owner(cluster, watched);
        if (cluster->phase != PHASE_LEADING || !cluster_due(cluster, watched->no_orders_until))
            continue;
        if (watched_is_settled(cluster, watched))
            queue_releases(cluster, watched);
        send_next(cluster, watched);
    }
}
