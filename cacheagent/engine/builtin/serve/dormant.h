/*
 * Dormant connections: idle ones of which a move's other node has a copy. engine/dormant_ops.h has
 * the model, and the meaning of these calls. A dormant connection is in its block set's
 * `dormant.table` in place of its list of connections. It stays in the epoll set, and the worker
 * calls connection_end_dormancy before it touches the socket. The worker does that only while the
 * block set runs, because the control thread walks a stopped one's list without the lock.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_DORMANT_H
#define NAL_ENGINE_BUILTIN_SERVE_DORMANT_H

#include "cacheagent/engine/builtin/serve/connection.h"
#include "cacheagent/engine/dormant_ops.h"

/* These are for the control thread, and take the worker's lock if they need it. */
bool dormant_offer(struct serve_block_set *set, size_t most, dormant_send_fn *send, void *data,
                   struct buffer *woken);
void dormant_wake(struct serve_block_set *set, uint32_t number);
void dormant_check(struct serve_block_set *set, struct buffer *woken);
/* Makes a connection that has just been adopted dormant. Numbers rise, and may have gaps. Call
 * dormant_reserve first, so that this cannot fail. */
void dormant_add(struct connection *connection, uint32_t number);
bool dormant_reserve(struct serve_block_set *set, uint32_t number);
void dormant_watch(struct serve_block_set *set);
void dormant_discard(struct serve_block_set *set, const uint32_t *numbers, size_t count);
void dormant_release(struct serve_block_set *set);

/* The rest needs the lock. */

/* The one with the highest number, or NULL. Only for a block set that is to lose all of them. */
struct connection *dormant_last(struct serve_block_set *set);
/* For work that needs every connection in the list. */
void dormant_wake_all(struct serve_block_set *set);
/* When the block set starts to run on a worker. */
void dormant_resume(struct serve_block_set *set);
/* After the last connection is closed. */
void dormant_free(struct serve_block_set *set);

#endif
