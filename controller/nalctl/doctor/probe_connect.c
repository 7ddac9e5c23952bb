#include <errno.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/span.h"
#include "common/tcp.h"
#include "controller/nalctl/doctor/probe.h"

#define BATCH_MAX 256
#define REQUEST "version"
#define REQUEST_MIN ((int)sizeof REQUEST + 1)
#define REPLY "VERSION "

static void finish(struct pollfd *socket, struct address_probe *probe, int failure)
{
    probe->failure = failure;
    close(socket->fd);
    socket->fd = -1;
}

static void finish_handshake(struct pollfd *socket, struct address_probe *probe)
{
    struct tcp_info info;
    int failure = 0;

    getsockopt(socket->fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    if (!failure &&
        getsockopt(socket->fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info}) == 0)
        probe->path_mtu = info.tcpi_snd_mss + sizeof(struct iphdr) + sizeof(struct tcphdr) +
                          (info.tcpi_options & TCPI_OPT_TIMESTAMPS ? TCPOLEN_TSTAMP_APPA : 0);
    finish(socket, probe, failure);
}

static ssize_t send_request(int fd, enum probe_kind kind)
{
    char request[IP_MAXPACKET + 1];
    int size = REQUEST_MIN;

    if (kind == PROBE_FULL_SEGMENT)
        getsockopt(fd, IPPROTO_TCP, TCP_MAXSEG, &size, &(socklen_t){sizeof size});
    size = MAX(REQUEST_MIN, MIN(size, IP_MAXPACKET));
    snprintf(request, sizeof request, "%-*s\r\n", size - 2, REQUEST);
    return send(fd, request, size, MSG_NOSIGNAL);
}

static void advance(struct pollfd *socket, struct address_probe *probe, enum probe_kind kind)
{
    char reply[128];
    ssize_t length;

    if (kind == PROBE_HANDSHAKE || (socket->events == POLLOUT && socket->revents & POLLERR)) {
        finish_handshake(socket, probe);
    } else if (socket->events == POLLOUT) {
        socket->events = POLLIN;
        if (send_request(socket->fd, kind) < 0)
            finish(socket, probe, errno);
    } else if ((length = recv(socket->fd, reply, sizeof reply, 0)) < 0) {
        finish(socket, probe, errno);
    } else {
        finish(socket, probe,
               (size_t)length >= strlen(REPLY) && !memcmp(reply, REPLY, strlen(REPLY)) ? 0
                                                                                       : EPROTO);
    }
}

static void run_batch(struct address_probe *probes, size_t count, enum probe_kind kind,
                      uint64_t timeout_ms)
{
    int64_t deadline = clock_now_ms() + (int64_t)timeout_ms, left;
    struct pollfd sockets[BATCH_MAX];
    struct error ignored;
    size_t open = 0;

    for (size_t i = 0; i < count; i++) {
        sockets[i] = (struct pollfd){
            tcp_connect(0, (struct endpoint){probes[i].address, probes[i].port}, &ignored), POLLOUT,
            0};
        probes[i].failure = errno;
        open += sockets[i].fd >= 0;
    }
    while (open && (left = deadline - clock_now_ms()) > 0 && poll(sockets, count, (int)left) > 0) {
        for (size_t i = 0; i < count; i++) {
            if (sockets[i].revents) {
                advance(&sockets[i], &probes[i], kind);
                open -= sockets[i].fd < 0;
            }
        }
    }
    for (size_t i = 0; i < count; i++)
        if (sockets[i].fd >= 0)
            finish(&sockets[i], &probes[i], ETIMEDOUT);
}

void probe_connect(struct address_probe *probes, size_t count, enum probe_kind kind,
                   uint64_t timeout_ms)
{
    struct rlimit limit;
    size_t batch = BATCH_MAX;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur / 4 < batch)
        batch = limit.rlim_cur / 4 + 1;
    for (size_t done = 0; done < count; done += batch)
        run_batch(probes + done, count - done < batch ? count - done : batch, kind, timeout_ms);
}
