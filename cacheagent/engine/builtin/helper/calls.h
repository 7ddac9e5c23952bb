/*
 * The owner serves what a helper passes on. A *call* has some steps of one client's input, and that
 * client's place in the protocol. The *answer* has the replies, how far the owner got, and the new
 * place. So the owner keeps nothing for a helper's clients, and stops a call as it would stop a
 * run, when the replies grow long. An answer that must be held (serve/hold.h) holds up no other.
 *
 * All of it runs on the block set's worker, under that worker's lock.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_CALLS_H
#define NAL_ENGINE_BUILTIN_HELPER_CALLS_H

#include "cacheagent/engine/builtin/helper/lent_keys.h"

/* All zero but `keys` is none. */
struct calls {
    struct lent_keys *keys;
    struct buffer queue;          /* frames that are not served yet */
    struct buffer replies, saved; /* for the call under way */
    LIST_HEAD(, held_answer) held;
    size_t held_bytes;
};

void calls_close(struct calls *calls);
/* Fails if the helper has overrun its window. */
int calls_add(struct calls *calls, const struct relay_frame *frame, struct error *error);
/* Serves calls while the link has room, for one run's budget of work. True if more could be served
 * right after. The block set runs, and its permit has been checked since the calls were read. */
bool calls_serve(struct calls *calls);

static inline size_t calls_buffered(const struct calls *calls)
{
    return calls->queue.capacity + calls->replies.capacity + calls->saved.capacity +
           calls->held_bytes;
}

#endif
