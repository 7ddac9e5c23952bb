/*
 * Follows each block set's copy through the agents' claims. The owner's word counts while there is
 * an owner. For an unknown block set the copy with the highest number counts, whoever claims it.
 *
 * The two rounds that find a block set vacant also find its copy. A copy is armed only after its
 * node has accepted it, and the second round begins after the owner has stopped.
 */
#include <string.h>

#include "controller/core/internal.h"
#include "controller/core/standby.h"

/* After a copy has failed between two nodes that both answer us, they may be cut off from each
 * other. Each try to spread the copies evenly would then give a sound one up for nothing. */
#define NO_RESPREAD_MS 60000

static bool has_owner(const struct cluster_block_set *set)
{
    return set->state == SET_OWNED || set->state == SET_MOVING;
}

static uint32_t find_holder(const struct cluster *cluster, const struct cluster_copy *copy,
                            const char *name)
{
    uint32_t node = copy->node;

    if (node == CLUSTER_NONE || strcmp(cluster->nodes[node].entry.name, name) != 0)
        node = cluster_find_node(cluster, name);
    return node != CLUSTER_NONE && cluster->nodes[node].admission != ADMISSION_FENCED
               ? node
               : CLUSTER_NONE;
}

/* The copy is ending, or gone, and we did not ask for that. */
static void note_failure(struct cluster *cluster, struct cluster_node *owner,
                         const struct cluster_block_set *set)
{
    struct cluster_node *holder;

    if (set->copy.state == COPY_ENDING || set->state != SET_OWNED)
        return;
    cluster->standbys.lost += set->copy.state == COPY_READY;
    if (set->copy.node == CLUSTER_NONE)
        return;
    holder = &cluster->nodes[set->copy.node];
    if (!cluster_is_up(holder) || cluster_is_late(cluster, holder))
        return;
    if (set->copy.state == COPY_FILLING)
        owner->standbys.no_respread_until = cluster->now + NO_RESPREAD_MS;
    cluster_back_off(cluster, &holder->standbys.no_copies_until, &holder->standbys.failures);
}

static void hear_owner(struct cluster *cluster, struct cluster_node *node,
                       const struct cluster_copy_claim *claim)
{
    struct cluster_block_set *set = &cluster->sets[claim->index];
    struct cluster_copy *copy = &set->copy;
    uint32_t holder = find_holder(cluster, copy, claim->node);

    if (set->owner != cluster_position(cluster, node) || copy->ordered_tick > node->poll_tick)
        return;
    if (claim->state == COPY_ENDING && copy->state != COPY_NONE)
        note_failure(cluster, node, set);
    if (claim->state == COPY_READY && copy->state != COPY_READY && holder != CLUSTER_NONE)
        cluster->nodes[holder].standbys.failures = 0;
    copy->number = claim->number;
    copy->seen_tick = node->poll_tick;
    cluster_change_copy(cluster, set, claim->state, holder);
}

static void find_ended(struct cluster *cluster, struct cluster_node *node)
{
    for (uint32_t i = 0; cluster->standbys.copies && i < cluster->settings.block_sets; i++) {
        struct cluster_block_set *set = &cluster->sets[i];

        if (set->copy.state == COPY_NONE || set->owner != cluster_position(cluster, node) ||
            set->state != SET_OWNED || set->copy.seen_tick == node->poll_tick ||
            set->copy.ordered_tick > node->poll_tick)
            continue;
        note_failure(cluster, node, set);
        cluster_change_copy(cluster, set, COPY_NONE, CLUSTER_NONE);
    }
}

/* A restarted owner's log has every acknowledged write, while its copy may lack the newest keys, be
 * incomplete or have lost its witnesses. The copy must be gone before the log is restored, or a
 * later controller could promote it. */
static bool yields_to_log(const struct cluster *cluster, uint32_t index)
{
    const struct cluster_block_set *set = &cluster->sets[index];

    return set->state == SET_VACANT && !set->kept.lossy &&
           restore_epoch(cluster, index, set->kept.keeper) &&
           cluster_is_up(&cluster->nodes[set->kept.keeper]);
}

/* A copy that its node did not have after the owner had stopped can never be armed. */
static void find_discarded(struct cluster *cluster, const struct cluster_node *node)
{
    for (uint32_t i = 0; cluster->restore.kept && i < cluster->settings.block_sets; i++) {
        struct cluster_block_set *set = &cluster->sets[i];

        if (set->copy.node == cluster_position(cluster, node) && yields_to_log(cluster, i) &&
            set->changed_tick < node->poll_tick && set->copy.seen_tick != node->poll_tick)
            cluster_change_copy(cluster, set, COPY_NONE, CLUSTER_NONE);
    }
}

/* Returns whether the copy is to be discarded. */
static bool hear_holder(struct cluster *cluster, struct cluster_node *node,
                        const struct cluster_copy_claim *claim)
{
    struct cluster_block_set *set = &cluster->sets[claim->index];

    if (has_owner(set))
        return set->copy.state == COPY_NONE || set->copy.number != claim->number;
    /* Its fate is decided once the block set has an owner again. */
    node->wants_claims = true;
    if (set->state == SET_UNKNOWN && claim->number >= set->copy.number) {
        set->copy.number = claim->number;
        cluster_change_copy(cluster, set, COPY_FILLING, cluster_position(cluster, node));
    }
    if (set->copy.node == cluster_position(cluster, node))
        set->copy.seen_tick = node->poll_tick;
    return yields_to_log(cluster, claim->index);
}

void standby_reconcile(struct cluster *cluster, struct cluster_node *node,
                       const struct cluster_report *report)
{
    struct copy_batch discards;

    copy_batch_begin(&discards, node, ACTION_DISCARD);
    for (size_t i = 0; i < report->standby_count; i++)
        hear_owner(cluster, node, &report->standbys[i]);
    find_ended(cluster, node);
    for (size_t i = 0; i < report->copy_count; i++)
        if (hear_holder(cluster, node, &report->copies[i]))
            copy_batch_add(cluster, &discards, report->copies[i].index, report->copies[i].number);
    copy_batch_send(cluster, &discards);
    find_discarded(cluster, node);
}

bool cluster_has_standby(const struct cluster *cluster, uint32_t index)
{
    const struct cluster_block_set *set = &cluster->sets[index];

    return set->copy.state == COPY_READY && set->copy.node != CLUSTER_NONE &&
           set->copy.number > cluster_revoked_number(cluster, index) &&
           cluster_is_up_or_reconnecting(cluster, &cluster->nodes[set->copy.node]);
}
