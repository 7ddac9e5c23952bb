#include "cacheagent/move/dialer.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/tcp.h"
#include "common/transport.h"

struct dial {
    struct transport *transport;
    dial_done_fn *done;
    void *data;
};

static void on_secured(void *owner)
{
    struct dial *dial = owner;

    dial->done(transport_detach(dial->transport), NULL, dial->data);
}

static void on_failed(const char *cause, void *owner)
{
    struct dial *dial = owner;

    transport_close(dial->transport);
    dial->done((struct tls_socket){.fd = -1}, cause, dial->data);
}

static struct dial *shake_hands(struct event_base *base, struct tls *tls, int fd,
                                const char *protocol, struct dial wanted, struct error *error)
{
    static const struct transport_handlers handlers = {
        .failed = on_failed, .release = free, .secured = on_secured};
    struct transport_options options = {
        .accepted = !protocol, .handshake_ms = DIAL_PATIENCE_MS, .protocol = protocol};
    struct dial *dial = malloc(sizeof *dial);

    if (!dial) {
        error_format(error, "out of memory");
        close(fd);
        return NULL;
    }
    *dial = wanted;
    if ((dial->transport = transport_new(base, tls, fd, options, &handlers, dial, error)))
        return dial;
    free(dial);
    return NULL;
}

struct dial *dial_begin(struct event_base *base, struct tls *tls, const char *protocol,
                        uint32_t from, struct endpoint to, dial_done_fn *done, void *data,
                        struct error *error)
{
    int fd = tcp_connect(from, to, error);

    return fd < 0 ? NULL
                  : shake_hands(base, tls, fd, protocol, (struct dial){NULL, done, data}, error);
}

struct dial *dial_answer(struct event_base *base, struct tls *tls, int fd, dial_done_fn *done,
                         void *data, struct error *error)
{
    return shake_hands(base, tls, fd, NULL, (struct dial){NULL, done, data}, error);
}

void dial_cancel(struct dial *dial)
{
    if (dial)
        transport_close(dial->transport);
}
