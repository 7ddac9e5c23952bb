/*
 * What a helper's connections wait for. A connection whose next request cannot be answered at once
 * gets a *plan*, and is served no further until that has ended. So its replies are in order, it
 * reads its own writes, and a client that takes no replies asks nothing more of the link.
 *
 * A plan changes its connection only when it ends, and then all at once: the input is consumed, the
 * replies are added and the session moves on. So a connection can be carried whenever it has no
 * plan, and a plan that only reads can be given up at any time.
 *
 * All of it runs on the block set's worker, under its lock.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_PLANS_H
#define NAL_ENGINE_BUILTIN_HELPER_PLANS_H

#include "cacheagent/engine/builtin/helper/copies.h"
#include "cacheagent/engine/builtin/relay/sequence.h"
#include "cacheagent/engine/builtin/serve/connection.h"

struct plan {
    struct plans *plans;
    struct connection *connection; /* NULL if that has closed, or no longer waits for the answer */
    struct sequence sequence;      /* empty if it only waits for a value, or for room */
    uint64_t unsettled; /* the newest unsettled version that its replies were made from */
    bool unleased;      /* some were made without a lease */
    bool called;        /* it waits for the owner's answer */
    size_t charged;     /* its part of the window */
    struct plan_queue *waits_in;
    TAILQ_ENTRY(plan) link;
};

struct plans {
    struct copies *copies;
    struct plan *calls[RELAY_CALLS_MAX]; /* by ticket */
    uint16_t free_tickets[RELAY_CALLS_MAX];
    size_t call_count;
    size_t charged;
    struct plan_queue settling; /* their replies are made, and wait for RELAY_SETTLED */
    struct plan_queue blocked;  /* they wait for room in the window */
    struct buffer saved;
    bool resuming; /* a connection is being served outside its own event */
};

/* They are all zero before. */
void plans_open(struct plans *plans, struct copies *copies);
/* Once the link is broken: ends every plan. A connection whose write may or may not have been
 * served gets its earlier replies, and is then closed. */
void plans_end_all(struct plans *plans);
void plans_close(struct plans *plans);

/* Makes it the connection's plan. NULL if out of memory. */
struct plan *plan_new(struct plans *plans, struct connection *connection);
/* The plan ends, with no replies, when plans_wake is called on that queue. */
void plan_wait(struct plan *plan, struct plan_queue *queue);
/* Sends its sequence to the owner, or if that is needless waits until its values are settled.
 * `input` is where that sequence begins. The window has room. */
void plan_start(struct plan *plan, struct span input);
/* Leaves the connection without a plan, and as it was before. But while a request that may change
 * something is under way, the plan is kept, unless the connection is `closing`. */
void plan_give_up(struct connection *connection, bool closing);

void plans_wake(struct plan_queue *queue);
/* Each handles the frame of its name. */
int plans_answer(struct plans *plans, const struct relay_frame *frame, struct error *error);
void plans_settled(struct plans *plans);

static inline bool plans_have_room(const struct plans *plans)
{
    return plans->call_count < RELAY_CALLS_MAX && plans->charged < RELAY_WINDOW_BYTES;
}

/* Lets blocked connections go on, while the window has room. */
void plans_unblock(struct plans *plans);

#endif
