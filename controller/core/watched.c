/* The block sets whose client hosts are counted, and what the polls say of their helpers. */
#include <stdlib.h>
#include <string.h>

#include "controller/core/internal.h"

struct cluster_watched *cluster_find_watched(const struct cluster *cluster, uint32_t index)
{
    for (uint32_t k = 0; k < cluster->helpers.count; k++)
        if (cluster->helpers.sets[k]->hosts.index == index)
            return cluster->helpers.sets[k];
    return NULL;
}

/* Returns NULL if there is no room. The block set is then balanced as one without helpers. */
static struct cluster_watched *add_watched(struct cluster *cluster, uint32_t index)
{
    struct cluster_helpers *all = &cluster->helpers;
    struct cluster_watched *watched =
        all->count < POLICY_WATCHED_MAX ? calloc(1, sizeof *watched) : NULL;

    if (!watched)
        return NULL;
    watched->hosts.index = index;
    watched->owner = cluster->sets[index].owner;
    watched->epoch = cluster->sets[index].epoch;
    watched->ordered_node = watched->ordered_to = CLUSTER_NONE;
    all->snapshot[all->count] = &watched->hosts;
    all->sets[all->count++] = watched;
    return watched;
}

static void remove_watched(struct cluster_helpers *all, uint32_t position)
{
    free(all->sets[position]->orders);
    free(all->sets[position]);
    all->sets[position] = all->sets[--all->count];
    all->snapshot[position] = all->snapshot[all->count];
}

void watched_free(struct cluster *cluster)
{
    while (cluster->helpers.count)
        remove_watched(&cluster->helpers, 0);
}

static uint32_t find_helper(const struct cluster_helper *helpers, uint32_t count, uint32_t node)
{
    uint32_t at = 0;

    while (at < count && helpers[at].node != node)
        at++;
    return at;
}

bool watched_has_helper(const struct cluster_watched *watched, uint32_t node)
{
    return find_helper(watched->helpers, watched->helper_count, node) < watched->helper_count;
}

/* Replaces the helpers and their hosts. A helper that stays keeps its counts. */
static void set_helpers(struct cluster_watched *watched, const struct policy_host *steered,
                        size_t count)
{
    struct cluster_helper before[POLICY_HELPERS_MAX];
    uint32_t before_count = watched->helper_count;

    memcpy(before, watched->helpers, sizeof before);
    watched->helper_count = 0;
    for (uint32_t h = 0; h < watched->hosts.count; h++)
        watched->hosts.hosts[h].helper = POLICY_NO_NODE;
    for (size_t i = 0; i < count; i++) {
        uint32_t node = steered[i].helper, old = find_helper(before, before_count, node);
        uint32_t at = find_helper(watched->helpers, watched->helper_count, node);
        struct policy_host *host = policy_hosts_add(&watched->hosts, steered[i].address);

        if (at == POLICY_HELPERS_MAX)
            continue;
        if (at == watched->helper_count) {
            watched->helpers[watched->helper_count++] =
                old < before_count ? before[old] : (struct cluster_helper){.node = node};
            watched->helpers[at].hosts = 0;
        }
        watched->helpers[at].hosts++;
        if (host)
            host->helper = node;
    }
}

/* Helpers end with their owner's epoch or lease. */
void watched_follow_owner(const struct cluster *cluster, struct cluster_watched *watched)
{
    const struct cluster_block_set *set = &cluster->sets[watched->hosts.index];

    if (set->owner == watched->owner && set->epoch == watched->epoch &&
        set->owner != CLUSTER_NONE && cluster->nodes[set->owner].admission == ADMISSION_ACTIVE)
        return;
    watched->owner = set->owner;
    watched->epoch = set->epoch;
    watched->next_order = watched->order_count;
    watched->confirmed = watched->owner_steering = false;
    set_helpers(watched, NULL, 0);
}

/* Returns the hosts' traffic. */
static uint64_t count_hosts(struct cluster_watched *watched,
                            const struct cluster_hosts_report *report)
{
    uint64_t traffic = 0;

    for (size_t i = 0; i < report->load_count; i++) {
        const struct policy_host *load = &report->loads[i];
        struct policy_host *host = policy_hosts_add(&watched->hosts, load->address);

        traffic += load->traffic;
        if (!host)
            continue;
        host->requests += load->requests;
        host->traffic += load->traffic;
        host->gateway = load->gateway;
        host->fixed = load->fixed;
    }
    return traffic;
}

/* The owner has counted what was passed on to it, so the block set lacks only the rest. */
static void count_at_helper(struct cluster *cluster, struct cluster_node *node,
                            struct cluster_watched *watched,
                            const struct cluster_hosts_report *report)
{
    struct policy_block_set *set = &cluster->monitor.sets[report->index];
    uint32_t at =
        find_helper(watched->helpers, watched->helper_count, cluster_position(cluster, node));
    uint64_t traffic = count_hosts(watched, report);

    set->requests += report->answered;
    set->traffic += traffic > report->link_traffic ? traffic - report->link_traffic : 0;
    node->counts.requests += report->answered;
    node->help.passed += report->passed;
    node->help.traffic += traffic;
    watched->hosts.passed += report->passed;
    watched->hosts.updates += report->updates;
    watched->hosts.link_traffic += report->link_traffic;
    if (at == watched->helper_count)
        return;
    watched->helpers[at].counted = true;
    watched->helpers[at].counts.requests += (double)(report->answered + report->passed);
    watched->helpers[at].counts.passed += (double)report->passed;
    watched->helpers[at].counts.traffic += (double)traffic;
}

static void take_report(struct cluster *cluster, struct cluster_node *node,
                        const struct cluster_hosts_report *report)
{
    const struct cluster_block_set *set = &cluster->sets[report->index];
    struct cluster_watched *watched = cluster_find_watched(cluster, report->index);

    if (report->epoch != set->epoch ||
        report->from_helper == (set->owner == cluster_position(cluster, node)))
        return;
    if (!watched && report->steered_count)
        watched = add_watched(cluster, report->index);
    if (!watched)
        return;
    if (!report->from_helper) {
        set_helpers(watched, report->steered, report->steered_count);
        watched->owner_steering = report->steering;
        watched->confirmed = node->poll_tick > watched->changed_tick;
    }
    if (!node->granted)
        return; /* the first counts on a connection cover an unknown time */
    if (report->from_helper) {
        count_at_helper(cluster, node, watched, report);
    } else {
        count_hosts(watched, report);
        watched->owner_counted = true;
    }
}

static bool is_reported(const struct cluster_help_report *report, uint32_t index)
{
    for (size_t i = 0; i < report->set_count; i++)
        if (report->sets[i].index == index)
            return true;
    return false;
}

void watched_count(struct cluster *cluster, struct cluster_node *node,
                   const struct cluster_help_report *report)
{
    uint32_t position = cluster_position(cluster, node);

    for (size_t i = 0; node->granted && i < report->traffic_count; i++) {
        node->help.traffic += report->traffic[i].bytes;
        if (cluster->sets[report->traffic[i].index].owner == position)
            cluster->monitor.sets[report->traffic[i].index].traffic += report->traffic[i].bytes;
    }
    for (uint32_t k = 0; k < cluster->helpers.count; k++) {
        struct cluster_watched *watched = cluster->helpers.sets[k];

        watched_follow_owner(cluster, watched);
        if (watched->owner == position && !is_reported(report, watched->hosts.index)) {
            set_helpers(watched, NULL, 0);
            watched->owner_steering = false;
            watched->confirmed = node->poll_tick > watched->changed_tick;
        }
    }
    for (size_t i = 0; i < report->set_count; i++)
        take_report(cluster, node, &report->sets[i]);
}

bool watched_is_settled(const struct cluster *cluster, const struct cluster_watched *watched)
{
    return watched->confirmed && !watched->owner_steering &&
           watched->ordered_node == CLUSTER_NONE && watched->next_order == watched->order_count &&
           cluster->sets[watched->hosts.index].state == SET_OWNED;
}

void watched_describe(struct cluster *cluster, struct policy_cluster *snapshot)
{
    FOR_EACH_NODE(node, cluster)
    {
        struct policy_node *described = &cluster->monitor.nodes[cluster_position(cluster, node)];

        described->helps = node->help.able;
        described->takes_no_hosts = node->help.resting_until > cluster->now;
    }
    for (uint32_t k = 0; k < cluster->helpers.count; k++) {
        struct cluster_watched *watched = cluster->helpers.sets[k];

        watched_follow_owner(cluster, watched);
        own_hosts_place(cluster, watched);
        watched->hosts.steering = !watched_is_settled(cluster, watched);
        watched->hosts.counted = watched->owner_counted;
        for (uint32_t i = 0; i < watched->helper_count; i++)
            watched->hosts.counted &= watched->helpers[i].counted;
    }
    snapshot->watched = cluster->helpers.snapshot;
    snapshot->watched_count = cluster->helpers.count;
}

void watched_turn_counts_into_rates(struct cluster *cluster)
{
    for (uint32_t k = 0; k < cluster->helpers.count; k++) {
        struct cluster_watched *watched = cluster->helpers.sets[k];

        for (struct cluster_helper *helper = watched->helpers;
             helper < watched->helpers + watched->helper_count; helper++) {
            uint32_t ms = cluster->monitor.nodes[helper->node].interval_ms;
            double scale = ms ? 1000.0 / ms : 0;

            helper->rates =
                (struct helper_load){helper->counts.requests * scale, helper->counts.passed * scale,
                                     helper->counts.traffic * scale};
            helper->counts = (struct helper_load){0};
            helper->counted = false;
        }
        watched->owner_counted = false;
        policy_hosts_begin_interval(&watched->hosts);
    }
}

/* An agent counts by host from the first poll that names a block set. That poll is sent at once, so
 * that the next cycle already has the figures. */
static void watch(struct cluster *cluster, uint32_t index)
{
    struct cluster_watched *watched = cluster_find_watched(cluster, index);

    if (!watched && (watched = add_watched(cluster, index)) && watched->owner != CLUSTER_NONE)
        cluster->nodes[watched->owner].wants_poll = true;
    if (watched)
        watched->polls_left = POLICY_WATCH_POLLS;
}

void watched_follow_plan(struct cluster *cluster, const struct policy_plan *plan)
{
    for (uint32_t k = cluster->helpers.count; k-- > 0;) {
        struct cluster_watched *watched = cluster->helpers.sets[k];

        if (watched->helper_count || watched->ordered_node != CLUSTER_NONE ||
            watched->next_order < watched->order_count)
            watched->polls_left = POLICY_WATCH_POLLS;
        else if (watched->polls_left-- == 0)
            remove_watched(&cluster->helpers, k);
    }
    for (size_t i = 0; i < plan->watch_count; i++)
        watch(cluster, plan->watch[i]);
}

size_t watched_list(const struct cluster *cluster, const struct cluster_node *node,
                    uint32_t indexes[CLUSTER_WATCH_MAX])
{
    size_t count = 0;

    for (uint32_t k = 0; node->help.able && k < cluster->helpers.count; k++) {
        const struct cluster_watched *watched = cluster->helpers.sets[k];

        if (watched->owner == cluster_position(cluster, node) && count < CLUSTER_WATCH_MAX)
            indexes[count++] = watched->hosts.index;
    }
    return count;
}

uint32_t cluster_count_helped(const struct cluster *cluster, uint32_t node)
{
    uint32_t count = 0;

    for (uint32_t k = 0; k < cluster->helpers.count; k++)
        count += watched_has_helper(cluster->helpers.sets[k], node) ||
                 cluster->helpers.sets[k]->ordered_to == node;
    return count;
}

struct helper_load cluster_helper_balance(const struct cluster *cluster, uint32_t node)
{
    struct helper_load sum = {0};

    for (uint32_t k = 0; k < cluster->helpers.count; k++) {
        const struct cluster_watched *watched = cluster->helpers.sets[k];

        for (const struct cluster_helper *helper = watched->helpers;
             helper < watched->helpers + watched->helper_count; helper++) {
            int sign = (helper->node == node) - (watched->owner == node);

            sum.requests += sign * helper->rates.requests;
            sum.traffic += sign * helper->rates.traffic;
        }
    }
    return sum;
}
