#include "cacheagent/engine/builtin/serve/listener.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/serve/request_path.h"
#include "cacheagent/net/keepalive.h"
#include "common/tcp.h"

#define ACCEPTS_PER_EVENT 16
#define ACCEPT_WORK (64 << 10)

void listener_tune(int fd)
{
    tcp_set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    tcp_set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
}

static void turn_away(struct serve_block_set *set, int fd)
{
    struct span message = SPAN("ERROR Too many open connections\r\n");

    set->counters[COUNTER_REJECTED_CONNECTIONS]++;
    service_meter_add(&set->worker->meter.refused, 1);
    send(fd, message.data, message.length, MSG_NOSIGNAL);
    close(fd);
}

static void admit(struct serve_block_set *set, int fd, struct endpoint peer)
{
    struct workers *workers = set->worker->workers;
    bool room =
        fd < workers->descriptor_max && workers->connections < workers->node.connections_max;
    struct connection *connection = room ? connection_new(set, fd, peer, request_path_ready) : NULL;

    if (!connection) {
        turn_away(set, fd);
        return;
    }
    set->counters[COUNTER_TOTAL_CONNECTIONS]++;
    service_meter_add(&set->worker->meter.accepted, 1);
    set->counters[COUNTER_CONNECTIONS] = set->connection_count;
    connection_wake(connection);
}

void listener_accept(struct serve_block_set *set, size_t count)
{
    while (count--) {
        struct sockaddr_in peer = {0};
        socklen_t length = sizeof peer;
        int fd = accept4(set->listener.fd, (struct sockaddr *)&peer, &length,
                         SOCK_NONBLOCK | SOCK_CLOEXEC);

        *set->worker->work += ACCEPT_WORK;
        if (fd >= 0) {
            admit(set, fd, endpoint_of_sockaddr(&peer));
        } else if (errno == EAGAIN) {
            return;
        } else if (errno != ECONNABORTED && errno != EINTR) {
            /* Out of descriptors or memory. The socket stays readable, and would spin the loop. */
            set->counters[COUNTER_LISTEN_DISABLED]++;
            set->worker->starved = true;
            worker_watch(set->worker, &set->listener, 0);
            return;
        }
    }
}

void listener_retry_starved(struct worker *worker)
{
    worker->starved = false;
    for (struct serve_block_set *each = LIST_FIRST(&worker->sets); each;
         each = LIST_NEXT(each, siblings))
        if (each->running && worker_watch(worker, &each->listener, EPOLLIN) < 0)
            worker->starved = true;
}

static void on_ready(struct event_source *watch)
{
    struct serve_block_set *set = (struct serve_block_set *)watch;

    if (set->running)
        listener_accept(set, ACCEPTS_PER_EVENT);
    else
        worker_watch(set->worker, watch, 0);
}

int listener_open(struct event_source *listener, struct endpoint at, bool movable,
                  struct error *error)
{
    struct sockaddr_in local = endpoint_sockaddr(at);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    *listener = (struct event_source){.ready = on_ready, .fd = fd};
    if (fd >= 0 && tcp_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) == 0 &&
        tcp_set_option(fd, IPPROTO_IP, IP_FREEBIND, movable) == 0 &&
        bind(fd, (struct sockaddr *)&local, sizeof local) == 0 &&
        listen(fd, LISTENER_BACKLOG) == 0) {
        listener_tune(fd);
        if (movable)
            keepalive_outlive_address(fd);
        return 0;
    }
    error_format_errno(error, "listen on %s", endpoint_text(at).text);
    if (errno == EADDRINUSE)
        error_format(error, "%s; stop the server that has this port", error->text);
    return -1;
}
