/* One way of placing keys, with its own nodes. Ketama is a cluster with one block set a node. */
#ifndef NAL_SIMULATE_CONTENDER_H
#define NAL_SIMULATE_CONTENDER_H

#include "netns-lab/simulate/caches.h"
#include "netns-lab/simulate/helpers.h"
#include "netns-lab/simulate/keys.h"
#include "netns-lab/simulate/score.h"

enum contender_kind {
    CONTENDER_KETAMA,
    CONTENDER_STATIC,
    CONTENDER_PAPER,
    CONTENDER_BALANCED,
    CONTENDER_COUNT,
};

struct simulated_contender {
    enum contender_kind kind;
    const struct simulate_settings *settings;
    struct policy *policy;
    struct policy_plan plan;
    struct policy_cluster cluster;
    struct policy_node nodes[SIMULATE_NODES_MAX];
    char names[SIMULATE_NODES_MAX][16];
    struct policy_block_set *sets;
    int64_t *arrivals_ms; /* of the block sets that are moving */
    int64_t next_arrival_ms;
    struct caches caches;
    struct helper_model helpers;
    double traffic[SIMULATE_NODES_MAX], settled_traffic[SIMULATE_NODES_MAX];
    double client_traffic; /* since the settling time */
    double loads[SIMULATE_NODES_MAX], settled_loads[SIMULATE_NODES_MAX];
    struct score score;
};

/* Takes zeroed memory. contender_free must be called, even after a failure. */
int contender_init(struct simulated_contender *contender, enum contender_kind kind,
                   const struct simulate_settings *settings, struct error *error);
void contender_free(struct simulated_contender *contender);
int contender_request(struct simulated_contender *contender, const struct known_key *key,
                      const struct simulated_request *request, struct error *error);
/* Scores the interval that has ended, and then, unless it was the last, plans for the next. */
int contender_poll(struct simulated_contender *contender, int64_t now_ms, bool last,
                   struct error *error);

#endif
