#include "netns-lab/simulate/score.h"

#include <math.h>
#include <stdlib.h>

int score_add(struct score *score, struct score_interval interval, struct error *error)
{
    if (score->count == score->room) {
        size_t room = 2 * score->room + 64;
        struct score_interval *intervals = reallocarray(score->intervals, room, sizeof(interval));

        if (!intervals)
            return error_errno(error, "keep %zu intervals", room);
        score->intervals = intervals;
        score->room = room;
    }
    score->intervals[score->count++] = interval;
    return 0;
}

void score_free(struct score *score)
{
    free(score->intervals);
}

void score_end_loads(const struct score *score, const struct simulate_settings *settings,
                     double *loads, double *settled_loads, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (score->count >= settings->settle_s)
            settled_loads[i] += loads[i];
        loads[i] = 0;
    }
}

struct score_interval score_total(const struct score *score, size_t first)
{
    struct score_interval total = {0};

    for (size_t i = first; i < score->count; i++) {
        const struct score_interval *interval = &score->intervals[i];

        total.busiest += interval->busiest * (double)interval->requests;
        total.requests += interval->requests;
        total.hits += interval->hits;
        total.misses += interval->misses;
        total.moves += interval->moves;
        total.steers += interval->steers;
        total.passed += interval->passed;
        total.helpers = interval->helpers;
    }
    total.busiest /= fmax(1, (double)total.requests);
    return total;
}

double score_busiest(const struct simulate_settings *settings, const double *loads, double total)
{
    double busiest = 0;

    for (uint64_t n = 0; n < settings->nodes; n++)
        busiest = fmax(busiest, loads[n] / settings->shares[n]);
    return total > 0 ? busiest / total : 0;
}

static int descending(const void *left, const void *right)
{
    double a = *(const double *)left, b = *(const double *)right;

    return (a < b) - (a > b);
}

/* Two bounds apply. At best, the k hottest block sets are on the k largest nodes. Also, some node
 * must hold k + 1 of the k * nodes + 1 hottest, and at best those are the coldest of them and it is
 * the largest node. */
double score_lower_bound(const struct simulate_settings *settings, const double *loads,
                         double *scratch)
{
    size_t nodes = settings->nodes, count = settings->addresses;
    double shares[SIMULATE_NODES_MAX], *sums = scratch, room = 0, bound;

    memcpy(shares, settings->shares, nodes * sizeof(*shares));
    qsort(shares, nodes, sizeof(*shares), descending);
    memcpy(sums, loads, count * sizeof(*sums));
    qsort(sums, count, sizeof(*sums), descending);
    for (size_t i = 1; i < count; i++)
        sums[i] += sums[i - 1];
    bound = sums[count - 1];
    for (size_t k = 0; k < nodes; k++) {
        room += shares[k];
        bound = fmax(bound, sums[k] / room);
    }
    for (size_t k = 1; nodes > 1 && k * nodes < count; k++)
        bound = fmax(bound, (sums[k * nodes] - sums[k * nodes - k - 1]) / shares[0]);
    return bound > 0 ? bound / sums[count - 1] : 0;
}
