#include "controller/policy/hot.h"

#include <math.h>

#include "controller/policy/host_history.h"
#include "controller/policy/plan.h"

/* Margins, so that a block set of just one share is not reported on and off. */
#define HOT_SHARES 1.05
#define HOT_ERRORS 2.0
#define WATCH_SHARES 0.9

bool hot_exceeds(double load, double variance, double share)
{
    return load - HOT_ERRORS * sqrt(variance) > HOT_SHARES * share;
}

static void insert_by_heat(struct policy_plan *plan, struct policy_hot hot)
{
    size_t at = plan->hot_count;

    if (plan->hot_count < POLICY_HOT_MAX)
        plan->hot_count++;
    for (; at > 0 && plan->hot[at - 1].over_share < hot.over_share; at--)
        if (at < POLICY_HOT_MAX)
            plan->hot[at] = plan->hot[at - 1];
    if (at < POLICY_HOT_MAX)
        plan->hot[at] = hot;
}

/* Fractions of a block set's load. */
struct concentration {
    double busiest_node, fixed, heaviest;
    const struct host_average *heaviest_host;
};

static struct concentration measure(const struct host_history *past,
                                    const struct policy_hosts *given)
{
    uint32_t nodes[POLICY_HELPERS_MAX + 1] = {POLICY_NO_NODE};
    uint32_t count = 1 + policy_hosts_list_helpers(given, nodes + 1, POLICY_HELPERS_MAX);
    double parts[POLICY_HELPERS_MAX + 1] = {0};
    struct concentration found = {0};

    for (const struct host_average *host = past->hosts; host < past->hosts + past->count; host++) {
        const struct policy_host *known = policy_hosts_find(given, host->address);
        double part = host->part;

        for (uint32_t k = 0; k < count; k++) {
            parts[k] += nodes[k] == (known ? known->helper : POLICY_NO_NODE) ? part : 0;
            found.busiest_node = fmax(found.busiest_node, parts[k]);
        }
        if (host->fixed && !host->gateway) {
            found.fixed += part;
        } else if (part > found.heaviest) {
            found.heaviest = part;
            found.heaviest_host = host;
        }
    }
    return found;
}

static struct concentration concentration_of(const struct history *history,
                                             const struct policy_cluster *cluster, uint32_t index)
{
    const struct host_history *past = history->sets[index].hosts;

    for (uint32_t k = 0; past && past->load > 0 && k < cluster->watched_count; k++)
        if (cluster->watched[k]->index == index)
            return measure(past, cluster->watched[k]);
    return (struct concentration){.busiest_node = 1};
}

static bool is_light(const struct balanced_settings *settings, const struct history *history,
                     uint32_t index)
{
    return history->sets[index].load_per_s < settings->min_helped;
}

/* `hot` has all but its obstacle. */
static enum policy_obstacle find_obstacle(const struct policy_settings *settings,
                                          const struct history *history,
                                          const struct policy_cluster *cluster,
                                          const struct policy_hot *hot, struct concentration found)
{
    uint32_t owner = cluster->block_sets[hot->index].node, others = 0, helping = 0;

    for (uint32_t n = 0; n < cluster->node_count; n++) {
        others += n != owner && cluster->nodes[n].may_receive;
        helping += n != owner && policy_takes_hosts(&cluster->nodes[n]);
    }
    if (!policy_uses_helpers(settings))
        return OBSTACLE_OFF;
    if (owner < cluster->node_count && !cluster->nodes[owner].helps)
        return OBSTACLE_OWNER;
    if (!helping)
        return OBSTACLE_NODES;
    if (is_light(&settings->balanced, history, hot->index))
        return OBSTACLE_LIGHT;
    if (history->sets[hot->index].futile_until_ms > cluster->now_ms)
        return OBSTACLE_FUTILE;
    if (found.fixed * hot->over_share > 1 && found.fixed > found.heaviest)
        return OBSTACLE_FIXED;
    if (found.heaviest_host && found.heaviest * hot->over_share > 1)
        return found.heaviest_host->gateway ? OBSTACLE_GATEWAY : OBSTACLE_HOST;
    if (hot->over_share > 1 + fmin(helping, POLICY_HELPERS_MAX))
        return helping < others && helping < POLICY_HELPERS_MAX ? OBSTACLE_NODES : OBSTACLE_LIMIT;
    return found.busiest_node < 1 ? OBSTACLE_FEW_HOSTS : OBSTACLE_NONE;
}

void hot_find(const struct policy_settings *settings, const struct history *history,
              const struct policy_cluster *cluster, struct policy_plan *plan)
{
    const struct forecast *forecast = &history->forecast;
    double capacity = 0, largest = 0, share;
    uint32_t nodes = 0;

    for (uint32_t n = 0; n < cluster->node_count; n++) {
        if (cluster->nodes[n].may_receive) {
            capacity += cluster->nodes[n].capacity;
            largest = fmax(largest, cluster->nodes[n].capacity);
            nodes++;
        }
    }
    if (nodes == 0 || !history_is_busy(history, settings->balanced.min_requests * nodes))
        return;
    share = forecast->count * largest / capacity;
    for (uint32_t i = 0; i < forecast->count; i++) {
        double bulk = history_bulk(history, i), weight = bulk * history_weight(history, i);
        double variance = bulk * bulk * history_variance(history, i);
        struct policy_hot hot = {i, history->sets[i].requests_per_s, .over_share = weight / share};
        struct concentration found;

        if (!hot_exceeds(weight, variance, share))
            continue;
        found = concentration_of(history, cluster, i);
        if (!hot_exceeds(weight, variance, share / found.busiest_node))
            continue;
        hot.obstacle = find_obstacle(settings, history, cluster, &hot, found);
        hot.host = found.heaviest_host ? found.heaviest_host->address : 0;
        insert_by_heat(plan, hot);
    }
}

void hot_watch(const struct balanced_settings *settings, const struct history *history,
               const struct policy_cluster *cluster, struct policy_plan *plan)
{
    for (uint32_t i = 0; i < cluster->block_set_count; i++) {
        uint32_t owner = plan_destination(cluster, i);
        double part = history_share_of(history, cluster, owner);

        if (part > 0 && part < 1 && cluster->nodes[owner].helps &&
            !is_light(settings, history, i) &&
            history_bulk(history, i) * history->sets[i].load_per_s >
                WATCH_SHARES * part * history->load_per_s)
            plan_watch(plan, i);
    }
}

void hot_note_steering(const struct policy_cluster *cluster, struct policy_plan *plan)
{
    for (struct policy_hot *hot = plan->hot; hot < plan->hot + plan->hot_count; hot++) {
        bool steering = false;

        for (size_t i = 0; i < plan->steer_count; i++)
            steering |= plan->steers[i].index == hot->index;
        for (uint32_t k = 0; k < cluster->watched_count; k++)
            steering |= cluster->watched[k]->index == hot->index && cluster->watched[k]->steering;
        if (steering && hot->obstacle == OBSTACLE_FEW_HOSTS)
            hot->obstacle = OBSTACLE_NONE;
    }
}
