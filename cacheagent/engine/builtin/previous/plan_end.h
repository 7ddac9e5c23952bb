/* What a plan that has ended does to its connection. switcher.h has the model and the lock. */
#ifndef NAL_ENGINE_BUILTIN_PREVIOUS_PLAN_END_H
#define NAL_ENGINE_BUILTIN_PREVIOUS_PLAN_END_H

#include "cacheagent/engine/builtin/previous/plan.h"

void switch_plan_take_replies(const struct switch_plan *plan);
void switch_plan_take_prepared(const struct switch_plan *plan);

static inline size_t switch_plan_count(const struct switch_plan *plan)
{
    return buffer_length(&plan->steps) / sizeof(struct plan_step);
}

static inline struct plan_step *switch_plan_step(const struct switch_plan *plan, size_t index)
{
    return (struct plan_step *)plan->steps.data + index;
}

static inline bool switch_plan_may_answer(const struct switch_plan *plan, uint64_t failed)
{
    return switch_may_answer(failed, plan->switcher->links.owed, plan->switcher->recorded);
}

#endif
