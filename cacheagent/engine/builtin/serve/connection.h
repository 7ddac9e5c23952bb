/*
 * One client's socket, and what the agent holds for it. A connection belongs to a block set, and is
 * guarded by the lock of that block set's worker.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_CONNECTION_H
#define NAL_ENGINE_BUILTIN_SERVE_CONNECTION_H

#include "cacheagent/engine/builtin/serve/hold.h"
#include "common/endpoint.h"

/* How long a closed connection's last bytes may take to be acknowledged, and it still be moved. */
#define CONNECTION_CLOSING_MS 30000

/* All that a move carries besides the socket. */
struct conversation {
    struct session session;
    struct buffer input;  /* read and not yet served */
    struct buffer output; /* not yet taken by the socket */
    bool runnable;        /* the session has work to do without more input */
    bool input_ended;     /* the client has sent its FIN */
    bool ended;           /* send the output, then close */
};

struct connection {
    struct event_source watch; /* first, so that one converts to the other */
    struct serve_block_set *set;
    struct endpoint peer;
    struct conversation conversation;
    struct hold_waiter waiter; /* while it waits, nothing is sent, served or closed */
    /* For a helper's connection (helper/plans.h), or one in a warm switch (previous/plan.h). */
    union { /* while it has a plan, it is served no further */
        struct plan *plan;
        struct switch_plan *switch_plan;
    };
    uint32_t prepared;       /* how much of its input needs nothing more of the old tier */
    uint32_t prepared_round; /* the switcher's round for which that holds */
    uint32_t passed;         /* requests that the owner has served, and that are not counted yet */
    uint32_t call_bytes; /* about how much of its input the next call may take, or 0 for the most */
    bool bulky;          /* its last read would not have fitted a slot of a batch */
    bool yielded;        /* its last run used up its budget of work */
    bool costly;         /* its last run used half of that budget or more */
    bool dormant;        /* see dormant.h */
    uint32_t dormant_number;
    size_t charged;           /* its part of the worker's buffered_bytes */
    int64_t closing_until_ms; /* 0 unless it waits for its last bytes to be acknowledged */
    int64_t timed_from_us;    /* 0 unless it is in the sample of service times */
    TAILQ_ENTRY(connection) siblings;
    TAILQ_ENTRY(connection) queue;    /* in the worker's buffered or closing list */
    struct connection_list *waits_in; /* the queue that it is deferred to, or NULL */
    TAILQ_ENTRY(connection) waiting;
    /* While `waiter` is among those that its block set holds for guests (guests.h). */
    struct hold_waiter guest_waiter;
    struct serve_block_set *guest_of;
};

void conversation_free(struct conversation *conversation);

/* The rest is for this folder, under the worker's lock. */

/* Takes over `fd`, unless it fails. `ready` is called for its events. The worker does not know of
 * the connection until it is woken, so this needs no lock if the block set has never been started.
 */
struct connection *connection_new(struct serve_block_set *set, int fd, struct endpoint peer,
                                  event_fn *ready);
void connection_close(struct connection *connection);
/* Closes with a reset, which reaches the client even if the address has left this node. */
void connection_reset(struct connection *connection);
/* Has the worker take up the conversation where it stands. May reset the connection. */
void connection_wake(struct connection *connection);
/* Makes a dormant connection an ordinary one again. */
void connection_end_dormancy(struct connection *connection);
/* Takes it off its worker's epoll set and lists. */
void connection_park(struct connection *connection);
/* Takes it off the epoll set, to wait at the back of `queue`: the worker's deferred connections,
 * or those that its block set holds back. */
void connection_defer(struct connection *connection, struct connection_list *queue);
/* Takes it out of that queue, if it is in one. */
void connection_undefer(struct connection *connection);
/* Closes some of the closing connections that are done. Call it every STORE_MAINTAIN_MS. */
void connection_reap_closing(struct worker *worker);
/* Resets the connections that have been stuck longest, until the worker's buffers are within their
 * budget. The members of a batch hold no buffers, so none of them is reset. */
void connection_shed(struct worker *worker);
/* Gives up its empty buffers, and charges the others to the worker's budget. */
void connection_account(struct connection *connection);
/* Ends a connection whose replies are all written. It may be freed at once. */
void connection_finish(struct connection *connection);

/* See parking.h. */
static inline bool connection_is_parked(const struct connection *connection)
{
    return connection->waits_in == &connection->set->parked;
}

/* While this holds it must not be carried, or its new node would send replies that are held. */
static inline bool connection_awaits_others(const struct connection *connection)
{
    return connection->waiter.waits_in || connection->plan ||
           !hold_is_met(connection->set, connection->waiter.dependency);
}

static inline void connection_keep_budget(struct worker *worker)
{
    if (worker->buffered_bytes > worker->workers->buffer_budget)
        connection_shed(worker);
}

#endif
