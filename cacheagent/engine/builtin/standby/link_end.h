/*
 * What both ends of a standby's link have in common: frames over TLS, on a worker.
 *
 * One worker, its *home*, reads the socket and keeps the time. Any thread may send, under the
 * link's own lock, so that a write's change leaves without a hop to another thread.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_LINK_END_H
#define NAL_ENGINE_BUILTIN_STANDBY_LINK_END_H

#include "cacheagent/engine/builtin/standby/frames.h"
#include "cacheagent/engine/builtin/standby/node.h"

/* How often the home looks at an idle link. */
#define LINK_END_CHECK_MS 100
/* The link fails if the peer sends nothing for so long, or lets so much wait for the socket. */
#define LINK_END_SILENCE_MS 3000
#define LINK_END_UNSENT_MAX (32 << 20)

struct link_end;

/* All but the last are called on the home, with its lock and without the link's. */
struct link_end_handlers {
    int (*frame)(struct link_end *end, const struct standby_frame *frame, struct error *error);
    /* After each batch of frames. */
    void (*frames_done)(struct link_end *end);
    /* At each check, when all that has arrived has been read. May be NULL. */
    void (*check)(struct link_end *end);
    /* Once, from any thread, with the link's lock. */
    void (*failed)(struct link_end *end);
};

struct link_end {
    struct event_source watch; /* first, so that one converts to the other */
    const struct link_end_handlers *handlers;
    struct standby_node *node;
    struct worker *home;
    /* Under the home's lock. */
    struct worker_task check;
    struct worker_task linger; /* for the owner's end */
    struct buffer input;
    uint64_t received;      /* the bytes of all frames that have been handled */
    unsigned silent_checks; /* counted and not timed, so that a stall here is not the peer's */
    int64_t next_check_ms;  /* an earlier one, as for output, is not counted */
    /* Under the link's lock, as are the events of `watch`. */
    pthread_mutex_t lock;
    SSL *session; /* NULL until it is connected */
    struct buffer output;
    uint64_t queued; /* the bytes of all frames that have been put */
    _Atomic bool failed;
    struct error cause; /* written once, before `failed` */
    void **slots;       /* the senders or copies on this link, by index */
    size_t slot_count;
};

/* These three are for the control thread. The home is chosen in turn. */
void link_end_init(struct link_end *end, struct standby_node *node,
                   const struct link_end_handlers *handlers);
void link_end_connect(struct link_end *end, struct tls_socket socket);
void link_end_destroy(struct link_end *end);

/* The rest needs the link's lock. Once the link has failed, the first three do nothing. */
void link_end_put(struct link_end *end, enum standby_frame_type type, struct copy_address about,
                  struct span body);
/* Sends what the socket takes now. The home sends the rest. */
void link_end_send(struct link_end *end);
void link_end_fail(struct link_end *end, const char *cause);
/* False if out of memory, which cannot happen for NULL. */
bool link_end_set_slot(struct link_end *end, uint32_t index, void *value);

static inline void *link_end_slot(const struct link_end *end, uint32_t index)
{
    return index < end->slot_count ? end->slots[index] : NULL;
}

static inline void link_end_lock(struct link_end *end)
{
    pthread_mutex_lock(&end->lock);
}

static inline void link_end_unlock(struct link_end *end)
{
    pthread_mutex_unlock(&end->lock);
}

#endif
