/*
 * A standby's copy of a block set: its items in a worker's store, and the reader that keeps them up
 * to date. It has no sockets and no load, and is on no list of served block sets. It shares the
 * node's memory with them, and is evicted from as they are.
 *
 * Its link's home makes it and ends it, under that worker's lock. Only the control thread frees it.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_COPY_H
#define NAL_ENGINE_BUILTIN_STANDBY_COPY_H

#include "cacheagent/engine/builtin/serve/recorder.h"
#include "cacheagent/engine/builtin/standby/link_end.h"

struct copy {
    struct store_follower listener; /* first, so that one converts to the other */
    struct standby_node *node;
    struct worker *worker;
    struct standby_offer offer;
    struct copy_address address;
    int64_t offered_ms;
    struct letter to_control;

    /* Under the worker's lock. */
    struct link_end *link;         /* NULL once it has ended */
    struct store_block_set *items; /* NULL before it is accepted, and after it is taken */
    struct stream_reader *reader;
    struct recorder_feed feed; /* while a move to this node waits to take it */
    int64_t ended_ms;
    uint64_t sealed_epoch;
    uint64_t drops; /* how many items it has evicted or let expire */

    /* These need no lock. */
    _Atomic bool whole; /* and not damaged since */
    _Atomic bool ended;
    struct error cause; /* written once, before `ended` */
    _Atomic uint64_t item_count, bytes, evictions;
};

/* These are for the link's home, without the link's lock. */

/* Tells the control thread of the offer. It takes the place of any other copy on that link. */
int copy_offer(struct link_end *link, const struct standby_frame *frame, struct error *error);
void copy_apply(struct copy *copy, struct span stream);
/* It gets no more changes, and the control thread is told. This one needs the link's lock. */
void copy_end(struct copy *copy, const char *cause);

/* The rest is for the control thread, and takes the locks itself. */

/* If there is no memory, it ends. */
void copy_accept(struct copy *copy);
/* The owner is told the cause, if the link still works. */
void copy_free(struct copy *copy, const char *cause);
/* Has the recorder of a block set that has never been started record the copy, and brings that
 * block set to the copy's worker. False if out of memory. */
bool copy_feed_recorder(struct copy *copy, struct serve_block_set *set);
/* These give the items to a block set that has never been started. */
int copy_promote(struct copy *copy, struct serve_block_set *set, struct error *error);
enum engine_progress copy_take_sealed(struct copy *copy, struct serve_block_set *set,
                                      uint64_t new_epoch, struct error *error);

#endif
