/*
 * The moves that are made under every policy: off a node that is draining or has lost its link, and
 * onto one that is back or new. A block set remembers the node that it had to leave and returns
 * there, so a restart leaves the placement as it was. Any event that may call for such moves wakes
 * one pass.
 */
#include <stdlib.h>

#include "controller/core/internal.h"
#include "controller/core/standby.h"

static bool should_return(const struct cluster *cluster, const struct cluster_block_set *set)
{
    return set->return_to != CLUSTER_NONE && set->return_to != set->owner &&
           cluster_may_receive(&cluster->nodes[set->return_to]);
}

bool cluster_is_drained(const struct cluster *cluster, uint32_t node)
{
    return !cluster->nodes[node].held && !cluster->nodes[node].moves &&
           !cluster->in_state[SET_UNKNOWN] && !cluster_count_helped(cluster, node);
}

uint32_t cluster_count_awaited(const struct cluster *cluster, uint32_t node)
{
    uint32_t count = 0;

    for (uint32_t i = 0; i < cluster->settings.block_sets; i++)
        count += cluster->sets[i].return_to == node && cluster->sets[i].owner != node;
    return count;
}

bool cluster_is_filled(const struct cluster *cluster, uint32_t node)
{
    return cluster_may_receive(&cluster->nodes[node]) && !cluster->nodes[node].needs_refill &&
           !cluster_count_awaited(cluster, node);
}

/* Where the block set will be once it has returned to its former node, if it is due to. */
static uint32_t destination(const struct cluster *cluster, const struct cluster_block_set *set)
{
    return should_return(cluster, set) ? set->return_to : set->owner;
}

struct refill_share {
    double surplus; /* block sets above its share */
    uint32_t count; /* the block sets that it will have */
    uint32_t gives;
};

/* Returns the share of one unit of capacity. */
static double measure_shares(const struct cluster *cluster, struct refill_share *shares)
{
    double capacity = 0, count = 0;

    for (uint32_t i = 0; i < cluster->settings.block_sets; i++)
        shares[destination(cluster, &cluster->sets[i])].count++;
    for (uint32_t i = 0; i < cluster->node_count; i++) {
        if (cluster_may_receive(&cluster->nodes[i])) {
            capacity += cluster->nodes[i].entry.capacity;
            count += shares[i].count;
        }
    }
    for (uint32_t i = 0; i < cluster->node_count; i++)
        if (cluster_may_receive(&cluster->nodes[i]))
            shares[i].surplus =
                shares[i].count - count / capacity * cluster->nodes[i].entry.capacity;
    return count / capacity;
}

/* Marks enough block sets to go to the target for it to have its share, taking them from the nodes
 * that are furthest above theirs. A target that already has half of its share is assumed to be so
 * on purpose, and is left to the policy. */
static void assign_refill(struct cluster *cluster, uint32_t target, struct refill_share *shares)
{
    double unit = measure_shares(cluster, shares);
    uint32_t share = (uint32_t)(unit * cluster->nodes[target].entry.capacity + 1e-6);

    if (2 * shares[target].count >= share)
        return;
    for (uint32_t wanted = share - shares[target].count; wanted > 0; wanted--) {
        struct refill_share *fullest = shares;

        for (uint32_t i = 1; i < cluster->node_count; i++)
            if (shares[i].surplus > fullest->surplus)
                fullest = &shares[i];
        fullest->surplus--;
        fullest->gives++;
    }
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        struct cluster_block_set *set = &cluster->sets[i];
        struct refill_share *giver = &shares[destination(cluster, set)];

        if (giver->gives && !set->pinned) {
            giver->gives--;
            set->return_to = target;
        }
    }
}

/* Refills are planned only while every block set has an owner, since shares are counted by
 * owner. */
static void assign_refills(struct cluster *cluster)
{
    if (cluster->in_state[SET_OWNED] + cluster->in_state[SET_MOVING] < cluster->settings.block_sets)
        return;
    FOR_EACH_NODE(node, cluster)
    {
        struct refill_share *shares;

        if (!node->needs_refill || !cluster_may_receive(node))
            continue;
        shares = calloc(cluster->node_count, sizeof *shares);
        if (!shares)
            return;
        assign_refill(cluster, cluster_position(cluster, node), shares);
        free(shares);
        node->needs_refill = false;
    }
}

static bool is_idle(const struct cluster *cluster, const struct cluster_block_set *set)
{
    return set->state == SET_OWNED && !set->moves && cluster_is_up(&cluster->nodes[set->owner]);
}

static void queue_refills(struct cluster *cluster)
{
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        const struct cluster_block_set *set = &cluster->sets[i];

        if (is_idle(cluster, set) && should_return(cluster, set) &&
            cluster->nodes[set->return_to].no_moves_until <= cluster->now)
            mover_add(cluster, i, set->return_to, CAUSE_REFILL, "the target is back, or new");
    }
}

static const char *why_evacuate(const struct cluster_node *source)
{
    if (source->link == LINK_DOWN)
        return "the source's link is down";
    return source->leaving ? "the source is leaving" : "the source is being drained";
}

static void send_away(struct cluster *cluster, uint32_t index, uint32_t target)
{
    struct cluster_block_set *set = &cluster->sets[index];

    if (set->return_to == CLUSTER_NONE)
        set->return_to = set->owner;
    if (!mover_add(cluster, index, target, CAUSE_DRAIN, why_evacuate(&cluster->nodes[set->owner])))
        return;
    /* The policy places the others as if this one had arrived. */
    cluster->monitor.sets[index].moving = true;
    cluster->monitor.sets[index].target = target;
}

/* `indexes` and `targets` have room for all that is to leave its node. */
static void evacuate(struct cluster *cluster, uint32_t *indexes, uint32_t *targets)
{
    struct policy_cluster snapshot = monitor_snapshot(cluster);
    int rank = targets_best_rank(cluster);
    struct error no_room;
    size_t count = 0;

    targets_mark_for_moves(cluster, rank);
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        const struct cluster_block_set *set = &cluster->sets[i];

        if (!is_idle(cluster, set) || !targets_is_improvement(&cluster->nodes[set->owner], rank))
            continue;
        /* A move to the standby's node copies nothing. */
        if (cluster_has_standby(cluster, i) && snapshot.nodes[set->copy.node].may_receive)
            send_away(cluster, i, set->copy.node);
        else
            indexes[count++] = i;
    }
    if (!count ||
        policy_place(cluster->monitor.policy, &snapshot, indexes, count, targets, &no_room) < 0)
        return;
    for (size_t i = 0; i < count; i++)
        send_away(cluster, indexes[i], targets[i]);
}

void drain_refill_step(struct cluster *cluster)
{
    size_t to_drain = 0;
    uint32_t *room;

    if (!cluster_due(cluster, cluster->drain_refill_at))
        return;
    cluster->drain_refill_at = CLUSTER_NEVER;
    assign_refills(cluster);
    queue_refills(cluster);
    FOR_EACH_NODE(node, cluster)
    {
        if (cluster_is_draining(node) || node->link == LINK_DOWN)
            to_drain += node->held;
        if (node->no_moves_until > cluster->now)
            cluster_schedule_drain_refill(cluster, node->no_moves_until - cluster->now);
    }
    if (!to_drain)
        return;
    cluster_schedule_drain_refill(cluster, (int64_t)cluster->settings.poll_ms);
    if ((room = calloc(2 * to_drain, sizeof *room)))
        evacuate(cluster, room, room + to_drain);
    free(room);
}
