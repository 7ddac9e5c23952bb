/*
 * Which block sets are restored from a node's log. A restarted agent offers them, each with the
 * incarnation under which it had them. It is then fenced and admitted like any restarted agent, and
 * a restore is an assign with a new epoch that names the logged one.
 *
 * An offer counts only if that incarnation is still in the view when it is made. The node was then
 * never fenced, so nobody else was given its block sets, and its log shows what it has moved away.
 * The offer lapses as soon as the block set is assigned or claimed.
 *
 * So a fence must not be forgotten. That of a node with a log is complete only once it is saved and
 * a quorum has acknowledged it, and an agent with a log acknowledges a view only once that is in
 * the log. Without a record, a logged view therefore counts like one that is remembered (term.c).
 */
#include <assert.h>
#include <sys/param.h>

#include "controller/core/internal.h"
#include "controller/core/switch.h"

static bool is_after(const struct cluster_view *view, uint64_t term, uint64_t version)
{
    return view->term != term ? view->term > term : view->version > version;
}

/* A log may be of a cluster that has begun afresh since, or of another with the same names. */
const struct cluster_view *restore_logged_view(const struct cluster *cluster,
                                               const struct cluster_hello *hello)
{
    const struct cluster_view *view = hello->log.view;

    if (!view || (cluster->has_current_record && view->seed != cluster->seed))
        return NULL;
    for (uint32_t i = 0; !cluster->has_current_record && i < view->node_count; i++)
        if (cluster_find_node(cluster, view->nodes[i].name) == CLUSTER_NONE)
            return NULL;
    return view;
}

static void keep(struct cluster *cluster, struct cluster_node *node,
                 const struct cluster_offer *offer, bool lossy)
{
    struct cluster_block_set *set = &cluster->sets[offer->index];
    uint32_t keeper = cluster_position(cluster, node);
    uint64_t untaken_epoch = set->kept.untaken_epoch;

    if (offer->role == LOG_ROLE_TARGET) {
        set->kept.untaken_epoch = MAX(untaken_epoch, offer->new_epoch);
        return;
    }
    if (offer->epoch <= set->kept.epoch || (set->state > SET_VACANT && set->owner != keeper))
        return;
    cluster_forget_kept(cluster, set);
    set->kept =
        (struct cluster_kept){offer->epoch, offer->role == LOG_ROLE_SOURCE ? offer->new_epoch : 0,
                              untaken_epoch, keeper, lossy};
    set->top_epoch = MAX(set->top_epoch, MAX(offer->epoch, offer->new_epoch));
    node->log.kept++;
    cluster->restore.kept++;
}

/* A view is saved before it is sent. So one that is newer than the record, and is none of ours,
 * shows that the record is an old copy, which may lack fences. */
static void check_record(struct cluster *cluster, const struct cluster_view *view)
{
    struct cluster_restore *restore = &cluster->restore;

    if (!view || !restore->record_term || view->seed != cluster->seed ||
        !is_after(view, restore->record_term, restore->record_version))
        return;
    cluster_event(cluster, EVENT_LOSS, NULL, true,
                  "the saved state is older than the agents' view: no log is restored");
    restore->record_term = 0;
    FOR_EACH_NODE(node, cluster)
    node->log.doubted = node->entry.incarnation;
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++)
        cluster_forget_kept(cluster, &cluster->sets[i]);
}

static void end_wait(struct cluster *cluster)
{
    cluster->restore.wait_until = 0;
    FOR_EACH_NODE(node, cluster)
    node->log.is_back = false;
}

static bool has_survivor(const struct cluster *cluster)
{
    FOR_EACH_NODE(node, cluster)
    if (cluster_is_up(node) && !cluster_is_late(cluster, node) && !node->log.is_back)
        return true;
    return false;
}

/* While every node that answers has restarted, the silent ones are probably restarting too. */
static void note_return(struct cluster *cluster, struct cluster_node *node, bool has_log)
{
    if (node->log.is_back || (!has_log && !cluster->restore.wait_until) || has_survivor(cluster))
        return;
    node->log.is_back = true;
    cluster->restore.wait_until = cluster->now + (int64_t)cluster->settings.restore_wait_ms;
}

bool restore_note_hello(struct cluster *cluster, struct cluster_node *node,
                        const struct cluster_hello *hello)
{
    const struct cluster_log_hello *log = &hello->log;
    uint64_t incarnation = node->entry.incarnation;

    check_record(cluster, hello->view ? hello->view : log->view);
    if (node->admission != ADMISSION_ACTIVE)
        return false;
    if (hello->incarnation) {
        if (hello->incarnation == incarnation && !node->log.is_back)
            end_wait(cluster);
        return false;
    }
    for (const struct cluster_offer *each = log->offers; each < log->offers + log->offer_count;
         each++)
        if (each->incarnation == incarnation && incarnation != node->log.doubted)
            keep(cluster, node, each, log->lossy);
    note_return(cluster, node, log->view || log->offer_count);
    /* Until the fence, a controller that follows us can take the same offers. */
    return node->log.unfenced = log->on && cluster->phase != PHASE_LEADING;
}

bool restore_awaits(struct cluster *cluster, const struct cluster_node *node)
{
    return !node->log.is_back && !cluster_due(cluster, cluster->restore.wait_until);
}

uint64_t restore_epoch(const struct cluster *cluster, uint32_t index, uint32_t position)
{
    const struct cluster_kept *kept = &cluster->sets[index].kept;
    bool moved = kept->doubt_epoch && kept->doubt_epoch != kept->untaken_epoch;

    return kept->keeper == position && !moved ? kept->epoch : 0;
}

struct cluster_node *restore_keeper(struct cluster *cluster, uint32_t index)
{
    struct cluster_block_set *set = &cluster->sets[index];
    struct cluster_node *node = &cluster->nodes[set->kept.keeper];

    assert(set->state == SET_VACANT);
    if (restore_epoch(cluster, index, set->kept.keeper) && cluster_is_member(node) &&
        !node->removing && !node->engine_failed && !cluster_switch_bars(cluster, node) &&
        (node->connection >= CONNECTION_PROBED || !cluster_is_late(cluster, node)))
        return node;
    cluster_forget_kept(cluster, set);
    return NULL;
}

/* Nobody else can hold what a whole log says was never moved, so it need not wait for the claims of
 * nodes that are not back. A standby's copy might be on one of those, and must not be left behind.
 */
static void vacate_kept(struct cluster *cluster)
{
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        struct cluster_block_set *set = &cluster->sets[i];

        if (set->state == SET_UNKNOWN && set->kept.epoch && !set->kept.doubt_epoch &&
            !set->kept.lossy && cluster_is_up(&cluster->nodes[set->kept.keeper]))
            cluster_change_block_set(cluster, set, SET_VACANT, CLUSTER_NONE);
    }
}

void restore_step(struct cluster *cluster)
{
    bool awaits = false;

    cluster->restore.record_term = 0;
    FOR_EACH_NODE(node, cluster)
    awaits |= node->admission == ADMISSION_ACTIVE && restore_awaits(cluster, node);
    if (!awaits && cluster->restore.wait_until)
        end_wait(cluster);
    if (awaits && cluster->restore.kept && !cluster->settings.standbys)
        vacate_kept(cluster);
}
