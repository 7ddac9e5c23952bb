#include "cacheagent/cluster/exporter.h"

#include <event2/http.h>

#include "cacheagent/cluster/feed.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/cluster/load.h"
#include "cacheagent/cluster/node_log.h"
#include "cacheagent/cluster/protection.h"
#include "cacheagent/cluster/service_figures.h"
#include "cacheagent/cluster/switching.h"
#include "cacheagent/standby/standby.h"
#include "common/clock.h"

const struct metric node_exporter_metrics[] = {
    {"nal_agent_info", "version", "1, with the label version."},
    {"nal_agent_healthy", "healthy", "1 if /health answers 200."},
    {"nal_agent_leased", "leased", "1 while its lease lets it serve."},
    {"nal_agent_link_up", "link_up", "0 while its link to the clients is down or recovering."},
    {"nal_agent_link_failures_total", "link_failures", "Times that this link went down."},
    {"nal_agent_handover", "handover", "1 if its moves carry connections."},
    {"nal_agent_block_sets", "block_sets", "Block sets on the node, with those that are arriving."},
    {"nal_agent_items", "items", "Items that it serves."},
    {"nal_agent_used_bytes", "bytes", "Bytes of those items."},
    {"nal_agent_requests_total", "requests", "Requests, one for each key that a command names."},
    {"nal_agent_hits_total", "hits", "Reads that found an item."},
    {"nal_agent_misses_total", "misses", "Reads that found none."},
    {"nal_agent_evictions_total", "evictions", "Items evicted to make room."},
    {"nal_agent_ghost_hits_total", "ghost_hits", "Misses that more memory would have made hits."},
    {"nal_agent_connections", "connections", "Clients' connections that are open."},
    {"nal_agent_connections_accepted_total", "connections_accepted",
     "Connections that it accepted; those that a move brought are not among them."},
    {"nal_agent_connections_refused_total", "connections_refused",
     "Connections turned away at max_connections or the limit of descriptors."},
    {"nal_agent_received_bytes_total", "client_received", "Bytes read from clients."},
    {"nal_agent_sent_bytes_total", "client_sent", "Bytes sent to clients."},
    {"nal_agent_service_duration_seconds", "service_times",
     "A histogram of service times, for a sample of 1 read in 32."},
    {"nal_agent_switch_step", "step", "1, with the label step, on a node with [previous]."},
    {"nal_agent_switch_reads_total", "switch_reads", "Keys that clients read during the switch."},
    {"nal_agent_previous_hits_total", "previous_hits", "Values that came from the previous tier."},
    {"nal_agent_previous_passed_total", "previous_passed", "Requests that were passed on to it."},
    {"nal_agent_previous_fetches_total", "previous_fetches", "Misses that were looked up there."},
    {"nal_agent_previous_deletes_total", "previous_deletes", "Keys that were deleted there."},
    {"nal_agent_previous_failures_total", "previous_failures", "Calls that it did not answer."},
    {"nal_agent_previous_refusals_total", "previous_refusals", "Writes that failed for that."},
    {"nal_agent_previous_silent_servers", "previous_silent", "Its servers that do not answer now."},
    {"nal_agent_protected_bytes", "protected", "Bytes of the items that are protected."},
    {"nal_agent_protected_limit_bytes", "protected_limit", "Their share of the memory."},
    {"nal_agent_protected_evictions_total", "protected_evictions",
     "Protected items that were evicted, as they were beyond that share."},
    {"nal_agent_cached_block_sets", "cached", "Block sets that clients have cached from lately."},
    {"nal_agent_cached_reads_total", "cached_reads", "Reads that went to fill a client's cache."},
    {"nal_agent_cached_unchanged_total", "cached_unchanged",
     "Such reads that found the client's value unchanged, and did not send it."},
    {"nal_agent_cache_renewals_total", "cache_renewals", "Leases of clients' caches renewed."},
    {"nal_agent_cache_overruns_total", "cache_overruns",
     "Renewals that came after the journal had dropped the client's position."},
    {"nal_agent_cache_notices_total", "cache_notices", "Changes noted for clients' caches."},
    {"nal_agent_moves_out_total", "moves_out", "Block sets that it has moved away."},
    {"nal_agent_moves_in_total", "moves_in", "Block sets that it has taken over."},
    {"nal_agent_moves_failed_total", "moves_failed", "Moves that failed, at either end."},
    {"nal_agent_carried_connections_total", "carried", "Connections that left with a move."},
    {"nal_agent_reset_connections_total", "reset", "Connections that a move could not carry."},
    {"nal_agent_forwarded_packets_total", "forwarded", "Packets sent on, wrapped, to a new owner."},
    {"nal_agent_alias_repairs_total", "repairs", "Aliases put back after someone removed them."},
    {"nal_agent_host_repairs_total", "host_repairs", "Routes, rules, tables and sysctls put back."},
    {"nal_agent_address_conflicts_total", "conflicts", "Claims to its addresses by foreign hosts."},
    {"nal_agent_lease_lapses_total", "lapses", "Times that its lease ran out."},
    {"nal_agent_lease_suspensions_total", "suspensions",
     "Times that a sign of a pause had its lease confirmed."},
    {"nal_agent_can_help", "can_help", "1 if it can be a helper, and have helpers."},
    {"nal_agent_helpers", "helpers", "Helpers that its block sets have."},
    {"nal_agent_steered_prefixes", "steered",
     "Addresses and prefixes of the clients that those serve."},
    {"nal_agent_helpers_lost_total", "helpers_lost",
     "Helpers that it gave up, with their connections."},
    {"nal_agent_host_moves_total", "host_moves",
     "Times that it handed client hosts to another node."},
    {"nal_agent_host_moves_failed_total", "host_moves_failed",
     "Times that it tried to, and served on."},
    {"nal_agent_helping", "helping", "Block sets of other nodes that it helps."},
    {"nal_agent_helper_keys", "helper_keys", "Keys that are hot at it, as a helper."},
    {"nal_agent_helper_answered_total", "answered", "Requests that it answered from its copies."},
    {"nal_agent_helper_passed_total", "passed", "Requests that it passed on to their owner."},
    {"nal_agent_helper_values_total", "helper_values", "Copies that owners have sent it."},
    {"nal_agent_helper_invalidations_total", "invalidations",
     "Changes that owners have told it of."},
    {"nal_agent_helper_lapses_total", "helper_lapses", "Times that its lease on copies ran out."},
    {"nal_agent_standbys", "standbys", "Its block sets whose writes wait for a standby."},
    {"nal_agent_standby_waits_total", "standby_waits",
     "Batches of changes for which replies waited."},
    {"nal_agent_standby_failures_total", "standby_failures",
     "Copies of its block sets that were late, lagged or were lost."},
    {"nal_agent_standby_sent_bytes_total", "standby_sent",
     "Bytes that it sent on the links of standbys."},
    {"nal_agent_standby_received_bytes_total", "standby_received",
     "Bytes that it received on them."},
    {"nal_agent_standby_resent_items_total", "resent",
     "Items that it sent again after a copy had evicted them."},
    {"nal_agent_copies", "copies", "Copies that it keeps as a standby, whole or not."},
    {"nal_agent_copy_items", "copy_items", "Items in those copies."},
    {"nal_agent_copy_bytes", "copy_bytes", "Bytes of those items."},
    {"nal_agent_copy_evictions_total", "copy_evictions", "Items evicted from copies."},
    {"nal_agent_promotions_total", "promotions", "Copies that it began to serve after a failover."},
    {"nal_agent_log_up", "log_up",
     "1 while its log is being written. Without a log these are absent."},
    {"nal_agent_log_bytes", "log_bytes", "Bytes of the log on disk."},
    {"nal_agent_log_written_bytes_total", "log_written", "Bytes written to the log."},
    {"nal_agent_log_commits_total", "log_commits", "Writes to the log, each for many changes."},
    {"nal_agent_log_failures_total", "log_failures",
     "Times that a full or slow disk ended the log."},
    {"nal_agent_log_compactions_total", "log_compactions", "Compactions of the log."},
    {"nal_agent_log_trims_total", "log_trims", "Segments of the log given up to stay in log_max."},
    {"nal_agent_log_restored_total", "log_restored", "Block sets restored from the log."},
    {"nal_agent_log_discarded_total", "log_discarded", "Block sets of the log that were outdated."},
    {"nal_agent_routers", "routers", "Routers that are connected to its feed."},
    {"nal_agent_unregistered_routers", "unregistered", "Those of them that are refused a prefix."},
    {"nal_agent_router_refusals_total", "refusals", "Connections to its feed that it refused."},
    {"nal_agent_feed_updates_total", "updates", "Changes that it has pushed to all routers."},
    {"nal_agent_feed_cpu_seconds_total", "feed_cpu", "CPU time of the thread that serves routers."},
    {0},
};

/* NULL if all is well. */
static const char *trouble_of(const struct node *node)
{
    const struct lease *lease = &node->owner.lease;

    if (node->shutdown)
        return "stopping";
    if (*node->fault.text)
        return node->fault.text;
    if (*node->link_fault.text)
        return node->link_fault.text;
    if (!lease->incarnation)
        return "waiting for a controller to admit it";
    return lease_holds(lease, clock_now_ms())
               ? NULL
               : "no lease: it hears neither a controller nor most nodes";
}

static json_t *read_figures(struct node *node)
{
    const struct node_totals *totals = &node->totals;
    struct feed_figures feed = feed_figures(node->feed);
    struct standby_figures standbys = standbys_figures(node->standbys);
    struct protection_figures protection = node_protection(node);
    uint64_t subscriptions[SUBSCRIPTION_FIGURES] = {0};

    if (node->engine->ops->subscriptions)
        node->engine->ops->subscriptions(node->engine, subscriptions);
    load_count_all(node);

    const struct {
        const char *field;
        uint64_t count;
    } rows[] = {
        {"healthy", !trouble_of(node)},
        {"leased", lease_holds(&node->owner.lease, clock_now_ms())},
        {"link_up", !link_state_has_failed(node->link.state)},
        {"link_failures", node->link.failures},
        {"handover", node_hands_over(node)},
        {"block_sets", node->owner.held},
        {"items", totals->load[LOAD_ITEMS]},
        {"bytes", totals->load[LOAD_BYTES]},
        {"requests", totals->load[LOAD_REQUESTS]},
        {"hits", totals->load[LOAD_HITS]},
        {"misses", totals->load[LOAD_MISSES]},
        {"evictions", totals->load[LOAD_EVICTIONS]},
        {"ghost_hits", totals->load[LOAD_GHOST_HITS]},
        {"protected", protection.bytes},
        {"protected_limit", protection.limit},
        {"protected_evictions", protection.evictions},
        {"cached", subscriptions[SUBSCRIPTION_BLOCK_SETS]},
        {"cached_reads", subscriptions[SUBSCRIPTION_READS]},
        {"cached_unchanged", subscriptions[SUBSCRIPTION_UNCHANGED]},
        {"cache_renewals", subscriptions[SUBSCRIPTION_RENEWALS]},
        {"cache_overruns", subscriptions[SUBSCRIPTION_OVERRUNS]},
        {"cache_notices", subscriptions[SUBSCRIPTION_NOTICES]},
        {"moves_out", totals->moves_out},
        {"moves_in", totals->moves_in},
        {"moves_failed", totals->moves_failed},
        {"carried", totals->connections_carried + node->helpers->totals.connections_carried},
        {"reset", totals->connections_reset + node->helpers->totals.connections_reset},
        {"forwarded", totals->packets_forwarded},
        {"repairs", totals->aliases_repaired},
        {"host_repairs", totals->host_repairs + node->engine->host_repairs},
        {"conflicts", totals->conflicts},
        {"lapses", totals->lapses},
        {"suspensions", totals->suspensions},
        {"standbys", standbys.whole_senders},
        {"standby_waits", standbys.waits},
        {"standby_failures", standbys.failures},
        {"standby_sent", standbys.bytes_sent},
        {"standby_received", standbys.bytes_received},
        {"resent", standbys.resent},
        {"copies", standbys.copies},
        {"copy_items", standbys.items},
        {"copy_bytes", standbys.bytes},
        {"copy_evictions", standbys.evictions},
        {"promotions", totals->promotions},
        {"routers", feed.routers},
        {"unregistered", feed.unregistered},
        {"refusals", feed.refusals},
        {"updates", feed.updates},
    };
    json_t *figures =
        json_pack("{s:s, s:f}", "version", NAL_VERSION, "feed_cpu", (double)feed.cpu_us / 1e6);

    for (size_t i = 0; i < COUNT_OF(rows); i++)
        json_object_set_new(figures, rows[i].field, json_integer((json_int_t)rows[i].count));
    helpers_add_figures(node, figures);
    service_add_figures(node->engine, figures);
    node_log_add_figures(node, figures);
    switching_add_figures(node, figures);
    return figures;
}

static int answer_metrics(struct buffer *body, void *node)
{
    json_t *figures = read_figures(node);

    metrics_write(body, node_exporter_metrics, figures, NULL);
    json_decref(figures);
    return HTTP_OK;
}

static int answer_health(struct buffer *body, void *node)
{
    return http_answer_health(body, trouble_of(node));
}

struct http *node_exporter_start(struct node *node, struct error *error)
{
    static const struct http_route routes[] = {
        {"/metrics", METRICS_TYPE, answer_metrics},
        {"/health", HTTP_TEXT, answer_health},
        {0},
    };

    return http_start(node->base, &node->config.http, node->config.file, routes, node, error);
}
