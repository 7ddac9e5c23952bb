/* Gives each vacant block set to a node, where it starts empty, or from that node's copy or log. */
#include <assert.h>
#include <stdlib.h>

#include "controller/core/internal.h"

#define ASSIGN_RETRY_MS 1000

/* The node may or may not have started the block sets of its unanswered assign, so they become
 * unknown until its claims show which. */
void placement_interrupt(struct cluster *cluster, struct cluster_node *node)
{
    for (uint32_t i = node->assigning; i != CLUSTER_NONE; i = cluster->sets[i].next)
        cluster_change_block_set(cluster, &cluster->sets[i], SET_UNKNOWN, cluster->sets[i].owner);
    node->assigning = CLUSTER_NONE;
}

static void unplace(struct cluster *cluster, struct cluster_node *node)
{
    for (uint32_t i = node->placed; i != CLUSTER_NONE; i = cluster->sets[i].next)
        cluster_change_block_set(cluster, &cluster->sets[i], SET_VACANT, CLUSTER_NONE);
    node->placed = CLUSTER_NONE;
}

/* The node's fence is complete. What it was moving may be at the other end, and stays unknown. */
void placement_vacate(struct cluster *cluster, struct cluster_node *node)
{
    uint32_t owner = cluster_position(cluster, node);

    standby_forget_holder(cluster, node);
    placement_interrupt(cluster, node);
    unplace(cluster, node);
    for (uint32_t i = 0; node->held && i < cluster->settings.block_sets; i++) {
        struct cluster_block_set *set = &cluster->sets[i];

        if (set->owner != owner)
            continue;
        if (set->return_to == CLUSTER_NONE)
            set->return_to = owner;
        cluster_change_block_set(cluster, set, set->state == SET_OWNED ? SET_VACANT : SET_UNKNOWN,
                                 CLUSTER_NONE);
        cluster->monitor.sets[i].items = cluster->monitor.sets[i].bytes = 0;
    }
}

void cluster_on_assign(struct cluster *cluster, uint32_t position, const char *failure, int64_t now)
{
    struct cluster_node *node = &cluster->nodes[position];

    cluster->now = now;
    cluster_schedule_drain_refill(cluster, 0);
    if (failure) {
        cluster_log(cluster, true, "assign block sets to %s: %s", node->entry.name, failure);
        node->no_assign_until = now + ASSIGN_RETRY_MS;
        placement_interrupt(cluster, node);
        unplace(cluster, node);
        return;
    }
    for (uint32_t i = node->assigning; i != CLUSTER_NONE; i = cluster->sets[i].next)
        cluster_change_block_set(cluster, &cluster->sets[i], SET_OWNED, position);
    node->assigning = CLUSTER_NONE;
}

/* One batch at a time, so that a poll never waits behind thousands of aliases. */
static void send_batch(struct cluster *cluster, struct cluster_node *node)
{
    struct cluster_block_set_epoch pairs[CLUSTER_BATCH_MAX];
    size_t count = 0;

    assert(cluster_is_up(node) && node->assigning == CLUSTER_NONE);
    while (node->placed != CLUSTER_NONE && count < CLUSTER_BATCH_MAX) {
        uint32_t index = node->placed;
        struct cluster_block_set *set = &cluster->sets[index];

        node->placed = set->next;
        set->next = node->assigning;
        node->assigning = index;
        set->epoch = cluster_next_epoch(cluster, set);
        pairs[count++] = (struct cluster_block_set_epoch){
            index, set->epoch, restore_epoch(cluster, index, set->owner)};
        cluster_change_block_set(cluster, set, SET_ASSIGNING, set->owner);
    }
    cluster_emit(
        cluster, node,
        (struct cluster_action){.kind = ACTION_ASSIGN, .pairs = pairs, .pair_count = count});
}

static void place(struct cluster *cluster, uint32_t index, uint32_t owner)
{
    struct cluster_block_set *set = &cluster->sets[index];

    assert(set->state == SET_VACANT);
    cluster_change_block_set(cluster, set, SET_PLACED, owner);
    set->next = cluster->nodes[owner].placed;
    cluster->nodes[owner].placed = index;
}

/* Placement waits for a node that is about to be up, since the vacant block sets may be its former
 * ones. */
static bool is_joining(struct cluster *cluster, const struct cluster_node *node)
{
    int64_t timeout_ms = (int64_t)cluster->settings.node_timeout_ms;

    return node->admission == ADMISSION_ACTIVE && node->connection == CONNECTION_READY &&
           !node->granted &&
           (node->silent_since == CLUSTER_NEVER ||
            !cluster_due(cluster, node->silent_since + timeout_ms));
}

/* Without a mandate, what we take for vacant may have been moved by a successor. */
static bool is_time_to_place(struct cluster *cluster)
{
    bool anywhere = false;

    if (cluster->now >= cluster->mandate_until)
        return false;
    FOR_EACH_NODE(node, cluster)
    {
        if (is_joining(cluster, node))
            return false;
        anywhere |= cluster_is_up(node) && cluster_due(cluster, node->no_assign_until);
    }
    return anywhere;
}

/* Each waits for its copy's node, for the reason given in standby_promotion.c. One that a log has
 * waits until that node's claims show that it has discarded the copy (standby_claims.c). */
static void place_at_standbys(struct cluster *cluster)
{
    for (uint32_t i = 0; cluster->standbys.copies && i < cluster->settings.block_sets; i++) {
        const struct cluster_block_set *set = &cluster->sets[i];

        if (set->state != SET_VACANT || set->copy.node == CLUSTER_NONE ||
            !cluster_is_up(&cluster->nodes[set->copy.node]))
            continue;

        struct cluster_node *holder = &cluster->nodes[set->copy.node];
        const struct cluster_node *keeper = set->kept.lossy ? NULL : restore_keeper(cluster, i);

        if (keeper && cluster_is_up(keeper) && !holder->poll_tick)
            holder->wants_poll = holder->wants_claims = true;
        else if (!keeper && holder->no_assign_until <= cluster->now)
            place(cluster, i, set->copy.node);
    }
}

/* `indexes` and `owners` have room for all that are vacant. */
static int place_vacant(struct cluster *cluster, uint32_t *indexes, uint32_t *owners,
                        struct error *error)
{
    struct policy_cluster snapshot = monitor_snapshot(cluster);
    size_t count = 0;

    targets_mark_for_assigns(cluster);
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        uint32_t return_to = cluster->sets[i].return_to;

        if (cluster->sets[i].state != SET_VACANT || cluster->sets[i].copy.node != CLUSTER_NONE)
            continue;

        const struct cluster_node *keeper = restore_keeper(cluster, i);

        if (keeper && !cluster_is_up(keeper))
            continue;
        if (keeper) {
            return_to = cluster_position(cluster, keeper);
        } else if (return_to == CLUSTER_NONE || !snapshot.nodes[return_to].may_receive) {
            indexes[count++] = i;
            continue;
        }
        place(cluster, i, return_to);
        cluster->monitor.sets[i].node = return_to;
    }
    if (count &&
        policy_place(cluster->monitor.policy, &snapshot, indexes, count, owners, error) < 0)
        return -1;
    while (count-- > 0)
        place(cluster, indexes[count], owners[count]);
    return 0;
}

void placement_step(struct cluster *cluster)
{
    size_t vacant = cluster->in_state[SET_VACANT];

    if ((vacant || cluster->in_state[SET_PLACED]) && !standby_gather_testimony(cluster))
        return;
    if (vacant && is_time_to_place(cluster)) {
        uint32_t *room = calloc(2 * vacant, sizeof *room);
        struct error error = {"out of memory"};

        place_at_standbys(cluster);
        if (!room || place_vacant(cluster, room, room + vacant, &error) < 0)
            cluster_log(cluster, true, "place %zu block sets: %s", vacant, error.text);
        free(room);
    }
    FOR_EACH_NODE(node, cluster)
    if (node->placed != CLUSTER_NONE && node->assigning == CLUSTER_NONE && cluster_is_up(node))
        send_batch(cluster, node);
}
