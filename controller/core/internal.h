/*
 * The functions that the files of this folder call in each other. A file calls only those that are
 * listed before it here, and cluster.c and orders.c call any of them.
 */
#ifndef NAL_CONTROLLER_CORE_INTERNAL_H
#define NAL_CONTROLLER_CORE_INTERNAL_H

#include "controller/core/cluster.h"

#define FOR_EACH_NODE(node, cluster)                                                               \
    for (struct cluster_node * (node) = (cluster)->nodes;                                          \
         (node) < (cluster)->nodes + (cluster)->node_count; (node)++)

static inline uint32_t cluster_position(const struct cluster *cluster,
                                        const struct cluster_node *node)
{
    return (uint32_t)(node - cluster->nodes);
}

/* Whether the time `at` has come. If it has not, this also schedules a step for that time. */
static inline bool cluster_due(struct cluster *cluster, int64_t at)
{
    if (at > cluster->now && at < cluster->wake_at)
        cluster->wake_at = at;
    return at <= cluster->now;
}

/* Asks for another step at once, after a change that an earlier part of the step must see. */
static inline void cluster_step_again(struct cluster *cluster)
{
    cluster->wake_at = cluster->now;
}

/* state.c */
/* Hands an action to the caller of the core. `node` is NULL if the action concerns no one node. */
void cluster_emit(struct cluster *cluster, const struct cluster_node *node,
                  struct cluster_action action);
/* A line for the log that is an event as well. `node` may be NULL. */
void cluster_event(struct cluster *cluster, enum event_kind kind, const struct cluster_node *node,
                   bool warning, const char *format, ...) PRINTF_LIKE(5);
#define cluster_log(cluster, ...) cluster_event(cluster, EVENT_NONE, NULL, __VA_ARGS__)
uint64_t cluster_new_id(struct cluster *cluster);
/* The only way to change a block set's state or owner, as it keeps the counts of both. */
void cluster_change_block_set(struct cluster *cluster, struct cluster_block_set *set,
                              enum placement_state state, uint32_t owner);
/* The only way to change a copy's state or node. */
void cluster_change_copy(struct cluster *cluster, struct cluster_block_set *set,
                         enum cluster_copy_state state, uint32_t node);
/* After a failure: sets `until` ahead, by twice as much for each one in a row. */
#define CLUSTER_BACKOFF_DOUBLINGS 7
void cluster_back_off(const struct cluster *cluster, int64_t *until, uint32_t *failures);
void cluster_forget_kept(struct cluster *cluster, struct cluster_block_set *set);
uint64_t cluster_next_epoch(struct cluster *cluster, struct cluster_block_set *set);
void cluster_schedule_drain_refill(struct cluster *cluster, int64_t delay_ms);

/* view.c */
struct cluster_node *view_add_candidate(struct cluster *cluster, const struct cluster_entry *entry,
                                        struct error *error);
void view_set_membership(struct cluster *cluster, struct cluster_node *node,
                         enum node_membership membership);
void view_take_prefixes(struct cluster *cluster, const struct cluster_view *view);
void view_change(struct cluster *cluster);
uint32_t view_count_acks(const struct cluster *cluster, uint64_t version);
bool view_is_quorum(const struct cluster *cluster, uint32_t count);

/* targets.c. A lower rank is a better target. */
int targets_best_rank(const struct cluster *cluster);
bool targets_link_is_up(int rank);
/* Whether the source is to give its block sets to a node of that rank. */
bool targets_is_improvement(const struct cluster_node *source, int rank);
bool targets_may_relieve(const struct cluster_node *target, const struct cluster_node *source);
/* These two say in the monitor's snapshot which nodes may receive. */
void targets_mark_for_moves(struct cluster *cluster, int rank);
void targets_mark_for_assigns(struct cluster *cluster);

/* record.c */
int record_restore(struct cluster *cluster, const struct cluster_record *record,
                   struct error *error);

/* mover.c */
struct cluster_move *mover_add(struct cluster *cluster, uint32_t index, uint32_t to,
                               enum move_cause cause, const char *reason);
void mover_abandon(struct cluster *cluster, const struct cluster_node *node, bool as_target);
void mover_step(struct cluster *cluster);

/* fast_poll.c */
/* Called at the start of each poll cycle. Returns the time until the next one. */
int64_t fast_poll_next_interval(struct cluster *cluster);

/* own_hosts.c */
/* Shows the clients on each helper's own host at that helper. */
void own_hosts_place(struct cluster *cluster, struct cluster_watched *watched);
/* Changes a copy of one of the plan's orders, so that each helper gets its own host and no other
 * helper's. Returns whether anything is left to order. */
bool own_hosts_amend(const struct cluster *cluster, const struct cluster_watched *watched,
                     const struct policy_plan *plan, struct policy_steer *order);

/* watched.c */
void watched_free(struct cluster *cluster);
bool watched_has_helper(const struct cluster_watched *watched, uint32_t node);
void watched_follow_owner(const struct cluster *cluster, struct cluster_watched *watched);
/* Whether its helpers are known, and no order or move is changing them. */
bool watched_is_settled(const struct cluster *cluster, const struct cluster_watched *watched);
void watched_count(struct cluster *cluster, struct cluster_node *node,
                   const struct cluster_help_report *report);
/* Completes the monitor's snapshot. */
void watched_describe(struct cluster *cluster, struct policy_cluster *snapshot);
void watched_turn_counts_into_rates(struct cluster *cluster);
void watched_follow_plan(struct cluster *cluster, const struct policy_plan *plan);
/* Those to name in a poll of the node. */
size_t watched_list(const struct cluster *cluster, const struct cluster_node *node,
                    uint32_t indexes[CLUSTER_WATCH_MAX]);

/* steering.c */
void steering_follow_plan(struct cluster *cluster, const struct policy_plan *plan);
/* Stops waiting for the orders that were sent to the node. */
void steering_interrupt(struct cluster *cluster, const struct cluster_node *node);
void steering_step(struct cluster *cluster);

/* monitor.c */
void monitor_count(struct cluster *cluster, const struct cluster_node *node,
                   const struct cluster_report *report);
/* The snapshot is valid until the nodes or the block sets next change. */
struct policy_cluster monitor_snapshot(struct cluster *cluster);
void monitor_step(struct cluster *cluster);

/* copy_batch.c */
struct copy_batch {
    struct cluster_node *node;
    enum cluster_action_kind kind;
    struct cluster_copy_number copies[CLUSTER_BATCH_MAX];
    size_t count;
};

void copy_batch_begin(struct copy_batch *batch, struct cluster_node *node,
                      enum cluster_action_kind kind);
void copy_batch_add(struct cluster *cluster, struct copy_batch *batch, uint32_t index,
                    uint64_t number);
void copy_batch_send(struct cluster *cluster, struct copy_batch *batch);

/* standby_promotion.c */
void standby_note_hello(struct cluster *cluster, struct cluster_node *node,
                        const struct cluster_hello *hello);
/* Asks the witnesses that have yet to speak. False while an answer is worth waiting for. */
bool standby_gather_testimony(struct cluster *cluster);
/* The node's fence is complete, so its copies are gone. */
void standby_forget_holder(struct cluster *cluster, const struct cluster_node *node);

/* standby_claims.c. Call it after claims_reconcile. */
void standby_reconcile(struct cluster *cluster, struct cluster_node *node,
                       const struct cluster_report *report);

/* standby_plan.c */
void standby_plan_step(struct cluster *cluster);

/* restore.c */
/* The logged view in a hello, if it may count as one that the agent remembers. */
const struct cluster_view *restore_logged_view(const struct cluster *cluster,
                                               const struct cluster_hello *hello);
/* For a hello under our term. True if the node has restarted, and its fence is to wait. */
bool restore_note_hello(struct cluster *cluster, struct cluster_node *node,
                        const struct cluster_hello *hello);
/* Whether a silent node is still given time to come back after the whole cluster's restart. */
bool restore_awaits(struct cluster *cluster, const struct cluster_node *node);
/* The node that is to restore a vacant block set, or NULL. */
struct cluster_node *restore_keeper(struct cluster *cluster, uint32_t index);
/* The logged epoch that this node is to restore if it is assigned the block set, or 0. */
uint64_t restore_epoch(const struct cluster *cluster, uint32_t index, uint32_t position);
void restore_step(struct cluster *cluster);

/* placement.c */
void placement_interrupt(struct cluster *cluster, struct cluster_node *node);
void placement_vacate(struct cluster *cluster, struct cluster_node *node);
void placement_step(struct cluster *cluster);

/* drain_refill.c */
void drain_refill_step(struct cluster *cluster);

/* claims.c */
void claims_reconcile(struct cluster *cluster, struct cluster_node *node,
                      const struct cluster_report *report);
void claims_step(struct cluster *cluster);

/* connection.c */
void connection_expect_answer(const struct cluster *cluster, struct cluster_node *node);
void connection_close(struct cluster *cluster, struct cluster_node *node);

/* fence.c */
void fence_begin(struct cluster *cluster, struct cluster_node *node, const char *why);
void fence_compare(struct cluster *cluster, struct cluster_node *node, uint64_t incarnation);
void fence_allow_for_stall(struct cluster *cluster);
void fence_step(struct cluster *cluster);

/* client_link.c. Both are called for a reply to a poll. */
void client_link_note(struct cluster *cluster, struct cluster_node *node, enum link_state link);
void client_link_limit_wait(struct cluster *cluster, struct cluster_node *node, int64_t elapsed_ms);

/* membership.c */
void membership_step(struct cluster *cluster);

/* term.c */
void term_note_hello(struct cluster *cluster, struct cluster_node *node,
                     const struct cluster_hello *hello);
void term_raise(struct cluster *cluster, uint64_t above);
void term_step(struct cluster *cluster);

/* grants.c */
void grants_add(struct cluster *cluster, struct cluster_node *node, struct cluster_action *action);
/* A reply with the agent's time `at` has come under the node's present incarnation. */
void grants_note_reply(struct cluster *cluster, struct cluster_node *node, int64_t at);
void grants_send_heartbeat(struct cluster *cluster, struct cluster_node *node);

/* polling.c */
void polling_step(struct cluster *cluster);

#endif
