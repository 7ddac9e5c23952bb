/* A task that moves random block sets to random nodes with `nalctl move`, one after another. */
#ifndef NAL_LAB_CHAOS_MOVER_H
#define NAL_LAB_CHAOS_MOVER_H

#include <stdatomic.h>

#include "netns-lab/layout/layout.h"

/* In shared memory. */
struct mover_counts {
    _Atomic uint64_t done, failed;
};

struct mover {
    const struct lab *lab;
    uint64_t seed;
    struct mover_counts *counts;
    bool spares_hot; /* A move ends a block set's helpers, so those with hot keys seldom move. */
};

/* A lab_task_fn for a struct mover. It runs until it is killed. */
int mover_run(void *data, struct error *error);

#endif
