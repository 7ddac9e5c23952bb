/*
 * A model of helpers: which node serves each client host of a block set, and which requests a
 * helper answers itself. It runs the agent's own rules for a copy, so a helper fetches, keeps and
 * declines the keys that a real one would. Messages arrive at once, so no two writes share an
 * update. It keeps the counts that agents report.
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

/* Each node's work: its requests, with those passed on and the updates at their costs, and its
 * bytes. */
struct node_work {
    double *requests, *traffic;
    struct link_cost pass_cost, update_cost;
};

/* All zero but `by_index` and `work` has no helpers. */
struct helper_model {
    struct watched_set **by_index; /* by block set; NULL unless it is watched or has helpers */
    struct policy_hosts *watched[POLICY_WATCHED_MAX];
    uint32_t watched_count;
    struct node_work work;
    int64_t report_ms; /* when the helpers next report their reads */
    uint64_t passed;   /* since the caller last zeroed it */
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
