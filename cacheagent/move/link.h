/*
 * A move's connection: frames over TLS. It drives OpenSSL itself, so that a frame leaves within the
 * call that sends it, since clients wait during the cut. Handlers run from the loop, never from
 * inside a link function, and may close the link.
 */
#ifndef NAL_MOVE_LINK_H
#define NAL_MOVE_LINK_H

#include <event2/event.h>

#include "cacheagent/move/frame.h"
#include "common/tls.h"

/* How long the peer may be silent at first. Each side says FRAME_ALIVE four times a second. */
#define LINK_PATIENCE_MS 10000

struct move_link;

struct link_handlers {
    /* False to be given the same frame again in a millisecond. */
    bool (*frame)(struct move_frame frame, void *data);
    /* Output that had to wait has been sent. May be NULL. */
    void (*drained)(void *data);
    /* Nothing else comes afterwards; the link is still to be closed. */
    void (*failed)(const char *cause, void *data);
};

/* Connects to another node's move port. `protocol` is NULL for a move's own. */
struct move_link *link_dial(struct event_base *base, struct tls *tls, const char *protocol,
                            uint32_t from, struct endpoint to, const struct link_handlers *handlers,
                            void *data, struct error *error);
/* Takes over the socket, even on failure. */
struct move_link *link_adopt(struct event_base *base, struct tls_socket socket,
                             const struct link_handlers *handlers, void *data, struct error *error);
/* What is unsent is dropped. */
void link_close(struct move_link *link);
void link_set_handlers(struct move_link *link, const struct link_handlers *handlers, void *data);
void link_set_patience(struct move_link *link, int64_t silence_ms);

/* Only after a frame has come. */
bool link_has_retired_key(const struct move_link *link);

/* Put frames into the output, and then flush it. */
struct buffer *link_output(struct move_link *link);
void link_flush(struct move_link *link);
void link_send(struct move_link *link, enum frame_type type, struct span body);

#endif
