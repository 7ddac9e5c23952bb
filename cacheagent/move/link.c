#include "cacheagent/move/link.h"

#include <stdlib.h>

#include "common/tcp.h"
#include "common/timer.h"
#include "common/transport.h"

#define HEARTBEAT_MS 250

struct move_link {
    struct transport *transport;
    struct event *heartbeat;
    const struct link_handlers *handlers;
    void *data;
};

static enum transport_input on_input(struct buffer *input, void *owner, struct error *error)
{
    struct move_link *link = owner;
    struct move_frame frame;
    int found = frame_parse(buffer_span(input), &frame, error);

    if (found <= 0)
        return found < 0 ? TRANSPORT_INVALID : TRANSPORT_INCOMPLETE;
    if (frame.type != FRAME_ALIVE && !link->handlers->frame(frame, link->data))
        return TRANSPORT_RETRY;
    buffer_consume(input, FRAME_HEAD_BYTES + frame.body.length);
    return TRANSPORT_TAKEN;
}

static void on_drained(void *owner)
{
    struct move_link *link = owner;

    if (link->handlers->drained)
        link->handlers->drained(link->data);
}

static void on_failed(const char *cause, void *owner)
{
    struct move_link *link = owner;

    link->handlers->failed(cause, link->data);
}

static void release(void *owner)
{
    struct move_link *link = owner;

    event_free(link->heartbeat);
    free(link);
}

static void on_heartbeat(evutil_socket_t fd, short what, void *data)
{
    struct move_link *link = data;

    (void)fd, (void)what;
    if (transport_is_trusted(link->transport) && !buffer_length(link_output(link)))
        frame_put(link_output(link), FRAME_ALIVE, SPAN(""));
    transport_flush_soon(link->transport);
}

static const struct transport_handlers framing = {
    .input = on_input, .drained = on_drained, .failed = on_failed, .release = release};

static struct move_link *allocate(struct event_base *base, const struct link_handlers *handlers,
                                  void *data, struct error *error)
{
    struct move_link *link = calloc(1, sizeof *link);

    if (!link || !(link->heartbeat = event_new(base, -1, EV_PERSIST, on_heartbeat, link))) {
        error_format(error, "out of memory");
        free(link);
        return NULL;
    }
    link_set_handlers(link, handlers, data);
    timer_set_ms(link->heartbeat, HEARTBEAT_MS);
    return link;
}

struct move_link *link_dial(struct event_base *base, struct tls *tls, const char *protocol,
                            uint32_t from, struct endpoint to, const struct link_handlers *handlers,
                            void *data, struct error *error)
{
    struct transport_options options = {
        .bulk = true, .silence_ms = LINK_PATIENCE_MS, .protocol = protocol};
    struct move_link *link = allocate(base, handlers, data, error);
    int fd = link ? tcp_connect(from, to, error) : -1;

    if (fd >= 0 && (link->transport = transport_new(base, tls, fd, options, &framing, link, error)))
        return link;
    if (link)
        release(link);
    return NULL;
}

struct move_link *link_adopt(struct event_base *base, struct tls_socket socket,
                             const struct link_handlers *handlers, void *data, struct error *error)
{
    struct transport_options options = {.bulk = true, .silence_ms = LINK_PATIENCE_MS};
    struct move_link *link = allocate(base, handlers, data, error);

    if (!link) {
        tls_socket_close(socket);
        return NULL;
    }
    if ((link->transport = transport_adopt(base, socket, options, &framing, link, error)))
        return link;
    release(link);
    return NULL;
}

void link_close(struct move_link *link)
{
    if (link)
        transport_close(link->transport);
}

void link_set_handlers(struct move_link *link, const struct link_handlers *handlers, void *data)
{
    link->handlers = handlers;
    link->data = data;
}

void link_set_patience(struct move_link *link, int64_t silence_ms)
{
    transport_set_silence_limit(link->transport, silence_ms);
}

bool link_has_retired_key(const struct move_link *link)
{
    return transport_key_position(link->transport) < 0;
}

struct buffer *link_output(struct move_link *link)
{
    return transport_output(link->transport);
}

void link_flush(struct move_link *link)
{
    transport_flush(link->transport);
}

void link_send(struct move_link *link, enum frame_type type, struct span body)
{
    frame_put(link_output(link), type, body);
    link_flush(link);
}
