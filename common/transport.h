/*
 * One TLS connection on a libevent loop, under the control channel and the move link. It owns the
 * socket, the handshake, the check of the peer's key and a buffer for each direction. Its owner
 * adds only the framing. It drives OpenSSL itself, so that output can leave within the call that
 * sends it, which matters while clients wait during a move's cut.
 *
 * A transport belongs to its loop's thread, and has no lock. Handlers run from the loop, never from
 * inside a transport function (except `release`), and any of them may close the transport.
 */
#ifndef NAL_COMMON_TRANSPORT_H
#define NAL_COMMON_TRANSPORT_H

#include <event2/event.h>

#include "common/buffer.h"
#include "common/tls.h"

/* After reading so many bytes, a transport lets the loop's other events run. */
#define TRANSPORT_READ_PER_TURN (256 << 10)

struct transport;

enum transport_input {
    TRANSPORT_INVALID = -1, /* the transport fails, with the handler's error as the cause */
    TRANSPORT_INCOMPLETE,   /* more bytes are needed */
    TRANSPORT_TAKEN,        /* the handler has consumed one frame */
    TRANSPORT_RETRY,        /* reading pauses, and the handler is called again in a millisecond */
};

struct transport_handlers {
    /* Handles the first frame of `input`, which is not empty. Only peers with the key get here. */
    enum transport_input (*input)(struct buffer *input, void *owner, struct error *error);
    /* Output that had to wait has been sent. May be NULL. */
    void (*drained)(void *owner);
    /* No input follows. The owner must still close the transport. */
    void (*failed)(const char *cause, void *owner);
    /* The transport is closed and no handler is running, so the owner's memory may be freed. */
    void (*release)(void *owner);
    /* The handshake is done, and nothing is read or sent yet. May be NULL. */
    void (*secured)(void *owner);
};

struct transport_options {
    bool accepted;        /* this side is the TLS server */
    bool bulk;            /* tune for large transfers, and keep the buffers while they are empty */
    int64_t handshake_ms; /* the limit on the handshake, or 0 to apply the silence limit */
    int64_t silence_ms;   /* how long the peer may send nothing, or 0 for no limit */
    const char *protocol; /* what a client asks for, or NULL for the first of its `tls` */
};

/* Takes over `fd`, which may still be connecting, even on failure. A failure calls no handler. */
struct transport *transport_new(struct event_base *base, struct tls *tls, int fd,
                                struct transport_options options,
                                const struct transport_handlers *handlers, void *owner,
                                struct error *error);
/* The same, for a connection whose handshake is done. */
struct transport *transport_adopt(struct event_base *base, struct tls_socket socket,
                                  struct transport_options options,
                                  const struct transport_handlers *handlers, void *owner,
                                  struct error *error);
/* Closes the transport, and gives its connection to the caller. It is trusted, and its buffers are
 * dropped, so this is for the `secured` handler, or for when the peer is known to wait. */
struct tls_socket transport_detach(struct transport *transport);
/* Drops unsent output. Calls `release` now, or after the running handler has returned. */
void transport_close(struct transport *transport);
/* Has `failed` called from the loop. Input that has arrived is handled first, as it may say why. */
void transport_fail(struct transport *transport, const struct error *cause);
void transport_set_silence_limit(struct transport *transport, int64_t silence_ms);

/* Whether the handshake is done, and the peer has proved that it holds the key. */
bool transport_is_trusted(const struct transport *transport);
/* As tls_key_position, once the transport is trusted. */
int transport_key_position(const struct transport *transport);
/* The TLS session, which stays the transport's. */
SSL *transport_session(const struct transport *transport);

/* Append to the output, and then flush it. Output waits for the end of the handshake. */
struct buffer *transport_output(struct transport *transport);
/* Sends as much as the socket takes now, and the rest from the loop. */
void transport_flush(struct transport *transport);
/* Sends from the loop, so that several small frames can share a packet. */
void transport_flush_soon(struct transport *transport);

#endif
