/*
 * An engine's part in a warm switch from an old tier (rules/switch.h). As in engine.h, every call
 * comes from the control thread.
 */
#ifndef NAL_ENGINE_PREVIOUS_OPS_H
#define NAL_ENGINE_PREVIOUS_OPS_H

#include "cacheagent/engine/engine.h"
#include "common/host.h"
#include "common/key_mapping.h"
#include "common/switch_step.h"

struct previous_server {
    struct host_text label;
    uint16_t port;
    _Atomic uint32_t address; /* the control thread follows the server's name */
};

/* It outlives the engine. */
struct previous_tier {
    struct previous_server *servers;
    uint32_t count;
    struct key_mapping *mapping;
    int64_t timeout_ms;
};

enum previous_figure {
    /* These count keys, since the agent started. */
    PREVIOUS_READS,   /* by clients, wherever they were answered */
    PREVIOUS_HITS,    /* values that came from the old tier */
    PREVIOUS_PASSED,  /* requests that were passed on */
    PREVIOUS_FETCHES, /* with or without a hit */
    PREVIOUS_DELETES,
    PREVIOUS_FAILURES, /* calls that an old server did not answer */
    PREVIOUS_REFUSALS, /* writes that got an error for that */
    PREVIOUS_FIGURE_COUNT,
};

struct previous_report {
    uint64_t figures[PREVIOUS_FIGURE_COUNT];
    uint64_t silent; /* the servers that do not answer now */
};

struct engine_previous_ops {
    /* Before any block set is started. */
    int (*begin)(struct engine *engine, const struct previous_tier *tier, struct error *error);
    /* Holds for every request that is served afterwards. */
    void (*take)(struct engine *engine, enum switch_step step, uint64_t in_doubt);
    /* Returns the servers on which deletes are owed. Writes count on `recorded` only for those, so
     * the caller may tell the controller that the others are paid. */
    uint64_t (*review)(struct engine *engine, uint64_t recorded);
    /* Takes on a lost node's debt. Its keys are unknown, so those servers are flushed. */
    void (*inherit)(struct engine *engine, uint64_t servers);
    struct previous_report (*report)(struct engine *engine);
};

#endif
