/* Decides which nodes need help, and how much may be spent on it. step_search.c finds the moves. */
#include "controller/policy/balanced.h"

#include <math.h>
#include <stdlib.h>

#include "controller/policy/helpers.h"
#include "controller/policy/large.h"
#include "controller/policy/plan.h"
#include "controller/policy/step.h"

#define PLAN_MOVES_MAX 4096
#define MINUTE_MS 60000.0

/* After this many polls without a change in the load, the placement counts as settled, and it
 * takes twice the tolerance to disturb it. */
#define SETTLING_POLLS 30
#define VISIBLE_TOLERANCES 2.5
/* Once a node is out of its margin, moves continue until it is within this fraction of it. */
#define GOAL_PART 0.25
/* A margin includes this fraction of the excess that noise alone gives the busiest node. */
#define CHANCE_PART 0.8
/* A node this many margins below the level is given load, even if no other has too much. */
#define BELOW_MARGINS 4.0
/* Without traffic, only a node with less than this part of its share is: a new or returned one. */
#define VACANT_PART 0.5
#define MEMORY_REST_POLLS 2
/* A node's peak price of memory fades over this many windows. */
#define PEAK_WINDOWS 5
/* The last part of the budget is kept for a node this far over, such as under a flash crowd. */
#define RESERVE_PART 0.25
#define URGENT_OVER 0.25
#define TRIM_WAIT_MS 10000

struct node_goal {
    enum step_need need;
    double bytes_goal; /* what it is to shed down to; infinite if its memory is not at issue */
    bool stuck;
};

struct balancing_round {
    struct layout layout;
    struct division division;
    struct node_goal *goals; /* by node */
    double errors;           /* the standard errors by which chance alone lifts the highest node */
    double budget, reserve;
    double min_helped; /* the least load, in weights, that is worth a helper */
    bool busy;         /* there is enough traffic, seen for long enough, to balance */
    bool helpers;      /* they may be used */
    bool memory_due, memory_moved, over_budget;
};

/* How far from the level a node must be for that to matter, and to be more than noise. Beside a hot
 * block set the other nodes have less than their share, and need not be as even. */
static double margin_of(const struct balancing_round *round, const struct layout_node *node)
{
    double spare = (1 - round->layout.level) / 2;

    return fmax(fmax(node->tolerance, spare), round->errors * sqrt(node->variance) / node->share);
}

static bool is_vacant(const struct layout *layout, const struct layout_node *node)
{
    return layout_usage(node) < VACANT_PART * layout->level &&
           node->count <
               VACANT_PART * node->size * layout->cluster->block_set_count / layout->open_nodes;
}

static enum step_need find_need(const struct balancing_round *round, uint32_t n)
{
    const struct layout *layout = &round->layout;
    const struct layout_node *node = &layout->nodes[n];
    double over = layout_usage(node) - layout->level, margin = margin_of(round, node);

    if (node->bytes > round->goals[n].bytes_goal)
        return STEP_SHED_MEMORY;
    if (round->busy && over > margin)
        return STEP_SHED_REQUESTS;
    if ((round->busy && -over > BELOW_MARGINS * margin) || is_vacant(layout, node))
        return STEP_TAKE_REQUESTS;
    return STEP_NONE;
}

static bool still_needs(const struct balancing_round *round, uint32_t n)
{
    const struct layout_node *node = &round->layout.nodes[n];
    double over = layout_usage(node) - round->layout.level;

    switch (round->goals[n].need) {
    case STEP_SHED_MEMORY:
        return node->bytes > round->goals[n].bytes_goal;
    case STEP_SHED_REQUESTS:
        return over > GOAL_PART * margin_of(round, node);
    case STEP_TAKE_REQUESTS:
        return -over > (round->busy ? margin_of(round, node) : node->tolerance);
    default:
        return false;
    }
}

static void update_need(struct balancing_round *round, uint32_t n)
{
    struct node_goal *node_goal = &round->goals[n];

    if (!still_needs(round, n)) {
        node_goal->need = find_need(round, n);
        if (!still_needs(round, n))
            node_goal->need = STEP_NONE;
    }
    node_goal->stuck = false;
}

static uint32_t neediest_node(const struct balancing_round *round)
{
    uint32_t worst = POLICY_NO_NODE;
    double highest = 0;

    for (uint32_t n = 0; n < round->layout.cluster->node_count; n++) {
        const struct layout_node *node = &round->layout.nodes[n];
        double cost;

        if (round->goals[n].need == STEP_NONE || round->goals[n].stuck)
            continue;
        cost = step_cost(&round->layout, node) / node->size;
        if (cost > highest) {
            highest = cost;
            worst = n;
        }
    }
    return worst;
}

static bool can_afford(const struct balancing_round *round, const struct layout_node *node)
{
    bool urgent = layout_usage(node) > 1 + URGENT_OVER;

    return round->layout.spent < round->budget - (urgent ? 0 : round->reserve);
}

static int relieve_nodes(struct balancing_round *round, struct error *error)
{
    struct layout *layout = &round->layout;
    uint32_t n;

    for (n = 0; n < layout->cluster->node_count; n++) {
        const struct layout_node *node = &layout->nodes[n];
        bool pressed =
            round->memory_due && node->byte_price > 0 && !layout->cluster->nodes[n].moves;

        round->goals[n].bytes_goal = pressed ? (1 - STEP_MEMORY_PART) * node->bytes : INFINITY;
        if (node->share > 0)
            update_need(round, n);
    }
    while (layout->plan->move_count < PLAN_MOVES_MAX &&
           (n = neediest_node(round)) != POLICY_NO_NODE) {
        struct node_goal *node_goal = &round->goals[n];
        struct step step;

        node_goal->stuck = true;
        if (!step_find(layout, n, node_goal->need, &step)) {
            if (node_goal->need == STEP_SHED_MEMORY) {
                node_goal->bytes_goal = INFINITY;
                update_need(round, n);
            }
            continue;
        }
        if (!can_afford(round, &layout->nodes[n])) {
            round->over_budget = true;
            continue;
        }
        if (step_take(layout, &step, node_goal->need, error))
            return -1;
        round->memory_moved |= node_goal->need == STEP_SHED_MEMORY;
        update_need(round, step.from);
        update_need(round, step.to);
    }
    return 0;
}

static bool has_had_moves(const struct balancing_round *round, const struct history *history,
                          uint32_t n)
{
    const struct layout *layout = &round->layout;

    for (uint32_t i = layout->nodes[n].first; i != LAYOUT_END; i = layout->sets[i].next)
        if (layout->cluster->now_ms - history->sets[i].moved_ms < TRIM_WAIT_MS)
            return true;
    for (size_t i = 0; i < layout->plan->move_count; i++)
        if (layout->plan->moves[i].from == n || layout->plan->moves[i].to == n)
            return true;
    return layout->cluster->nodes[n].moves > 0;
}

/* Helpers are for the nodes that moves have done all they can for. Block sets that have just moved
 * must stay for a few polls, and may be just what a node needs to swap with. So a trim waits until
 * all moves have ended, or until they have passed this node by for a while. */
static void trim_nodes(struct balancing_round *round, const struct history *history)
{
    const struct layout *layout = &round->layout;
    bool calm = !layout->plan->move_count;

    for (uint32_t i = 0; calm && i < layout->cluster->block_set_count; i++)
        calm = history->sets[i].stay == 0;
    for (uint32_t n = 0; n < layout->cluster->node_count; n++)
        if (round->goals[n].need == STEP_SHED_REQUESTS &&
            layout->nodes[n].load >= round->min_helped)
            helpers_trim(&round->division, n, margin_of(round, &layout->nodes[n]),
                         calm || !has_had_moves(round, history, n));
}

static double busiest(const struct layout *layout)
{
    double usage = 0;

    for (uint32_t n = 0; n < layout->cluster->node_count; n++)
        if (layout->nodes[n].share > 0)
            usage = fmax(usage, layout_usage(&layout->nodes[n]));
    return usage;
}

static const char *why_no_moves(const struct balancing_round *round)
{
    if (round->over_budget)
        return "the churn budget is spent for now";
    for (uint32_t n = 0; n < round->layout.cluster->node_count; n++)
        if (round->goals[n].need != STEP_NONE)
            return "no move that can be made now would help";
    return "that is within the tolerance or the noise";
}

static int run_round(struct balancing_round *round, const struct history *history,
                     struct error *error)
{
    struct layout *layout = &round->layout;
    double before = busiest(layout);

    if (round->helpers)
        helpers_release(&round->division);
    if (round->busy && (large_spread(layout, round->budget, error) ||
                        (round->helpers && helpers_divide(&round->division, error))))
        return -1;
    layout_find_level(layout);
    if (relieve_nodes(round, error))
        return -1;
    if (round->busy && round->helpers)
        trim_nodes(round, history);
    if (division_give_orders(&round->division, error))
        return -1;
    if (layout->plan->move_count || (round->busy && layout->plan->steer_count))
        plan_summarize(layout->plan,
                       "the busiest node has %.2f times its share of the load; %.2f expected after "
                       "%s",
                       before, busiest(layout),
                       layout->plan->move_count ? "the moves" : "steering");
    else if (round->busy)
        plan_summarize(layout->plan, "the busiest node has %.2f times its share of the load; %s",
                       before, why_no_moves(round));
    else
        plan_summarize(layout->plan, "too few requests have been seen to be worth a move");
    return 0;
}

static void set_limits(struct balancing_round *round, const struct balanced_settings *settings,
                       const struct history *history, struct balanced_state *state)
{
    const struct forecast *forecast = &history->forecast;
    const struct policy_cluster *cluster = round->layout.cluster;
    double tolerance = settings->tolerance * (forecast->stable_polls > SETTLING_POLLS ? 2 : 1);
    double per_minute = 0;

    for (uint32_t n = 0; n < cluster->node_count; n++) {
        round->layout.nodes[n].tolerance =
            tolerance * (cluster->nodes[n].moves_visible ? VISIBLE_TOLERANCES : 1);
        per_minute += settings->churn * (double)cluster->nodes[n].memory;
    }
    state->debt = fmax(0, state->debt - per_minute * (double)(cluster->now_ms - state->decided_ms) /
                                            MINUTE_MS);
    state->decided_ms = cluster->now_ms;
    round->budget = per_minute > 0 ? per_minute - state->debt : INFINITY;
    round->min_helped =
        settings->min_helped * cluster->block_set_count / fmax(history->load_per_s, 1);
    round->reserve = RESERVE_PART * per_minute;
    round->errors = CHANCE_PART * sqrt(2 * log(round->layout.open_nodes + 2));
    round->busy = history_is_busy(history, settings->min_requests * round->layout.open_nodes);
    /* Keys that have just turned popular each miss once, and a block set that has just moved has
     * no ghosts yet. Neither says anything about memory. */
    round->memory_due =
        state->memory_cooldown == 0 && forecast_ready(forecast) && !forecast->unsettled;
    state->memory_cooldown -= state->memory_cooldown > 0;
}

int balanced_plan(const struct policy_settings *all, const struct history *history,
                  const struct policy_cluster *cluster, struct balanced_state *state,
                  struct policy_plan *plan, struct error *error)
{
    const struct balanced_settings *settings = &all->balanced;
    struct balancing_round round = {.helpers = all->helpers};
    int result = 0;

    if (layout_init(&round.layout, history, cluster, error))
        return -1;
    round.layout.plan = plan;
    round.goals = calloc(cluster->node_count + 1, sizeof(*round.goals));
    if (!round.goals) {
        result = error_errno(error, "plan moves");
    } else if (division_init(&round.division, &round.layout, history, error)) {
        result = -1;
    } else if (round.layout.open_nodes < 2) {
        plan_summarize(plan, "fewer than two nodes can take block sets");
    } else if (history->forecast.shift_suspected) {
        /* A block set that moved now would be missing from the next poll, which is needed to
         * confirm the shift. */
        plan_summarize(plan, "the load has just jumped; the next poll shows whether that lasts");
    } else {
        double windows =
            (double)(cluster->now_ms - state->decided_ms) / (double)settings->window_ms;

        pressure_apply(&round.layout, history, &state->peaks, exp(-windows / PEAK_WINDOWS));
        set_limits(&round, settings, history, state);
        result = run_round(&round, history, error);
        state->debt += round.layout.spent;
        if (round.memory_moved)
            state->memory_cooldown = MEMORY_REST_POLLS;
    }
    division_free(&round.division);
    free(round.goals);
    layout_free(&round.layout);
    return result;
}
