/* What a connection waits for from the old tier. switcher.h has the model and the lock. */
#ifndef NAL_ENGINE_BUILTIN_PREVIOUS_PLAN_H
#define NAL_ENGINE_BUILTIN_PREVIOUS_PLAN_H

#include "cacheagent/engine/builtin/previous/request.h"
#include "cacheagent/engine/builtin/previous/switcher.h"
#include "cacheagent/engine/builtin/serve/connection.h"

/* How long after a debt has begun a write still waits for the controller to record it. */
#define SWITCH_RECORD_WAIT_MS 2000

/* A request that has made calls. */
struct plan_step {
    uint32_t at;     /* where it begins in the input */
    uint64_t failed; /* the servers that have not confirmed its write */
    bool delayed;    /* it is a flush that the old servers must carry out later */
    bool refused;    /* an old server has refused its flush, or has missed a delayed one */
    bool answered;   /* it was passed on, and its reply is in the plan */
    bool dropped;    /* there was no room for that reply, so it is passed on again */
    uint32_t reply_at, reply_length;
};

struct switch_plan {
    struct switcher *switcher;
    struct connection *connection; /* NULL once it is given up */
    uint32_t round;
    bool passes;
    bool writes;     /* it passes on requests for which a miss is no answer */
    bool once;       /* it passes on requests that must not be served twice, as all writes are */
    bool takes_over; /* it deletes a value that it fetches, which must not be lost in between */
    size_t length;   /* how much of the input it covers */
    size_t unanswered;
    struct buffer steps;
    struct buffer replies;
    TAILQ_ENTRY(switch_plan) link;
};

/* Makes it the connection's plan. NULL if out of memory. */
struct switch_plan *switch_plan_new(struct connection *connection, bool passes);
/* Makes the calls of one request, which begins at `at` in the input and after all earlier ones. */
void switch_plan_add(struct switch_plan *plan, const struct client_request *request, size_t at,
                     uint32_t server, unsigned route);
/* After the last request. A plan of no length only waits for the passed writes to be answered. */
void switch_plan_start(struct switch_plan *plan, size_t length);
/* As serve_relay's. */
void switch_plan_give_up(struct connection *connection, bool closing);
/* As old_links' `answered`. */
void switch_plan_note_answer(struct old_link *link, const struct old_call *call, struct span key,
                             const struct span *reply);
/* Ends those that need wait no longer, and serves their connections. Returns when it is next due.
 */
int64_t switch_plans_end_answered(struct switcher *switcher);

#endif
