/*
 * The builtin engine's part in standbys (engine/standby_ops.h). The workers run all of the data
 * path, so a write is confirmed with no hop through the control thread at either node.
 *
 *   owner                                          standby
 *   sender (on its block set's worker) --+     +-- copy
 *   sender (on another worker) ----------+-link-+-- copy     all on the link's worker
 *
 * The files of this folder call one way. From the top down they are: sender and
 * receiver; fill; backlog and copy; sender_link; link_end; frames, mail and missing.
 *
 * Locks are taken in this order: a worker's, a link's, and then that of the mail or of hold_post.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_NODE_H
#define NAL_ENGINE_BUILTIN_STANDBY_NODE_H

#include "cacheagent/engine/builtin/serve/worker.h"
#include "cacheagent/engine/builtin/standby/mail.h"
#include "cacheagent/rules/owner.h"

/* The flags of letters to the control thread. */
enum {
    NEWS_SENDER_WHOLE = 1,
    NEWS_SENDER_FAILED = 2,
    NEWS_COPY_OFFERED = 4,
    NEWS_COPY_ENDED = 8,
    NEWS_RECEIVER_ENDED = 16,
};

/* How soon a sender's backlog leaves, the soonest first. See backlog.h. */
enum backlog_urgency {
    URGENCY_PROMPT,
    URGENCY_LAZY,
    URGENCY_IDLE,
    URGENCY_COUNT
};

/* Senders, and the task that sees to them. */
struct sender_queue {
    struct worker_task task; /* first, so that one converts to the other */
    TAILQ_HEAD(, sender) senders;
};

/* What one worker keeps for its senders, under its lock. */
struct sender_worker {
    struct event_source mail_watch; /* first, so that one converts to the other */
    struct mailbox mail;
    struct worker *worker;
    struct sender_queue sending[URGENCY_COUNT]; /* they have a backlog */
    struct sender_queue filling;                /* they have a snapshot to send */
};

struct standby_node {
    struct workers *workers;
    struct mailbox news;
    struct sender_worker each[WORKERS_MAX];
    /* Any thread's. */
    _Atomic int64_t fill_paid_until_us; /* when the next slice of a snapshot is due */
    _Atomic int64_t missing_room;       /* the bytes left for missing.h */
    _Atomic uint64_t bytes_sent, bytes_received, waits, evictions, resent;
    /* The control thread's own. */
    uint64_t failures;
    unsigned links_made;
    LIST_HEAD(, receiver) receivers;
    struct copy *offered; /* until it is answered */
    struct sender *senders[OWNER_BLOCK_SETS_MAX];
    struct copy *copies[OWNER_BLOCK_SETS_MAX];
};

#endif
