/*
 * What an engine offers so that a move can send idle connections ahead of its cut. Such a
 * connection is dormant at both nodes: its socket stays in repair mode, and engine_connection_ops'
 * `next` passes over it, so the cut costs almost nothing for it. The first event on its socket
 * wakes it, and it is then a connection like any other. At the source, that makes the target's copy
 * of it stale.
 *
 * Dormant connections are numbered from 0, in the order in which they were sent. A list of numbers
 * is a buffer of uint32_t. engine.h has the threading rules.
 */
#ifndef NAL_ENGINE_DORMANT_OPS_H
#define NAL_ENGINE_DORMANT_OPS_H

#include "cacheagent/engine/engine.h"

/* True if it has sent the connection, and left its socket in repair mode. The connection's worker
 * waits meanwhile. */
typedef bool dormant_send_fn(const struct engine_connection *connection, void *data);

struct engine_dormant_ops {
    size_t (*count)(struct engine_block_set *set);

    /* The source's. The block set is running for the first two, and stopped for the third. */

    /* Looks at the next `most` connections that are awake, in rotation, and gives those with
     * nothing under way to `send`. It appends to `woken` the numbers of all that woke or closed
     * before that, each once. False if it could do nothing yet; call it again soon. */
    bool (*offer)(struct engine_block_set *set, size_t most, dormant_send_fn *send, void *data,
                  struct buffer *woken);
    /* Harmless for one that is awake or closed. */
    void (*wake)(struct engine_block_set *set, uint32_t number);
    /* Once the address has left. Wakes those whose sockets have an event that nobody has handled,
     * and appends the last numbers to `woken`. The others are as they were sent. */
    void (*check)(struct engine_block_set *set, struct buffer *woken);

    /* The target's, before the block set is started. */

    /* After some have been adopted: lets their first event wake them. */
    void (*watch)(struct engine_block_set *set);
    /* Closes them without a word to their clients. It ignores numbers that it does not have. */
    void (*discard)(struct engine_block_set *set, const uint32_t *numbers, size_t count);

    /* At either end, once the connections are this node's alone. They wake a few at a time while
     * the block set runs, and a drop resets them. Harmless if there are none. */
    void (*release)(struct engine_block_set *set);
};

#endif
