#include "cacheagent/net/packet.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/tcp.h"
#include "common/thread.h"

#define SEND_WAIT_MS 5

int socket_set_filter(int fd, const struct sock_filter *program, size_t count)
{
    struct sock_fprog filter;

    memset(&filter, 0, sizeof filter);
    filter.len = count;
    filter.filter = (struct sock_filter *)program;
    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter);
}

void socket_grow_buffer(int fd, int which, int bytes)
{
    int forced = which == SO_RCVBUF ? SO_RCVBUFFORCE : SO_SNDBUFFORCE;

    if (tcp_set_option(fd, SOL_SOCKET, forced, bytes) < 0)
        tcp_set_option(fd, SOL_SOCKET, which, bytes);
}

int packet_open(struct error *error)
{
    struct timeval wait = clock_timeval(SEND_WAIT_MS);
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return error_errno(error, "open a packet socket");
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &wait, sizeof wait);
    return fd;
}

static void *close_socket(void *fd)
{
    close(*(int *)fd);
    free(fd);
    return NULL;
}

void packet_close_in_background(int fd)
{
    int *copy = malloc(sizeof *copy);
    pthread_t thread;

    if (copy) {
        *copy = fd;
        if (thread_start(&thread, close_socket, copy, &(struct error){0}) == 0) {
            pthread_detach(thread);
            return;
        }
    }
    free(copy);
    close(fd);
}

size_t packet_header_bytes(const struct interface *interface)
{
    return memcmp(&interface->mac, &(struct mac){0}, sizeof interface->mac) != 0 ? ETH_HLEN : 0;
}

int packet_bind(int fd, const struct interface *interface, uint16_t type, struct error *error)
{
    struct sockaddr_ll at = {
        .sll_family = AF_PACKET, .sll_protocol = htons(type), .sll_ifindex = (int)interface->index};

    if (bind(fd, (struct sockaddr *)&at, sizeof at) < 0)
        return error_errno(error, "bind a packet socket to %s", interface->name);
    return 0;
}

ssize_t packet_receive(int fd, void *room, size_t size, unsigned *kind)
{
    struct sockaddr_ll from = {0};
    socklen_t from_length = sizeof from;
    ssize_t length =
        recvfrom(fd, room, size, MSG_DONTWAIT | MSG_TRUNC, (struct sockaddr *)&from, &from_length);

    *kind = from.sll_pkttype;
    return length > (ssize_t)size ? 0 : length;
}
