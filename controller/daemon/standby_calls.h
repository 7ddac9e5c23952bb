/* The wire form of the calls that concern standbys; docs/control.md describes them. */
#ifndef NAL_CONTROLLER_DAEMON_STANDBY_CALLS_H
#define NAL_CONTROLLER_DAEMON_STANDBY_CALLS_H

#include "controller/daemon/agent_link.h"

/* For ACTION_BEGIN_COPIES, ACTION_END_COPIES, ACTION_DISCARD and ACTION_TESTIFY. */
void standby_calls_send(struct agent_link *link, const struct cluster_action *action);
/* Adds the witnesses' word to the body of an assign, if it names a copy's block set. */
json_t *standby_calls_add_testimony(const struct cluster *cluster,
                                    const struct cluster_action *action, json_t *body);
/* Answers the agent's call `revoke`. */
void standby_calls_on_revoke(struct agent_link *link, uint64_t id, const json_t *body);

#endif
