/* Converts between the cluster and the record that is saved of it. */
#include <stdlib.h>

#include "controller/core/internal.h"
#include "controller/core/switch.h"

/* A node's address and capacity come from the config file if it is listed there. The rest comes
 * from the record, as does the last address of a node that is listed by its host name. */
static int restore_node(struct cluster *cluster, const struct cluster_entry *entry,
                        struct error *error)
{
    uint32_t position = cluster_find_node(cluster, entry->name);
    struct cluster_node *node;

    /* A candidate with a host name may be a member that is on its way to a new address. */
    if (position == CLUSTER_NONE && entry->membership != MEMBERSHIP_MEMBER &&
        !(entry->membership == MEMBERSHIP_CANDIDATE && *entry->host))
        return 0;
    node = position == CLUSTER_NONE ? view_add_candidate(cluster, entry, error)
                                    : &cluster->nodes[position];
    if (!node)
        return -1;
    if (*node->entry.host)
        node->entry.address.address = entry->address.address;
    node->entry.incarnation = entry->incarnation;
    node->entry.drained = entry->drained;
    view_set_membership(cluster, node, entry->membership);
    if (entry->membership == MEMBERSHIP_REMOVED)
        cluster_log(cluster, true,
                    "%s was removed but is still in the config file: delete its section, or "
                    "bring it back with nalctl node add",
                    entry->name);
    return 0;
}

int record_restore(struct cluster *cluster, const struct cluster_record *record,
                   struct error *error)
{
    for (uint32_t i = 0; i < record->view.node_count; i++)
        if (restore_node(cluster, &record->view.nodes[i], error) < 0)
            return -1;
    for (uint32_t i = 0; i < record->pin_count; i++)
        cluster->sets[record->pins[i]].pinned = true;
    cluster->has_current_record = true;
    cluster->heard_term = cluster->view_term = record->view.term;
    cluster->version = record->view.version;
    cluster->seed = record->view.seed;
    view_take_prefixes(cluster, &record->view);
    switch_take_view(cluster, &record->view);
    if (cluster->longest_lease_ms < record->view.lease_ms)
        cluster->longest_lease_ms = record->view.lease_ms;
    cluster->settled = record->settled;
    cluster->paused = record->paused;
    cluster->moves_done = record->moves_done;
    return 0;
}

int cluster_take_record(const struct cluster *cluster, struct cluster_record *record,
                        struct error *error)
{
    bool switches = cluster_switch_has_begun(&cluster->warm_switch);
    size_t pins = 0;

    for (uint32_t i = 0; i < cluster->settings.block_sets; i++)
        pins += cluster->sets[i].pinned;
    *record = (struct cluster_record){
        .view = {.term = cluster->term,
                 .version = cluster->version,
                 .lease_ms = cluster->longest_lease_ms,
                 .seed = cluster->seed,
                 .nodes = calloc(cluster->node_count + 1, sizeof *record->view.nodes),
                 .node_count = cluster->node_count},
        .settled = cluster->settled,
        .paused = cluster->paused,
        .moves_done = cluster->moves_done,
        .pins = calloc(pins + 1, sizeof *record->pins),
    };
    if (cluster->protected.count && (record->view.protected = malloc(sizeof cluster->protected)))
        *record->view.protected = cluster->protected;
    if (switches && (record->view.warm_switch = malloc(sizeof cluster->warm_switch)))
        *record->view.warm_switch = cluster->warm_switch;
    if (!record->view.nodes || !record->pins || (switches && !record->view.warm_switch) ||
        (cluster->protected.count && !record->view.protected)) {
        cluster_record_free(record);
        return error_set(error, "out of memory");
    }
    for (uint32_t i = 0; i < cluster->node_count; i++)
        record->view.nodes[i] = cluster->nodes[i].entry;
    for (uint32_t i = 0; i < cluster->settings.block_sets; i++)
        if (cluster->sets[i].pinned)
            record->pins[record->pin_count++] = i;
    return 0;
}

void cluster_record_free(struct cluster_record *record)
{
    free(record->view.nodes);
    free(record->view.protected);
    free(record->view.warm_switch);
    free(record->pins);
    *record = (struct cluster_record){0};
}
