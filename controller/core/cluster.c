/* Creates and frees the cluster, and runs the parts of a step in their order. */
#include <assert.h>
#include <stdlib.h>

#include "controller/core/internal.h"
#include "controller/core/switch.h"

#define COUNT_SAVE_MS 5000

static int allocate(struct cluster *cluster, struct error *error)
{
    struct cluster_monitor *monitor = &cluster->monitor;
    uint32_t count = cluster->settings.block_sets;

    cluster->sets = calloc(count, sizeof *cluster->sets);
    monitor->sets = calloc(count, sizeof *monitor->sets);
    monitor->rates = calloc(count, sizeof *monitor->rates);
    if (!cluster->sets || !monitor->sets || !monitor->rates)
        return error_set(error, "no memory for %u block sets", count);
    for (uint32_t i = 0; i < count; i++)
        cluster->sets[i] = (struct cluster_block_set){.owner = CLUSTER_NONE,
                                                      .return_to = CLUSTER_NONE,
                                                      .stuck_at = CLUSTER_NEVER,
                                                      .copy.node = CLUSTER_NONE};
    cluster->in_state[SET_UNKNOWN] = count;
    monitor->policy = policy_new(&cluster->settings.policy, count, error);
    return monitor->policy ? 0 : -1;
}

static int populate(struct cluster *cluster, const struct cluster_start *start, struct error *error)
{
    if (allocate(cluster, error) < 0)
        return -1;
    for (uint32_t i = 0; i < start->node_count; i++) {
        struct cluster_node *node = view_add_candidate(cluster, &start->nodes[i], error);

        if (!node)
            return -1;
        if (!start->record)
            view_set_membership(cluster, node, MEMBERSHIP_MEMBER);
    }
    return start->record ? record_restore(cluster, start->record, error) : 0;
}

struct cluster *cluster_new(const struct cluster_start *start, int64_t now, struct error *error)
{
    struct cluster *cluster = calloc(1, sizeof *cluster);

    if (!cluster) {
        error_format(error, "out of memory");
        return NULL;
    }
    cluster->settings = *start->settings;
    cluster->act = start->act;
    cluster->data = start->data;
    cluster->random = start->random;
    cluster->standbys.run = cluster_new_id(cluster);
    cluster->now = now;
    cluster->listen_until = CLUSTER_NEVER;
    cluster->drain_refill_at = cluster->wake_at = cluster->quorum_since = CLUSTER_NEVER;
    cluster->longest_lease_ms = cluster->settings.lease_ms;
    TAILQ_INIT(&cluster->waiting);
    TAILQ_INIT(&cluster->running);
    if (populate(cluster, start, error) == 0)
        return cluster;
    cluster_free(cluster);
    return NULL;
}

void cluster_free(struct cluster *cluster)
{
    if (!cluster)
        return;
    TAILQ_CONCAT(&cluster->waiting, &cluster->running, link);
    for (struct cluster_move *move = TAILQ_FIRST(&cluster->waiting), *next; move; move = next) {
        next = TAILQ_NEXT(move, link);
        free(move);
    }
    if (cluster->monitor.policy)
        policy_free(cluster->monitor.policy);
    watched_free(cluster);
    policy_plan_free(&cluster->monitor.plan);
    free(cluster->monitor.nodes);
    free(cluster->monitor.sets);
    free(cluster->monitor.rates);
    free(cluster->sets);
    free(cluster->nodes);
    free(cluster);
}

void cluster_on_mandate(struct cluster *cluster, int64_t until)
{
    cluster->mandate_until = until;
}

void cluster_ask_save(struct cluster *cluster)
{
    cluster->revision++;
}

void cluster_on_saved(struct cluster *cluster)
{
    assert(cluster->saving_revision >= cluster->saved_revision);
    cluster->saved_revision = cluster->saving_revision;
}

static void save_changes(struct cluster *cluster)
{
    if (cluster->saved_moves != cluster->moves_done && cluster_due(cluster, cluster->count_at)) {
        cluster->saved_moves = cluster->moves_done;
        cluster->count_at = cluster->now + COUNT_SAVE_MS;
        cluster->revision++;
    }
    if (cluster->saving_revision != cluster->saved_revision ||
        cluster->saved_revision == cluster->revision)
        return;
    cluster->saving_revision = cluster->revision;
    cluster_emit(cluster, NULL, (struct cluster_action){.kind = ACTION_SAVE});
}

int64_t cluster_step(struct cluster *cluster, int64_t now)
{
    cluster->now = now;
    fence_allow_for_stall(cluster);
    cluster->wake_at = CLUSTER_NEVER;
    if (cluster->phase == PHASE_DEPOSED)
        return CLUSTER_NEVER;
    term_step(cluster);
    if (cluster->phase == PHASE_LEADING) {
        restore_step(cluster);
        membership_step(cluster);
        fence_step(cluster);
        claims_step(cluster);
        placement_step(cluster);
        drain_refill_step(cluster);
        standby_plan_step(cluster);
        switch_advance(cluster);
    }
    if (cluster->phase != PHASE_LISTENING) {
        monitor_step(cluster);
        mover_step(cluster);
        steering_step(cluster);
        save_changes(cluster);
    }
    polling_step(cluster);
    return cluster->wake_at;
}
