/*
 * The view is the list of members and their incarnations that the agents are sent. This file keeps
 * the list of nodes, and counts quorums in it. membership.c decides when the members change.
 */
#include <stdlib.h>
#include <string.h>

#include "controller/core/internal.h"

uint32_t cluster_find_node(const struct cluster *cluster, const char *name)
{
    FOR_EACH_NODE(node, cluster)
    if (strcmp(node->entry.name, name) == 0)
        return cluster_position(cluster, node);
    return CLUSTER_NONE;
}

static int grow(struct cluster *cluster, struct error *error)
{
    size_t count = cluster->node_count + 1;
    void *nodes, *policy_nodes;

    if (count > CLUSTER_NODES_MAX)
        return error_set(error, "a cluster has at most %d nodes", CLUSTER_NODES_MAX);
    if ((nodes = realloc(cluster->nodes, count * sizeof *cluster->nodes)))
        cluster->nodes = nodes;
    if ((policy_nodes = realloc(cluster->monitor.nodes, count * sizeof *cluster->monitor.nodes)))
        cluster->monitor.nodes = policy_nodes;
    if (!nodes || !policy_nodes)
        return error_set(error, "out of memory");
    cluster->monitor.nodes[cluster->node_count++] = (struct policy_node){0};
    return 0;
}

/* This may move the nodes in memory, so pointers to them become invalid. */
struct cluster_node *view_add_candidate(struct cluster *cluster, const struct cluster_entry *entry,
                                        struct error *error)
{
    struct cluster_node *node;

    if (grow(cluster, error) < 0)
        return NULL;
    node = &cluster->nodes[cluster->node_count - 1];
    *node = (struct cluster_node){
        .entry = *entry,
        .admission = ADMISSION_FENCED,
        .silent_since = CLUSTER_NEVER,
        .fenced_at = CLUSTER_NEVER,
        .placed = CLUSTER_NONE,
        .assigning = CLUSTER_NONE,
    };
    node->entry.membership = MEMBERSHIP_CANDIDATE;
    node->entry.incarnation = 0;
    return node;
}

void view_set_membership(struct cluster *cluster, struct cluster_node *node,
                         enum node_membership membership)
{
    cluster->members -= cluster_is_member(node);
    node->entry.membership = membership;
    cluster->members += cluster_is_member(node);
}

void view_take_prefixes(struct cluster *cluster, const struct cluster_view *view)
{
    if (view->protected)
        cluster->protected = *view->protected;
    else
        cluster->protected.count = 0;
}

/* A view is saved before it is sent, so a record never lacks a fence that an agent has seen. */
void view_change(struct cluster *cluster)
{
    cluster->version++;
    cluster->view_revision = ++cluster->revision;
}

uint32_t view_count_acks(const struct cluster *cluster, uint64_t version)
{
    uint32_t acks = 0;

    FOR_EACH_NODE(node, cluster)
    acks += cluster_is_member(node) && node->version_acked >= version;
    return acks;
}

/* Whether any `count` members overlap every majority. While a change of members has not settled,
 * exactly half are too few, as they need not overlap a majority of the former members. */
bool view_is_quorum(const struct cluster *cluster, uint32_t count)
{
    return 2 * count >= cluster->members + !cluster->settled;
}

bool cluster_has_quorum(const struct cluster *cluster)
{
    uint32_t answering = 0;

    FOR_EACH_NODE(node, cluster)
    answering += cluster_is_member(node) && !cluster_is_late(cluster, node);
    return view_is_quorum(cluster, answering);
}
