/*
 * What the policy remembers of a block set's client hosts: each one's average load, what it costs
 * to serve them through a helper, and whether the load for which the helpers came is still there.
 */
#ifndef NAL_POLICY_HOST_HISTORY_H
#define NAL_POLICY_HOST_HISTORY_H

#include "controller/policy/history.h"

/* A node is given about this part of its share in hosts of hot block sets. The rest is left to
 * small block sets, with which moves can even the nodes out. */
#define HOST_FILL (2.0 / 3)
#define HOST_IDLE_MS 5000 /* a host that has been silent for longer is not worth steering */

struct host_average {
    uint32_t address;
    bool gateway, fixed;
    double load;       /* a fading sum over the polls */
    double part;       /* of the block set's load, as estimated from that */
    int64_t active_ms; /* when it last made a request */
};

static inline bool host_is_active(const struct host_average *host, int64_t now_ms)
{
    return now_ms - host->active_ms <= HOST_IDLE_MS;
}

struct host_history {
    struct host_average hosts[POLICY_HOSTS_MAX]; /* in order of address */
    uint32_t count;
    unsigned polls;        /* that have counted its hosts */
    double load, requests; /* fading sums over all the hosts */
    double noise; /* the variance of their counts, over that of equal, independent requests */
    /* Fading sums of the helpers' load, and of the whole load once for each helper. */
    double helped, copied;
    struct link_cost overhead, upkeep; /* fading sums of the costs that grow with each of those */
    uint32_t helpers;                  /* at the last poll */
    unsigned futile_polls;    /* in a row, in which the helpers hardly relieved the owner */
    double usage, peak_usage; /* its load over its owner's share: last, and while helped */
    double bulk;              /* see history_bulk; the two usages above include it */
    bool light;               /* the load is too low to be worth a helper */
    int64_t helped_ms;        /* since when it has had helpers */
    int64_t resized_ms;       /* when their number last changed */
    int64_t needed_ms;        /* when its load last called for all of them */
    int64_t linger_ms;        /* for how long helpers outlast their load */
    uint32_t helpers_wanted;  /* fewer than it has, once that time is up */
    bool has_shrunk;          /* some of its helpers have ended, and others have stayed */
    uint32_t helpers_least;   /* the number to which they had to grow again after that */
    int64_t listed_ms;        /* when it was last in a snapshot */
};

static inline bool host_history_lingers(const struct host_history *past)
{
    return past->helpers && past->needed_ms != past->listed_ms;
}

/* Takes in the snapshot's hosts, after the forecast has taken in its counts. A block set whose
 * history cannot be allocated gets no helpers. */
void host_history_observe(struct history *history, const struct balanced_settings *settings,
                          const struct policy_cluster *cluster);
/* The sampling variance of a part of the block set's load that is made up of whole hosts. */
double host_history_variance(const struct host_history *past, double part);
/* What serving a unit of load through a helper adds. */
struct link_cost host_history_overhead(const struct host_history *past);
/* What each helper adds, however few its hosts, as a part of the block set's load: the updates of
 * its copies. */
struct link_cost host_history_upkeep(const struct host_history *past);

#endif
