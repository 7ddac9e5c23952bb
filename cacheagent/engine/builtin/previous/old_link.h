/*
 * One worker's connections to the old servers: for each, one in text, and one in the binary
 * protocol if a client's packets are passed on. Calls are pipelined, and answered in their order.
 *
 * A link on which a call goes unanswered for the tier's timeout is *silent*. Calls to it then fail
 * at once, so only the first ones wait. It is probed until it answers again.
 *
 * A link keeps the keys of the deletes and writes that have failed, as its debt (rules/switch.h),
 * and deletes them first when it is back. If there are too many, it flushes the server instead.
 *
 * All of it runs on the worker's thread, under its lock.
 */
#ifndef NAL_ENGINE_BUILTIN_PREVIOUS_OLD_LINK_H
#define NAL_ENGINE_BUILTIN_PREVIOUS_OLD_LINK_H

#include "cacheagent/engine/builtin/serve/worker.h"
#include "cacheagent/engine/previous_ops.h"
#include "cacheagent/rules/switch.h"

/* For the keys of all of one worker's debts. */
#ifndef OLD_DEBT_BYTES_MAX
#define OLD_DEBT_BYTES_MAX (8 << 20)
#endif

enum old_call_kind {
    CALL_FETCH,
    CALL_PASS_READ,
    CALL_PROBE,
    /* These leave a debt if they fail. */
    CALL_PASS_WRITE,
    CALL_DELETE,
    CALL_FLUSH,
};

struct old_call {
    enum old_call_kind kind;
    struct switch_plan *plan; /* NULL for the link's own calls */
    uint32_t step;            /* in the plan */
    uint32_t key_length;
    struct switch_moment asked; /* the link sets its time */
};

struct old_link {
    struct event_source watch; /* first, so that one converts to the other */
    struct old_links *links;
    uint32_t server;
    bool binary;
    bool silent;
    int64_t retry_ms; /* no probe and no repayment before this */
    struct buffer output, input;
    struct buffer calls, keys; /* of those that are unanswered, in order */
    struct buffer debt;        /* keys, each after its length */
    bool owes_flush;
    size_t repaying; /* calls */
    bool owes;       /* as `owed` counts it */
    bool busy;       /* it is in the list of that name */
    LIST_ENTRY(old_link) siblings;
};

struct old_links {
    struct worker *worker;
    const struct previous_tier *tier;
    struct worker_task *task; /* it calls old_links_tend */
    /* For a plan's call, once. `reply` is NULL if it has failed. It must make no call. */
    void (*answered)(struct old_link *link, const struct old_call *call, struct span key,
                     const struct span *reply);
    struct old_link *each;
    LIST_HEAD(, old_link) busy;
    size_t debt_bytes;
    size_t passing; /* unanswered calls of CALL_PASS_WRITE */
    int64_t owed_since_ms[SWITCH_SERVER_BITS];
    /* Any thread may read these. */
    _Atomic uint64_t owed, silent;
};

/* The first four fields are set, and the rest are zero. False if out of memory. */
bool old_links_open(struct old_links *links);
/* Fails the unanswered calls, and forgets the debts. It may be called again. */
void old_links_close(struct old_links *links);
/* Sends what was written, and fails what is overdue. Returns when it is next due. */
int64_t old_links_tend(struct old_links *links);

static inline struct old_link *old_link_to(const struct old_links *links, uint32_t server,
                                           bool binary)
{
    return &links->each[2 * server + binary];
}

/* Returns the buffer to which the caller appends the request, before old_link_end_call. If the link
 * is silent, the call has failed by the time that this returns NULL. */
struct buffer *old_link_begin_call(struct old_link *link, struct old_call call, struct span key);
void old_link_end_call(struct old_link *link);
void old_link_owe_flush(struct old_link *link);

#endif
