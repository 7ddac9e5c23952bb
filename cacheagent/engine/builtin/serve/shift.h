/*
 * Hands a running block set to another worker of the node. Stores share no segments, so a follower
 * copies the items while they are served; then the sockets change epoll sets. There is one shift at
 * a time, driven by the control thread, whose steps only try the workers' locks.
 *
 * The copy has another hash function, in which a position in the snapshot means nothing. So a block
 * set is not shifted while it has another serve_follower, or any snapshot is under way. Its other
 * followers go on with the copy. An item that the copy evicts is removed from the original too, so
 * that they hear of it. Otherwise a later delete of that key would find nothing to report, and they
 * would keep the old value.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_SHIFT_H
#define NAL_ENGINE_BUILTIN_SERVE_SHIFT_H

#include "cacheagent/engine/builtin/serve/follower.h"
#include "cacheagent/engine/builtin/store/stream.h"

/* All zero is none. */
struct shift {
    struct store_follower watcher; /* of the copy; first, so that one converts to the other */
    struct serve_block_set *set;
    struct worker *to;
    struct serve_follower *follower; /* on the old worker; NULL once it has ended */
    struct store_block_set *copy;
    struct stream_reader *reader;
    struct buffer piece;   /* taken from the old worker, and not yet applied on the new one */
    uint64_t drops;        /* how many items the copy has evicted or let expire */
    struct buffer dropped; /* their keys, under the new worker's lock */
    struct buffer to_drop; /* the same, on their way to the old worker */
    size_t slice;          /* how much of the snapshot to take next */
    bool complete;         /* all of the snapshot has been taken */
    unsigned stalls;       /* steps in a row that found a worker in its turn */
    bool failed;
    struct error cause;
};

/* The block set runs and has no follower. */
void shift_begin(struct shift *shift, struct serve_block_set *set, struct worker *to);
/* 1 once the block set is on its new worker, 0 before that, or -1 with it left on its old one. */
int shift_step(struct shift *shift, struct error *error);
/* Gives up the block set's shift, if it has one. This waits for a turn of
 * each of the two workers. */
void shift_cancel(struct serve_block_set *set);

#endif
