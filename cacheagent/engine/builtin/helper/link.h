/*
 * One end of the link between a helper and its owner: a TLS connection in a worker's epoll set.
 * Frames are handled as they are read. Those that are sent in one round of the worker leave
 * together at its end. The worker's lock guards everything, unless a comment says otherwise.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_LINK_H
#define NAL_ENGINE_BUILTIN_HELPER_LINK_H

#include "cacheagent/engine/builtin/helper/frame.h"
#include "cacheagent/engine/builtin/serve/block_set.h"
#include "cacheagent/engine/helper_ops.h"
#include "cacheagent/rules/helper_lease.h"

/* Long frames wait while so much is unsent, since a grant or an invalidation queues behind them. */
#define RELAY_UNSENT_HIGH (64 << 10)
#define RELAY_IDLE_MS 10

/* What the two ends do differently. */
struct relay_role {
    /* Failing breaks the link. */
    int (*frame)(struct engine_link *link, const struct relay_frame *frame, struct error *error);
    /* At the end of each round in which the link was used, and every RELAY_IDLE_MS, also after a
     * break. True if work is left for the next round. */
    bool (*round)(struct engine_link *link);
    /* The bytes that the role's own buffers take. */
    size_t (*buffered)(const struct engine_link *link);
    /* A step of `end` in helper_ops.h. True once the link may be freed. */
    bool (*end)(struct engine_link *link);
    /* Frees the role's own struct, of which the link is part. */
    void (*free)(struct engine_link *link);
};

struct engine_link {
    struct event_source watch; /* first, so that one converts to the other */
    const struct relay_role *role;
    struct serve_block_set *set;
    struct worker_task task;
    struct engine_link_settings settings;
    SSL *session;
    struct buffer input, output;
    size_t charged; /* to the node's memory, for these and the role's buffers */
    int64_t heard_ms;
    bool in_round; /* its task is running */
    bool unread;   /* there may be input for which no event will come */
    bool blocked;  /* the socket has refused output */
    bool deaf;     /* nothing more can be read */
    /* These need no lock. The cause is written once, before `broken` is set. */
    atomic_bool broken;
    struct error cause;
    _Atomic uint64_t figures[LINK_FIGURE_COUNT];
    LIST_ENTRY(engine_link) siblings; /* the control thread's own */
};

/* The link is all zero before. It takes over the socket, and breaks if that cannot be watched. */
void relay_link_open(struct engine_link *link, const struct relay_role *role,
                     struct serve_block_set *set, struct tls_socket socket,
                     const struct engine_link_settings *settings);
/* Closes the socket, and has the role free the link. */
void relay_link_free(struct engine_link *link);
/* From now on only RELAY_END is sent or handled. Later causes are ignored. */
void relay_link_break(struct engine_link *link, const char *cause);
/* After its block set has left that worker. */
void relay_link_shift(struct engine_link *link, struct worker *from);
/* Sends what the socket takes now. */
void relay_link_flush(struct engine_link *link);
/* Both clocks, read afresh. Reading them may carry out a delayed flush. */
struct helper_time relay_link_time(struct engine_link *link);

/* The link's output, for whole frames. It is not broken. */
static inline struct buffer *relay_link_output(struct engine_link *link)
{
    struct worker *worker = link->set->worker;

    if (!link->in_round)
        worker_schedule(worker, &link->task, worker->context.now_ms);
    return &link->output;
}

static inline void relay_link_send(struct engine_link *link, const struct relay_frame *frame)
{
    if (!link->broken)
        relay_frame_put(relay_link_output(link), frame);
}

static inline bool relay_link_has_room(const struct engine_link *link)
{
    return !link->broken && buffer_length(&link->output) < RELAY_UNSENT_HIGH;
}

/* Only the holder of the lock writes, so this needs no atomic addition. */
static inline void relay_link_count(struct engine_link *link, enum link_figure figure, int64_t more)
{
    uint64_t sum = atomic_load_explicit(&link->figures[figure], memory_order_relaxed) + more;

    atomic_store_explicit(&link->figures[figure], sum, memory_order_relaxed);
}

#endif
