/*
 * The builtin engine's recorder (engine/recorder_ops.h): a confirmer that encodes each change. Its
 * state is guarded by the lock of its block set's worker, which the calls here take themselves.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_RECORDER_H
#define NAL_ENGINE_BUILTIN_SERVE_RECORDER_H

#include "cacheagent/engine/builtin/serve/block_set.h"
#include "cacheagent/engine/recorder_ops.h"

struct engine_recorder *recorder_begin(struct serve_block_set *set, struct recorder_sink *sink,
                                       void *data, struct error *error);
/* Does nothing for NULL. */
void recorder_end(struct engine_recorder *recorder);
void recorder_confirm(struct engine_recorder *recorder, uint64_t position);
void recorder_barrier(struct engine_recorder *recorder);
void recorder_rewind(struct engine_recorder *recorder);
/* Only tries the lock. */
bool recorder_snapshot(struct engine_recorder *recorder, size_t bytes, uint64_t *done);
int recorder_conclude(struct serve_block_set *set, int64_t now_ms, bool exact, struct error *error);
/* Whether an import is to wait for the sink, which is congested or has yet to confirm a barrier.
 * False for NULL, and takes no lock. */
bool recorder_lags(const struct engine_recorder *recorder);

#endif
