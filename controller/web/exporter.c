#include "controller/web/exporter.h"

#include "controller/daemon/status.h"

const struct metric exporter_controller_metrics[] = {
    {"nal_controller_info", "version", "1, with the label version."},
    {"nal_controller_leading", "leading", "1 if this controller leads."},
    {"nal_controller_healthy", "healthy", "1 if /health answers 200."},
    {"nal_state_storage_full", "full", "1 if the state's disk or etcd is full."},
    {"nal_state_saves_rationed", "rationed", "1 if etcd needs a compaction that NAL may not do."},
    {0},
};

const struct metric exporter_event_metrics[] = {
    {"nal_events_total", "count", "Events of that kind that this controller has seen itself."},
    {0},
};

/* The fields are those of `nalctl status --json`, and those that add_details adds. */
const struct metric exporter_cluster_metrics[] = {
    {"nal_block_sets", "addresses", "Block sets in the pool."},
    {"nal_block_sets_unserved", "unconfirmed", "Block sets that no node is known to serve."},
    {"nal_quorum", "quorum", "1 if enough nodes answer for a failover."},
    {"nal_block_sets_too_hot", "too_hot",
     "Block sets that alone exceed any node's share, and that helpers do not divide."},
    {"nal_helpers", "helpers", "Helpers, counted once for each block set that they help with."},
    {"nal_steers_total", "steers_done", "Orders to steer client hosts that succeeded."},
    {"nal_steers_failed_total", "steers_failed", "Orders to steer client hosts that failed."},
    {"nal_block_sets_without_standby", "without_standby",
     "Block sets that would restart empty after a failure; 0 while standbys are off."},
    {"nal_standbys_ready", "standbys_ready", "Copies that can be promoted."},
    {"nal_standbys_filling", "standbys_filling", "Copies that are being made."},
    {"nal_standbys_in_same_zone", "standbys_in_same_zone", "Ready copies in their owner's zone."},
    {"nal_standbys_promoted_total", "standbys_promoted", "Copies that a failover has promoted."},
    {"nal_standbys_lost_total", "standbys_lost", "Ready copies that were late, or failed."},
    {"nal_address_conflicts", "conflicts", "Claims to pool addresses by foreign hosts, lately."},
    {"nal_balancing_paused", "paused", "1 after nalctl pause."},
    {"nal_protected_prefixes", "protected", "Prefixes of keys that are protected from eviction."},
    {"nal_switch_step", "step", "1, with the label step, if the nodes have [previous]."},
    {"nal_switch_previous_ratio", "previous_share",
     "The share of reads that the old tier answers."},
    {"nal_switch_silent_servers", "silent", "Old servers that do not answer every node."},
    {"nal_switch_servers_in_doubt", "in_doubt", "Old servers that have deletes to confirm."},
    {"nal_moves_running", "moves", "Moves under way."},
    {"nal_moves_waiting", "moves_waiting", "Moves that wait for their turn."},
    {"nal_moves_total", "moves_done", "Moves that succeeded."},
    {"nal_moves_failed_total", "moves_failed", "Moves that failed."},
    {"nal_moved_bytes_total", "bytes_moved", "Bytes that moves copied."},
    {"nal_move_resets_total", "connections_reset", "Connections that moves and steering reset."},
    {0},
};

const struct metric exporter_node_metrics[] = {
    {"nal_node_up", "up", "1 if the node is in touch and under lease."},
    {"nal_node_link_up", "link_up", "0 while its link to the clients is down or recovering."},
    {"nal_node_state", "state", "1, with the label state as in nalctl status."},
    {"nal_node_capacity", "capacity", "Its capacity, as configured."},
    {"nal_node_block_sets", "block_sets", "Block sets that it owns."},
    {"nal_node_can_help", "can_help", "1 if it can be and have a helper."},
    {"nal_node_helped_block_sets", "helps_with", "Other nodes' block sets that it helps with."},
    {"nal_node_log_down", "log_down", "1 while it has a log that is not being written."},
    {"nal_node_items", "items", "Items that it holds."},
    {"nal_node_used_bytes", "bytes", "Bytes of those items."},
    {"nal_node_copies", "copies", "Other nodes' block sets of which it is the standby."},
    {"nal_node_copy_bytes", "copy_bytes", "Bytes of those block sets."},
    {"nal_node_memory_bytes", "memory", "Its memory limit."},
    {"nal_node_protection", "protection",
     "1, with the label protection as in nalctl status --json."},
    {"nal_node_protected_bytes", "protected_bytes", "Bytes of its protected items."},
    {"nal_node_protected_limit_bytes", "protected_limit", "Their share of its memory."},
    {"nal_node_protected_evictions_total", "protected_evictions",
     "Protected items that were evicted, as they were beyond that share."},
    {"nal_node_requests_total", "requests", "Requests, one for each key that a command names."},
    {"nal_node_traffic_bytes_total", "traffic",
     "Bytes sent and received for its block sets and those that it helps with."},
    {"nal_node_passed_requests_total", "passed", "Requests that it passed on as a helper."},
    {"nal_node_hits_total", "hits", "Reads that found an item."},
    {"nal_node_misses_total", "misses", "Reads that found none."},
    {"nal_node_evictions_total", "evictions", "Items evicted to make room."},
    {0},
};

static json_t *details_of(const struct cluster_node *node)
{
    const struct cluster_counts *counts = &node->counts;

    return json_pack("{s:b, s:I, s:I, s:b, s:b, s:I, s:I, s:I, s:I}", "can_help", node->help.able,
                     "traffic", (json_int_t)node->help.traffic, "passed",
                     (json_int_t)node->help.passed, "up", cluster_is_up(node), "link_up",
                     !link_state_has_failed(node->link), "requests", (json_int_t)counts->requests,
                     "hits", (json_int_t)counts->hits, "misses", (json_int_t)counts->misses,
                     "evictions", (json_int_t)counts->evictions);
}

static void add_log_details(json_t *node)
{
    const json_t *fault = json_object_get(json_object_get(node, "log"), "fault");

    json_object_set_new(node, "log_down", json_boolean(json_is_string(fault)));
}

static void add_details(json_t *status, const struct cluster *cluster)
{
    json_t *nodes = json_object_get(status, "nodes");
    size_t listed = 0;

    for (const struct cluster_node *node = cluster->nodes;
         node < cluster->nodes + cluster->node_count; node++)
        if (node->entry.membership != MEMBERSHIP_REMOVED)
            json_object_update_new(json_array_get(nodes, listed++), details_of(node));
    while (listed > 0)
        add_log_details(json_array_get(nodes, --listed));
    json_object_update_missing(status, json_object_get(status, "switch"));
    json_object_update(status, json_object_get(status, "pool"));
    json_object_update(status, json_object_get(status, "controller"));
    if (cluster->phase != PHASE_LEADING)
        json_object_set_new(status, "quorum", json_false());
}

void exporter_write(struct buffer *out, const struct controller *controller, bool healthy)
{
    const struct cluster *cluster = controller->cluster;
    json_t *own = json_pack("{s:s, s:b, s:b}", "version", NAL_VERSION, "leading",
                            cluster && cluster->phase == PHASE_LEADING, "healthy", healthy);
    json_t *events = event_list_encode_totals(&controller->events.list), *status;

    json_object_update_new(own, status_encode_storage(controller));
    metrics_write(out, exporter_controller_metrics, own, NULL);
    json_decref(own);
    metrics_write(out, exporter_event_metrics, events, "kind");
    json_decref(events);
    if (!cluster)
        return;
    status = status_encode(controller, false);
    add_details(status, cluster);
    metrics_write(out, exporter_cluster_metrics, status, NULL);
    metrics_write(out, exporter_node_metrics, json_object_get(status, "nodes"), "node");
    json_decref(status);
}
