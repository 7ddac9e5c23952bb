/* Finds the block sets that are too hot: each alone puts more load on one node than any node's
 * share, and helpers do not divide it. */
#ifndef NAL_POLICY_HOT_H
#define NAL_POLICY_HOT_H

#include "controller/policy/history.h"

/* Whether a load is clearly more than a share. */
bool hot_exceeds(double load, double variance, double share);
/* Lists them in the plan. None is hot while the nodes average less than `min_requests` a second. */
void hot_find(const struct policy_settings *settings, const struct history *history,
              const struct policy_cluster *cluster, struct policy_plan *plan);
/* Asks for the hosts of the block sets that may be turning hot, so that their figures are there by
 * the time that the forecast is sure. */
void hot_watch(const struct balanced_settings *settings, const struct history *history,
               const struct policy_cluster *cluster, struct policy_plan *plan);
/* Once the plan is made: hosts that are about to be steered are no obstacle. */
void hot_note_steering(const struct policy_cluster *cluster, struct policy_plan *plan);

#endif
