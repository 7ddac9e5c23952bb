#include "controller/policy/helpers.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "controller/policy/hot.h"
#include "controller/policy/large.h"
#include "controller/policy/plan.h"

/* Loads below are parts of a node's share. */
#define DIVIDE_SLACK 0.05 /* by which a node may be filled past the goal, to fit one more host */
#define TRAFFIC_OVER 0.15 /* wide, since large values make for few requests and noisy counts */
/* A block set is not given its first helper for a trim unless it has this much load, and has been
 * watched for these polls, in which moves had their chance. */
#define TRIM_USAGE 0.2
#define TRIM_POLLS 4
#define TRIM_GOAL_PART 0.25 /* of the margin, within which a trim ends */

/* One node's giving away of hosts. */
struct shedding {
    struct division *division;
    uint32_t from;
    /* By node, the load that is left out of account, as moves can take it away; or NULL. */
    const double *small;
    const struct divided_set *only; /* the one block set whose hosts may go, or NULL for any */
    double scale;                   /* by which loads are multiplied */
    double goal, slack;
    double least_gain; /* by which the target must end below where the source was */
};

struct host_step {
    struct divided_set *set;
    struct divided_host *host;
    uint32_t to;
    double score;
};

static double usage_with(const struct shedding *shedding, uint32_t n, double load)
{
    const struct layout_node *node = &shedding->division->layout->nodes[n];

    return shedding->scale * (node->load + load - (shedding->small ? shedding->small[n] : 0)) /
           node->share;
}

/* The least loaded of the nodes that serve the block set already, or of those that could. */
static uint32_t choose_target(const struct shedding *shedding, const struct divided_set *set,
                              bool serving)
{
    const struct layout *layout = shedding->division->layout;
    uint32_t best = POLICY_NO_NODE;
    double lowest = INFINITY;

    if (!serving && set->helper_count == POLICY_HELPERS_MAX)
        return POLICY_NO_NODE;
    for (uint32_t n = 0; n < layout->cluster->node_count; n++) {
        const struct layout_node *node = &layout->nodes[n];
        double rank;

        if (n == shedding->from || node->share <= 0 ||
            !policy_takes_hosts(&layout->cluster->nodes[n]))
            continue;
        rank = usage_with(shedding, n, 0) + HELPERS_SMALL_WEIGHT * layout_usage(node);
        if (rank < lowest && division_serves(set, n) == serving &&
            (serving || node->helped_sets < POLICY_HELPED_SETS_MAX)) {
            lowest = rank;
            best = n;
        }
    }
    return best;
}

static double usage_after(const struct shedding *shedding, const struct host_step *step, uint32_t n)
{
    return usage_with(shedding, n, division_change(step->set, step->host, step->to, n));
}

/* Every helper makes writes wait, so a host that fits at a node which serves the block set already
 * goes there, and one that fits at a new helper comes next. Within each of the three classes, the
 * best host leaves the source nearest its goal, or the worse of the two nodes lowest. */
static double score_step(const struct shedding *shedding, const struct host_step *step)
{
    double before = usage_with(shedding, shedding->from, 0);
    double left = usage_after(shedding, step, shedding->from);
    double taken = usage_after(shedding, step, step->to);

    /* A new helper costs the owner too. */
    if (shedding->from != step->set->owner && step->set->upkeep.owner > 0 &&
        !division_serves(step->set, step->to))
        taken = fmax(taken, usage_after(shedding, step, step->set->owner));

    if (left >= before || taken > before - shedding->least_gain)
        return 0;
    if (taken > shedding->goal + shedding->slack)
        return 1 / (1 + fmax(left, taken));
    return (division_serves(step->set, step->to) ? 2 : 1) + 1 / (1 + fabs(left - shedding->goal));
}

/* A node's heaviest host stays if it is more than a share, so that it is never passed around. */
static const struct divided_host *find_giant(const struct shedding *shedding,
                                             const struct divided_set *set, uint32_t to)
{
    double heaviest = shedding->division->layout->nodes[to].share / shedding->scale;
    const struct divided_host *giant = NULL;

    for (const struct divided_host *host = set->hosts; host < set->hosts + set->host_count;
         host++) {
        if (host->node == shedding->from && host->load > heaviest) {
            heaviest = host->load;
            giant = host;
        }
    }
    return giant;
}

static void try_hosts(const struct shedding *shedding, struct divided_set *set, uint32_t to,
                      struct host_step *best)
{
    const struct divided_host *giant;

    if (to == POLICY_NO_NODE)
        return;
    giant = find_giant(shedding, set, to);
    for (struct divided_host *host = set->hosts; host < set->hosts + set->host_count; host++) {
        struct host_step trial = {set, host, to, 0};

        if (host->node != shedding->from || host->average->fixed || host == giant ||
            !host_is_active(host->average, shedding->division->layout->cluster->now_ms))
            continue;
        trial.score = score_step(shedding, &trial);
        if (trial.score > best->score)
            *best = trial;
    }
}

static bool may_divide(const struct shedding *shedding, const struct divided_set *set)
{
    const struct layout *layout = shedding->division->layout;
    double usage = layout->sets[set->index].load / layout->nodes[set->owner].share;

    /* The owner differs if this round has moved the block set. */
    if (!set->steerable || layout->sets[set->index].node != set->owner ||
        !division_serves(set, shedding->from))
        return false;
    if (shedding->only)
        return set == shedding->only;
    if (set->helper_count)
        return true;
    return shedding->small ? usage > 1 : usage >= TRIM_USAGE && set->past->polls >= TRIM_POLLS;
}

static double shown_usage(const struct shedding *shedding)
{
    return shedding->only ? usage_with(shedding, shedding->from, 0)
                          : layout_usage(&shedding->division->layout->nodes[shedding->from]);
}

static void explain(const struct shedding *shedding, struct divided_set *set, double before)
{
    snprintf(set->reason, sizeof set->reason,
             "%s has %.2f times its share of the %s; %.2f expected after steering",
             shedding->division->layout->cluster->nodes[shedding->from].name, before,
             shedding->only    ? "traffic in this block set alone"
             : shedding->small ? "load, and hot block sets alone exceed that share"
                               : "load, and no move helps",
             shown_usage(shedding));
}

static void shed(const struct shedding *shedding, double until)
{
    struct division *division = shedding->division;
    double before = shown_usage(shedding);

    while (usage_with(shedding, shedding->from, 0) > until) {
        struct host_step best = {0};

        for (struct divided_set *set = division->sets; set < division->sets + division->count;
             set++) {
            if (may_divide(shedding, set)) {
                try_hosts(shedding, set, choose_target(shedding, set, true), &best);
                try_hosts(shedding, set, choose_target(shedding, set, false), &best);
            }
        }
        if (!best.set)
            return;
        division_steer(division, best.set, best.host, best.to);
        explain(shedding, best.set, before);
    }
}

/* The load that no move can take off the node: its parts of divided block sets, or one block set.
 */
static bool is_overloaded(const struct layout *layout, const struct layout_node *node)
{
    for (uint32_t i = node->first; i != LAYOUT_END; i = layout->sets[i].next)
        if (hot_exceeds(layout->sets[i].load, layout->sets[i].variance, node->share))
            return true;
    return hot_exceeds(layout_divided_load(layout, node), node->variance, node->share);
}

/* A few requests for large values can fill a link, and yet be a modest part of the whole load. Such
 * a block set is divided by its part of the traffic, as if the nodes had nothing else. */
static void divide_by_traffic(struct division *division, const struct divided_set *set,
                              double *small)
{
    const struct layout *layout = division->layout;
    struct shedding shedding = {division,
                                .small = small,
                                .only = set,
                                .scale = set->past->bulk,
                                .slack = DIVIDE_SLACK,
                                .least_gain = DIVIDE_SLACK};
    double load = 0, share = 0;

    for (uint32_t n = 0; n < layout->cluster->node_count; n++) {
        small[n] = layout->nodes[n].load - division_load_at(division, set, n);
        share += layout->nodes[n].share;
    }
    for (const struct divided_host *host = set->hosts; host < set->hosts + set->host_count; host++)
        load += host->load;
    shedding.goal = fmax(HOST_FILL, shedding.scale * load / share);
    for (shedding.from = 0; shedding.from < layout->cluster->node_count; shedding.from++)
        if (layout->nodes[shedding.from].share > 0 &&
            usage_with(&shedding, shedding.from, 0) > fmax(1, shedding.goal) + TRAFFIC_OVER)
            shed(&shedding, shedding.goal + DIVIDE_SLACK);
}

static void divide_by_load(struct division *division, double *small)
{
    const struct layout *layout = division->layout;
    struct shedding shedding = {division, .small = small, .scale = 1, .slack = DIVIDE_SLACK,
                                .least_gain = DIVIDE_SLACK};
    double large = 0, share = 0;

    for (uint32_t n = 0; n < layout->cluster->node_count; n++) {
        const struct layout_node *node = &layout->nodes[n];

        small[n] = 0;
        for (uint32_t i = node->first; i != LAYOUT_END; i = layout->sets[i].next)
            small[n] += large_is_rigid(layout, i) ? 0 : layout->sets[i].load;
        large += node->load - small[n];
        share += node->share;
    }
    shedding.goal = fmax(HOST_FILL, large / share);
    for (shedding.from = 0; shedding.from < layout->cluster->node_count; shedding.from++)
        if (layout->nodes[shedding.from].share > 0 &&
            is_overloaded(layout, &layout->nodes[shedding.from]))
            shed(&shedding, shedding.goal + DIVIDE_SLACK);
}

int helpers_divide(struct division *division, struct error *error)
{
    double *small = calloc(division->layout->cluster->node_count, sizeof *small);

    if (!small)
        return error_errno(error, "plan helpers");
    for (const struct divided_set *set = division->sets; set < division->sets + division->count;
         set++)
        if (set->past->bulk > 1 && set->steerable &&
            division->layout->sets[set->index].node == set->owner)
            divide_by_traffic(division, set, small);
    if (division->count)
        divide_by_load(division, small);
    free(small);
    return 0;
}

void helpers_trim(struct division *division, uint32_t n, double margin, bool due)
{
    const struct layout *layout = division->layout;
    const struct layout_node *node = &layout->nodes[n];
    bool is_helped = layout_divided_load(layout, node) > node->helper_load;
    double over = fmax(margin, is_helped ? 0 : HELPERS_TRIM_OVER), near = TRIM_GOAL_PART * over;
    double goal = fmax(1, layout->level);
    uint32_t largest = node->first;

    if (layout_usage(node) <= goal + over)
        return;
    for (uint32_t i = node->first; i != LAYOUT_END; i = layout->sets[i].next)
        if (layout->sets[i].load > layout->sets[largest].load)
            largest = i;
    if (largest != LAYOUT_END && layout->sets[largest].load >= TRIM_USAGE * node->share &&
        layout->cluster->nodes[n].helps)
        plan_watch(layout->plan, largest);
    if (due)
        shed(&(struct shedding){division, n, .scale = 1, .goal = goal, .slack = near,
                                .least_gain = near},
             goal + near);
}
