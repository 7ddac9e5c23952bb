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

/* Around session_run. The second is true if the replies are now held for a guest. The caller then
 * sets the callback of the connection's waiter. */
void guests_begin_run(struct guest_run *run, struct connection *connection);
bool guests_end_run(const struct guest_run *run);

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
