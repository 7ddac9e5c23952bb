#include "netns-lab/bench/nal-bench/flow.h"

#include <errno.h>
#include <inttypes.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/tcp.h"

#define READ_BYTES (64 << 10)
#define DISCARD_ABOVE 4096
#define FILL_BYTES (16 << 10) /* of values, per connection and round trip */

int64_t flow_now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * NS_PER_S + now.tv_nsec;
}

int flow_connect(struct endpoint server, struct error *error)
{
    struct sockaddr_in address = endpoint_sockaddr(server);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd >= 0 && tcp_set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) == 0 &&
        connect(fd, (struct sockaddr *)&address, sizeof address) == 0)
        return fd;
    error_format_errno(error, "connect to %s", endpoint_text(server).text);
    if (fd >= 0)
        close(fd);
    return -1;
}

static int watch(struct flow_link *link, int change, struct error *error)
{
    struct epoll_event event = {EPOLLIN | (link->blocked ? EPOLLOUT : 0), {.ptr = link}};

    return epoll_ctl(link->flow->epoll, change, link->fd, &event) < 0
               ? error_errno(error, "watch a connection")
               : 0;
}

int flow_open(struct flow *flow, struct error *error)
{
    const struct flow_settings *settings = &flow->settings;

    if (settings->connections % settings->addresses || settings->keys < settings->addresses)
        return error_set(error, "each address needs a key, and the same number of connections");
    buffer_printf(&flow->set_tail, " 0 %" PRIu64 " %" PRIu64 "\r\n", settings->ttl_s,
                  settings->value_bytes);
    buffer_printf(&flow->hit_tail, " 0 %" PRIu64 "\r\n", settings->value_bytes);
    for (uint64_t i = 0; i < settings->value_bytes; i++)
        buffer_append(&flow->set_tail, span_of(&(char){FLOW_VALUE_BYTE}, 1));
    buffer_append(&flow->set_tail, SPAN("\r\n"));
    flow->random = random_seeded(flow_now_ns());
    flow->links = calloc(settings->connections, sizeof(*flow->links));
    if (!flow->links || flow->set_tail.failed || flow->hit_tail.failed)
        return error_set(error, "out of memory");
    for (uint64_t i = 0; i < settings->connections; i++) {
        struct endpoint server = settings->server;
        struct flow_link *link = &flow->links[i];

        server.address += i % settings->addresses;
        *link = (struct flow_link){.flow = flow, .number = i, .fd = flow_connect(server, error)};
        if (link->fd < 0 || watch(link, EPOLL_CTL_ADD, error) < 0)
            return -1;
    }
    return 0;
}

void flow_close(struct flow *flow)
{
    for (uint64_t i = 0; flow->links && i < flow->settings.connections; i++) {
        if (flow->links[i].fd > 0)
            close(flow->links[i].fd);
        buffer_free(&flow->links[i].output);
    }
    free(flow->links);
    buffer_free(&flow->set_tail);
    buffer_free(&flow->hit_tail);
    buffer_free(&flow->latencies);
}

static int send_output(struct flow_link *link, struct error *error)
{
    struct span bytes = buffer_span(&link->output);
    ssize_t sent =
        bytes.length ? send(link->fd, bytes.data, bytes.length, MSG_DONTWAIT | MSG_NOSIGNAL) : 0;

    if (link->output.failed || (sent < 0 && errno != EAGAIN))
        return error_errno(error, "send requests");
    buffer_consume(&link->output, MAX(sent, 0));
    if (link->blocked == (buffer_length(&link->output) > 0))
        return 0;
    link->blocked = !link->blocked;
    return watch(link, EPOLL_CTL_MOD, error);
}

static bool is_paced(const struct flow *flow)
{
    return flow->settings.rate && !flow->filling;
}

/* Without a fixed rate, a connection sends its next batch once the last is answered in full. */
static int send_batch(struct flow_link *link, struct error *error)
{
    const struct flow *flow = link->flow;
    const struct flow_settings *settings = &flow->settings;
    uint64_t count = settings->depth;

    if (flow->stopping || is_paced(flow) || link->answered < link->asked)
        return 0;
    if (flow->filling) {
        uint64_t own_keys =
            (settings->keys + settings->connections - 1 - link->number) / settings->connections;

        count = MIN(1 + FILL_BYTES / settings->value_bytes, own_keys - link->asked);
    }
    while (count--)
        flow_write_request(link);
    return send_output(link, error);
}

int flow_start(struct flow *flow, bool filling, struct error *error)
{
    flow->filling = filling;
    flow->stopping = false;
    flow->asked = flow->answered = flow->keys_asked = flow->hits = 0;
    buffer_consume(&flow->latencies, buffer_length(&flow->latencies));
    flow->started_ns = flow_now_ns();
    for (uint64_t i = 0; i < flow->settings.connections; i++) {
        flow->links[i].asked = flow->links[i].answered = 0;
        if (send_batch(&flow->links[i], error) < 0)
            return -1;
    }
    return 0;
}

int64_t flow_due_ns(const struct flow *flow, uint64_t request)
{
    return flow->started_ns + (int64_t)((double)request * NS_PER_S / (double)flow->settings.rate);
}

bool flow_is_held(const struct flow *flow)
{
    const struct flow_link *link = &flow->links[flow->asked % flow->settings.connections];

    return link->asked - link->answered >= (flow->settings.in_step ? 1 : FLOW_DEPTH_MAX);
}

int flow_pace(struct flow *flow, struct error *error)
{
    int64_t now_ns = flow_now_ns();

    for (uint64_t sent = 0; sent < flow->settings.connections; sent++) {
        struct flow_link *link = &flow->links[flow->asked % flow->settings.connections];

        if (!is_paced(flow) || flow->stopping || flow_due_ns(flow, flow->asked) > now_ns ||
            flow_is_held(flow))
            break;
        flow_write_request(link);
        if (send_output(link, error) < 0)
            return -1;
    }
    return 0;
}

static void note_latencies(struct flow_link *link, int answered)
{
    struct flow *flow = link->flow;
    int64_t now_ns = flow_now_ns();

    for (uint64_t nth = link->answered; nth < link->answered + answered; nth++) {
        int64_t waited =
            now_ns - flow_due_ns(flow, nth * flow->settings.connections + link->number);
        uint32_t latency = MIN(waited, UINT32_MAX);

        buffer_append(&flow->latencies, span_of(&latency, sizeof(latency)));
    }
}

static int receive(struct flow_link *link, struct error *error)
{
    static char input[READ_BYTES];
    /* The kernel drops the bulk of a long value without copying it. */
    int discard = link->skip > DISCARD_ABOVE ? MSG_TRUNC : 0;
    ssize_t count = recv(link->fd, input, discard ? MIN(link->skip, sizeof(input)) : sizeof(input),
                         MSG_DONTWAIT | discard);

    if (count == 0)
        return error_set(error, "the server closed a connection");
    if (count < 0)
        return errno == EAGAIN ? 0 : error_errno(error, "receive replies");

    int answered = flow_read_replies(link, span_of(input, count), error);

    if (answered < 0)
        return -1;
    if (link->answered + answered > link->asked)
        return error_set(error, "more replies than requests");
    if (is_paced(link->flow))
        note_latencies(link, answered);
    link->answered += answered;
    link->flow->answered += answered;
    return send_batch(link, error);
}

int flow_ready(struct flow_link *link, uint32_t events, struct error *error)
{
    if (events & EPOLLOUT && send_output(link, error) < 0)
        return -1;
    return events & ~EPOLLOUT ? receive(link, error) : 0;
}
