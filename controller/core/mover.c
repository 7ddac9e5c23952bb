/*
 * The queue of moves. A move starts once its block set is at rest and both nodes have room for one
 * more, so independent moves run side by side. The source does the work and answers at the end.
 * Any other ending leaves the block set unknown.
 */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/move_refusal.h"
#include "controller/core/internal.h"

#define OWNER_WAIT_MS 15000 /* for an operator's move whose source or target is not ready */

struct cluster_move *mover_add(struct cluster *cluster, uint32_t index, uint32_t to,
                               enum move_cause cause, const char *reason)
{
    struct cluster_move *move = malloc(sizeof *move);

    if (!move)
        return NULL;
    *move = (struct cluster_move){
        .id = ++cluster->tick,
        .index = index,
        .from = cluster->sets[index].owner,
        .to = to,
        .cause = cause,
        .rate = cluster->settings.move_rate,
        .asked_at = cluster->now,
        .must_fit = cause != CAUSE_DRAIN,
    };
    snprintf(move->reason, sizeof move->reason, "%s", reason);
    TAILQ_INSERT_TAIL(&cluster->waiting, move, link);
    cluster->sets[index].moves++;
    return move;
}

static void end(struct cluster *cluster, struct cluster_move *move,
                const struct cluster_move_stats *stats, const char *failure)
{
    struct cluster_block_set *set = &cluster->sets[move->index];

    assert(set->moves > 0);
    TAILQ_REMOVE(move->new_epoch ? &cluster->running : &cluster->waiting, move, link);
    set->moves--;
    if (move->new_epoch) {
        cluster->nodes[move->from].moves--;
        cluster->nodes[move->to].moves--;
    }
    if (move->new_epoch || move->cause == CAUSE_OPERATOR)
        cluster_emit(cluster, NULL,
                     (struct cluster_action){
                         .kind = ACTION_MOVE_ENDED, .move = move, .stats = stats, .text = failure});
    if (!stats || !cluster_may_receive(&cluster->nodes[move->to]) ||
        (set->return_to != CLUSTER_NONE && cluster_may_receive(&cluster->nodes[set->return_to])))
        cluster_schedule_drain_refill(cluster, 1);
    free(move);
}

static void fail(struct cluster *cluster, struct cluster_move *move, const char *failure)
{
    cluster_change_block_set(cluster, &cluster->sets[move->index], SET_UNKNOWN, move->from);
    cluster->moves_failed++;
    end(cluster, move, NULL, failure);
    cluster_step_again(cluster);
}

static void succeed(struct cluster *cluster, struct cluster_move *move,
                    const struct cluster_move_stats *stats)
{
    struct cluster_block_set *set = &cluster->sets[move->index];

    if (move->cause == CAUSE_OPERATOR || move->cause == CAUSE_POLICY)
        set->return_to = CLUSTER_NONE;
    set->epoch = move->new_epoch;
    cluster_change_block_set(cluster, set, SET_OWNED, move->to);
    cluster->nodes[move->to].move_failures = 0;
    cluster->moves_done++;
    end(cluster, move, stats, NULL);
}

void cluster_on_move(struct cluster *cluster, uint64_t id, const struct cluster_move_stats *stats,
                     const char *failure, int64_t now)
{
    struct cluster_move *move = TAILQ_FIRST(&cluster->running);

    cluster->now = now;
    while (move && move->id != id)
        move = TAILQ_NEXT(move, link);
    if (!move)
        return; /* it was abandoned */
    if (!failure) {
        succeed(cluster, move, stats);
        return;
    }
    if (move->cause != CAUSE_OPERATOR)
        cluster_back_off(cluster, &cluster->nodes[move->to].no_moves_until,
                         &cluster->nodes[move->to].move_failures);
    /* Each try makes the target evict, and a node that has shrunk may never take it back. */
    if (move->cause == CAUSE_REFILL &&
        cluster->nodes[move->to].move_failures == CLUSTER_BACKOFF_DOUBLINGS)
        cluster->sets[move->index].return_to = CLUSTER_NONE;
    fail(cluster, move, failure);
}

/* Stops waiting for the moves from the node and, with `as_target`, for those to it. */
void mover_abandon(struct cluster *cluster, const struct cluster_node *node, bool as_target)
{
    uint32_t position = cluster_position(cluster, node);

    for (struct cluster_move *move = TAILQ_FIRST(&cluster->running), *next; move; move = next) {
        next = TAILQ_NEXT(move, link);
        if (move->from == position) {
            fail(cluster, move, "lost contact with the source; nalctl status shows the outcome");
        } else if (move->to == position && as_target) {
            cluster_emit(cluster, &cluster->nodes[move->from],
                         (struct cluster_action){.kind = ACTION_CANCEL, .move = move});
            fail(cluster, move, "the target has failed");
        }
    }
}

static void start(struct cluster *cluster, struct cluster_move *move)
{
    struct cluster_block_set *set = &cluster->sets[move->index];

    assert(cluster->phase == PHASE_LEADING);
    assert(set->state == SET_OWNED && set->owner != move->to);
    TAILQ_REMOVE(&cluster->waiting, move, link);
    TAILQ_INSERT_TAIL(&cluster->running, move, link);
    move->from = set->owner;
    move->epoch = set->epoch;
    move->new_epoch = cluster_next_epoch(cluster, set);
    move->started_at = cluster->now;
    /* The source has no clients that a fast copy could disturb, and they are waiting for it. */
    if (move->cause == CAUSE_DRAIN && cluster->nodes[move->from].link == LINK_DOWN)
        move->rate = 0;
    cluster->nodes[move->from].moves++;
    cluster->nodes[move->to].moves++;
    cluster_change_block_set(cluster, set, SET_MOVING, move->from);
    cluster_emit(cluster, &cluster->nodes[move->from],
                 (struct cluster_action){.kind = ACTION_MOVE, .move = move});
}

/* Whether the reason for a move that no operator ordered still holds. */
static bool is_wanted(const struct cluster *cluster, const struct cluster_move *move)
{
    const struct cluster_block_set *set = &cluster->sets[move->index];

    if (set->owner != move->from || set->state != SET_OWNED ||
        cluster->nodes[move->to].no_moves_until > cluster->now)
        return false;
    if (move->cause == CAUSE_REFILL)
        return set->return_to == move->to;
    return move->cause == CAUSE_DRAIN || (!cluster->paused && !set->pinned);
}

/* The size here is from the last poll, so the target checks again with the actual size. */
static void refuse_for_size(struct cluster *cluster, struct cluster_move *move)
{
    const struct cluster_node *target = &cluster->nodes[move->to];
    struct error cause;

    if (move->cause == CAUSE_REFILL)
        cluster->sets[move->index].return_to = CLUSTER_NONE;
    move_refuse_for_size(cluster->monitor.sets[move->index].bytes, target->entry.name,
                         target->memory, &cause);
    end(cluster, move, NULL, cause.text);
}

static void advance(struct cluster *cluster, struct cluster_move *move)
{
    const struct cluster_block_set *set = &cluster->sets[move->index];
    const struct cluster_node *target = &cluster->nodes[move->to];
    uint64_t room = cluster->settings.moves_per_node;

    if (move->cause == CAUSE_DRAIN ? !targets_may_relieve(target, &cluster->nodes[move->from])
                                   : !cluster_may_receive(target)) {
        if (move->cause != CAUSE_OPERATOR || !cluster_may_soon_receive(cluster, target) ||
            cluster_due(cluster, move->asked_at + OWNER_WAIT_MS))
            end(cluster, move, NULL, "the target is down or draining, or has lost its link");
    } else if (move->cause != CAUSE_OPERATOR && !is_wanted(cluster, move)) {
        end(cluster, move, NULL, "no longer wanted");
    } else if (set->state == SET_MOVING) {
        return;
    } else if (set->state != SET_OWNED || !cluster_is_up(&cluster->nodes[set->owner]) ||
               cluster->phase != PHASE_LEADING) {
        if (cluster_due(cluster, move->asked_at + OWNER_WAIT_MS))
            end(cluster, move, NULL,
                "no node that answers is serving the block set; see nalctl status");
    } else if (set->owner == move->to) {
        move->from = set->owner;
        end(cluster, move, NULL, NULL);
    } else if (move->must_fit &&
               !policy_fits(cluster->monitor.sets[move->index].bytes, target->memory)) {
        refuse_for_size(cluster, move);
    } else if (target->moves < room && !(move->needs_room && target->is_source) &&
               cluster->nodes[set->owner].moves < room &&
               cluster->nodes[set->owner].version_acked >= target->admission_version) {
        start(cluster, move);
    }
}

void mover_step(struct cluster *cluster)
{
    struct cluster_move *move, *next;

    for (uint32_t i = 0; i < cluster->node_count; i++)
        cluster->nodes[i].is_source = false;
    for (move = TAILQ_FIRST(&cluster->running); move; move = next) {
        next = TAILQ_NEXT(move, link);
        cluster->nodes[move->from].is_source = true;
        if (cluster_due(cluster, cluster->sets[move->index].stuck_at))
            fail(cluster, move, "the source lost contact with the target during the cut");
    }
    for (move = TAILQ_FIRST(&cluster->waiting); move; move = next) {
        next = TAILQ_NEXT(move, link);
        if (move->cause == CAUSE_POLICY)
            cluster->nodes[move->from].is_source = true;
        advance(cluster, move);
    }
}
