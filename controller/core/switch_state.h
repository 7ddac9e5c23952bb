/* The state of a warm switch. See switch.h. */
#ifndef NAL_CONTROLLER_CORE_SWITCH_STATE_H
#define NAL_CONTROLLER_CORE_SWITCH_STATE_H

#include "common/switch_step.h"

/* A further node's debt is not recorded, so its writes to that old server fail. */
#define SWITCH_DEBTS_MAX 256

struct cluster_debt {
    uint64_t incarnation;
    uint64_t servers;
    /* These two are not saved. */
    uint64_t serial;  /* of the node's last report; 0 if none was heard */
    uint64_t version; /* of the first view that had all these servers */
};

/* It is part of the view. All zero is where a cluster begins. */
struct cluster_switch {
    enum switch_step step;
    uint64_t previous; /* the fingerprint of the [previous] that it was ordered with, or 0 */
    uint64_t orphaned; /* the debts of incarnations that are gone */
    uint32_t debt_count;
    /* These two are not saved. */
    uint64_t version;    /* of the first view with this step */
    uint64_t orphanings; /* counts the additions to `orphaned` */
    struct cluster_debt debts[SWITCH_DEBTS_MAX];
};

static inline bool cluster_switch_has_begun(const struct cluster_switch *state)
{
    return state->step != SWITCH_WAITING || state->orphaned || state->debt_count;
}

#endif
