/*
 * Makes a connection to or from the move port, as far as the end of its TLS handshake, and then
 * hands it over. It runs on the control thread.
 */
#ifndef NAL_MOVE_DIALER_H
#define NAL_MOVE_DIALER_H

#include <event2/event.h>

#include "common/endpoint.h"
#include "common/tls.h"

/* For connecting and the handshake together. */
#define DIAL_PATIENCE_MS 5000

struct dial;

/* Called once, from the loop, after which the dial is gone. It takes over the socket, unless
 * `failure` gives a cause. */
typedef void dial_done_fn(struct tls_socket socket, const char *failure, void *data);

struct dial *dial_begin(struct event_base *base, struct tls *tls, const char *protocol,
                        uint32_t from, struct endpoint to, dial_done_fn *done, void *data,
                        struct error *error);
/* The other side. Takes over the accepted `fd`, even on failure. */
struct dial *dial_answer(struct event_base *base, struct tls *tls, int fd, dial_done_fn *done,
                         void *data, struct error *error);
/* For one that is not done, or NULL. */
void dial_cancel(struct dial *dial);

#endif
