/*
 * Reconciles the agents' claims with the placement. A block set is unknown at the start, and after
 * any command whose outcome we did not learn. As soon as a node claims to serve it, that node is
 * its owner.
 *
 * It is vacant only if nobody claims it in two whole rounds, each of which hears every node that is
 * not fenced. One round is too few: a move may begin after its target has answered and end before
 * its source does.
 *
 * A source that is in doubt may be cut off from its target while both reach us. We then carry its
 * question to the target and the answer back. Only when no answer can come is its copy dropped.
 */
#include "controller/core/internal.h"

#define QUIET_ROUNDS 2
#define BUSY_ROUND_GAP_MS 200

struct drops {
    struct cluster_block_set_epoch pairs[CLUSTER_BATCH_MAX];
    size_t count;
};

static void send_drops(struct cluster *cluster, struct cluster_node *node, struct drops *drops)
{
    if (drops->count == 0)
        return;
    cluster_emit(cluster, node,
                 (struct cluster_action){
                     .kind = ACTION_DROP, .pairs = drops->pairs, .pair_count = drops->count});
    drops->count = 0;
    node->wants_claims = true;
}

/* The target of a claim that is in doubt, as long as it can still say what became of the move. An
 * incarnation is never given twice, so it names the node. */
static struct cluster_node *find_target(const struct cluster *cluster,
                                        const struct cluster_claim *claim)
{
    if (claim->state != CLAIMED_IN_DOUBT || !claim->target_incarnation)
        return NULL;
    FOR_EACH_NODE(node, cluster)
    if (node->admission == ADMISSION_ACTIVE && node->entry.incarnation == claim->target_incarnation)
        return node;
    return NULL;
}

/* The question makes a target give up a move that it has not taken, so it is put only for a source
 * that has lost the move's connection. Each of that source's polls repeats it. */
static void ask_target(struct cluster *cluster, struct cluster_node *source,
                       const struct cluster_claim *claim)
{
    struct cluster_node *target = find_target(cluster, claim);
    struct cluster_outcome_query query = {cluster_position(cluster, source), claim->index,
                                          claim->new_epoch, claim->target_incarnation};

    if (claim->state != CLAIMED_IN_DOUBT)
        return;
    source->wants_claims = true;
    if (claim->asking && target && target->connection == CONNECTION_READY)
        cluster_emit(cluster, target,
                     (struct cluster_action){.kind = ACTION_RESOLVE, .query = &query});
}

void cluster_on_resolve(struct cluster *cluster, const struct cluster_outcome_query *query,
                        enum move_outcome outcome, int64_t now)
{
    struct cluster_node *source = &cluster->nodes[query->source];

    cluster->now = now;
    if (source->connection == CONNECTION_READY)
        cluster_emit(
            cluster, source,
            (struct cluster_action){.kind = ACTION_OUTCOME, .query = query, .outcome = outcome});
}

/* Returns whether the claim is to be dropped. */
static bool reconcile_unknown(struct cluster *cluster, uint32_t claimant,
                              struct cluster_block_set *set, const struct cluster_claim *claim)
{
    set->claimed = true;
    if (claim->state == CLAIMED_SERVING) {
        set->epoch = claim->epoch;
        cluster_change_block_set(cluster, set, SET_OWNED, claimant);
        cluster_schedule_drain_refill(cluster, 0);
        return false;
    }
    if (claim->state == CLAIMED_SENDING || find_target(cluster, claim)) {
        set->epoch = claim->epoch;
        set->stuck_at = CLUSTER_NEVER;
        if (set->owner != claimant)
            cluster_change_block_set(cluster, set, SET_UNKNOWN, claimant);
        return false;
    }
    /* A target gives up by itself when its source falls silent, and may get the commit until then.
     */
    if (claim->state == CLAIMED_RECEIVING)
        return false;
    /* The target is gone, and its last word has had a lease time to reach the source. The source's
     * copy cannot be revived, since the target may have served writes. */
    if (set->stuck_at == CLUSTER_NEVER)
        set->stuck_at = cluster->now + (int64_t)cluster->settings.lease_ms;
    /* Not by the present time: we may have been stalled since this claim was made. */
    return set->stuck_at <= cluster->nodes[claimant].polled_at;
}

static bool is_serving_owner(const struct cluster_block_set *set, uint32_t node)
{
    return set->owner == node && (set->state == SET_OWNED || set->state == SET_MOVING);
}

/* Returns whether the claim is to be dropped. */
static bool reconcile(struct cluster *cluster, struct cluster_node *node,
                      const struct cluster_claim *claim)
{
    struct cluster_block_set *set = &cluster->sets[claim->index];
    uint32_t claimant = cluster_position(cluster, node);

    if (set->top_epoch < claim->epoch)
        set->top_epoch = claim->epoch;
    if (set->top_epoch < claim->new_epoch)
        set->top_epoch = claim->new_epoch;
    if (set->changed_tick > node->poll_tick) {
        node->wants_claims = set->claimed = true;
        return false;
    }
    if (set->state == SET_UNKNOWN)
        return reconcile_unknown(cluster, claimant, set, claim);
    if (set->state == SET_MOVING && set->owner == claimant && claim->state == CLAIMED_IN_DOUBT &&
        set->stuck_at == CLUSTER_NEVER && !find_target(cluster, claim))
        set->stuck_at = cluster->now + (int64_t)cluster->settings.lease_ms / 2;
    if (set->state != SET_OWNED)
        return false;
    if (set->owner != claimant)
        return true;
    if (claim->state != CLAIMED_SERVING || claim->epoch != set->epoch)
        cluster_change_block_set(cluster, set, SET_UNKNOWN, claimant);
    return false;
}

static void find_missing(struct cluster *cluster, struct cluster_node *node)
{
    uint32_t owner = cluster_position(cluster, node), missing = 0;

    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        struct cluster_block_set *set = &cluster->sets[i];

        if (set->owner != owner || set->state != SET_OWNED || set->seen_tick == node->poll_tick ||
            set->changed_tick > node->poll_tick)
            continue;
        cluster_change_block_set(cluster, set, SET_UNKNOWN, owner);
        missing++;
    }
    if (missing)
        cluster_event(cluster, EVENT_LOSS, node, true, "%s no longer has %u of its block sets",
                      node->entry.name, missing);
}

void claims_reconcile(struct cluster *cluster, struct cluster_node *node,
                      const struct cluster_report *report)
{
    struct drops drops;
    uint32_t found = 0;

    drops.count = 0;
    node->claims_tick = node->poll_tick;
    for (size_t i = 0; i < report->claim_count; i++) {
        const struct cluster_claim *claim = &report->claims[i];
        struct cluster_block_set *set = &cluster->sets[claim->index];

        if (reconcile(cluster, node, claim))
            drops.pairs[drops.count++] = (struct cluster_block_set_epoch){
                claim->index, claim->state == CLAIMED_RECEIVING ? claim->new_epoch : claim->epoch,
                0};
        else
            ask_target(cluster, node, claim);
        if (drops.count == CLUSTER_BATCH_MAX)
            send_drops(cluster, node, &drops);
        if (is_serving_owner(set, cluster_position(cluster, node))) {
            set->seen_tick = node->poll_tick;
            found++;
        }
    }
    send_drops(cluster, node, &drops);
    if (found != node->serving)
        find_missing(cluster, node);
}

static bool is_round_complete(const struct cluster *cluster)
{
    FOR_EACH_NODE(node, cluster)
    if (node->admission == ADMISSION_FENCING ||
        (node->admission == ADMISSION_ACTIVE && node->claims_tick < cluster->round_tick))
        return false;
    return true;
}

/* Returns whether a further round may find a block set vacant. */
static bool end_round(struct cluster *cluster)
{
    bool promising = false;

    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        struct cluster_block_set *set = &cluster->sets[i];

        if (set->state != SET_UNKNOWN)
            continue;
        if (set->claimed)
            set->quiet_rounds = 0;
        else if (set->changed_tick < cluster->round_tick)
            set->quiet_rounds++;
        if (set->quiet_rounds == QUIET_ROUNDS)
            cluster_change_block_set(cluster, set, SET_VACANT, CLUSTER_NONE);
        promising |= set->state == SET_UNKNOWN && !set->claimed;
        set->claimed = false;
    }
    return promising;
}

void claims_step(struct cluster *cluster)
{
    if (cluster->in_state[SET_UNKNOWN] && !cluster->round_tick) {
        cluster->round_tick = ++cluster->tick;
        cluster->round_at = cluster->now;
    }
    while (cluster->in_state[SET_UNKNOWN] && is_round_complete(cluster)) {
        cluster->round_at = cluster->now + (end_round(cluster) ? 0 : BUSY_ROUND_GAP_MS);
        cluster->round_tick = ++cluster->tick;
    }
    if (!cluster->in_state[SET_UNKNOWN])
        cluster->round_tick = 0;
}
