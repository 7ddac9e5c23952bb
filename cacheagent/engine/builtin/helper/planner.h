/*
 * A helper's stand-in for session_run. It answers the reads of hot keys with which the input
 * begins, by running the session on its copies. For what follows them it makes a plan (plans.h).
 * It runs on the block set's worker, under its lock, after the input was read.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_PLANNER_H
#define NAL_ENGINE_BUILTIN_HELPER_PLANNER_H

#include "cacheagent/engine/builtin/helper/plans.h"

/* If it leaves the connection with a plan, the result is SESSION_WANTS_INPUT, and the caller keeps
 * the rest of *input in the conversation. */
enum session_status planner_run(struct plans *plans, struct connection *connection,
                                struct span *input, struct buffer *output);

#endif
