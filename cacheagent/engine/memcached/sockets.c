#include "cacheagent/engine/memcached/sockets.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/tcp.h> /* glibc's tcp_info lacks the counters */
#include <stdalign.h>
#include <sys/param.h>

#include "cacheagent/net/packet.h"
#include "cacheagent/net/socket_list.h"
#include "common/buffer.h"

/* <netinet/tcp.h> has these numbers, but cannot be included beside <linux/tcp.h>. */
#define STATE_TIME_WAIT 6
#define STATE_CLOSE 7
#define STATE_LISTEN 10
#define STATE_BOUND 13
#define CONNECTED                                                                                  \
    ~(1U << STATE_TIME_WAIT | 1U << STATE_CLOSE | 1U << STATE_LISTEN | 1U << STATE_BOUND)

#define CLOSING_BUFFER_BYTES (16 << 20)
#define CLOSINGS_PER_CALL 65536

struct socket_query {
    const struct nal_pool *pool;
    sockets_fn *found;
    void *data;
    sockets_choose_fn *chosen;
    struct buffer *ids;
};

static int ask(struct mnl_socket *diag, uint16_t type, uint16_t flags,
               const struct inet_diag_sockid *id, mnl_cb_t each, struct socket_query *search)
{
    struct inet_diag_req_v2 query = {
        .sdiag_family = AF_INET,
        .idiag_ext = search && search->found ? 1 << (INET_DIAG_INFO - 1) : 0,
        .idiag_states = CONNECTED,
        .id = *id,
    };

    return socket_diag_ask(diag, type, flags, query, each, search);
}

static int list(struct mnl_socket *diag, mnl_cb_t each, struct socket_query *search,
                struct error *error)
{
    struct inet_diag_sockid id = {.idiag_sport = htons(search->pool->port)};

    if (ask(diag, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP, &id, each, search) < 0)
        return error_errno(error, "list TCP sockets");
    return 0;
}

/* One that is gone already is no error. */
static int destroy(struct mnl_socket *diag, const struct inet_diag_sockid *id, struct error *error)
{
    if (ask(diag, SOCK_DESTROY, NLM_F_ACK, id, NULL, NULL) == 0 || errno == ENOENT ||
        errno == ESTALE)
        return 0;
    if (errno == EPERM)
        return error_set(error, "reset connections: needs CAP_NET_ADMIN");
    if (errno == EOPNOTSUPP)
        return error_set(error, "reset connections: needs a kernel with CONFIG_INET_DIAG_DESTROY");
    return error_errno(error, "reset connections");
}

/* Tries to reset a socket at port 0, which cannot exist, to see whether the kernel allows it. */
int sockets_check(struct mnl_socket *diag, struct error *error)
{
    return destroy(diag, &(struct inet_diag_sockid){0}, error);
}

/* -1 if the socket is not at the pool. */
static int64_t block_set_of(const struct nal_pool *pool, const struct inet_diag_sockid *id)
{
    return ntohs(id->idiag_sport) == pool->port ? nal_pool_block_set(pool, ntohl(id->idiag_src[0]))
                                                : -1;
}

static int note_id(const struct nlmsghdr *message, void *data)
{
    const struct inet_diag_msg *socket = mnl_nlmsg_get_payload(message);
    const struct socket_query *search = data;
    int64_t block_set = block_set_of(search->pool, &socket->id);

    if (block_set >= 0 && search->chosen(block_set, search->data))
        buffer_append(search->ids, span_of(&socket->id, sizeof socket->id));
    return MNL_CB_OK;
}

int sockets_reset(struct mnl_socket *diag, const struct nal_pool *pool, sockets_choose_fn *chosen,
                  void *data, struct error *error)
{
    struct buffer ids = {0};
    int result = list(diag, note_id, &(struct socket_query){pool, NULL, data, chosen, &ids}, error);

    if (ids.failed)
        result = error_set(error, "out of memory");
    size_t count = buffer_length(&ids) / sizeof(struct inet_diag_sockid);

    for (size_t i = 0; result == 0 && i < count; i++)
        result = destroy(diag, (struct inet_diag_sockid *)ids.data + i, error);
    buffer_free(&ids);
    return result < 0 ? -1 : (int)count;
}

static int note_counts(const struct nlmsghdr *message, void *data)
{
    const struct inet_diag_msg *socket = mnl_nlmsg_get_payload(message);
    const struct socket_query *search = data;
    int64_t block_set = block_set_of(search->pool, &socket->id);
    const struct nlattr *attribute;

    mnl_attr_for_each(attribute, message, sizeof *socket)
    {
        struct tcp_info info = {0};

        if (block_set < 0 || mnl_attr_get_type(attribute) != INET_DIAG_INFO)
            continue;
        memcpy(&info, mnl_attr_get_payload(attribute),
               MIN(sizeof info, mnl_attr_get_payload_len(attribute)));
        search->found(&(struct socket_counts){.cookie = (uint64_t)socket->id.idiag_cookie[1] << 32 |
                                                        socket->id.idiag_cookie[0],
                                              .bytes_in = info.tcpi_bytes_received,
                                              .block_set = block_set,
                                              .segments_in = info.tcpi_data_segs_in,
                                              .segments_out = info.tcpi_data_segs_out},
                      search->data);
    }
    return MNL_CB_OK;
}

int sockets_count_open(struct mnl_socket *diag, const struct nal_pool *pool, sockets_fn *found,
                       void *data, struct error *error)
{
    return list(diag, note_counts, &(struct socket_query){pool, found, data, NULL, NULL}, error);
}

struct mnl_socket *sockets_watch_closing(struct error *error)
{
    struct mnl_socket *watch =
        netlink_open(NETLINK_SOCK_DIAG, 1U << (SKNLGRP_INET_TCP_DESTROY - 1), error);

    if (watch)
        socket_grow_buffer(mnl_socket_get_fd(watch), SO_RCVBUF, CLOSING_BUFFER_BYTES);
    return watch;
}

void sockets_count_closed(struct mnl_socket *watch, const struct nal_pool *pool, sockets_fn *found,
                          void *data)
{
    alignas(struct nlmsghdr) char room[NETLINK_ANSWER_BYTES];

    for (int i = 0; i < CLOSINGS_PER_CALL; i++) {
        ssize_t length = mnl_socket_recvfrom(watch, room, sizeof room);

        if (length < 0 && errno != ENOBUFS)
            return;
        if (length > 0)
            mnl_cb_run(room, length, 0, 0, note_counts,
                       &(struct socket_query){pool, found, data, NULL, NULL});
    }
}
