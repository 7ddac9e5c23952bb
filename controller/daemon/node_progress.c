#include "controller/daemon/node_progress.h"

#include "controller/daemon/agent_link.h"
#include "controller/daemon/status.h"

/* Why the node's last move failed, or NULL. */
static const char *last_failure(const struct journal *journal, const char *name)
{
    for (uint64_t age = 1; age <= JOURNAL_MOVES && age <= journal->move_count; age++) {
        const struct journal_move *move =
            &journal->moves[(journal->move_count - age) % JOURNAL_MOVES];

        if (strcmp(move->from, name) == 0 || strcmp(move->to, name) == 0)
            return *move->failure ? move->failure : NULL;
    }
    return NULL;
}

/* What keeps the cluster as a whole from fencing or admitting a node, or NULL. */
static const char *cluster_obstacle(const struct controller *controller)
{
    if (*controller->storage->trouble.text)
        return "the state cannot be saved";
    return cluster_has_quorum(controller->cluster) ? NULL : "too few nodes answer";
}

json_t *node_progress_encode(const struct controller *controller, uint32_t position)
{
    const struct cluster *cluster = controller->cluster;
    const struct cluster_node *node = &cluster->nodes[position];
    const struct agent_link *link = controller->links[position];
    json_int_t bytes = 0, awaited_bytes = 0;

    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        if (cluster->sets[i].owner == position)
            bytes += (json_int_t)cluster->monitor.sets[i].bytes;
        else if (cluster->sets[i].return_to == position)
            awaited_bytes += (json_int_t)cluster->monitor.sets[i].bytes;
    }
    return json_pack(
        "{s:s, s:s, s:b, s:b, s:b, s:b, s:I, s:I, s:I, s:I, s:I, s:o*, s:s*, s:s*, s:o*, s:o*}",
        "state", status_node_state(cluster, node), "address",
        endpoint_text(node->entry.address).text, "drained", node->entry.drained, "removing",
        node->removing, "empty", cluster_is_drained(cluster, position), "filled",
        cluster_is_filled(cluster, position), "block_sets", (json_int_t)node->held, "bytes", bytes,
        "awaited", (json_int_t)cluster_count_awaited(cluster, position), "awaited_bytes",
        awaited_bytes, "moves", (json_int_t)node->moves, "trouble",
        json_string(link && *link->trouble ? link->trouble : NULL), "failure",
        last_failure(&controller->journal, node->entry.name), "hindrance",
        cluster_obstacle(controller), "fault",
        json_string(link && *link_why_unable(link) ? link_why_unable(link) : NULL), "link_fault",
        json_string(link && *link->link_fault ? link->link_fault : NULL));
}
