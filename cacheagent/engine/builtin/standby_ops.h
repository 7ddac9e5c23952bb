/* The builtin engine's engine/standby_ops.h. standby/node.h has the model. */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_OPS_H
#define NAL_ENGINE_BUILTIN_STANDBY_OPS_H

#include "cacheagent/engine/standby_ops.h"

extern const struct engine_standby_ops builtin_standby_ops;

/* Stops a block set that is about to be dropped, and frees its sender if it has one. */
void builtin_standby_drop(struct engine_block_set *set);

#endif
