/*
 * How well a placement did. "Busiest" is the highest of the nodes' requests over their share by
 * capacity, which with equal nodes is the busiest node over the mean. A node's requests include
 * what passing requests on costs it, but the mean is that of the clients' own requests, so extra
 * work can only raise the figure.
 */
#ifndef NAL_SIMULATE_SCORE_H
#define NAL_SIMULATE_SCORE_H

#include "netns-lab/simulate/settings.h"

struct score_interval {
    double busiest;
    uint64_t requests, hits, misses;
    uint64_t passed;        /* by helpers */
    uint64_t moves, steers; /* begun at its end */
    uint64_t helpers;       /* at its end; for a sum, at the end of the last */
};

/* A zeroed struct is empty. */
struct score {
    const char *name;
    struct score_interval *intervals;
    size_t count, room;
    double settled; /* busiest over all the requests after the settling time; 0 if there are none */
    double settled_traffic; /* the same for the bytes sent and received */
    uint64_t bytes_moved;
    double slowest_plan_ms; /* of CPU time, with taking in the poll */
};

int score_add(struct score *score, struct score_interval interval, struct error *error);
void score_free(struct score *score);
/* Before score_add: adds the interval's loads to the settled ones if it counts, and zeroes them. */
void score_end_loads(const struct score *score, const struct simulate_settings *settings,
                     double *loads, double *settled_loads, size_t count);
/* The sums from interval `first` on; `busiest` is their mean, weighted by requests. */
struct score_interval score_total(const struct score *score, size_t first);

/* From each node's load, and the clients' `total`; 0 without any. */
double score_busiest(const struct simulate_settings *settings, const double *loads, double total);
/* From each block set's requests: what no placement can beat, even knowing them beforehand.
 * `scratch` is as long as `loads`. */
double score_lower_bound(const struct simulate_settings *settings, const double *loads,
                         double *scratch);

#endif
