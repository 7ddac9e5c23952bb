/*
 * The stand-in for session_run during a warm switch. It serves the requests that need nothing more
 * of the old tier, and makes a plan for those that follow. switcher.h has the model and the lock.
 */
#ifndef NAL_ENGINE_BUILTIN_PREVIOUS_PLANNER_H
#define NAL_ENGINE_BUILTIN_PREVIOUS_PLANNER_H

#include "cacheagent/engine/builtin/serve/connection.h"

enum session_status switch_planner_run(struct connection *connection, struct span *input,
                                       struct buffer *output);

#endif
