/*
 * A sender keeps one copy up to date. It lives on its block set's worker, and shifts with it.
 *
 * Its stream starts when the standby has accepted the offer. Once the snapshot is sent, every
 * change but a new key's must be confirmed. It goes on holding replies after it has failed, because
 * the copy may still be promoted, and stops only when the control thread ends it.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_SENDER_H
#define NAL_ENGINE_BUILTIN_STANDBY_SENDER_H

#include "cacheagent/engine/builtin/serve/hold.h"
#include "cacheagent/engine/builtin/standby/link_end.h"
#include "cacheagent/engine/builtin/standby/missing.h"
#include "cacheagent/engine/builtin/store/stream.h"

/* The flags of letters to a sender's worker. */
enum {
    SENDER_ACCEPTED = 1,
    SENDER_EVICTED = 2, /* the copy has evicted keys */
    SENDER_APPLIED = 4, /* the standby has reached a mark that asked for this */
    SENDER_ENDED = 8,
};

/* Before a move takes the copy, what it has evicted is sent again. */
enum completion {
    COMPLETION_NONE,
    COMPLETION_AWAITING_KEYS, /* of all that the copy had evicted when the move began */
    COMPLETION_WALKING,       /* through the block set, for the missing items */
    COMPLETION_AWAITING_END,
    COMPLETION_DONE,
};

struct sender {
    struct confirmer confirmer; /* first, so that one converts to the other */
    struct standby_node *node;
    struct sender_link *link;
    struct copy_id id;
    struct copy_address address;
    uint64_t rate;
    struct letter to_worker, to_control;

    /* Under the worker's lock. */
    struct store_follower listener; /* hears of each change, after the offer is accepted */
    struct stream_writer *writer;   /* NULL before that */
    struct buffer backlog;
    bool awaited; /* writes wait for the copy */
    bool asked;   /* a reply waits for what is in the backlog */
    bool pins;    /* it keeps the block set from shifting */
    bool moving;  /* a move means to take the copy */
    struct sender_queue *sends_in;
    enum backlog_urgency urgency; /* of that queue */
    TAILQ_ENTRY(sender) sending;
    bool fills; /* it is in the queue of those with a snapshot to send */
    TAILQ_ENTRY(sender) filling;
    struct missing missing;
    struct key_watcher reads;   /* while keys are missing */
    struct buffer wanted;       /* missing keys that clients have named since the last backlog */
    struct store_follower walk; /* during COMPLETION_WALKING */
    bool in_slice;              /* the walk is reporting items, and not changes */
    bool resends_all;
    _Atomic enum completion completion;

    /* Under the link's lock. */
    _Atomic bool failed;
    struct error cause;    /* written once, before `failed` */
    struct buffer evicted; /* keys that the standby has named */

    /* The control thread's own. */
    bool whole;  /* it has told so */
    bool sealed; /* for a move, whose target ends the copy by taking it, which is no failure */
};

static inline struct sender_worker *sender_worker_of(const struct sender *sender)
{
    return &sender->node->each[sender->confirmer.set->worker->number];
}

/* These are for the control thread. */
int sender_worker_open(struct sender_worker *own, struct worker *worker, struct error *error);
void sender_worker_close(struct sender_worker *own);
int sender_begin(struct serve_block_set *set, struct sender_link *link, const struct copy_id *id,
                 uint64_t rate, struct error *error);
/* Its worker frees it soon. */
void sender_end(struct sender *sender);
/* Frees the block set's sender now, whether it has been ended or not. */
void sender_drop(struct serve_block_set *set);

#endif
