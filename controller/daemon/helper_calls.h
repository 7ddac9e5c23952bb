/* What the controller and an agent say to each other about helpers, as in docs/control.md. */
#ifndef NAL_CONTROLLER_DAEMON_HELPER_CALLS_H
#define NAL_CONTROLLER_DAEMON_HELPER_CALLS_H

#include "controller/daemon/agent_link.h"

/* Adds the block sets to watch to a poll's body. */
void helper_calls_add_watch(json_t *poll, const struct cluster_action *action);
/* Logs the order and sends it. Fails only for lack of memory. */
int helper_calls_steer(struct agent_link *link, const struct policy_steer *order,
                       struct error *error);

#endif
