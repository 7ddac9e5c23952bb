/*
 * Whether helpers, standbys and the log were really at work in a run. A task on each node adds up
 * its agent's metrics in shared memory. What an agent counts between the last reading and its death
 * is lost, so the sums are lower bounds.
 */
#ifndef NAL_LAB_CHAOS_USAGE_H
#define NAL_LAB_CHAOS_USAGE_H

#include <stdatomic.h>

#include "netns-lab/layout/layout.h"

enum usage_figure {
    USAGE_ANSWERED,
    USAGE_PASSED,
    USAGE_INVALIDATIONS,
    USAGE_HOST_MOVES,
    USAGE_HELPERS_LOST,
    USAGE_PROMOTED,
    USAGE_RESTORED,
    USAGE_FIGURES,
};

/* In shared memory. */
struct usage_counts {
    _Atomic uint64_t figures[USAGE_FIGURES];
};

struct usage_features {
    bool helpers, standbys, log;
};

/* Sets `standbys` and `log` from the lab's config files. */
int usage_read_features(const struct lab *lab, struct usage_features *features,
                        struct error *error);
/* A lab_task_fn for a struct usage_counts. It runs on a node until it is killed. What the agent had
 * counted before it began is left out. */
int usage_run(void *data, struct error *error);
/* Waits for as long as the tasks take to read each agent once more. */
void usage_settle(void);
/* Fails if one of the features was never in use. */
int usage_check(const struct usage_counts *counts, struct usage_features features,
                struct error *error);

#endif
