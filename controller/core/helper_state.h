/*
 * What a leading controller knows of helpers. None of it is saved: a block set's owner is the
 * authority on which node serves which client host, and says so in each poll.
 */
#ifndef NAL_CONTROLLER_CORE_HELPER_STATE_H
#define NAL_CONTROLLER_CORE_HELPER_STATE_H

#include "controller/policy/policy.h"

#define CLUSTER_WATCH_MAX 16 /* block sets named in one poll; an agent's limit */

struct helper_load {
    double requests, passed; /* of its own clients, and those of them that went to the owner */
    double traffic;
};

struct cluster_helper {
    uint32_t node, hosts;
    bool counted; /* it has reported in this poll cycle */
    struct helper_load counts, rates;
};

/* A block set that has helpers, or whose hosts the policy watches. */
struct cluster_watched {
    struct policy_hosts hosts;
    uint32_t owner;
    uint64_t epoch;
    unsigned polls_left; /* until it is forgotten, if it has no helpers */
    bool owner_counted, owner_steering;
    uint32_t helper_count;
    struct cluster_helper helpers[POLICY_HELPERS_MAX];
    uint32_t own_hosts[POLICY_HOSTS_MAX], own_host_count; /* the hosts that are nodes too */

    struct policy_steer *orders; /* those from `next_order` on are waiting */
    size_t order_count, next_order;
    uint32_t ordered_node, ordered_to; /* of the order that is unanswered; else CLUSTER_NONE */
    uint64_t changed_tick;             /* a poll sent before this may show the hosts as they were */
    bool confirmed;                    /* one sent after it has been answered */
    int64_t no_orders_until;
};

struct cluster_helpers {
    struct cluster_watched *sets[POLICY_WATCHED_MAX];
    struct policy_hosts *snapshot[POLICY_WATCHED_MAX]; /* the same, as the policy sees them */
    uint32_t count;
    uint64_t steers_done, steers_failed;
};

/* One node's part in helping. */
struct cluster_node_help {
    bool able;
    uint32_t failures;        /* in a row, of orders that sent hosts to it */
    int64_t resting_until;    /* it is sent none before this */
    uint64_t traffic, passed; /* all that it has reported to this leader */
};

/* What a poll's reply says of one block set's hosts. Nodes are positions in the cluster. */
struct cluster_hosts_report {
    uint32_t index;
    uint64_t epoch;
    bool from_helper, steering;
    struct policy_host *loads; /* of the hosts that the reporting node served */
    size_t load_count;
    struct policy_host *steered; /* from the owner: each helper's hosts, without counts */
    size_t steered_count;
    uint64_t answered, passed, updates, link_traffic; /* from a helper */
};

struct cluster_traffic {
    uint32_t index;
    uint64_t bytes; /* sent and received */
};

struct cluster_help_report {
    struct cluster_traffic *traffic;
    size_t traffic_count;
    struct cluster_hosts_report *sets;
    size_t set_count;
};

#endif
