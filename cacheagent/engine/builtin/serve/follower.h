/*
 * A follower reads a block set's stream while the block set is served. Each follower has its own
 * position in the snapshot, its own backlog of changes and its own limit on that backlog. While any
 * backlog is over its limit, the block set's requests are held back. That bounds the memory, and
 * lets the slowest follower catch up. A block set with no follower pays one test of a pointer.
 *
 * The worker appends to the backlogs, under its lock. The calls here are for the control thread,
 * except followers_allowance. They take the lock themselves, unless their name ends in _locked.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_FOLLOWER_H
#define NAL_ENGINE_BUILTIN_SERVE_FOLLOWER_H

#include "cacheagent/engine/builtin/serve/block_set.h"
#include "cacheagent/engine/builtin/store/stream.h"

/* For one block set. Each change is encoded once for each follower, on the worker's thread. */
#define FOLLOWERS_MAX 16

struct serve_follower {
    struct serve_block_set *set;
    _Atomic size_t backlog_max; /* may be changed without the lock; there is no limit at first */
    /* Guarded by the worker's lock. */
    struct stream_writer *writer; /* NULL before the first take and after the end mark */
    struct buffer backlog;
    LIST_ENTRY(serve_follower) streaming; /* while it has a writer */
    /* The control thread's own. */
    bool finished;           /* it has taken the end mark */
    uint64_t snapshot_bytes; /* how much of all that it took was snapshot, and not changes */
    LIST_ENTRY(serve_follower) siblings;
};

/* Takes no lock. Fails if the block set already has FOLLOWERS_MAX. */
struct serve_follower *follower_new(struct serve_block_set *set, struct error *error);
/* Swaps the empty `out` for the changes so far and about `bytes` more of the snapshot. True once
 * the snapshot is complete. The caller checks out->failed. If the worker is in a long turn, this
 * takes nothing and is false. */
bool follower_take(struct serve_follower *follower, size_t bytes, struct buffer *out);
/* After the snapshot, while the block set is stopped: takes the last changes and the end mark. If
 * the worker is in a long turn, this takes nothing and is false. */
bool follower_finish(struct serve_follower *follower, struct buffer *out);
void follower_finish_locked(struct serve_follower *follower, struct buffer *out);
/* Frees the follower, at any point of its stream. This waits for a turn of the worker. */
void follower_end(struct serve_follower *follower);
void follower_end_locked(struct serve_follower *follower);

/* The slow path of followers_allowance. */
uint64_t followers_room(const struct serve_block_set *set, bool costly);

/* The work that a run may do now, or 0 if it has to wait for a backlog to be taken. Each byte of
 * a stream is work, so a backlog passes its limit by one request at most. Costly connections get
 * only half of each backlog, which keeps room for the others. Needs the lock. */
static inline uint64_t followers_allowance(const struct serve_block_set *set, bool costly)
{
    if (set->throttled)
        return 0;
    return LIST_EMPTY(&set->streaming) ? WORKER_RUN_WORK : followers_room(set, costly);
}

#endif
