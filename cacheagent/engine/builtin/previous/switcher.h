/*
 * A worker's part in a warm switch (rules/switch.h). Until the switch is done, it serves the
 * worker's block sets in place of their stores, and they stay on that worker.
 *
 * A connection whose next requests need the old tier gets a *plan*, and is served no further until
 * that has ended. A plan does one of two things:
 * - It *passes* the requests on. When it ends, the connection gets their replies, all at once.
 * - It *prepares* them, by fetching and deleting. They are then served here as any others are.
 * Until its end it leaves the connection as it was. So unless it has passed on a request with a
 * side effect, or is taking a value over, it can be given up, and another node can begin the same
 * requests again.
 *
 * The files call one way: switcher, planner, plan, old_link. All need the worker's lock.
 */
#ifndef NAL_ENGINE_BUILTIN_PREVIOUS_SWITCHER_H
#define NAL_ENGINE_BUILTIN_PREVIOUS_SWITCHER_H

#include "cacheagent/engine/builtin/previous/old_link.h"
#include "cacheagent/engine/builtin/serve/block_set.h"

TAILQ_HEAD(switch_plans, switch_plan);

struct switcher {
    struct old_links links; /* first, so that one converts to the other */
    struct worker_task task;
    enum switch_step step;
    uint32_t round;    /* counts the changes of step */
    uint64_t in_doubt; /* as the cluster has recorded it */
    uint64_t recorded; /* the part of its own debt that every node knows of */
    size_t plan_count;
    struct switch_plans answered;                    /* those with no unanswered call */
    _Atomic uint64_t figures[PREVIOUS_FIGURE_COUNT]; /* any thread may read them */
};

/* Becomes the worker's. False if out of memory. */
bool switcher_open(struct worker *worker, const struct previous_tier *tier);
/* After the worker's block sets. */
void switcher_close(struct worker *worker);
void switcher_take(struct switcher *switcher, enum switch_step step, uint64_t in_doubt);
/* Before the block set starts, each time. */
void switcher_admit(struct switcher *switcher, struct serve_block_set *set);
/* For a block set that is stopped. False while one of its plans cannot be given up. */
bool switcher_settle(struct serve_block_set *set);

static inline void switcher_count(struct switcher *switcher, enum previous_figure figure)
{
    atomic_fetch_add_explicit(&switcher->figures[figure], 1, memory_order_relaxed);
}

#endif
