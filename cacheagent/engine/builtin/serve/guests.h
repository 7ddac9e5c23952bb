/*
 * Decides which block sets a connection may name as a guest (protocol/guest.h), and makes such a
 * request count, and wait, as if it had come to that block set's own address. The permit is the
 * node's, so the check after the read covers guests too.
 *
 * A guest's reply may depend on an unconfirmed change of its target. The run then ends, and the
 * connection's replies are held for the target, and after that for its home if need be. Meanwhile
 * neither block set changes its worker, and the home's connections are not carried.
 *
 * Every call needs the worker's lock.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_GUESTS_H
#define NAL_ENGINE_BUILTIN_SERVE_GUESTS_H

#include "cacheagent/engine/builtin/protocol/guest.h"
#include "cacheagent/engine/builtin/serve/connection.h"

/* One run of a client's connection. It lives on the stack of that run. */
struct guest_run {
    struct guest_host host; /* first, so that one converts to the other */
    struct connection *connection;
    struct serve_block_set *awaited; /* the target that its replies depend on, or NULL */
};

/* The head of the chain that has the worker's block sets at this address. */
static inline struct serve_block_set **guests_bucket(struct worker *worker, uint32_t address)
{
    return &worker->by_address[address % WORKER_ADDRESS_BUCKETS];
}

/* When a block set joins its worker, and before it leaves. */
void guests_join(struct serve_block_set *set);
void guests_leave(struct serve_block_set *set);

/* For guests_begin_run. */
extern const struct guest_host guests_host;
/* The slow path of guests_end_run. */
void guests_hold(const struct guest_run *run);

/* Whether it may be a guest's home or target. A guest would pass by the steering of its host, and
 * be missing from the load of a watched block set's hosts. */
static inline bool guests_are_taken(const struct serve_block_set *set)
{
    return set->running && !set->relay && !set->helper_count && !set->client_loads;
}

/* Before session_run. */
static inline void guests_begin_run(struct guest_run *run, struct connection *connection)
{
    struct serve_block_set *home = connection->set;

    *run = (struct guest_run){.host = guests_host, .connection = connection};
    home->worker->context.guests = guests_are_taken(home) ? &run->host : NULL;
}

/* After it. True if the replies are now held for a guest. The caller then sets the callback of the
 * connection's waiter. */
static inline bool guests_end_run(const struct guest_run *run)
{
    run->connection->set->worker->context.guests = NULL;
    if (run->awaited)
        guests_hold(run);
    return run->awaited;
}

/* Whether the block set may go to another worker now. If not, it soon may. */
bool guests_allow_shift(struct serve_block_set *set);
/* Before a block set is dropped: ends the connections whose replies are held for it. */
void guests_abandon(struct serve_block_set *set);

/* Takes the bytes that were counted for guests out of those that a home's socket has carried. */
static inline uint64_t guests_own_share(uint64_t *counted, uint64_t bytes)
{
    uint64_t theirs = *counted < bytes ? *counted : bytes;

    *counted -= theirs;
    return bytes - theirs;
}

#endif
