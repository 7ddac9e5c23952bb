#include "controller/policy/policy.h"

#include <stdlib.h>

#include "controller/policy/balanced.h"
#include "controller/policy/host_history.h"
#include "controller/policy/hot.h"
#include "controller/policy/paper.h"
#include "controller/policy/place.h"
#include "controller/policy/plan.h"

/* The state that a decision changes. A dry run works on a copy of it. */
struct policy_pacing {
    int64_t checked_ms; /* by `paper` */
    struct balanced_state balanced;
};

struct policy {
    struct policy_settings settings;
    struct history history;
    struct policy_pacing pacing;
};

struct policy *policy_new(const struct policy_settings *settings, uint32_t block_set_count,
                          struct error *error)
{
    struct policy *policy = calloc(1, sizeof(*policy));

    if (!policy) {
        error_format_errno(error, "start the policy");
        return NULL;
    }
    if (history_init(&policy->history, block_set_count, error)) {
        free(policy);
        return NULL;
    }
    policy->settings = *settings;
    policy->pacing.checked_ms = HISTORY_LONG_AGO;
    return policy;
}

void policy_free(struct policy *policy)
{
    if (policy)
        history_free(&policy->history);
    free(policy);
}

void policy_configure(struct policy *policy, const struct policy_settings *settings)
{
    policy->settings = *settings;
}

void policy_observe(struct policy *policy, const struct policy_cluster *cluster)
{
    history_observe(&policy->history, &policy->settings.balanced, cluster);
    host_history_observe(&policy->history, &policy->settings.balanced, cluster);
    history_set_floors(&policy->history, cluster);
    /* T_check runs from the end of a move, so that the next check sees its effect. */
    if (policy->history.moved_ms > policy->pacing.checked_ms)
        policy->pacing.checked_ms = policy->history.moved_ms;
}

bool policy_wants_fast_polls(const struct policy *policy)
{
    return policy->settings.kind == POLICY_BALANCED && forecast_is_quiet(&policy->history.forecast);
}

static int make_plan(const struct policy *policy, const struct policy_cluster *cluster,
                     struct policy_pacing *pacing, struct policy_plan *plan, struct error *error)
{
    const struct policy_settings *settings = &policy->settings;

    plan->move_count = plan->steer_count = plan->watch_count = plan->hot_count = 0;
    hot_find(settings, &policy->history, cluster, plan);
    if (policy_uses_helpers(settings))
        hot_watch(&settings->balanced, &policy->history, cluster, plan);
    if (settings->kind == POLICY_BALANCED) {
        int result =
            balanced_plan(settings, &policy->history, cluster, &pacing->balanced, plan, error);

        hot_note_steering(cluster, plan);
        return result;
    }
    if (settings->kind == POLICY_OFF) {
        plan_summarize(plan, "block sets move only when ordered, or when a node comes or goes");
        return 0;
    }
    /* Polls come a little early or late; a twentieth of slack keeps a check from missing one. */
    if (cluster->now_ms - pacing->checked_ms < (int64_t)(settings->paper.check_ms * 19 / 20)) {
        plan_summarize(plan, "waiting for the next check");
        return 0;
    }
    pacing->checked_ms = cluster->now_ms;
    return paper_plan(&settings->paper, &policy->history, cluster, plan, error);
}

int policy_decide(struct policy *policy, const struct policy_cluster *cluster,
                  struct policy_plan *plan, struct error *error)
{
    return make_plan(policy, cluster, &policy->pacing, plan, error);
}

int policy_preview(const struct policy *policy, const struct policy_cluster *cluster,
                   struct policy_plan *plan, struct error *error)
{
    struct policy_pacing pacing = policy->pacing;

    pacing.checked_ms = HISTORY_LONG_AGO;
    pacing.balanced.debt = pacing.balanced.memory_cooldown = 0;
    return make_plan(policy, cluster, &pacing, plan, error);
}

int policy_place(const struct policy *policy, const struct policy_cluster *cluster,
                 const uint32_t *indexes, size_t count, uint32_t *nodes, struct error *error)
{
    return place_block_sets(&policy->history, cluster, indexes, count, nodes, error);
}
