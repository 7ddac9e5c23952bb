/*
 * Two block sets of 0.6 shares on one node are a dead end for single moves and swaps: wherever one
 * goes, that node ends up worse. So large block sets are spread first, as if the small ones, which
 * can make way afterwards, were not there. A move must clearly lower the worse of its two nodes.
 * Between equal nodes a lone hot block set therefore never moves; it moves once, to a larger node.
 */
#include "controller/policy/large.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "controller/policy/step.h"

#define LARGE_PART 0.25 /* of the node's share */
#define ERRORS 2.0

/* The load of a node's large block sets, which moving its small ones cannot reduce. */
struct large_load {
    double load, variance;
};

struct spreading {
    struct layout *layout;
    struct large_load *large_loads;
    uint32_t *large; /* the movable ones */
    uint32_t large_count;
};

static bool is_large(const struct layout *layout, uint32_t index)
{
    const struct layout_set *set = &layout->sets[index];
    const struct layout_node *node = &layout->nodes[set->node];

    return set->load > LARGE_PART * fmin(node->share, node->share / node->size);
}

bool large_is_rigid(const struct layout *layout, uint32_t index)
{
    return is_large(layout, index) || layout->cluster->block_sets[index].pinned ||
           layout->sets[index].divided;
}

static void sum_large_loads(struct spreading *spreading)
{
    const struct layout *layout = spreading->layout;

    for (uint32_t n = 0; n < layout->cluster->node_count; n++)
        spreading->large_loads[n].load = layout->nodes[n].helper_load;
    for (uint32_t i = 0; i < layout->cluster->block_set_count; i++) {
        const struct layout_set *set = &layout->sets[i];

        if (set->node == POLICY_NO_NODE)
            continue;
        if (large_is_rigid(layout, i)) {
            spreading->large_loads[set->node].load += set->load;
            spreading->large_loads[set->node].variance += set->variance;
        }
        if (is_large(layout, i) && set->movable)
            spreading->large[spreading->large_count++] = i;
    }
}

/* The score is the worse of the two nodes afterwards; lower is better. */
static void try_large(const struct spreading *spreading, struct step trial, double limit,
                      struct step *best)
{
    const struct layout *layout = spreading->layout;
    const struct layout_node *from = &layout->nodes[trial.from], *to = &layout->nodes[trial.to];
    double load = layout->sets[trial.out].load;
    double left, taken;

    if (trial.to == trial.from || to->moves_left < 2)
        return;
    if (trial.back != LAYOUT_END)
        load -= layout->sets[trial.back].load;
    left = (spreading->large_loads[trial.from].load - load) / from->share;
    taken = (spreading->large_loads[trial.to].load + load) / to->share;
    if (fmax(left, taken) >= limit)
        return;
    /* Among those that fit, the one that leaves the least to be moved afterwards. */
    trial.score = fmax(1, fmax(left, taken)) + 0.01 * (to->load + load) / to->share +
                  (trial.back != LAYOUT_END ? 0.01 : 0);
    if (trial.score < best->score)
        *best = trial;
}

static bool find_large_step(const struct spreading *spreading, uint32_t from, struct step *best)
{
    const struct layout *layout = spreading->layout;
    const struct layout_node *node = &layout->nodes[from];
    const struct large_load *large_load = &spreading->large_loads[from];
    double usage = large_load->load / node->share;
    double limit = usage - fmax(node->tolerance * usage / 2,
                                ERRORS * sqrt(large_load->variance) / node->share);

    *best = (struct step){.score = INFINITY};
    if (limit <= 1 || node->moves_left < 2)
        return false;
    for (uint32_t i = node->first; i != LAYOUT_END; i = layout->sets[i].next) {
        if (!layout->sets[i].movable || !is_large(layout, i))
            continue;
        for (uint32_t to = 0; to < layout->cluster->node_count; to++)
            try_large(spreading, (struct step){from, to, i, .back = LAYOUT_END}, limit, best);
        for (uint32_t k = 0; k < spreading->large_count; k++) {
            const struct layout_set *back = &layout->sets[spreading->large[k]];

            if (back->movable)
                try_large(spreading,
                          (struct step){from, back->node, i, .back = spreading->large[k]}, limit,
                          best);
        }
    }
    return best->score < INFINITY;
}

static void shift_large_load(struct spreading *spreading, uint32_t index, uint32_t to)
{
    const struct layout_set *set = &spreading->layout->sets[index];

    spreading->large_loads[set->node].load -= set->load;
    spreading->large_loads[to].load += set->load;
    spreading->large_loads[to].variance += set->variance;
}

/* A full target gives a small block set in return, the nearest in size, so that it need not evict.
 * None, if the source could not keep it beside the largest that it has left. */
static uint32_t find_return(const struct spreading *spreading, const struct step *step)
{
    const struct layout *layout = spreading->layout;
    const struct layout_node *from = &layout->nodes[step->from];
    const struct layout_set *sets = layout->sets;
    double small = from->load - spreading->large_loads[step->from].load, largest = 0;
    double least = sets[step->out].bytes;
    uint32_t best = LAYOUT_END;

    if (!layout_lacks_room(layout, step->to, step->out))
        return LAYOUT_END;
    for (uint32_t i = from->first; i != LAYOUT_END; i = sets[i].next)
        largest = fmax(largest, i == step->out ? 0 : sets[i].load);
    for (uint32_t i = layout->nodes[step->to].first; i != LAYOUT_END; i = sets[i].next) {
        double difference = fabs(sets[i].bytes - sets[step->out].bytes);

        if (sets[i].movable && !is_large(layout, i) && difference < least &&
            small + largest + sets[i].load <= from->share) {
            least = difference;
            best = i;
        }
    }
    return best;
}

static int take_large_step(struct spreading *spreading, const struct step *step,
                           struct error *error)
{
    const struct layout *layout = spreading->layout;
    double share = layout->nodes[step->from].share;
    double before = spreading->large_loads[step->from].load / share;
    bool swap = step->back != LAYOUT_END;
    double gain =
        (layout->sets[step->out].load - (swap ? layout->sets[step->back].load : 0)) / share;
    struct step whole = *step;
    char reason[POLICY_REASON_MAX];

    if (!swap)
        whole.back = find_return(spreading, step);
    snprintf(reason, sizeof(reason),
             "%s has %.2f times its share of the load in large block sets alone; %.2f expected "
             "after this %s",
             layout->cluster->nodes[step->from].name, before, before - gain,
             whole.back != LAYOUT_END ? "swap" : "move");
    shift_large_load(spreading, step->out, step->to);
    if (swap)
        shift_large_load(spreading, step->back, step->from);
    return step_make_moves(spreading->layout, &whole, gain, reason, error);
}

int large_spread(struct layout *layout, double budget, struct error *error)
{
    struct spreading spreading = {
        .layout = layout,
        .large_loads = calloc(layout->cluster->node_count, sizeof(*spreading.large_loads)),
        .large = calloc(layout->cluster->block_set_count, sizeof(*spreading.large)),
    };
    int result = spreading.large_loads && spreading.large ? 0 : error_errno(error, "plan moves");
    struct step step;

    if (result == 0)
        sum_large_loads(&spreading);
    for (uint32_t n = 0; result == 0 && n < layout->cluster->node_count; n++)
        while (result == 0 && layout->nodes[n].share > 0 && layout->spent < budget &&
               find_large_step(&spreading, n, &step))
            result = take_large_step(&spreading, &step, error);
    free(spreading.large_loads);
    free(spreading.large);
    return result;
}
