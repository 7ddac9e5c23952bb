/*
 * A model of helpers: which node serves each client host of a block set, and which requests a
 * helper answers itself. As in the agent, a helper takes a key once it has been read there four
 * times in a second, and passes everything else on. Each write to a key that it holds costs an
 * invalidation, and a new value if the old one was read. It keeps the counts that agents report.
 */
#ifndef NAL_SIMULATE_HELPERS_H
#define NAL_SIMULATE_HELPERS_H

#include "controller/policy/policy.h"
#include "netns-lab/trace/trace.h"

struct simulated_request {
    const struct trace_request *trace;
    uint32_t key, host; /* numbered from 1 */
    uint32_t traffic;   /* the bytes of the request and its reply */
    int64_t now_ms;
};

/* Each node's work: its requests, with those that are passed on at their cost, and its bytes. */
struct node_work {
    double *requests, *traffic;
    double pass_cost;
};

/* All zero but `by_index` and `work` has no helpers. */
struct helper_model {
    struct watched_set **by_index; /* by block set; NULL unless it is watched or has helpers */
    struct policy_hosts *watched[POLICY_WATCHED_MAX];
    uint32_t watched_count;
    struct node_work work;
    uint64_t passed; /* since the caller last zeroed it */
};

int helper_model_init(struct helper_model *model, uint32_t block_sets, struct node_work work,
                      struct error *error);
void helper_model_free(struct helper_model *model);
/* Adds the request to the work of the nodes that it concerns. `changes` says whether it changes the
 * item, as a write does, and a miss that the client then fills. */
void helper_model_serve(struct helper_model *model, uint32_t index, uint32_t owner,
                        const struct simulated_request *request, bool changes);
/* Carries out the plan's orders, and begins the next interval's counts. */
int helper_model_follow(struct helper_model *model, const struct policy_plan *plan,
                        struct error *error);
/* The helpers of all block sets. */
uint32_t helper_model_count(const struct helper_model *model);

#endif
