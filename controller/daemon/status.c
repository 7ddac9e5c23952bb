#include "controller/daemon/status.h"
#include "controller/core/switch.h"

#include <math.h>
#include <stdlib.h>

#include "controller/daemon/agent_link.h"
#include "controller/daemon/helper_status.h"
#include "controller/daemon/standby_status.h"
#include "controller/daemon/switch_calls.h"

struct status_totals {
    double requests, hits, misses, evictions, traffic;
    uint64_t items, bytes;
};

const char *status_node_state(const struct cluster *cluster, const struct cluster_node *node)
{
    if (node->entry.membership == MEMBERSHIP_REMOVED)
        return "removed";
    if (!cluster_is_up(node))
        return node->connection == CONNECTION_READY && !node->engine_failed &&
                       !cluster_switch_bars(cluster, node) && !cluster_is_late(cluster, node)
                   ? "joining"
               : node->admission == ADMISSION_ACTIVE ? "unreachable"
                                                     : "down";
    if (node->leaving)
        return "leaving";
    if (node->link == LINK_DOWN)
        return "link_down";
    if (node->entry.drained)
        return node->held ? "draining" : "drained";
    return node->link == LINK_RECOVERING ? "recovering" : "up";
}

static void add_set(struct status_totals *totals, const struct cluster *cluster, uint32_t index)
{
    const struct cluster_rates *rates = &cluster->monitor.rates[index];

    totals->requests += rates->requests;
    totals->hits += rates->hits;
    totals->misses += rates->misses;
    totals->evictions += rates->evictions;
    totals->traffic += rates->traffic;
    totals->items += cluster->monitor.sets[index].items;
    totals->bytes += cluster->monitor.sets[index].bytes;
}

/* Quarters are exact in binary, so they print as short as they are. */
double status_round(double rate)
{
    return round(rate * 4) / 4;
}

static json_t *with_totals(json_t *object, const struct status_totals *totals)
{
    json_object_update_new(
        object,
        json_pack("{s:f, s:f, s:f, s:f, s:f, s:I, s:I}", "requests_per_s",
                  status_round(totals->requests), "hits_per_s", status_round(totals->hits),
                  "misses_per_s", status_round(totals->misses), "evictions_per_s",
                  status_round(totals->evictions), "traffic_per_s", status_round(totals->traffic),
                  "items", (json_int_t)totals->items, "bytes", (json_int_t)totals->bytes));
    return object;
}

json_t *status_text_or_null(const char *text)
{
    json_t *string = text && *text ? json_string(text) : NULL;

    return string ? string : json_null();
}

static json_t *encode_node(const struct controller *controller, uint32_t position)
{
    const struct cluster_node *node = &controller->cluster->nodes[position];
    const struct agent_link *link = controller->links[position];

    return json_pack(
        "{s:s, s:s, s:o, s:s, s:f, s:I, s:I, s:b, s:b, s:o, s:o, s:I, s:o, s:o, s:b, s:b, s:s, "
        "s:o, s:I, s:o}",
        "name", node->entry.name, "state", status_node_state(controller->cluster, node), "host",
        status_text_or_null(node->entry.host), "address", endpoint_text(node->entry.address).text,
        "capacity", node->entry.capacity, "block_sets", (json_int_t)node->held, "memory",
        (json_int_t)node->memory, "drained", node->entry.drained, "handover", node->handover,
        "engine", status_text_or_null(link ? link->engine : NULL), "version",
        status_text_or_null(link ? link->version : NULL), "threads", link ? link->threads : 0,
        "trouble", status_text_or_null(link ? link->trouble : NULL), "fault",
        status_text_or_null(link ? link_why_unable(link) : NULL), "estimated",
        link && link->estimates, "member", cluster_is_member(node), "link",
        link_state_name(node->link), "link_fault",
        status_text_or_null(link ? link->link_fault : NULL), "routers",
        link && cluster_is_up(node) ? link->routers : 0, "log",
        link ? log_report_encode(&link->log) : json_null());
}

static json_t *encode_nodes(const struct controller *controller)
{
    const struct cluster *cluster = controller->cluster;
    struct status_totals *totals = calloc(cluster->node_count, sizeof *totals);
    json_t *nodes = totals ? json_array() : NULL;

    for (uint32_t i = 0; nodes && i < cluster->settings.block_sets; i++)
        if (cluster->sets[i].owner != CLUSTER_NONE)
            add_set(&totals[cluster->sets[i].owner], cluster, i);
    for (uint32_t i = 0; nodes && i < cluster->node_count; i++) {
        struct helper_load balance = cluster_helper_balance(cluster, i);

        totals[i].requests = fmax(0, totals[i].requests + balance.requests);
        totals[i].traffic = fmax(0, totals[i].traffic + balance.traffic);
        if (cluster->nodes[i].entry.membership != MEMBERSHIP_REMOVED)
            json_array_append_new(
                nodes, with_totals(helper_status_add_to_node(
                                       controller, i,
                                       standby_status_add_to_node(&cluster->nodes[i],
                                                                  encode_node(controller, i))),
                                   &totals[i]));
    }
    free(totals);
    return nodes;
}

static const char *set_state(const struct cluster *cluster, const struct cluster_block_set *set)
{
    if (set->state == SET_UNKNOWN)
        return "unknown";
    if (set->state != SET_OWNED && set->state != SET_MOVING)
        return "vacant";
    if (cluster->nodes[set->owner].admission != ADMISSION_ACTIVE)
        return "failing_over";
    return set->state == SET_MOVING ? "moving" : "serving";
}

json_t *status_encode_block_set(const struct controller *controller, uint32_t index)
{
    const struct cluster *cluster = controller->cluster;
    const struct cluster_block_set *set = &cluster->sets[index];
    bool owned =
        set->owner != CLUSTER_NONE && set->state != SET_PLACED && set->state != SET_ASSIGNING;
    const struct agent_link *link = owned ? controller->links[set->owner] : NULL;
    struct status_totals totals = {0};
    json_t *object;

    add_set(&totals, cluster, index);
    object = json_pack("{s:s, s:s?, s:I, s:s, s:b, s:b, s:o}", "address",
                       controller_address(controller, index).text, "node",
                       owned ? cluster->nodes[set->owner].entry.name : NULL, "epoch",
                       (json_int_t)set->epoch, "state", set_state(cluster, set), "pinned",
                       set->pinned, "estimated", link && link->estimates, "helpers",
                       helper_status_encode_names(cluster, index));
    return with_totals(standby_status_add_to_block_set(cluster, index, object), &totals);
}

static json_t *encode_sets(const struct controller *controller)
{
    json_t *sets = json_array();

    for (uint32_t i = 0; i < controller->cluster->settings.block_sets; i++)
        json_array_append_new(sets, status_encode_block_set(controller, i));
    return sets;
}

static json_t *encode_running(const struct controller *controller)
{
    const struct cluster *cluster = controller->cluster;
    json_t *moves = json_array();

    for (const struct cluster_move *move = TAILQ_FIRST(&cluster->running); move;
         move = TAILQ_NEXT(move, link))
        json_array_append_new(moves, json_pack("{s:s, s:s, s:s, s:s, s:o, s:I}", "address",
                                               controller_address(controller, move->index).text,
                                               "from", cluster->nodes[move->from].entry.name, "to",
                                               cluster->nodes[move->to].entry.name, "cause",
                                               journal_causes[move->cause], "reason",
                                               status_text_or_null(move->reason), "duration_ms",
                                               (json_int_t)(cluster->now - move->started_at)));
    return moves;
}

static json_int_t count_waiting(const struct cluster *cluster)
{
    json_int_t count = 0;

    for (const struct cluster_move *move = TAILQ_FIRST(&cluster->waiting); move;
         move = TAILQ_NEXT(move, link))
        count++;
    return count;
}

static json_t *encode_hot(const struct controller *controller, const struct policy_plan *plan)
{
    json_t *hot = json_array();

    for (size_t i = 0; i < plan->hot_count; i++)
        json_array_append_new(
            hot, helper_status_add_to_hot(
                     controller, &plan->hot[i],
                     json_pack("{s:s, s:f, s:f}", "address",
                               controller_address(controller, plan->hot[i].index).text,
                               "requests_per_s", status_round(plan->hot[i].requests_per_s),
                               "over_share", plan->hot[i].over_share)));
    return hot;
}

json_t *status_encode_plan(const struct controller *controller, const struct policy_plan *plan)
{
    const struct cluster *cluster = controller->cluster;
    json_t *moves = json_array();

    for (const struct policy_move *move = plan->moves; move < plan->moves + plan->move_count;
         move++)
        json_array_append_new(moves, json_pack("{s:s, s:s, s:s, s:I, s:f, s:o}", "address",
                                               controller_address(controller, move->index).text,
                                               "from", cluster->nodes[move->from].entry.name, "to",
                                               cluster->nodes[move->to].entry.name, "bytes",
                                               (json_int_t)cluster->monitor.sets[move->index].bytes,
                                               "gain", move->gain, "reason",
                                               status_text_or_null(move->reason)));
    return json_pack("{s:s, s:b, s:o, s:o, s:o, s:o}", "policy",
                     policy_names[cluster->settings.policy.kind], "paused", cluster->paused,
                     "summary", status_text_or_null(plan->summary), "moves", moves, "too_hot",
                     encode_hot(controller, plan), "steers",
                     helper_status_encode_steers(controller, plan));
}

/* The block sets that no node is known to serve. */
static json_int_t count_unconfirmed(const struct cluster *cluster)
{
    json_int_t count = cluster->settings.block_sets;

    for (uint32_t i = 0; i < cluster->node_count; i++)
        if (cluster_is_up(&cluster->nodes[i]) && cluster->nodes[i].link != LINK_DOWN)
            count -= cluster->nodes[i].serving;
    return count;
}

static json_t *encode_controller(const struct controller *controller)
{
    const struct cluster *cluster = controller->cluster;

    return json_pack("{s:s, s:s, s:I, s:s, s:b, s:I, s:o}", "address",
                     endpoint_text(controller->config.listen).text, "state",
                     cluster->phase == PHASE_LEADING ? "leading" : "starting", "term",
                     (json_int_t)cluster->term, "version", NAL_VERSION, "quorum",
                     cluster_has_quorum(cluster), "unconfirmed", count_unconfirmed(cluster),
                     "trouble", status_text_or_null(controller->storage->trouble.text));
}

json_t *status_encode_storage(const struct controller *controller)
{
    const struct storage_space *space = &controller->storage->space;

    if (!controller->config.etcd.endpoints.count)
        return json_pack("{s:s, s:o, s:b, s:b}", "kind", "file", "path",
                         status_text_or_null(controller->config.state_file), "full", space->full,
                         "rationed", false);
    return json_pack("{s:s, s:b, s:b, s:b, s:b, s:b, s:b, s:I, s:I, s:I}", "kind", "etcd", "full",
                     space->full, "rationed", space->rationed, "deferred", space->deferred,
                     "withdrawn", space->withdrawn, "shared", space->shared, "compacted",
                     space->compacted, "used_bytes", (json_int_t)space->used_bytes, "quota_bytes",
                     (json_int_t)space->quota_bytes, "history_bytes",
                     (json_int_t)space->history_bytes);
}

json_t *status_encode(const struct controller *controller, bool with_block_sets)
{
    const struct cluster *cluster = controller->cluster;
    const struct cluster_config *config = &controller->config.cluster;
    const struct journal *journal = &controller->journal;
    json_t *status = json_pack(
        "{s:o, s:{s:s, s:I, s:i, s:s}, s:s, s:b, s:o, s:o, s:o*, s:o, s:I, s:I, s:I, s:I, s:I, "
        "s:o, s:o,"
        " s:o, s:o}",
        "controller", encode_controller(controller), "pool", "prefix", config->prefix, "addresses",
        (json_int_t)config->pool.count, "port", config->pool.port, "reach",
        cluster_reach_names[config->reach], "policy", policy_names[cluster->settings.policy.kind],
        "paused", cluster->paused, "summary", status_text_or_null(cluster_summary(cluster)),
        "nodes", encode_nodes(controller), "block_sets",
        with_block_sets ? encode_sets(controller) : NULL, "moves", encode_running(controller),
        "moves_waiting", count_waiting(cluster), "moves_done", (json_int_t)cluster->moves_done,
        "moves_failed", (json_int_t)cluster->moves_failed, "bytes_moved",
        (json_int_t)journal->bytes_moved, "connections_reset", (json_int_t)journal->resets,
        "recent_moves", journal_encode_moves(journal), "too_hot",
        encode_hot(controller, &cluster->monitor.plan), "conflicts",
        journal_encode_conflicts(controller), "storage", status_encode_storage(controller));

    protection_add_to_status(controller, status);
    switch_add_to_status(controller, status);
    return helper_status_add_to_status(controller, standby_status_add_to_status(cluster, status));
}
