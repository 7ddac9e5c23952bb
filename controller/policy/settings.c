/* The [paper] and [balanced] sections of the controller's config. */
#include "common/quantity.h"
#include "controller/policy/policy.h"

#define HOUR_MS 3600000

const char *const policy_names[] = {
    [POLICY_BALANCED] = "balanced",
    [POLICY_PAPER] = "paper",
    [POLICY_OFF] = "off",
    NULL,
};

#define PAPER(field) offsetof(struct paper_settings, field)

const struct config_key paper_config_keys[] = {
    {"threshold", CONFIG_REAL, PAPER(threshold), "20",
     "the evictions a second by which a node must differ from the mean (M)", .min = 0, .max = 1e9},
    {"relative_threshold", CONFIG_REAL, PAPER(relative_threshold), "0.25",
     "the fraction of the mean by which it must differ too", .min = 0, .max = 1000},
    {"divisor", CONFIG_REAL, PAPER(divisor), "4",
     "the divisor of the difference in requests that is moved (N)", .min = 1, .max = 1e6},
    {"check_interval", CONFIG_DURATION, PAPER(check_ms), "3s", "the wait between checks (T_check)",
     .min = 10, .max = 24 * HOUR_MS},
    {0},
};

#define BALANCED(field) offsetof(struct balanced_settings, field)

const struct config_key balanced_config_keys[] = {
    {"tolerance", CONFIG_REAL, BALANCED(tolerance), "0.02",
     "the fraction by which a node's requests may exceed its share", .min = 0.001, .max = 10},
    {"churn", CONFIG_REAL, BALANCED(churn), "1",
     "the fraction of the cluster's memory that may be moved in a minute", .min = 0.0001,
     .max = 100},
    {"window", CONFIG_DURATION, BALANCED(window_ms), "3m",
     "the time over which a steady load is averaged", .min = 1000, .max = 24 * HOUR_MS},
    {"min_requests", CONFIG_REAL, BALANCED(min_requests), "50",
     "the requests a second, per node, below which load is not worth a move", .min = 0, .max = 1e9},
    {"min_helped", CONFIG_REAL, BALANCED(min_helped), "200",
     "the requests a second below which a node is not worth a helper", .min = 0, .max = 1e9},
    {"request_bytes", CONFIG_SIZE, BALANCED(request_bytes), "2K",
     "the bytes sent or received that count as much as one request", .min = 16, .max = (double)TIB},
    {"pass_cost", CONFIG_REAL, BALANCED(pass_cost.owner), "0.16",
     "what a request that a helper passes on costs the owner, in requests", .min = 0, .max = 10},
    {"pass_helper_cost", CONFIG_REAL, BALANCED(pass_cost.helper), "0.34",
     "what passing it on costs the helper, besides the request itself", .min = 0, .max = 10},
    {"update_cost", CONFIG_REAL, BALANCED(update_cost.owner), "0.51",
     "what an update of one helper's copy costs the owner, in requests", .min = 0, .max = 10},
    {"update_helper_cost", CONFIG_REAL, BALANCED(update_cost.helper), "1.4",
     "what that update costs the helper", .min = 0, .max = 10},
    {0},
};

void policy_set_defaults(struct policy_settings *settings)
{
    settings->kind = POLICY_BALANCED;
    settings->helpers = true;
    config_set_defaults(paper_config_keys, &settings->paper);
    config_set_defaults(balanced_config_keys, &settings->balanced);
}
