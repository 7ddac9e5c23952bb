/*
 * Taking over. Start-up and recovery are the same: listen to the agents, adopt the newest view,
 * take a term above all that were heard, and lead once a quorum has accepted that term.
 *
 * No view and no epoch goes out before then. So whoever later hears from more than half of the
 * nodes, with no record to go by, takes a higher term than that of any view or epoch.
 */
#include <inttypes.h>

#include "controller/core/internal.h"
#include "controller/core/switch.h"

static bool is_newer(const struct cluster *cluster, const struct cluster_view *view)
{
    return view->term != cluster->view_term ? view->term > cluster->view_term
                                            : view->version > cluster->version;
}

static void adopt_node(struct cluster *cluster, const struct cluster_entry *entry)
{
    uint32_t position = cluster_find_node(cluster, entry->name);
    struct cluster_node *node = position == CLUSTER_NONE ? NULL : &cluster->nodes[position];
    struct error error;

    if (!node && !(node = view_add_candidate(cluster, entry, &error))) {
        /* A quorum of the other members would be too small to be safe. */
        cluster_log(cluster, true, "take over %s: %s", entry->name, error.text);
        cluster->phase = PHASE_DEPOSED;
        return;
    }
    /* The other nodes know it at the view's address, so address.c must lead it away from there. */
    if (*node->entry.host && !node->heard &&
        node->entry.address.address != entry->address.address) {
        connection_close(cluster, node);
        node->entry.address.address = entry->address.address;
    }
    node->entry.incarnation = entry->incarnation;
    view_set_membership(cluster, node, MEMBERSHIP_MEMBER);
}

static void adopt(struct cluster *cluster, const struct cluster_view *view)
{
    if (cluster->has_current_record)
        cluster_log(cluster, true, "the saved state is older than the agents' view: using theirs");
    cluster->has_current_record = cluster->settled = false;
    cluster->view_term = view->term;
    cluster->version = view->version;
    cluster->seed = view->seed;
    view_take_prefixes(cluster, view);
    switch_take_view(cluster, view);
    FOR_EACH_NODE(node, cluster)
    {
        node->entry.incarnation = 0;
        if (cluster_is_member(node))
            view_set_membership(cluster, node, MEMBERSHIP_CANDIDATE);
    }
    for (uint32_t i = 0; i < view->node_count; i++)
        adopt_node(cluster, &view->nodes[i]);
}

/* May move the nodes in memory. */
void term_note_hello(struct cluster *cluster, struct cluster_node *node,
                     const struct cluster_hello *hello)
{
    const struct cluster_view *view =
        hello->view ? hello->view : restore_logged_view(cluster, hello);

    node->heard = true;
    if (cluster->heard_term < hello->term)
        cluster->heard_term = hello->term;
    if (!view)
        return;
    if (cluster->heard_term < view->term)
        cluster->heard_term = view->term;
    node->heard_view = true;
    node->heard_seed = view->seed;
    if (cluster->longest_lease_ms < view->lease_ms)
        cluster->longest_lease_ms = view->lease_ms;
    if (is_newer(cluster, view))
        adopt(cluster, view);
}

static void claim_term(struct cluster *cluster, uint64_t above)
{
    cluster->phase = PHASE_CLAIMING;
    cluster->view_term = cluster->term = above + 1;
    view_change(cluster);
    cluster->term_revision = cluster->revision;
    cluster->members_version = cluster->version;
    FOR_EACH_NODE(node, cluster)
    {
        node->accepted_term = false;
        node->version_acked = 0;
    }
    cluster_step_again(cluster);
}

void term_raise(struct cluster *cluster, uint64_t above)
{
    claim_term(cluster, above);
    FOR_EACH_NODE(node, cluster)
    connection_close(cluster, node);
}

static void take_over(struct cluster *cluster, bool trusted)
{
    if (!trusted && cluster->view_term)
        cluster_event(cluster, EVENT_LOSS, NULL, true,
                      "there is no saved state, and too few agents remember which nodes were "
                      "fenced: every block set restarts empty");
    if (!trusted)
        cluster->seed = cluster_new_id(cluster);
    if (cluster->has_current_record) {
        cluster->restore.record_term = cluster->view_term;
        cluster->restore.record_version = cluster->version;
    }
    claim_term(cluster, cluster->heard_term);
    FOR_EACH_NODE(node, cluster)
    {
        if (!trusted)
            node->entry.incarnation = 0;
        node->admission = node->entry.incarnation   ? ADMISSION_ACTIVE
                          : cluster_is_member(node) ? ADMISSION_FENCING
                                                    : ADMISSION_FENCED;
        node->admission_version = cluster->version;
        node->silent_since = cluster->now;
    }
}

/*
 * Every complete fence was recorded by at least half of the nodes, so more than half include one
 * that knows of it, unless that one restarted since. A restarted agent has no view and does not
 * count, unless its log has kept one. The seed tells the views of a cluster that began afresh from
 * those before it.
 */
static void listen_to_agents(struct cluster *cluster)
{
    uint32_t heard = 0, remembering = 0;

    FOR_EACH_NODE(node, cluster)
    {
        heard += cluster_is_member(node) && node->heard;
        remembering +=
            cluster_is_member(node) && node->heard_view && node->heard_seed == cluster->seed;
    }
    if (2 * remembering > cluster->members) {
        take_over(cluster, true);
    } else if (cluster->has_current_record ? heard == 0 : 2 * heard <= cluster->members) {
        cluster->listen_until = CLUSTER_NEVER;
    } else {
        if (cluster->listen_until == CLUSTER_NEVER)
            cluster->listen_until = cluster->now + (int64_t)cluster->settings.lease_ms;
        if (heard < cluster->members && !cluster_due(cluster, cluster->listen_until))
            return;
        /* A record that no agent confirms may be an old copy. */
        if (!cluster->has_current_record || !remembering)
            switch_distrust_step(cluster);
        take_over(cluster, cluster->has_current_record);
    }
}

static void count_acceptances(struct cluster *cluster)
{
    uint32_t accepted = 0;

    FOR_EACH_NODE(node, cluster)
    accepted += cluster_is_member(node) && node->accepted_term;
    if (!view_is_quorum(cluster, accepted))
        return;
    cluster->phase = PHASE_LEADING;
    cluster->vouched_at = cluster->now; /* for our predecessor's grants */
    cluster->no_fence_until = cluster->now + (int64_t)cluster->settings.lease_ms;
    cluster_event(cluster, EVENT_LEADER, NULL, false, "leading %u node%s in term %" PRIu64,
                  COUNTED(cluster->members), cluster->term);
}

void term_step(struct cluster *cluster)
{
    if (cluster->phase == PHASE_LISTENING)
        listen_to_agents(cluster);
    else if (cluster->heard_term >= cluster->term && TAILQ_EMPTY(&cluster->running))
        term_raise(cluster, cluster->heard_term);
    else if (cluster->phase == PHASE_CLAIMING)
        count_acceptances(cluster);
}
