/*
 * Carries out host moves at one end of a steering link, one at a time and in either direction. A
 * host move is a move's cut for some hosts' connections alone. rules/host_move.h decides each step.
 *
 * The last one of a helper takes all of its connections and its alias, and so is cut as a whole
 * address is. Only that can take the connections of clients on the node itself.
 */
#ifndef NAL_HELPER_HOST_MOVER_H
#define NAL_HELPER_HOST_MOVER_H

#include "cacheagent/helper/frames.h"
#include "cacheagent/helper/review.h"
#include "cacheagent/move/connections.h"
#include "cacheagent/move/link.h"
#include "cacheagent/rules/host_move.h"

/* How long connections may wait for a follower or for the owner, before the move is given up. */
#define HOST_MOVE_QUIET_MAX_MS 500
/* A move that takes longer breaks the link. */
#define HOST_MOVE_MAX_MS 10000

struct host_move_figures {
    uint64_t connections, resets;
    int64_t cut_us;
};

/* With no `failure`, the hosts of mover->step have changed node. It may be called from inside any
 * call below, and must not free the mover. */
typedef void host_move_ended(const char *failure, void *data);

struct host_mover {
    const struct helper_context *context;
    const struct helper_peer *peer;
    struct move_link *link;
    struct helper_review *review; /* fails if the link must be given up */
    host_move_ended *ended;
    void *data;
    struct event *timer, *deadline;
    enum host_move_state state;
    struct steering_step step;
    struct host_move_figures figures;
    int64_t phase_us; /* when the cut began */
    /* At the source. */
    struct handshakes_wait settling;
    bool gated, parked, held, carrying;
    struct engine_connection *next;
    struct buffer scratch, carried;
    /* At the target. */
    struct connection_import import;
};

/* The arguments must outlive the mover. False if out of memory; it is to be ended all the same. */
bool host_mover_init(struct host_mover *mover, const struct helper_context *context,
                     const struct helper_peer *peer, struct move_link *link,
                     struct helper_review *review, host_move_ended *ended, void *data);
/* Settles a move that is under way as for a broken link, and frees all but the link. All zero is
 * one that has ended. */
void host_mover_end(struct host_mover *mover);

/* For a mover that is idle. */
void host_mover_send(struct host_mover *mover, const struct steering_step *step);
/* These two are for the link's handlers. The first takes any frame that is not the caller's. */
bool host_mover_hear(struct host_mover *mover, struct move_frame frame);
void host_mover_go_on(struct host_mover *mover);

#endif
