/* A real controller core, and agents that obey at once. */
#ifndef NAL_TESTS_CORE_RIG_H
#define NAL_TESTS_CORE_RIG_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "common/quantity.h"
#include "controller/core/cluster.h"

#define NODES 4
#define SETS 32
#define CALLS_MAX 64

struct core_rig;

/* For a rig that adds to what the agents do. */
struct core_rig_hooks {
    void (*note_action)(struct core_rig *rig, const struct cluster_action *action);
    void (*obey_steer)(struct core_rig *rig);
    void (*amend_report)(struct core_rig *rig, uint32_t node, struct cluster_load *loads,
                         struct cluster_report *report);
};

struct core_rig {
    struct cluster *cluster;
    int64_t now, polled_at[NODES];
    uint64_t incarnations[NODES];
    struct cluster_action calls[CALLS_MAX];
    size_t call_count;
    uint64_t bytes; /* of each block set */
    uint64_t rates[SETS];
    unsigned polls, heartbeats, moves;
    bool silent[NODES];
    enum link_state links[NODES];
    bool moves_fail;
    int64_t unvouched_ms; /* in each reply to a view */
    bool helps[NODES];
    const struct core_rig_hooks *hooks; /* or NULL */
};

/* Under an even load, and half way between two polls. */
void core_rig_set_up(struct core_rig *rig, enum policy_kind kind, uint64_t bytes);
/* Counts the first node's polls and heartbeats, and the moves, afresh. */
void core_rig_run(struct core_rig *rig, int64_t ms);

#endif
