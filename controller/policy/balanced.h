/* The default policy: evens out requests and the demand for memory. See docs/balancing.md. */
#ifndef NAL_POLICY_BALANCED_H
#define NAL_POLICY_BALANCED_H

#include "controller/policy/pressure.h"

/* All zero has moved nothing yet. */
struct balanced_state {
    double debt; /* the bytes moved that the churn budget has not yet paid off */
    int64_t decided_ms;
    unsigned memory_cooldown; /* polls until memory is looked at again */
    struct pressure_peaks peaks;
};

int balanced_plan(const struct policy_settings *all, const struct history *history,
                  const struct policy_cluster *cluster, struct balanced_state *state,
                  struct policy_plan *plan, struct error *error);

#endif
