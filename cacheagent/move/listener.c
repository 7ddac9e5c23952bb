#include "cacheagent/move/listener.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#include "cacheagent/move/dialer.h"
#include "common/tcp.h"
#include "common/timer.h"

/* It has one of the two functions. */
struct move_protocol {
    const char *name;
    move_socket_fn *accepted;
    move_first_frame_fn *greeted;
    void *data;
};

struct pending_link {
    struct move_listener *listener;
    struct dial *dial; /* until the handshake is done */
    const struct move_protocol *protocol;
    struct move_link *link;
    struct event *deadline;
    TAILQ_ENTRY(pending_link) others;
};

struct move_listener {
    struct event_base *base;
    struct tls *tls;
    struct move_protocol protocols[TLS_PROTOCOLS_MAX];
    size_t protocol_count;
    struct tcp_listener *socket;
    TAILQ_HEAD(, pending_link) pending; /* oldest first */
    size_t count;
};

static void end_pending(struct pending_link *pending)
{
    TAILQ_REMOVE(&pending->listener->pending, pending, others);
    pending->listener->count--;
    dial_cancel(pending->dial);
    link_close(pending->link);
    event_free(pending->deadline);
    free(pending);
}

static bool on_frame(struct move_frame frame, void *data)
{
    struct pending_link *pending = data;
    struct error error;

    if (pending->protocol->greeted(pending->link, frame, pending->protocol->data, &error) == 0)
        pending->link = NULL;
    else
        link_send(pending->link, FRAME_REFUSE, span_of_string(error.text));
    end_pending(pending);
    return true;
}

static void on_failed(const char *cause, void *pending)
{
    (void)cause;
    end_pending(pending);
}

static void on_deadline(evutil_socket_t fd, short what, void *pending)
{
    (void)fd, (void)what;
    end_pending(pending);
}

static const struct move_protocol *protocol_of(const struct move_listener *listener,
                                               const SSL *session)
{
    size_t i = listener->protocol_count - 1;

    while (i && !tls_speaks(session, listener->protocols[i].name))
        i--;
    return &listener->protocols[i];
}

static void on_secured(struct tls_socket socket, const char *failure, void *data)
{
    static const struct link_handlers handlers = {.frame = on_frame, .failed = on_failed};
    struct pending_link *pending = data;
    struct error error;

    pending->dial = NULL;
    if (failure) {
        end_pending(pending);
        return;
    }
    pending->protocol = protocol_of(pending->listener, socket.session);
    if (pending->protocol->accepted)
        pending->protocol->accepted(socket, pending->protocol->data);
    else
        pending->link = link_adopt(pending->listener->base, socket, &handlers, pending, &error);
    if (!pending->link)
        end_pending(pending);
}

static void on_accept(int fd, struct endpoint peer, void *data)
{
    struct move_listener *listener = data;
    struct pending_link *pending = calloc(1, sizeof *pending);
    struct error error;

    (void)peer;
    if (!pending || !(pending->deadline = evtimer_new(listener->base, on_deadline, pending))) {
        free(pending);
        close(fd);
        return;
    }
    /* The oldest goes, so that idle connections without the key cannot lock other nodes out. */
    if (listener->count == MOVE_LISTENER_PENDING_MAX)
        end_pending(TAILQ_FIRST(&listener->pending));
    pending->listener = listener;
    TAILQ_INSERT_TAIL(&listener->pending, pending, others);
    listener->count++;
    timer_set_ms(pending->deadline, MOVE_LISTENER_PENDING_MS);
    if (!(pending->dial =
              dial_answer(listener->base, listener->tls, fd, on_secured, pending, &error)))
        end_pending(pending);
}

struct move_listener *move_listener_open(struct event_base *base, struct tls *tls,
                                         struct endpoint at, move_first_frame_fn *greeted,
                                         void *data, struct error *error)
{
    struct move_listener *listener = calloc(1, sizeof *listener);

    error_format(error, "out of memory");
    if (!listener || !(listener->socket = tcp_listen(base, at, on_accept, listener, error))) {
        free(listener);
        return NULL;
    }
    listener->base = base;
    listener->tls = tls;
    listener->protocols[listener->protocol_count++] =
        (struct move_protocol){TLS_MOVE_PROTOCOL, NULL, greeted, data};
    TAILQ_INIT(&listener->pending);
    return listener;
}

static void add_protocol(struct move_listener *listener, struct move_protocol protocol)
{
    assert(listener->protocol_count < TLS_PROTOCOLS_MAX);
    listener->protocols[listener->protocol_count++] = protocol;
    tls_add_protocol(listener->tls, protocol.name);
}

void move_listener_add(struct move_listener *listener, const char *protocol,
                       move_socket_fn *accepted, void *data)
{
    add_protocol(listener, (struct move_protocol){protocol, accepted, NULL, data});
}

void move_listener_add_framed(struct move_listener *listener, const char *protocol,
                              move_first_frame_fn *greeted, void *data)
{
    add_protocol(listener, (struct move_protocol){protocol, NULL, greeted, data});
}

void move_listener_close(struct move_listener *listener)
{
    if (!listener)
        return;
    for (struct pending_link *each = TAILQ_FIRST(&listener->pending), *next; each; each = next) {
        next = TAILQ_NEXT(each, others);
        end_pending(each);
    }
    tcp_listener_free(listener->socket);
    free(listener);
}
