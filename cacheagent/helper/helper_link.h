/*
 * The owner's dealings with one helper: it makes both links, invites the node, and runs its end of
 * each host move. It only records what happens, and wakes the owner's end, which acts on that.
 * Private to this folder.
 */
#ifndef NAL_HELPER_HELPER_LINK_H
#define NAL_HELPER_HELPER_LINK_H

#include "cacheagent/helper/host_mover.h"
#include "cacheagent/move/dialer.h"

enum helper_phase {
    HELPER_INVITED,
    HELPER_JOINED,
    HELPER_ENDING, /* it has no hosts, and may still have a lease on keys */
};

enum helper_step_state {
    HELPER_STEP_NONE,
    HELPER_STEP_RUNS,
    HELPER_STEP_DONE,
    HELPER_STEP_FAILED,
};

struct helper_link {
    /* First, so that one converts to the other. The timer is the owner's end's. */
    struct helper_review review;
    const struct helper_context *context;
    struct helper_peer peer;
    struct endpoint move_port;
    enum helper_phase phase;
    uint32_t own_host;
    bool leaving; /* it is to give all its hosts back */
    struct steering_step step;
    enum helper_step_state step_state;
    struct error step_failure;
    struct dial *dial;
    struct tls_socket socket; /* for requests, until the engine has it */
    struct engine_link *requests;
    struct move_link *link;
    struct host_mover mover;
    struct buffer peers; /* the body of its last FRAME_PEERS */
};

struct helper_link *helper_link_open(const struct helper_context *context,
                                     const struct helper_peer *peer, struct endpoint move_port,
                                     struct event *review, struct error *error);
/* For one that has joined, and runs no step. */
void helper_link_begin_step(struct helper_link *helper, const struct steering_step *step);
/* Has the waker probe the connections that the helper had. */
void helper_link_wake_clients(const struct helper_link *helper);
/* Ends its step, and closes the steering link. Harmless if that is done. */
void helper_link_hang_up(struct helper_link *helper);
/* For one that has joined. Fails, with the cause, once its link for requests has broken. */
int helper_link_check_requests(const struct helper_link *helper, struct error *error);
/* For one that is leaving or hung up. False while the helper may still have a lease on keys. */
bool helper_link_end_requests(struct helper_link *helper);
/* Once that is true, and it is hung up. */
void helper_link_free(struct helper_link *helper);

#endif
