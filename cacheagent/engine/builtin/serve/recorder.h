/*
 * The builtin engine's recorder (engine/recorder_ops.h): a confirmer that encodes each change. Its
 * state is guarded by the lock of its block set's worker, which the calls here take themselves.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_RECORDER_H
#define NAL_ENGINE_BUILTIN_SERVE_RECORDER_H

#include "cacheagent/engine/builtin/serve/block_set.h"
#include "cacheagent/engine/recorder_ops.h"

/* Has a recorder record the items that its empty block set is about to take, which are in the same
 * worker's store. So a move that takes a standby's copy is in the log before its cut. */
struct recorder_feed {
    struct store_follower follower;   /* first, so that one converts to the other */
    struct engine_recorder *recorder; /* NULL while it feeds none */
    struct store_block_set *items;
    bool recorded; /* a snapshot of them is complete */
};

struct engine_recorder *recorder_begin(struct serve_block_set *set, struct recorder_sink *sink,
                                       void *data, struct error *error);
/* Takes no lock. */
int64_t recorder_began_ms(const struct engine_recorder *recorder);
/* Does nothing for NULL. */
void recorder_end(struct engine_recorder *recorder);
void recorder_confirm(struct engine_recorder *recorder, uint64_t position);
void recorder_barrier(struct engine_recorder *recorder);
void recorder_rewind(struct engine_recorder *recorder);
/* Only tries the lock. */
bool recorder_snapshot(struct engine_recorder *recorder, size_t bytes, uint64_t *done);
int recorder_conclude(struct serve_block_set *set, int64_t now_ms, bool exact, struct error *error);
/* These two are for the control thread, which has the lock. The second does nothing for a feed that
 * has ended, as it does with its recorder. */
void recorder_feed_begin(struct recorder_feed *feed, struct engine_recorder *recorder,
                         struct store_block_set *items);
void recorder_feed_end(struct recorder_feed *feed);
/* Whether an import is to wait for the sink, which is congested, has yet to confirm a barrier, or
 * lacks a feed's snapshot. False for NULL, and takes no lock. */
bool recorder_lags(const struct engine_recorder *recorder);

#endif
