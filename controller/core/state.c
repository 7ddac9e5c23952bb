/* The elementary changes of state, and the way out for actions. Every other file uses these. */
#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

#include "controller/core/internal.h"

#define BACKOFF_MS 250

void cluster_emit(struct cluster *cluster, const struct cluster_node *node,
                  struct cluster_action action)
{
    action.node = node ? cluster_position(cluster, node) : CLUSTER_NONE;
    cluster->act(&action, cluster->data);
}

void cluster_event(struct cluster *cluster, enum event_kind kind, const struct cluster_node *node,
                   bool warning, const char *format, ...)
{
    char text[ERROR_TEXT_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    cluster_emit(cluster, NULL,
                 (struct cluster_action){.kind = ACTION_LOG,
                                         .text = text,
                                         .warning = warning,
                                         .event = kind,
                                         .subject = node ? node->entry.name : NULL});
}

/* Returns a new incarnation or seed, by counting up from a random start. It is never 0, and is
 * small enough to be exact as a JSON number in any language. */
uint64_t cluster_new_id(struct cluster *cluster)
{
    return 1 + cluster->random++ % ((uint64_t)1 << 52);
}

static void count_set(struct cluster *cluster, const struct cluster_block_set *set, int change)
{
    cluster->in_state[set->state] += change;
    if (set->owner == CLUSTER_NONE)
        return;
    cluster->nodes[set->owner].held += change;
    if (set->state == SET_OWNED || set->state == SET_MOVING)
        cluster->nodes[set->owner].serving += change;
}

void cluster_change_copy(struct cluster *cluster, struct cluster_block_set *set,
                         enum cluster_copy_state state, uint32_t node)
{
    struct cluster_copy *copy = &set->copy;

    assert(state != COPY_NONE || node == CLUSTER_NONE);
    if (copy->state == state && copy->node == node)
        return;
    /* Its claims show whether it has a copy left to discard. */
    if (copy->node != node && copy->node != CLUSTER_NONE)
        cluster->nodes[copy->node].wants_claims = true;
    cluster->standbys.copies += (state != COPY_NONE) - (copy->state != COPY_NONE);
    cluster->standbys.wants_plan = true;
    copy->state = state;
    copy->node = node;
}

void cluster_back_off(const struct cluster *cluster, int64_t *until, uint32_t *failures)
{
    if (*until > cluster->now)
        return;
    *until = cluster->now + (BACKOFF_MS << *failures);
    *failures += *failures < CLUSTER_BACKOFF_DOUBLINGS;
}

void cluster_forget_kept(struct cluster *cluster, struct cluster_block_set *set)
{
    if (set->kept.epoch) {
        cluster->nodes[set->kept.keeper].log.kept--;
        cluster->restore.kept--;
    }
    set->kept = (struct cluster_kept){0};
}

void cluster_change_block_set(struct cluster *cluster, struct cluster_block_set *set,
                              enum placement_state state, uint32_t owner)
{
    assert(owner == CLUSTER_NONE || owner < cluster->node_count);
    assert(state == SET_UNKNOWN || (state == SET_VACANT) == (owner == CLUSTER_NONE));
    assert(cluster->in_state[set->state] > 0);
    count_set(cluster, set, -1);
    set->state = state;
    set->owner = owner;
    count_set(cluster, set, 1);
    set->changed_tick = ++cluster->tick;
    set->stuck_at = CLUSTER_NEVER;
    set->quiet_rounds = 0;
    if (state >= SET_ASSIGNING)
        cluster_forget_kept(cluster, set);
    if (state == SET_VACANT && set->copy.node != CLUSTER_NONE) {
        cluster->standbys.vacated_tick = set->changed_tick;
        cluster->standbys.vacated_at = cluster->now;
    }
    if (state != SET_OWNED)
        return;
    /* An assign or a move leaves no copy. If it is a claim, the rest of it tells of the copy. */
    cluster_change_copy(cluster, set, COPY_NONE, CLUSTER_NONE);
    cluster->standbys.wants_plan |= cluster->settings.standbys > 0;
    if (set->return_to == owner)
        set->return_to = CLUSTER_NONE;
    cluster->nodes[owner].wants_claims = true;
}

void cluster_schedule_drain_refill(struct cluster *cluster, int64_t delay_ms)
{
    if (cluster->drain_refill_at > cluster->now + delay_ms)
        cluster->drain_refill_at = cluster->now + delay_ms;
    cluster_due(cluster, cluster->drain_refill_at);
}

uint64_t cluster_next_epoch(struct cluster *cluster, struct cluster_block_set *set)
{
    uint64_t floor = (cluster->term - 1) * CLUSTER_EPOCHS_PER_TERM;

    assert(cluster->term > 0);
    if (set->top_epoch < floor)
        set->top_epoch = floor;
    /* Half of the range is ample room for the epochs issued before the next step. */
    if (++set->top_epoch - floor > CLUSTER_EPOCHS_PER_TERM / 2)
        cluster->heard_term = set->top_epoch / CLUSTER_EPOCHS_PER_TERM + 1;
    return set->top_epoch;
}
