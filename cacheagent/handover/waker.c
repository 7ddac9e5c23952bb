#include "cacheagent/handover/waker.h"

#include <net/ethernet.h>
#include <stdlib.h>
#include <unistd.h>

#include "cacheagent/net/socket_list.h"
#include "cacheagent/net/tcp_segment.h"
#include "common/buffer.h"
#include "common/log.h"
#include "common/timer.h"

/* The first comes after half a lease, and each wait is twice the last. */
#define ROUNDS 6
#define PROBES_PER_MS 16
/* The states in which a client may still expect something. */
#define OPEN_STATES                                                                                \
    (1U << TCP_ESTABLISHED | 1U << TCP_CLOSE_WAIT | 1U << TCP_FIN_WAIT1 | 1U << TCP_CLOSING |      \
     1U << TCP_LAST_ACK)

struct waker {
    const struct nal_pool *pool;
    struct mnl_socket *diag;
    int injector;
    struct event *timer;
    struct buffer remembered, found; /* of struct waker_connection */
    bool probes_remembered;
    int round;
    int64_t wait_ms;
    size_t position; /* within the round, which takes the found ones first */
};

static size_t count_of(const struct buffer *list)
{
    return buffer_length(list) / sizeof(struct waker_connection);
}

static struct waker_connection *entry(const struct buffer *list, size_t index)
{
    return (struct waker_connection *)(list->data + list->start) + index;
}

static void add(struct buffer *list, const struct waker_connection *connection)
{
    if (count_of(list) == WAKER_CONNECTIONS_MAX)
        buffer_consume(list, sizeof *connection);
    buffer_append(list, span_of(connection, sizeof *connection));
}

void waker_remember(struct waker *waker, const struct waker_connection *connection)
{
    if (waker)
        add(&waker->remembered, connection);
}

void waker_forget(struct waker *waker, uint32_t address)
{
    if (!waker)
        return;

    struct buffer *list = &waker->remembered;
    size_t kept = 0;

    for (size_t i = 0; i < count_of(list); i++)
        if (entry(list, i)->server.address != address)
            *entry(list, kept++) = *entry(list, i);
    list->end = list->start + kept * sizeof(struct waker_connection);
}

void waker_see_forwarded(struct waker *waker, struct span frame)
{
    struct tcp_segment segment;

    if (frame.length > ETH_HLEN && tcp_segment_parse(span_skip(frame, ETH_HLEN), &segment) &&
        segment.flags & TH_SYN)
        waker_remember(waker, &(struct waker_connection){.server = segment.to,
                                                         .client = segment.from,
                                                         .receive_sequence = segment.sequence + 1});
}

static void on_found(struct endpoint local, struct endpoint peer, void *data)
{
    struct waker *waker = data;

    if (nal_pool_block_set(waker->pool, local.address) >= 0)
        add(&waker->found, &(struct waker_connection){.server = local, .client = peer});
}

void waker_find_local(struct waker *waker)
{
    struct error error;

    if (waker &&
        socket_list(waker->diag, waker->pool->port, OPEN_STATES, on_found, waker, &error) < 0)
        log_warning("clients that wait for a reply may not be woken: %s", error.text);
}

/* Like a keep-alive probe, it lies before the client's window and has no data, so the client only
 * answers it. A number that is a guess or long out of date may fall into the window by chance, and
 * get no answer. So every other round tries the opposite side of the sequence space.
 *
 * NAT does not translate a probe that is far from the window, so its host answers with a reset,
 * whose number is the probe's acknowledgement. That is therefore an old one, or the reset would end
 * a live connection. It lies two back, since Linux takes a reset that is one back after a FIN. */
static void probe(const struct waker *waker, const struct waker_connection *connection)
{
    struct tcp_segment segment = {.from = connection->server,
                                  .to = connection->client,
                                  .sequence = connection->send_sequence - 1 +
                                              (waker->round % 2 ? 0 : 1U << 31),
                                  .acknowledged = connection->receive_sequence - 2,
                                  .flags = TH_ACK};

    inject_segment(waker->injector, &segment);
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
    struct waker *waker = data;
    size_t found = count_of(&waker->found),
           all = found + (waker->probes_remembered ? count_of(&waker->remembered) : 0);

    (void)fd, (void)what;
    for (int i = 0; i < PROBES_PER_MS && waker->position < all; i++, waker->position++)
        probe(waker, waker->position < found ? entry(&waker->found, waker->position)
                                             : entry(&waker->remembered, waker->position - found));
    if (waker->position < all) {
        timer_set_ms(waker->timer, 1);
    } else if (++waker->round < ROUNDS) {
        waker->position = 0;
        timer_set_ms(waker->timer, waker->wait_ms *= 2);
    } else {
        waker->probes_remembered = false;
        buffer_free(&waker->found);
    }
}

static void begin_rounds(struct waker *waker, int64_t lease_ms)
{
    waker->round = 0;
    waker->position = 0;
    waker->wait_ms = lease_ms / 2;
    timer_set_ms(waker->timer, waker->wait_ms);
}

void waker_probe_local(struct waker *waker, int64_t lease_ms)
{
    if (waker && count_of(&waker->found))
        begin_rounds(waker, lease_ms);
}

void waker_probe_all(struct waker *waker, int64_t lease_ms)
{
    if (!waker)
        return;
    waker->probes_remembered = true;
    begin_rounds(waker, lease_ms);
}

struct waker *waker_open(struct event_base *base, const struct nal_pool *pool, struct error *error)
{
    struct waker *waker = calloc(1, sizeof *waker);

    error_format(error, "out of memory");
    if (!waker)
        return NULL;
    waker->pool = pool;
    if ((waker->injector = injector_open(error)) >= 0 &&
        (waker->timer = evtimer_new(base, on_timer, waker)) &&
        (waker->diag = netlink_open(NETLINK_SOCK_DIAG, 0, error)))
        return waker;
    waker_close(waker);
    return NULL;
}

void waker_close(struct waker *waker)
{
    if (!waker)
        return;
    timer_free(waker->timer);
    if (waker->diag)
        mnl_socket_close(waker->diag);
    if (waker->injector >= 0)
        close(waker->injector);
    buffer_free(&waker->remembered);
    buffer_free(&waker->found);
    free(waker);
}
