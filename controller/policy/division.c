#include "controller/policy/division.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "controller/policy/plan.h"

/* Hosts are not spread for a forecast that the last poll fell this far short of. */
#define CONFIRMED_PART 0.6

static uint32_t find_helper(const struct divided_set *set, uint32_t node)
{
    uint32_t at = 0;

    while (at < set->helper_count && set->helpers[at].node != node)
        at++;
    return at;
}

bool division_serves(const struct divided_set *set, uint32_t node)
{
    return node == set->owner || find_helper(set, node) < set->helper_count;
}

struct divided_part division_part_at(const struct divided_set *set, uint32_t node)
{
    struct divided_part part = {0, HISTORY_LONG_AGO};

    for (const struct divided_host *host = set->hosts; host < set->hosts + set->host_count;
         host++) {
        if (host->node != node)
            continue;
        part.load += host->load;
        if (host->average->active_ms > part.active_ms)
            part.active_ms = host->average->active_ms;
    }
    return part;
}

uint32_t division_find_lightest(const struct divided_set *set)
{
    uint32_t lightest = set->helpers[0].node;

    assert(set->helper_count > 0);
    for (uint32_t k = 1; k < set->helper_count; k++)
        if (division_part_at(set, set->helpers[k].node).load < division_part_at(set, lightest).load)
            lightest = set->helpers[k].node;
    return lightest;
}

double division_load_at(const struct division *division, const struct divided_set *set,
                        uint32_t node)
{
    if (node == set->owner)
        return division->layout->sets[set->index].load;
    if (!division_serves(set, node))
        return 0;
    return set->upkeep.helper + division_part_at(set, node).load * (1 + set->overhead.helper);
}

/* What it adds to the load of `node` that `server` has this host, besides `others` of them. */
static double cost_at(const struct divided_set *set, const struct divided_host *host,
                      uint32_t server, uint32_t others, uint32_t node)
{
    if (server == set->owner)
        return node == server ? host->load : 0;
    if (node == server)
        return host->load * (1 + set->overhead.helper) + (others ? 0 : set->upkeep.helper);
    if (node == set->owner)
        return host->load * set->overhead.owner + (others ? 0 : set->upkeep.owner);
    return 0;
}

static uint32_t hosts_at(const struct divided_set *set, uint32_t helper)
{
    uint32_t at = find_helper(set, helper);

    return at < set->helper_count ? set->helpers[at].hosts : 0;
}

double division_change(const struct divided_set *set, const struct divided_host *host, uint32_t to,
                       uint32_t node)
{
    return cost_at(set, host, to, hosts_at(set, to), node) -
           cost_at(set, host, host->node, hosts_at(set, host->node) - 1, node);
}

static void add_load(struct layout *layout, const struct divided_set *set, uint32_t node,
                     double load)
{
    layout->nodes[node].load += load;
    if (node == set->owner)
        layout->sets[set->index].load += load;
    else
        layout->nodes[node].helper_load += load;
}

static void count_host(struct layout *layout, struct divided_set *set, uint32_t node, int change)
{
    uint32_t at = find_helper(set, node);

    if (node == set->owner)
        return;
    if (at == set->helper_count) {
        assert(change > 0 && at < POLICY_HELPERS_MAX);
        set->helpers[set->helper_count].node = node;
        set->helpers[set->helper_count++].hosts = 0;
        layout->nodes[node].helped_sets++;
    }
    set->helpers[at].hosts += change;
    if (set->helpers[at].hosts == 0) {
        set->helpers[at] = set->helpers[--set->helper_count];
        layout->nodes[node].helped_sets--;
    }
}

void division_steer(struct division *division, struct divided_set *set, struct divided_host *host,
                    uint32_t to)
{
    struct layout *layout = division->layout;

    assert(to != host->node);
    add_load(layout, set, host->node, division_change(set, host, to, host->node));
    add_load(layout, set, to, division_change(set, host, to, to));
    if (host->node != set->owner && to != set->owner)
        add_load(layout, set, set->owner, division_change(set, host, to, set->owner));
    count_host(layout, set, host->node, -1);
    count_host(layout, set, to, 1);
    host->node = to;
    /* A move would first take all the hosts back. */
    layout->sets[set->index].movable = false;
    layout->sets[set->index].divided = true;
}

/* A node's part of the block set is as uncertain as the whole, and as the sample of hosts is. */
static void share_variance(struct layout *layout, const struct divided_set *set, double load)
{
    struct layout_set *whole = &layout->sets[set->index];
    double variance = whole->variance;

    for (uint32_t k = 0; k <= set->helper_count && set->helper_count; k++) {
        uint32_t node = k < set->helper_count ? set->helpers[k].node : set->owner;
        double part = 0, own;

        for (uint32_t h = 0; h < set->host_count; h++)
            part += set->hosts[h].node == node ? set->hosts[h].load / load : 0;
        own = part * part * variance + load * load * host_history_variance(set->past, part);
        layout->nodes[node].variance += own;
        if (node == set->owner) {
            layout->nodes[node].variance = fmax(0, layout->nodes[node].variance - variance);
            whole->variance = own;
        }
    }
}

static void add_hosts(struct division *division, struct divided_set *set,
                      const struct policy_hosts *given)
{
    const struct host_history *past = set->past;
    double load = division->layout->sets[set->index].load;

    for (uint32_t h = 0; h < past->count; h++) {
        const struct policy_host *known = policy_hosts_find(given, past->hosts[h].address);
        struct divided_host *host = &set->hosts[set->host_count++];

        *host = (struct divided_host){
            .average = &past->hosts[h],
            .load = load * past->hosts[h].part,
            .node = set->owner,
        };
        if (known && known->helper < division->layout->cluster->node_count &&
            known->helper != set->owner &&
            (set->helper_count < POLICY_HELPERS_MAX || division_serves(set, known->helper)))
            division_steer(division, set, host, known->helper);
        host->was = host->node;
    }
    share_variance(division->layout, set, load);
}

static int add_set(struct division *division, const struct history *history,
                   const struct policy_hosts *given, struct error *error)
{
    struct layout *layout = division->layout;
    const struct history_set *known = &history->sets[given->index];
    const struct host_history *past = known->hosts;
    uint32_t owner = layout->sets[given->index].node;
    struct divided_set *set = &division->sets[division->count];

    if (!past || owner == POLICY_NO_NODE || layout->cluster->block_sets[given->index].moving)
        return 0;
    *set = (struct divided_set){
        .index = given->index,
        .owner = owner,
        .past = past,
        .overhead = host_history_overhead(past),
        .upkeep = host_history_upkeep(past),
        .settled = !given->steering,
        .futile = known->futile_until_ms > layout->cluster->now_ms,
        .hosts = calloc(past->count + 1, sizeof *set->hosts),
    };
    if (!set->hosts)
        return error_errno(error, "plan helpers");
    division->count++;
    set->upkeep.owner *= layout->sets[set->index].load;
    set->upkeep.helper *= layout->sets[set->index].load;
    /* Helpers that outlast their load keep their hosts, for when it comes back. */
    set->steerable =
        set->settled && (!host_history_lingers(past) || past->helpers_wanted < past->helpers) &&
        !set->futile && !past->light && past->polls && layout->cluster->nodes[owner].helps &&
        past->usage * layout->nodes[owner].share >=
            CONFIRMED_PART * past->bulk * layout->sets[set->index].load;
    layout->sets[set->index].movable &= set->settled;
    add_hosts(division, set, given);
    return 0;
}

int division_init(struct division *division, struct layout *layout, const struct history *history,
                  struct error *error)
{
    const struct policy_cluster *cluster = layout->cluster;

    *division =
        (struct division){layout, calloc(cluster->watched_count + 1, sizeof *division->sets), 0};
    if (!division->sets)
        return error_errno(error, "plan helpers");
    for (uint32_t k = 0; k < cluster->watched_count; k++)
        if (add_set(division, history, cluster->watched[k], error) < 0)
            return -1;
    layout_find_level(layout);
    return 0;
}

void division_free(struct division *division)
{
    for (uint32_t k = 0; k < division->count; k++)
        free(division->sets[k].hosts);
    free(division->sets);
}

/* The node that will serve the host once the helpers that are to end have been released. */
static uint32_t after_releases(const struct divided_set *set, const struct divided_host *host)
{
    return division_serves(set, host->was) ? host->was : set->owner;
}

static struct policy_steer *add_order(const struct divided_set *set, uint32_t from, uint32_t to,
                                      struct policy_plan *plan, struct error *error)
{
    struct policy_steer head = {.index = set->index, .from = from, .to = to, .owner = set->owner};

    memcpy(head.reason, set->reason, sizeof head.reason);
    return plan_add_steer(plan, &head, error);
}

static int release_helpers(const struct divided_set *set, struct policy_plan *plan,
                           struct error *error)
{
    for (uint32_t h = 0; h < set->host_count; h++) {
        uint32_t helper = set->hosts[h].was, first = 0;

        while (set->hosts[first].was != helper)
            first++;
        if (first == h && !division_serves(set, helper) &&
            !add_order(set, helper, set->owner, plan, error))
            return -1;
    }
    return 0;
}

static int send_hosts(const struct divided_set *set, uint32_t to, struct policy_plan *plan,
                      struct error *error)
{
    struct policy_steer *order = NULL;

    for (const struct divided_host *host = set->hosts; host < set->hosts + set->host_count;
         host++) {
        if (host->node != to || after_releases(set, host) == to)
            continue;
        if (!order || order->host_count == POLICY_STEER_HOSTS_MAX)
            order = add_order(set, POLICY_NO_NODE, to, plan, error);
        if (!order)
            return -1;
        order->hosts[order->host_count++] = host->average->address;
    }
    return 0;
}

int division_give_orders(const struct division *division, struct error *error)
{
    struct policy_plan *plan = division->layout->plan;

    for (const struct divided_set *set = division->sets; set < division->sets + division->count;
         set++) {
        if (release_helpers(set, plan, error) < 0 || send_hosts(set, set->owner, plan, error) < 0)
            return -1;
        for (uint32_t k = 0; k < set->helper_count; k++)
            if (send_hosts(set, set->helpers[k].node, plan, error) < 0)
                return -1;
    }
    return 0;
}
