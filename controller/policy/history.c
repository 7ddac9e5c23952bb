#include "controller/policy/history.h"

#include <math.h>
#include <stdlib.h>

#define SMOOTHING 0.25
#define STAY_POLLS 3

int history_init(struct history *history, uint32_t block_set_count, struct error *error)
{
    *history = (struct history){.observed_ms = HISTORY_LONG_AGO, .moved_ms = HISTORY_LONG_AGO};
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
static double weigh_request(const struct history_set *past, double usual)
{
    return past->request_load > 0 ? past->request_load : usual;
}

/* Sets the loads of a request, and returns that of the average one whose traffic was counted. */
static double weigh_requests(struct history *history, const struct balanced_settings *settings,
                             const struct policy_cluster *cluster)
{
    const struct policy_block_set *sets = cluster->block_sets;
    double requests = 0, load = 0, usual;

    for (uint32_t i = 0; i < cluster->block_set_count; i++) {
        double own = policy_load(settings, (double)sets[i].requests, (double)sets[i].traffic);

        if (sets[i].traffic && sets[i].requests) {
            history->sets[i].request_load = own / (double)sets[i].requests;
            requests += (double)sets[i].requests;
            load += own;
        }
    }
    usual = requests > 0 ? load / requests : 1;
    for (uint32_t i = 0; i < cluster->block_set_count; i++) {
        if (!sets[i].traffic) {
            requests += (double)sets[i].requests;
            load += (double)sets[i].requests * weigh_request(&history->sets[i], usual);
        }
    }
    history->request_load = requests > 0 ? load / requests : 1;
    return usual;
}

void history_observe(struct history *history, const struct balanced_settings *settings,
                     const struct policy_cluster *cluster)
{
    double elapsed_ms = 0, usual = weigh_requests(history, settings, cluster);

    history->load_per_s = history->capacity = 0;
    for (uint32_t n = 0; n < cluster->node_count; n++)
        history->capacity += cluster->nodes[n].may_receive ? cluster->nodes[n].capacity : 0;
    for (uint32_t i = 0; i < cluster->block_set_count; i++) {
        const struct policy_block_set *set = &cluster->block_sets[i];
        uint32_t ms = set->node < cluster->node_count ? cluster->nodes[set->node].interval_ms : 0;
        double load = set->traffic
                          ? policy_load(settings, (double)set->requests, (double)set->traffic)
                          : (double)set->requests * weigh_request(&history->sets[i], usual);

        /* After a move, part of the interval was counted at a node that no longer reports it. */
        if (has_changed_node(&history->sets[i], set))
            ms = 0;
        if (note_move(&history->sets[i], set, cluster->now_ms))
            history->moved_ms = cluster->now_ms;
        else if (ms)
            note_counts(&history->sets[i], set, ms / 1e3);
        history->sets[i].bytes = set->bytes;
        if (ms)
            history->sets[i].load_per_s = load * 1e3 / ms;
        history->load_per_s += history->sets[i].load_per_s;
        /* The forecast judges noise by the size of a count, so it is given average requests. */
        forecast_sample(&history->forecast, i, load / history->request_load, ms / 1e3);
    }
    if (history->observed_ms != HISTORY_LONG_AGO)
        elapsed_ms = (double)(cluster->now_ms - history->observed_ms);
    history->observed_ms = cluster->now_ms;
    forecast_update(&history->forecast, exp(-elapsed_ms / (double)settings->window_ms));
}

bool history_is_busy(const struct history *history, double load_per_s)
{
    const struct forecast *forecast = &history->forecast;

    return forecast_ready(forecast) &&
           forecast->level * forecast->count * history->request_load > load_per_s;
}

double history_share_of(const struct history *history, const struct policy_cluster *cluster,
                        uint32_t node)
{
    return node < cluster->node_count && history->capacity > 0
               ? cluster->nodes[node].capacity / history->capacity
               : 0;
}
