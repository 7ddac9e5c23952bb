/* Whether this host can give the agent what its config asks for, apart from the network. */
#ifndef NAL_HOST_LIMITS_H
#define NAL_HOST_LIMITS_H

#include "cacheagent/cluster/agent_config.h"

/* `strict` is for --check. At a start, too much memory is only a warning: the items may never fill
 * it, and a node that runs is better than one that does not. */
int host_limits_check(const struct agent_config *config, bool strict, struct error *error);

#endif
