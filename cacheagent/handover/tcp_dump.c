/* Reading a connection's state out of the kernel. */
#include "cacheagent/handover/tcp_repair.h"

#include <errno.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/param.h>

#include "common/tcp.h"

/* A packet that was on its way up the stack when the alias went can still change the socket. */
#define ATTEMPTS 4
/* The send queue's first packet may begin with bytes that are acknowledged. */
#define PEEK_SLACK (64 << 10)

/* What tells whether a socket has changed. The lengths count a FIN of ours, but not the peer's. */
struct queues {
    uint32_t receive_sequence;
    int unread;
    int unacknowledged; /* sent or not */
    int unsent;
};

static int get(int fd, int name, void *value, socklen_t length)
{
    return getsockopt(fd, IPPROTO_TCP, name, value, &length);
}

static int select_queue(int fd, int queue)
{
    return tcp_set_option(fd, IPPROTO_TCP, TCP_REPAIR_QUEUE, queue);
}

static int measure(int fd, struct queues *queues)
{
    if (get(fd, TCP_QUEUE_SEQ, &queues->receive_sequence, sizeof(uint32_t)) < 0 ||
        ioctl(fd, SIOCINQ, &queues->unread) < 0 || ioctl(fd, SIOCOUTQ, &queues->unacknowledged) < 0)
        return -1;
    queues->unsent = 0;
    return queues->unacknowledged ? ioctl(fd, SIOCOUTQNSD, &queues->unsent) : 0;
}

/* The last `length` bytes of the selected queue. */
static bool peek(int fd, char *room, size_t size, size_t length, struct span *bytes)
{
    ssize_t count = length ? recv(fd, room, size, MSG_PEEK | MSG_DONTWAIT) : 0;

    if (count < (ssize_t)length)
        return false;
    *bytes = span_of(room + count - length, length);
    return true;
}

static int read_queues(int fd, const struct queues *queues, bool fin_queued,
                       struct tcp_image *image, struct tcp_leftovers *leftovers,
                       struct buffer *scratch)
{
    size_t unread = queues->unread;
    size_t queued = queues->unacknowledged - (fin_queued && queues->unacknowledged);
    size_t unsent = queues->unsent - (fin_queued && queues->unsent);
    char *room = buffer_reserve(scratch, unread + queued + PEEK_SLACK);
    struct span sending = SPAN("");
    uint32_t end = 0;

    if (!room || unsent > queued || !peek(fd, room, unread, unread, &leftovers->unread))
        return -1;

    /* While this queue is selected the kernel takes for sent what it would send, so not for long.
     */
    bool read = select_queue(fd, TCP_SEND_QUEUE) == 0 &&
                get(fd, TCP_QUEUE_SEQ, &end, sizeof end) == 0 &&
                peek(fd, room + unread, queued + PEEK_SLACK, queued, &sending);

    if (select_queue(fd, TCP_RECV_QUEUE) < 0 || !read)
        return -1;
    image->receive_sequence = queues->receive_sequence;
    image->send_sequence = end - (uint32_t)queues->unacknowledged;
    image->unacknowledged = span_of(sending.data, queued - unsent);
    leftovers->unsent = span_skip(sending, queued - unsent);
    return 0;
}

void tcp_image_normalize(struct tcp_image *image)
{
    /* Without this option a rebuilt socket keeps the scale that it chose for itself on connecting,
     * and the peer then sees a window hundreds of times too small. */
    if (!(image->options & TCPI_OPT_WSCALE))
        image->send_scale = image->receive_scale = 0;
    image->options |= TCPI_OPT_WSCALE;
    /* Since Linux 6.7 the lowest bit gives the unit, and before that it is part of the time. */
    if ((image->timestamp & 1) != !!(image->options & TCP_OPTION_MICROSECONDS))
        image->timestamp++;
}

static int read_options(int fd, const struct tcp_info *info, struct tcp_image *image)
{
    int mss = 0;

    if (get(fd, TCP_MAXSEG, &mss, sizeof mss) < 0 ||
        get(fd, TCP_TIMESTAMP, &image->timestamp, sizeof image->timestamp) < 0 ||
        get(fd, TCP_REPAIR_WINDOW, &image->window, sizeof image->window) < 0)
        return -1;
    image->mss = (uint16_t)mss;
    image->options = info->tcpi_options;
    image->send_scale = info->tcpi_snd_wscale;
    image->receive_scale = info->tcpi_rcv_wscale;
    /* The kernel has taken the room for timestamps off what it advertised. */
    image->advertised_mss = (uint16_t)MIN(
        info->tcpi_advmss + (image->options & TCPI_OPT_TIMESTAMPS ? TCPOLEN_TSTAMP_APPA : 0),
        UINT16_MAX);
    tcp_image_normalize(image);
    return 0;
}

static enum tcp_dump attempt(int fd, struct tcp_image *image, struct tcp_leftovers *leftovers,
                             struct buffer *scratch)
{
    struct queues before = {0}, after = {0};
    struct tcp_info info;

    if (measure(fd, &before) < 0 || get(fd, TCP_INFO, &info, sizeof info) < 0)
        return TCP_DUMP_FAILED;

    unsigned state = info.tcpi_state;
    bool both_closed = state == TCP_LAST_ACK || state == TCP_CLOSING;
    bool fin_queued = both_closed || state == TCP_FIN_WAIT1;

    if (state == TCP_CLOSE || state == TCP_FIN_WAIT2)
        return TCP_DUMP_OVER;
    if (read_options(fd, &info, image) < 0 ||
        read_queues(fd, &before, fin_queued, image, leftovers, scratch) < 0 ||
        measure(fd, &after) < 0 || before.receive_sequence != after.receive_sequence ||
        before.unacknowledged != after.unacknowledged)
        return TCP_DUMP_FAILED;
    image->peer_closed = both_closed || state == TCP_CLOSE_WAIT;
    image->owes_ack = before.unread || image->window.rcv_wup != image->receive_sequence;
    return TCP_DUMP_DONE;
}

/* Most connections have nothing queued, and then half the calls will do. Nothing is written to it
 * any more, and what arrives meanwhile shows in the last of them. */
static bool read_idle(int fd, struct tcp_image *image, struct tcp_leftovers *leftovers)
{
    struct tcp_info info;
    int count;

    if (ioctl(fd, SIOCOUTQ, &count) < 0 || count || get(fd, TCP_INFO, &info, sizeof info) < 0 ||
        info.tcpi_state != TCP_ESTABLISHED || read_options(fd, &info, image) < 0 ||
        select_queue(fd, TCP_SEND_QUEUE) < 0 ||
        get(fd, TCP_QUEUE_SEQ, &image->send_sequence, sizeof(uint32_t)) < 0 ||
        select_queue(fd, TCP_RECV_QUEUE) < 0 ||
        get(fd, TCP_QUEUE_SEQ, &image->receive_sequence, sizeof(uint32_t)) < 0)
        return false;
    image->unacknowledged = leftovers->unsent = leftovers->unread = SPAN("");
    image->peer_closed = false;
    image->owes_ack = image->window.rcv_wup != image->receive_sequence;
    /* Unlike SIOCINQ, this sees a FIN too. */
    return recv(fd, &count, 1, MSG_PEEK | MSG_DONTWAIT) < 0 && errno == EAGAIN;
}

/* The socket could send without its address (net/keepalive.h). If it did so after the dump, the
 * peer would acknowledge bytes that the new socket has never sent, or take that socket's timestamps
 * for old ones. Without IP_TRANSPARENT it finds no route. */
static bool freeze(int fd)
{
    return tcp_set_option(fd, IPPROTO_IP, IP_TRANSPARENT, 0) == 0 &&
           tcp_set_option(fd, IPPROTO_TCP, TCP_REPAIR, TCP_REPAIR_ON) == 0;
}

/* A socket that has sent something since the alias went still has the route for that. Binding it to
 * no interface drops the route. */
static bool drop_route(int fd)
{
    return setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, "", 0) == 0;
}

bool tcp_repair_mute(int fd)
{
    return tcp_set_option(fd, IPPROTO_IP, IP_TRANSPARENT, 0) == 0 && drop_route(fd);
}

/* A target before Linux 6.7 would count on in milliseconds from a time in microseconds, and so fall
 * behind the old socket by more than any lead. */
bool tcp_repair_dump_dormant(int fd, struct tcp_image *image)
{
    struct tcp_leftovers none;

    if (freeze(fd) && read_idle(fd, image, &none) && !image->owes_ack &&
        !(image->options & TCP_OPTION_MICROSECONDS)) {
        image->timestamp += TCP_DORMANT_LEAD_MS;
        return true;
    }
    tcp_repair_end(fd);
    return false;
}

enum tcp_dump tcp_repair_dump(int fd, struct tcp_image *image, struct tcp_leftovers *leftovers,
                              struct buffer *scratch, struct error *error)
{
    enum tcp_dump result = TCP_DUMP_FAILED;
    bool frozen = freeze(fd);

    if (frozen && read_idle(fd, image, leftovers))
        return TCP_DUMP_DONE;
    if (frozen && drop_route(fd) && select_queue(fd, TCP_RECV_QUEUE) == 0)
        for (int i = 0; i < ATTEMPTS && result == TCP_DUMP_FAILED; i++)
            result = attempt(fd, image, leftovers, scratch);
    if (result == TCP_DUMP_FAILED) {
        error_format(error, "its socket could not be read out");
        tcp_repair_end(fd);
    }
    return result;
}
