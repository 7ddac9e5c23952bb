#include "cacheagent/handover/handshakes.h"

#include <net/if_arp.h>
#include <stdlib.h>
#include <unistd.h>

#include "cacheagent/net/packet.h"
#include "cacheagent/net/socket_list.h"
#include "cacheagent/net/tcp_segment.h"
#include "common/clock.h"
#include "common/tcp.h"

#define HEADERS_MAX 120 /* IP's and TCP's, with every option */
#define CAPTURE_BUFFER (4 << 20)
#define CAPTURES_PER_CALL 8192
/* The client's true window comes with its first segment. */
#define ASSUMED_WINDOW 64
/* A SYN-ACK is repeated after this, and then at doubling intervals. */
#define REPEAT_FIRST_MS 250
#define REPEAT_LAST_MS 8000

struct handshake {
    struct endpoint client;
    struct endpoint server;
    bool syn_repeated;
    int64_t wait_ms;
    int64_t due_ms;
    size_t syn_ack_length; /* 0 until it has been ended */
    char syn_ack[HEADERS_MAX];
};

struct handshakes {
    struct mnl_socket *diag;
    const struct interface *interface;
    int injector;
    /* Hears what the host sends. That costs every packet a copy, so it is -1 unless needed. */
    int capture;
    struct event *timer;
    size_t count;
    struct handshake each[HANDSHAKES_MAX];
};

/* One call of count_under_way. */
struct handshake_count {
    struct handshakes *handshakes;
    struct endpoint server;
    struct client_list clients;
    bool hasten;
    int count;
};

int handshakes_bar(int listener, struct error *error)
{
    /* Only the SYNs that are injected from here pass. They come by the loopback interface, and
     * unlike those of this host's own clients they have no options. */
    static const struct sock_filter no_syn[] = {
        FILTER_LOAD(BPF_B, TCP_FLAGS_AT),
        FILTER_SKIP(BPF_JSET, TH_SYN, 0, 4),
        FILTER_LOAD_FACT(SKF_AD_HATYPE),
        FILTER_SKIP(BPF_JEQ, ARPHRD_LOOPBACK, 0, 3),
        FILTER_LOAD(BPF_B, TCP_HEADER_LENGTH_AT),
        FILTER_SKIP(BPF_JEQ, TCP_HEADER_LENGTH_PLAIN, 0, 1),
        FILTER_ACCEPT,
        FILTER_REJECT,
    };

    if (socket_set_filter(listener, no_syn, COUNT_OF(no_syn)) < 0)
        return error_errno(error, "close the listener to new connections");
    return 0;
}

void handshakes_unbar(int fd)
{
    tcp_set_option(fd, SOL_SOCKET, SO_DETACH_FILTER, 0);
}

static bool same(struct endpoint a, struct endpoint b)
{
    return a.address == b.address && a.port == b.port;
}

static struct handshake *find(struct handshakes *handshakes, struct endpoint client,
                              struct endpoint server)
{
    for (size_t i = 0; i < handshakes->count; i++)
        if (same(handshakes->each[i].client, client) && same(handshakes->each[i].server, server))
            return &handshakes->each[i];
    return NULL;
}

static void answer(struct handshakes *handshakes, struct handshake *handshake,
                   const struct tcp_segment *sent, struct span packet)
{
    struct tcp_segment reply = {.from = sent->to, .to = sent->from, .window = ASSUMED_WINDOW};

    if (sent->flags & TH_SYN) {
        memcpy(handshake->syn_ack, packet.data, packet.length);
        tcp_segment_set_checksum(handshake->syn_ack, packet.length);
        handshake->syn_ack_length = packet.length;
        reply.flags = TH_ACK;
        reply.sequence = sent->acknowledged;
        reply.acknowledged = sent->sequence + 1;
    } else if (sent->flags == TH_ACK && !handshake->syn_repeated) {
        handshake->syn_repeated = true;
        reply.flags = TH_SYN;
        reply.sequence = sent->acknowledged - 1;
    } else {
        return;
    }
    inject_segment(handshakes->injector, &reply);
}

static void read_captures(struct handshakes *handshakes)
{
    char frame[ETH_HLEN + HEADERS_MAX];
    ssize_t header = (ssize_t)packet_header_bytes(handshakes->interface);
    unsigned kind;

    for (int i = 0; i < CAPTURES_PER_CALL; i++) {
        ssize_t length = packet_receive(handshakes->capture, frame, header + HEADERS_MAX, &kind);
        struct span packet = span_of(frame + header, length > header ? length - header : 0);
        struct handshake *handshake;
        struct tcp_segment sent;

        if (length < 0)
            return;
        if ((packet.length = tcp_segment_parse(packet, &sent)) && !sent.has_data &&
            (handshake = find(handshakes, sent.to, sent.from)))
            answer(handshakes, handshake, &sent, packet);
    }
}

static int start_capture(struct handshakes *handshakes, struct error *error)
{
    static const struct sock_filter short_and_outgoing[] = {
        FILTER_LOAD_FACT(SKF_AD_PKTTYPE),
        FILTER_SKIP(BPF_JEQ, PACKET_OUTGOING, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_LEN, 0),
        FILTER_SKIP(BPF_JGT, ETH_HLEN + HEADERS_MAX, 1, 0),
        FILTER_ACCEPT,
        FILTER_REJECT,
    };
    struct timeval later = clock_timeval(REPEAT_FIRST_MS);

    evtimer_add(handshakes->timer, &later);
    if (handshakes->capture >= 0)
        return 0;
    if ((handshakes->capture = packet_open(error)) < 0)
        return -1;
    socket_grow_buffer(handshakes->capture, SO_RCVBUF, CAPTURE_BUFFER);
    socket_set_filter(handshakes->capture, short_and_outgoing, COUNT_OF(short_and_outgoing));
    return packet_bind(handshakes->capture, handshakes->interface, ETH_P_ALL, error);
}

static void on_found(struct endpoint server, struct endpoint client, void *data)
{
    struct handshake_count *counting = data;
    struct handshakes *handshakes = counting->handshakes;
    struct handshake *handshake = find(handshakes, client, counting->server);

    if (!same(server, counting->server) || !client_list_find(counting->clients, client.address))
        return;
    counting->count++;
    if (!counting->hasten || (!handshake && handshakes->count == HANDSHAKES_MAX))
        return;
    if (!handshake)
        handshake = &handshakes->each[handshakes->count++];
    *handshake = (struct handshake){.client = client,
                                    .server = counting->server,
                                    .wait_ms = REPEAT_FIRST_MS,
                                    .due_ms = clock_now_ms() + REPEAT_FIRST_MS};

    /* Without flags it can neither end nor abort the handshake. Outside the window, as a random
     * number nearly always is, it draws an ACK; with data, even when such ACKs are rationed. */
    struct tcp_segment stray = {.from = client,
                                .to = counting->server,
                                .sequence = (uint32_t)random() << 1,
                                .has_data = true};

    inject_segment(handshakes->injector, &stray);
}

/* Returns how many of those clients' are under way at `at`. With `hasten` it also sets about ending
 * them. */
static int count_under_way(struct handshakes *handshakes, struct endpoint at,
                           struct client_list clients, bool hasten, struct error *error)
{
    struct handshake_count counting = {
        .handshakes = handshakes, .server = at, .clients = clients, .hasten = hasten};

    if ((hasten && start_capture(handshakes, error) < 0) ||
        socket_list(handshakes->diag, at.port, 1U << TCP_SYN_RECV, on_found, &counting, error) < 0)
        return -1;
    if (hasten)
        read_captures(handshakes);
    return counting.count;
}

int handshakes_settle(struct handshakes *handshakes, struct handshakes_wait *wait,
                      struct endpoint at, struct client_list clients, int64_t now_us,
                      uint64_t *resets, struct error *error)
{
    int64_t waited_us = now_us - wait->began_us;
    int count =
        count_under_way(handshakes, at, clients, waited_us >= HANDSHAKES_HASTEN_AFTER_US, error);

    if (count < 0)
        return -1;
    wait->counts++;
    if (count && (waited_us < HANDSHAKES_SETTLE_MAX_US || wait->counts < HANDSHAKES_COUNTS_MIN))
        return 0;
    *resets += count;
    return 1;
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
    struct timeval later = clock_timeval(REPEAT_FIRST_MS);
    struct handshakes *handshakes = data;
    int64_t now_ms = clock_now_ms();

    (void)fd, (void)what;
    for (size_t i = handshakes->count; i--;) {
        struct handshake *each = &handshakes->each[i];

        if (now_ms < each->due_ms)
            continue;
        if (each->syn_ack_length)
            inject_packet(handshakes->injector, span_of(each->syn_ack, each->syn_ack_length));
        each->wait_ms *= 2;
        each->due_ms = now_ms + each->wait_ms;
        if (!each->syn_ack_length || each->wait_ms > REPEAT_LAST_MS)
            *each = handshakes->each[--handshakes->count];
    }
    if (handshakes->capture >= 0)
        close(handshakes->capture);
    handshakes->capture = -1;
    if (handshakes->count)
        evtimer_add(handshakes->timer, &later);
}

struct handshakes *handshakes_open(struct event_base *base, const struct interface *interface,
                                   int injector, struct mnl_socket *diag, struct error *error)
{
    struct handshakes *handshakes = calloc(1, sizeof *handshakes);

    error_format(error, "out of memory");
    if (!handshakes)
        return NULL;
    handshakes->interface = interface;
    handshakes->injector = injector;
    handshakes->diag = diag;
    handshakes->capture = -1;
    /* The count shows whether this kernel has sock_diag. */
    if ((handshakes->timer = evtimer_new(base, on_timer, handshakes)) &&
        count_under_way(handshakes, (struct endpoint){0}, client_list_everyone(), false, error) >=
            0)
        return handshakes;
    handshakes_close(handshakes);
    return NULL;
}

void handshakes_close(struct handshakes *handshakes)
{
    if (!handshakes)
        return;
    if (handshakes->timer)
        event_free(handshakes->timer);
    if (handshakes->capture >= 0)
        close(handshakes->capture);
    free(handshakes);
}
