#include "controller/policy/history.h"

#include <math.h>
#include <stdlib.h>

#define SMOOTHING 0.25
#define STAY_POLLS 3
#define BULK_MIN 1.15
/* A watched block set with this many shares in two polls running has at least this part of them. */
#define FLOOR_SHARES 1.5
#define FLOOR_PART 0.9
#define DOMINANT_PART 0.5

int history_init(struct history *history, uint32_t block_set_count, struct error *error)
{
    *history = (struct history){.observed_ms = HISTORY_LONG_AGO,
                                .moved_ms = HISTORY_LONG_AGO,
                                .request_load = 1,
                                .counted_load = 1,
                                .rest_scale = 1};
    history->sets = calloc(block_set_count, sizeof(*history->sets));
    history->forecast.trends = calloc(block_set_count, sizeof(*history->forecast.trends));
    history->forecast.count = block_set_count;
    if (!history->sets || !history->forecast.trends) {
        history_free(history);
        return error_errno(error, "keep the load of %u block sets", block_set_count);
    }
    for (uint32_t i = 0; i < block_set_count; i++)
        history->sets[i] = (struct history_set){.node = POLICY_NO_NODE,
                                                .moved_ms = HISTORY_LONG_AGO,
                                                .unhelped_ms = HISTORY_LONG_AGO,
                                                .futile_until_ms = HISTORY_LONG_AGO};
    return 0;
}

void history_free(struct history *history)
{
    for (uint32_t i = 0; history->sets && i < history->forecast.count; i++)
        free(history->sets[i].hosts);
    free(history->sets);
    free(history->forecast.trends);
}

static bool has_changed_node(const struct history_set *past, const struct policy_block_set *set)
{
    return past->node != set->node && past->node != POLICY_NO_NODE;
}

static bool note_move(struct history_set *past, const struct policy_block_set *set, int64_t now_ms)
{
    bool moved = set->moving || past->moving || has_changed_node(past, set);

    past->stay -= past->stay > 0;
    if (moved) {
        past->moved_ms = now_ms;
        past->stay = STAY_POLLS;
        past->evictions_per_s = past->ghost_hits_per_s = 0; /* they were its old node's doing */
    }
    past->node = set->node;
    past->moving = set->moving;
    return moved;
}

static void note_counts(struct history_set *past, const struct policy_block_set *set,
                        double seconds)
{
    double growth = ((double)set->bytes - (double)past->bytes) / seconds;

    past->growth_per_s += SMOOTHING * (growth - past->growth_per_s);
    past->requests_per_s = (double)set->requests / seconds;
    past->evictions_per_s = (double)set->evictions / seconds;
    past->ghost_hits_per_s +=
        SMOOTHING * ((double)set->ghost_hits / seconds - past->ghost_hits_per_s);
}

/* A node that counts no traffic must not look idler for that, or it would draw block sets from the
 * others. So its requests weigh what they did elsewhere, or else what the average one does. */
static double request_load_of(const struct history *history, uint32_t index)
{
    double mean = request_load_mean(&history->sets[index].request_load);

    if (mean > 0)
        return mean;
    return history->sets[index].uncounted ? history->counted_load : 1;
}

static void average_request_loads(struct history *history)
{
    double all = 0, counted = 0, uncounted = 0, load = 0;

    for (uint32_t i = 0; i < history->forecast.count; i++) {
        double weight = forecast_weight(&history->forecast, i);
        double mean = request_load_mean(&history->sets[i].request_load);

        all += weight;
        uncounted += mean == 0 && history->sets[i].uncounted ? weight : 0;
        counted += mean > 0 ? weight : 0;
        load += weight * mean;
    }
    history->counted_load = counted > 0 ? load / counted : 1;
    history->request_load =
        (load + uncounted * history->counted_load + (all - counted - uncounted)) / all;
}

/* After the forecast has taken in the poll. */
static void note_loads(struct history *history, const struct balanced_settings *settings,
                       const struct policy_cluster *cluster)
{
    history->load_per_s = 0;
    for (uint32_t i = 0; i < cluster->block_set_count; i++) {
        const struct policy_block_set *set = &cluster->block_sets[i];
        const struct trend *trend = &history->forecast.trends[i];
        struct history_set *past = &history->sets[i];
        double load = policy_load(settings, (double)set->requests, (double)set->traffic);

        past->uncounted |= set->requests && !set->traffic;
        if (!set->traffic)
            load *= request_load_of(history, i);
        else if (set->requests && trend->seconds > 0)
            request_load_observe(&past->request_load, load, (double)set->requests, trend->age == 0);
        if (trend->seconds > 0)
            past->load_per_s = load / trend->seconds;
        history->load_per_s += past->load_per_s;
    }
    average_request_loads(history);
}

void history_observe(struct history *history, const struct balanced_settings *settings,
                     const struct policy_cluster *cluster)
{
    double elapsed_ms = 0;

    history->capacity = 0;
    for (uint32_t n = 0; n < cluster->node_count; n++)
        history->capacity += cluster->nodes[n].may_receive ? cluster->nodes[n].capacity : 0;
    for (uint32_t i = 0; i < cluster->block_set_count; i++) {
        const struct policy_block_set *set = &cluster->block_sets[i];
        uint32_t ms = set->node < cluster->node_count ? cluster->nodes[set->node].interval_ms : 0;

        /* After a move, part of the interval was counted at a node that no longer reports it. */
        if (has_changed_node(&history->sets[i], set))
            ms = 0;
        if (note_move(&history->sets[i], set, cluster->now_ms))
            history->moved_ms = cluster->now_ms;
        else if (ms)
            note_counts(&history->sets[i], set, ms / 1e3);
        history->sets[i].bytes = set->bytes;
        forecast_sample(&history->forecast, i, (double)set->requests, ms / 1e3);
    }
    if (history->observed_ms != HISTORY_LONG_AGO)
        elapsed_ms = (double)(cluster->now_ms - history->observed_ms);
    history->observed_ms = cluster->now_ms;
    forecast_update(&history->forecast, exp(-elapsed_ms / (double)settings->window_ms));
    note_loads(history, settings, cluster);
}

static double forecast_load(const struct history *history, uint32_t index)
{
    return forecast_weight(&history->forecast, index) *
           (request_load_of(history, index) / history->request_load);
}

/* The forecast is slow to believe that a few requests are nearly all of the load, and it takes a
 * load that grows in steps for one whose changes do not last. Clients that wait for a full link
 * make just such a load: it grows with each helper. Steering copies nothing and is easily undone,
 * so here the counts themselves are believed. */
void history_set_floors(struct history *history, const struct policy_cluster *cluster)
{
    double count = cluster->block_set_count, forecast_rest = count, rest = count;

    history->dominated = false;
    for (uint32_t i = 0; i < cluster->block_set_count; i++) {
        struct history_set *set = &history->sets[i];
        double part = history->load_per_s > 0 ? set->load_per_s / history->load_per_s : 0;
        double held = fmin(part, set->last_part);

        set->last_part = part;
        set->floor = 0;
        history->dominated |= set->hosts && part > DOMINANT_PART;
        if (!set->hosts || held <= FLOOR_SHARES * history_share_of(history, cluster, set->node) ||
            FLOOR_PART * held * count <= forecast_load(history, i))
            continue;
        set->floor = FLOOR_PART * held * count;
        rest -= set->floor;
        forecast_rest -= forecast_load(history, i);
    }
    history->rest_scale = rest / forecast_rest;
}

double history_weight(const struct history *history, uint32_t index)
{
    double floor = history->sets[index].floor;

    return floor > 0 ? floor : history->rest_scale * forecast_load(history, index);
}

/* A weight is a part of the whole. So the nearer a block set of large values comes to being all of
 * the load, the less it matters how many requests it has exactly. */
double history_variance(const struct history *history, uint32_t index)
{
    double count = history->forecast.count, weight = forecast_load(history, index);
    double scale = request_load_of(history, index) / history->request_load;
    double rest = fmax(0, 1 - weight / count), other_requests = 1 - weight / scale / count;

    if (other_requests > rest)
        scale *= rest / other_requests;
    if (history->sets[index].floor > 0)
        return 0;
    return pow(history->rest_scale, 2) *
           (scale * scale * forecast_variance(&history->forecast, index) +
            pow(rest * weight, 2) * request_load_doubt(&history->sets[index].request_load));
}

bool history_is_busy(const struct history *history, double load_per_s)
{
    const struct forecast *forecast = &history->forecast;

    return forecast_ready(forecast) &&
           (history->rest_scale < 1
                ? history->load_per_s
                : forecast->level * forecast->count * history->request_load) > load_per_s;
}

double history_bulk(const struct history *history, uint32_t index)
{
    double own = request_load_of(history, index), bulk;

    if (own < BULKY_REQUEST_LOAD || history->request_load <= 1)
        return 1;
    bulk = (1 - 1 / own) / (1 - 1 / history->request_load);
    /* The forecast may lag, but no block set has more than all of the traffic. */
    if (history->sets[index].load_per_s > 0)
        bulk = fmin(bulk, history->load_per_s / history->sets[index].load_per_s);
    return bulk < BULK_MIN ? 1 : bulk;
}

double history_share_of(const struct history *history, const struct policy_cluster *cluster,
                        uint32_t node)
{
    return node < cluster->node_count && history->capacity > 0
               ? cluster->nodes[node].capacity / history->capacity
               : 0;
}
