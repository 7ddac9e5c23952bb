/*
 * The move port, at which all connections between nodes come in but the control calls. ALPN tells
 * their protocols apart. It holds a connection until its handshake is done, and one that speaks in
 * frames until the first has come.
 */
#ifndef NAL_MOVE_LISTENER_H
#define NAL_MOVE_LISTENER_H

#include "cacheagent/move/link.h"

/* Past so many connections the oldest is dropped, and any after so long. */
#define MOVE_LISTENER_PENDING_MAX 32
#define MOVE_LISTENER_PENDING_MS 5000

/* Takes over the link, unless it refuses the link's first frame. */
typedef int move_first_frame_fn(struct move_link *link, struct move_frame frame, void *data,
                                struct error *error);

struct move_listener *move_listener_open(struct event_base *base, struct tls *tls,
                                         struct endpoint at, move_first_frame_fn *greeted,
                                         void *data, struct error *error);
/* Takes over the socket. */
typedef void move_socket_fn(struct tls_socket socket, void *data);

/* These add a protocol, before the event loop runs. The name must outlive the listener. */
void move_listener_add(struct move_listener *listener, const char *protocol,
                       move_socket_fn *accepted, void *data);
void move_listener_add_framed(struct move_listener *listener, const char *protocol,
                              move_first_frame_fn *greeted, void *data);
void move_listener_close(struct move_listener *listener);

#endif
