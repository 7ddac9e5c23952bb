/* Putting a connection's state into a new socket. The kernel insists on the order of the steps. */
#include "cacheagent/handover/tcp_repair.h"

#include <errno.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/net/keepalive.h"
#include "cacheagent/net/packet.h"
#include "common/tcp.h"

#ifndef SO_BUF_LOCK
#define SO_BUF_LOCK 72
#endif

/* That of plain Ethernet, less the room for timestamps. A blank socket has it, which saves most
 * connections a call. */
#define USUAL_MSS 1448
/* What TCP_MAXSEG accepts. */
#define MSS_MIN 88
#define MSS_MAX INT16_MAX
#define QUEUE_CHUNK (64 << 10)
/* What a new socket's buffers hold for certain. */
#define SEND_ROOM (4 << 10)
#define RECEIVE_ROOM (64 << 10)
/* The peer has sent its FIN and will send no other: do not wait for one. */
#define CLOSED_LINGER_S 1

static int set(int fd, int name, uint32_t value)
{
    return tcp_set_option(fd, IPPROTO_TCP, name, (int)value);
}

int tcp_repair_open(struct endpoint local, struct error *error)
{
    struct sockaddr_in from = endpoint_sockaddr(local);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd >= 0 && set(fd, TCP_REPAIR, TCP_REPAIR_ON) == 0 &&
        set(fd, TCP_REPAIR_QUEUE, TCP_RECV_QUEUE) == 0 && set(fd, TCP_MAXSEG, USUAL_MSS) == 0 &&
        keepalive_outlive_address(fd) == 0 && bind(fd, (struct sockaddr *)&from, sizeof from) == 0)
        return fd;
    error_format_errno(error, "open a socket in repair mode");
    if (fd >= 0)
        close(fd);
    return -1;
}

int tcp_repair_probe(struct error *error)
{
    int fd = tcp_repair_open((struct endpoint){0}, error);

    return fd < 0 ? -1 : close(fd);
}

static enum tcp_rebuild connect_silently(int fd, const struct tcp_image *image,
                                         uint32_t send_sequence, struct error *error)
{
    struct sockaddr_in to = endpoint_sockaddr(image->peer);
    int mss = (image->advertised_mss ? image->advertised_mss : image->mss) -
              (image->options & TCPI_OPT_TIMESTAMPS ? TCPOLEN_TSTAMP_APPA : 0);

    /* This becomes what the socket believes that it has advertised, which the next dump reads. */
    if (mss != USUAL_MSS)
        set(fd, TCP_MAXSEG, MIN(MAX(mss, MSS_MIN), MSS_MAX));
    if (set(fd, TCP_QUEUE_SEQ, image->receive_sequence) == 0 &&
        set(fd, TCP_REPAIR_QUEUE, TCP_SEND_QUEUE) == 0 &&
        set(fd, TCP_QUEUE_SEQ, send_sequence) == 0 &&
        connect(fd, (struct sockaddr *)&to, sizeof to) == 0)
        return TCP_REBUILD_DONE;

    bool taken = errno == EADDRNOTAVAIL;

    error_format_errno(error, "connect a socket in repair mode");
    return taken ? TCP_REBUILD_PORTS_TAKEN : TCP_REBUILD_FAILED;
}

static int restore_options(int fd, const struct tcp_image *image)
{
    struct tcp_repair_opt options[4] = {
        {TCPOPT_MAXSEG, image->mss},
        {TCPOPT_WINDOW, image->send_scale | (uint32_t)image->receive_scale << 16}};
    size_t count = 2;

    if (image->options & TCPI_OPT_SACK)
        options[count++] = (struct tcp_repair_opt){TCPOPT_SACK_PERMITTED, 0};
    if (image->options & TCPI_OPT_TIMESTAMPS)
        options[count++] = (struct tcp_repair_opt){TCPOPT_TIMESTAMP, 0};
    if (setsockopt(fd, IPPROTO_TCP, TCP_REPAIR_OPTIONS, options, count * sizeof *options) < 0)
        return -1;
    /* The lowest bit gives the unit, so the time was rounded down. The peer drops a segment whose
     * time is before one that it has seen. A kernel that knows no microseconds counts on in
     * milliseconds, which the peer cannot tell. */
    return set(fd, TCP_TIMESTAMP, image->timestamp + 2);
}

/* The kernel does not time what is written in repair mode, so this byte is written outside it. It
 * cannot leave, as the send window is still zero. Back in repair mode, the push that uncorking
 * makes takes it for sent. Only whole packets are timed, so MSG_EOR keeps it in one of its own. */
static int queue_timed_byte(int fd)
{
    bool written = set(fd, TCP_REPAIR, TCP_REPAIR_OFF_NO_WP) == 0 &&
                   send(fd, "", 1, MSG_EOR | MSG_NOSIGNAL) == 1;

    if (set(fd, TCP_REPAIR, TCP_REPAIR_ON) < 0 || !written ||
        set(fd, TCP_REPAIR_QUEUE, TCP_SEND_QUEUE) < 0)
        return -1;
    return set(fd, TCP_CORK, 0);
}

static int restore_send_queue(int fd, struct span bytes)
{
    if (bytes.length > SEND_ROOM) {
        socket_grow_buffer(fd, SO_SNDBUF, (int)bytes.length + QUEUE_CHUNK);
        tcp_set_option(fd, SOL_SOCKET, SO_BUF_LOCK, 0);
    }
    while (bytes.length) {
        ssize_t count = send(fd, bytes.data,
                             bytes.length < QUEUE_CHUNK ? bytes.length : QUEUE_CHUNK, MSG_NOSIGNAL);

        if (count <= 0)
            return -1;
        bytes = span_skip(bytes, count);
    }
    return 0;
}

static int restore_window(int fd, const struct tcp_image *image)
{
    /* The peer may fill the window that it was given. This grows the buffer to match and, unlike
     * SO_RCVBUF, leaves the kernel free to tune it. */
    if (image->window.rcv_wnd > RECEIVE_ROOM) {
        tcp_set_option(fd, SOL_SOCKET, SO_RCVLOWAT, (int)(image->window.rcv_wnd & INT32_MAX));
        tcp_set_option(fd, SOL_SOCKET, SO_RCVLOWAT, 1);
    }
    if (image->peer_closed)
        set(fd, TCP_LINGER2, CLOSED_LINGER_S);
    if (setsockopt(fd, IPPROTO_TCP, TCP_REPAIR_WINDOW, &image->window, sizeof image->window) < 0)
        return -1;
    /* The segment size was worked out on connecting, before the peer's MSS and window were known. A
     * segment that is larger than the window would leave only on a timer. Setting IP options, even
     * none, makes the kernel work the size out again. */
    return setsockopt(fd, IPPROTO_IP, IP_OPTIONS, "", 0);
}

enum tcp_rebuild tcp_repair_rebuild(int fd, const struct tcp_image *image, struct error *error)
{
    enum tcp_rebuild result = connect_silently(fd, image, image->send_sequence - 1, error);

    if (result != TCP_REBUILD_DONE)
        return result;
    if (restore_options(fd, image) < 0 || queue_timed_byte(fd) < 0 || restore_window(fd, image) < 0)
        return error_errno(error, "restore its TCP options");
    if (restore_send_queue(fd, image->unacknowledged) < 0)
        return error_errno(error, "restore %zu unacknowledged bytes", image->unacknowledged.length);
    return TCP_REBUILD_DONE;
}

enum tcp_rebuild tcp_repair_rebuild_dormant(int fd, const struct tcp_image *image,
                                            struct error *error)
{
    enum tcp_rebuild result = connect_silently(fd, image, image->send_sequence, error);

    if (result == TCP_REBUILD_DONE &&
        (restore_options(fd, image) < 0 || restore_window(fd, image) < 0 || !tcp_repair_mute(fd)))
        return error_errno(error, "restore its TCP options");
    return result;
}

void tcp_repair_end(int fd)
{
    tcp_set_option(fd, IPPROTO_TCP, TCP_REPAIR, TCP_REPAIR_OFF_NO_WP);
    /* Leaving repair mode clears this, and the socket's TIME_WAIT would then bar a new listener. */
    tcp_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    tcp_set_option(fd, IPPROTO_IP, IP_TRANSPARENT, 1);
}

static uint16_t scaled(uint32_t window, unsigned scale)
{
    return (uint16_t)MIN(window >> scale, UINT16_MAX);
}

struct tcp_segment tcp_repair_first_ack(struct endpoint local, const struct tcp_image *image)
{
    return (struct tcp_segment){.from = image->peer,
                                .to = local,
                                .sequence = image->receive_sequence,
                                .acknowledged = image->send_sequence,
                                .window = scaled(image->window.snd_wnd, image->send_scale),
                                .flags = TH_ACK};
}

struct tcp_segment tcp_repair_first_ack_prompt(struct endpoint local, const struct tcp_image *image)
{
    uint32_t used = image->receive_sequence - image->window.rcv_wup;
    uint32_t window = image->window.rcv_wnd - MIN(used, image->window.rcv_wnd);

    return (struct tcp_segment){.from = local,
                                .to = image->peer,
                                .sequence = image->send_sequence - 1,
                                .acknowledged = image->receive_sequence,
                                .window = scaled(window, image->receive_scale),
                                .flags = TH_ACK,
                                .has_data = true};
}

struct tcp_segment tcp_repair_ack_prompt(struct endpoint local, const struct tcp_image *image)
{
    /* Like a keep-alive probe, it lies just before the window, so its ACK is not read. That is an
     * old one because NAT may give the segment another port, and the reset that it then draws
     * reaches the peer with this number. */
    return (struct tcp_segment){.from = image->peer,
                                .to = local,
                                .sequence = image->window.rcv_wup - 1,
                                .acknowledged = image->send_sequence - 1,
                                .flags = TH_ACK};
}
