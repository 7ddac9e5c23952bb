#include "common/transport.h"

#include <assert.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/tcp.h"
#include "common/timer.h"

#define RECORD_BYTES (16 << 10)
#define RETRY_MS 1
#define BULK_READ_AHEAD_BYTES (128 << 10)
/* Bytes that wait in the kernel delay the next frame as much as bytes that wait here. */
#define BULK_KERNEL_UNSENT_MAX (256 << 10)

struct transport {
    int fd;
    SSL *session;
    struct event *readable, *writable;
    struct event *again;    /* runs another turn without waiting for the socket */
    struct event *deadline; /* runs a turn when the peer may have been silent for too long */
    struct transport_options options;
    const struct transport_handlers *handlers;
    void *owner;
    struct buffer input, output;
    int64_t heard_ms;
    bool trusted;
    bool blocked;  /* the socket has refused output */
    bool failed;   /* `cause` says why */
    bool reported; /* the owner knows of the failure */
    bool in_turn;  /* a handler may be running, so freeing must wait */
    bool closed;
    struct error cause;
};

void transport_fail(struct transport *transport, const struct error *cause)
{
    if (transport->failed)
        return;
    transport->failed = true;
    transport->cause = *cause;
    timer_set_ms(transport->again, 0);
}

static void fail_for_memory(struct transport *transport)
{
    transport_fail(transport, &(struct error){"out of memory"});
}

/* Handles the result of an OpenSSL call that did not succeed. */
static void wait_or_fail(struct transport *transport, int result)
{
    struct error cause;

    if (tls_check_result(transport->session, result, &cause) < 0) {
        transport_fail(transport, &cause);
    } else if (SSL_want_write(transport->session)) {
        transport->blocked = true;
        event_add(transport->writable, NULL);
    }
}

void transport_flush(struct transport *transport)
{
    if (transport->output.failed)
        fail_for_memory(transport);
    while (transport->trusted && !transport->failed && buffer_length(&transport->output)) {
        struct span unsent = buffer_span(&transport->output);

        ERR_clear_error();

        int count =
            SSL_write(transport->session, unsent.data, (int)MIN(unsent.length, RECORD_BYTES));

        if (count <= 0) {
            wait_or_fail(transport, count);
            return;
        }
        buffer_consume(&transport->output, count);
    }
}

void transport_flush_soon(struct transport *transport)
{
    if (transport->trusted)
        event_add(transport->writable, NULL);
}

static void shake_hands(struct transport *transport)
{
    struct error cause;

    ERR_clear_error();

    int result = SSL_do_handshake(transport->session);

    if (result <= 0)
        wait_or_fail(transport, result);
    else if (tls_check_peer(transport->session, &cause) < 0)
        transport_fail(transport, &cause);
    else
        transport->trusted = true;
    if (transport->trusted && transport->handlers->secured)
        transport->handlers->secured(transport->owner);
}

/* Hands every whole frame to the owner. Returns whether more should be read. */
static bool deliver(struct transport *transport)
{
    enum transport_input result = TRANSPORT_TAKEN;
    struct error cause;

    assert(transport->trusted && transport->in_turn);
    while (result == TRANSPORT_TAKEN && !transport->closed && buffer_length(&transport->input))
        result = transport->handlers->input(&transport->input, transport->owner, &cause);
    if (result == TRANSPORT_INVALID)
        transport_fail(transport, &cause);
    if (result == TRANSPORT_RETRY) {
        /* The peer is not silent while it is this side that does not read. */
        transport->heard_ms = clock_now_ms();
        event_del(transport->readable);
        timer_set_ms(transport->again, RETRY_MS);
    }
    return !transport->closed && result != TRANSPORT_INVALID && result != TRANSPORT_RETRY;
}

static void receive(struct transport *transport)
{
    for (size_t total = 0; deliver(transport);) {
        char *room = buffer_reserve(&transport->input, RECORD_BYTES);

        if (!room) {
            fail_for_memory(transport);
            return;
        }
        /* OpenSSL may hold bytes that it has read ahead, for which the socket gives no event. */
        if (total >= TRANSPORT_READ_PER_TURN) {
            timer_set_ms(transport->again, 0);
            return;
        }
        ERR_clear_error();

        int count = SSL_read(transport->session, room, RECORD_BYTES);

        if (count <= 0) {
            event_add(transport->readable, NULL);
            wait_or_fail(transport, count);
            return;
        }
        buffer_commit(&transport->input, count);
        transport->heard_ms = clock_now_ms();
        total += count;
    }
}

/* This runs after reading, so that a stall of this process is not mistaken for the peer's. */
static void check_silence(struct transport *transport)
{
    bool shaking = !transport->trusted && transport->options.handshake_ms;
    int64_t limit_ms = shaking ? transport->options.handshake_ms : transport->options.silence_ms;
    struct error cause;

    if (!limit_ms) {
        event_del(transport->deadline);
        return;
    }

    int64_t left_ms = transport->heard_ms + limit_ms - clock_now_ms();

    if (left_ms < 0) {
        error_format(&cause, "%s %d ms", shaking ? "no answer within" : "no word for",
                     (int)limit_ms);
        transport_fail(transport, &cause);
    } else if (!evtimer_pending(transport->deadline, NULL)) {
        timer_set_ms(transport->deadline, left_ms + 1);
    }
}

static void take_turn(struct transport *transport)
{
    if (!transport->trusted && !transport->failed)
        shake_hands(transport);
    if (transport->trusted && !transport->closed) {
        /* A delayed ACK would have the peer probe for a loss while this side is busy. */
        if (transport->options.bulk)
            tcp_set_option(transport->fd, IPPROTO_TCP, TCP_QUICKACK, 1);
        transport_flush(transport);
        receive(transport);
    }
    if (!transport->closed && transport->blocked && transport->trusted &&
        !buffer_length(&transport->output)) {
        transport->blocked = false;
        if (transport->handlers->drained)
            transport->handlers->drained(transport->owner);
    }
    check_silence(transport);
    if (!transport->closed && transport->failed) {
        transport->reported = true;
        event_del(transport->readable);
        transport->handlers->failed(transport->cause.text, transport->owner);
    }
}

static void free_if_empty(struct buffer *buffer)
{
    if (!buffer_length(buffer) && !buffer->failed)
        buffer_free(buffer);
}

static void on_event(evutil_socket_t fd, short what, void *data)
{
    struct transport *transport = data;

    (void)fd, (void)what;
    assert(!transport->in_turn && !transport->closed);
    if (transport->reported)
        return;
    transport->in_turn = true;
    take_turn(transport);
    transport->in_turn = false;
    if (transport->closed) {
        transport_close(transport);
    } else if (!transport->options.bulk) {
        free_if_empty(&transport->input);
        free_if_empty(&transport->output);
    }
}

static void set_up_session(struct transport *transport)
{
    SSL *session = transport->session;

    SSL_set_mode(session, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    if (!transport->trusted && transport->options.accepted)
        SSL_set_accept_state(session);
    else if (!transport->trusted)
        SSL_set_connect_state(session);
    if (transport->options.bulk) {
        SSL_set_read_ahead(session, 1);
        SSL_set_default_read_buffer_len(session, BULK_READ_AHEAD_BYTES);
        tcp_set_option(transport->fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, BULK_KERNEL_UNSENT_MAX);
    }
}

static void free_transport(struct transport *transport)
{
    timer_free(transport->readable);
    timer_free(transport->writable);
    timer_free(transport->again);
    timer_free(transport->deadline);
    tls_socket_close((struct tls_socket){transport->fd, transport->session});
    buffer_free(&transport->input);
    buffer_free(&transport->output);
    free(transport);
}

struct transport *transport_adopt(struct event_base *base, struct tls_socket socket,
                                  struct transport_options options,
                                  const struct transport_handlers *handlers, void *owner,
                                  struct error *error)
{
    struct transport *transport = malloc(sizeof *transport);
    int fd = socket.fd;

    error_format(error, "out of memory");
    if (!transport) {
        tls_socket_close(socket);
        return NULL;
    }
    *transport = (struct transport){
        .fd = fd,
        .session = socket.session,
        .trusted = SSL_is_init_finished(socket.session),
        .readable = event_new(base, fd, EV_READ | EV_PERSIST, on_event, transport),
        .writable = event_new(base, fd, EV_WRITE, on_event, transport),
        .again = evtimer_new(base, on_event, transport),
        .deadline = evtimer_new(base, on_event, transport),
        .options = options,
        .handlers = handlers,
        .owner = owner,
        .heard_ms = clock_now_ms(),
    };
    if (!transport->readable || !transport->writable || !transport->again || !transport->deadline ||
        event_add(transport->readable, NULL) < 0 || event_add(transport->writable, NULL) < 0) {
        free_transport(transport);
        return NULL;
    }
    set_up_session(transport);
    check_silence(transport);
    return transport;
}

struct transport *transport_new(struct event_base *base, struct tls *tls, int fd,
                                struct transport_options options,
                                const struct transport_handlers *handlers, void *owner,
                                struct error *error)
{
    struct tls_socket socket = {fd, tls_session(tls, error)};

    if (socket.session && SSL_set_fd(socket.session, fd) &&
        (!options.protocol || tls_choose_protocol(socket.session, options.protocol)))
        return transport_adopt(base, socket, options, handlers, owner, error);
    if (socket.session)
        error_format(error, "out of memory");
    tls_socket_close(socket);
    return NULL;
}

struct tls_socket transport_detach(struct transport *transport)
{
    struct tls_socket socket = {transport->fd, transport->session};

    assert(transport->trusted);
    event_del(transport->readable);
    event_del(transport->writable);
    transport->fd = -1;
    transport->session = NULL;
    transport_close(transport);
    return socket;
}

void transport_close(struct transport *transport)
{
    transport->closed = true;
    if (transport->in_turn)
        return;
    transport->handlers->release(transport->owner);
    free_transport(transport);
}

void transport_set_silence_limit(struct transport *transport, int64_t silence_ms)
{
    transport->options.silence_ms = silence_ms;
    timer_set_ms(transport->deadline, 0);
}

bool transport_is_trusted(const struct transport *transport)
{
    return transport->trusted;
}

int transport_key_position(const struct transport *transport)
{
    assert(transport->trusted);
    return tls_key_position(transport->session);
}

SSL *transport_session(const struct transport *transport)
{
    return transport->session;
}

struct buffer *transport_output(struct transport *transport)
{
    return &transport->output;
}
