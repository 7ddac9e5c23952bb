/* What the policies remember of each block set. */
#ifndef NAL_POLICY_HISTORY_H
#define NAL_POLICY_HISTORY_H

#include "controller/policy/forecast.h"
#include "controller/policy/policy.h"
#include "controller/policy/request_load.h"

#define BULKY_REQUEST_LOAD 2.0 /* values are large if half of their load is traffic */
#define HISTORY_LONG_AGO (INT64_MIN / 2)

struct history_set {
    uint32_t node;
    bool moving;
    int64_t moved_ms; /* when it was last seen to move, or to try */
    unsigned stay;    /* polls until it may move again */
    /* At the last poll that counted it whole. */
    double requests_per_s, evictions_per_s, load_per_s;
    /* Over the last few polls. */
    double ghost_hits_per_s, growth_per_s;
    uint64_t bytes;
    struct request_load request_load;
    bool uncounted;             /* it has had requests whose traffic was not counted */
    double last_part;           /* of the whole load, at the last poll */
    double floor;               /* its weight, if that is more than the forecast's; else 0 */
    struct host_history *hosts; /* NULL unless it is watched or has helpers */
    int64_t unhelped_ms;        /* when its last helper ended */
    int64_t futile_until_ms;    /* before this, helpers are not tried again */
};

struct history {
    struct history_set *sets;
    struct forecast forecast;
    int64_t observed_ms;
    int64_t moved_ms;    /* the latest of the block sets' */
    double request_load; /* of the average request, by the forecast */
    double counted_load; /* the same for the block sets whose traffic has been counted */
    double rest_scale;   /* by which the other weights make room for the floors */
    /* At the last poll. */
    double load_per_s;
    bool dominated;  /* one watched block set had most of that load */
    double capacity; /* of the nodes that may receive */
};

int history_init(struct history *history, uint32_t block_set_count, struct error *error);
void history_free(struct history *history);
void history_observe(struct history *history, const struct balanced_settings *settings,
                     const struct policy_cluster *cluster);
/* Completes a poll, once the watched block sets have their hosts. */
void history_set_floors(struct history *history, const struct policy_cluster *cluster);
/* The forecast of a block set's load, of which the mean is 1, and its variance. */
double history_weight(const struct history *history, uint32_t index);
double history_variance(const struct history *history, uint32_t index);
/* Whether the forecast is ready, and the whole load is above `load_per_s`. */
bool history_is_busy(const struct history *history, double load_per_s);
/* For a block set of large values, its part of all the traffic over its part of all the load, if
 * that is clearly more than 1. Otherwise 1. */
double history_bulk(const struct history *history, uint32_t index);
/* The node's share, as a fraction of the whole load; 0 for POLICY_NO_NODE. */
double history_share_of(const struct history *history, const struct policy_cluster *cluster,
                        uint32_t node);

#endif
