/* Adds client hosts and helpers to the core rig's agents, for block set 0. */
#ifndef NAL_TESTS_STEERING_RIG_H
#define NAL_TESTS_STEERING_RIG_H

#include "tests/unit/core_rig.h"

#define HOSTS 8 /* their addresses count from 1 */

struct steering_rig {
    struct core_rig core; /* first, so that its hooks find the rest */
    /* What the test sets. */
    struct policy_host hosts[HOSTS]; /* `requests` a second, and who serves them */
    uint64_t value_bytes;            /* of each of those requests; the other block sets' have 100 */
    double passed_part;              /* of a helper's requests */
    uint64_t updates;                /* a second, that each helper is sent */
    uint64_t link_rate;   /* if set, each node with hosts serves this many requests a second */
    bool refuses[NODES];  /* steering hosts to it fails */
    bool unlisted[HOSTS]; /* the owner does not say that a helper has it */
    bool ignores_orders;
    /* What the agents know. */
    uint64_t epoch;
    bool watched;
    struct policy_steer order;
    unsigned steers, watching_polls;
    /* For a report. */
    struct cluster_traffic traffic[SETS];
    struct policy_host loads[HOSTS], steered[HOSTS];
    struct cluster_hosts_report report;
};

/* Each block set has `background` requests a second. */
void steering_rig_set_up(struct steering_rig *rig, uint64_t background);
/* Has the node say anew whether it can help. */
void steering_rig_set_able(struct steering_rig *rig, uint32_t node, bool able);
void steering_rig_set_rate(struct steering_rig *rig, uint64_t each_host);
/* Counts the orders to steer, and the moves, afresh. */
void steering_rig_run(struct steering_rig *rig, int64_t ms);

uint32_t steering_rig_owner(const struct steering_rig *rig);
/* The hosts that the node serves, and the nodes other than the owner that serve any. */
unsigned steering_rig_hosts_at(const struct steering_rig *rig, uint32_t node);
unsigned steering_rig_helpers(const struct steering_rig *rig);
/* The busiest node's requests from clients, over the mean. */
double steering_rig_busiest(const struct steering_rig *rig);

#endif
