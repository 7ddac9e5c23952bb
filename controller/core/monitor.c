/* The poll cycle: poll every node, turn the counts into rates, and ask the policy for moves. */
#include <sys/param.h>

#include "controller/core/internal.h"

void monitor_count(struct cluster *cluster, const struct cluster_node *node,
                   const struct cluster_report *report)
{
    uint32_t owner = cluster_position(cluster, node);
    struct cluster_counts *counts = &cluster->nodes[owner].counts;

    if (node->granted)
        cluster->monitor.nodes[owner].interval_ms += report->ms;
    for (size_t i = 0; i < report->load_count; i++) {
        const struct cluster_load *load = &report->loads[i];
        struct policy_block_set *set = &cluster->monitor.sets[load->index];

        if (cluster->sets[load->index].owner != owner)
            continue;
        set->items = load->items;
        set->bytes = load->bytes;
        if (!node->granted)
            continue; /* the first counts on a connection cover an unknown time */
        set->requests += load->requests;
        set->hits += load->hits;
        set->misses += load->misses;
        set->evictions += load->evictions;
        set->ghost_hits += load->ghost_hits;
        counts->requests += load->requests;
        counts->hits += load->hits;
        counts->misses += load->misses;
        counts->evictions += load->evictions;
    }
}

static void mark_moving(struct policy_block_set *sets, const struct cluster_moves *moves)
{
    for (const struct cluster_move *move = TAILQ_FIRST(moves); move;
         move = TAILQ_NEXT(move, link)) {
        sets[move->index].moving = true;
        sets[move->index].target = move->to;
    }
}

struct policy_cluster monitor_snapshot(struct cluster *cluster)
{
    struct cluster_monitor *monitor = &cluster->monitor;
    struct policy_cluster snapshot = {cluster->now, monitor->nodes, cluster->node_count,
                                      monitor->sets,
                                      .block_set_count = cluster->settings.block_sets};

    FOR_EACH_NODE(node, cluster)
    {
        struct policy_node *policy_node = &monitor->nodes[cluster_position(cluster, node)];

        policy_node->name = node->entry.name;
        policy_node->capacity = node->entry.capacity;
        /* The copies that it holds take memory from its own block sets. */
        policy_node->memory = node->memory - MIN(node->standbys.bytes, node->memory / 8 * 7);
        policy_node->moves = node->moves;
        policy_node->moves_visible = !node->handover;
        policy_node->may_receive =
            cluster_may_receive(node) && node->no_moves_until <= cluster->now;
    }
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        const struct cluster_block_set *set = &cluster->sets[i];

        monitor->sets[i].node = set->owner;
        monitor->sets[i].pinned = set->pinned || set->state != SET_OWNED;
        monitor->sets[i].moving = false;
    }
    mark_moving(monitor->sets, &cluster->running);
    mark_moving(monitor->sets, &cluster->waiting);
    watched_describe(cluster, &snapshot);
    return snapshot;
}

int cluster_preview(struct cluster *cluster, struct policy_plan *plan, struct error *error)
{
    struct policy_cluster snapshot = monitor_snapshot(cluster);

    return policy_preview(cluster->monitor.policy, &snapshot, plan, error);
}

static uint32_t count_nodes_up(const struct cluster *cluster)
{
    uint32_t count = 0;

    FOR_EACH_NODE(node, cluster)
    count += cluster_is_up(node);
    return count;
}

const char *cluster_summary(const struct cluster *cluster)
{
    const struct cluster_monitor *monitor = &cluster->monitor;

    if (monitor->planned_nodes == count_nodes_up(cluster))
        return monitor->plan.summary;
    return "nodes have just come or gone; waiting for the next poll";
}

static void turn_counts_into_rates(struct cluster *cluster)
{
    struct cluster_monitor *monitor = &cluster->monitor;

    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        struct policy_block_set *set = &monitor->sets[i];
        uint32_t ms = set->node == CLUSTER_NONE ? 0 : monitor->nodes[set->node].interval_ms;
        float scale = ms ? 1000.0F / (float)ms : 0;

        monitor->rates[i] = (struct cluster_rates){
            (float)set->requests * scale, (float)set->hits * scale, (float)set->misses * scale,
            (float)set->evictions * scale, (float)set->traffic * scale};
        set->requests = set->hits = set->misses = set->evictions = set->ghost_hits = 0;
        set->traffic = 0;
    }
    watched_turn_counts_into_rates(cluster);
    for (uint32_t i = 0; i < cluster->node_count; i++)
        monitor->nodes[i].interval_ms = 0;
}

static void evaluate(struct cluster *cluster)
{
    struct cluster_monitor *monitor = &cluster->monitor;
    struct policy_cluster snapshot = monitor_snapshot(cluster);
    bool acts = !cluster->paused && cluster->phase == PHASE_LEADING;
    struct error error;

    monitor->evaluated = true;
    if (cluster->settings.standbys || cluster->standbys.copies) {
        cluster->standbys.wants_plan = true;
        cluster_step_again(cluster);
    }
    if (!monitor->spans_surge)
        policy_observe(monitor->policy, &snapshot);
    turn_counts_into_rates(cluster);
    if (monitor->spans_surge)
        return;
    if ((acts ? policy_decide(monitor->policy, &snapshot, &monitor->plan, &error)
              : policy_preview(monitor->policy, &snapshot, &monitor->plan, &error)) < 0) {
        cluster_log(cluster, true, "plan moves: %s", error.text);
        return;
    }
    monitor->planned_nodes = count_nodes_up(cluster);
    if (acts)
        steering_follow_plan(cluster, &monitor->plan);
    watched_follow_plan(cluster, &monitor->plan);
    for (size_t i = 0; acts && i < monitor->plan.move_count; i++) {
        const struct policy_move *move = &monitor->plan.moves[i];
        struct cluster_move *queued =
            mover_add(cluster, move->index, move->to, CAUSE_POLICY, move->reason);

        if (queued)
            queued->needs_room = move->needs_room;
    }
}

static bool all_have_answered(const struct cluster *cluster)
{
    FOR_EACH_NODE(node, cluster)
    if (cluster_is_up(node) && node->answered_tick < cluster->monitor.cycle_tick &&
        !cluster_is_late(cluster, node))
        return false;
    return true;
}

void monitor_step(struct cluster *cluster)
{
    struct cluster_monitor *monitor = &cluster->monitor;
    bool cycle_due = cluster_due(cluster, monitor->cycle_at);

    if (monitor->cycle_tick && !monitor->evaluated && (cycle_due || all_have_answered(cluster)))
        evaluate(cluster);
    if (!cycle_due)
        return;
    monitor->cycle_at = cluster->now + fast_poll_next_interval(cluster);
    monitor->cycle_tick = ++cluster->tick;
    monitor->evaluated = false;
    cluster_due(cluster, monitor->cycle_at);
}
