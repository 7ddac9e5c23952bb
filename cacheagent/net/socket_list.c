#include "cacheagent/net/socket_list.h"

#include <netinet/tcp.h>
#include <stdalign.h>
#include <string.h>

struct socket_search {
    socket_found_fn *found;
    void *data;
};

int socket_diag_ask(struct mnl_socket *diag, uint16_t type, uint16_t flags,
                    struct inet_diag_req_v2 query, mnl_cb_t each, void *data)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES];
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);

    request->nlmsg_type = type;
    request->nlmsg_flags = flags;
    query.sdiag_protocol = IPPROTO_TCP;
    memcpy(mnl_nlmsg_put_extra_header(request, sizeof query), &query, sizeof query);
    return netlink_ask(diag, request, each, data);
}

static int ask(struct mnl_socket *diag, uint16_t type, uint16_t flags, unsigned states,
               const struct inet_diag_sockid *id, mnl_cb_t each, void *data)
{
    struct inet_diag_req_v2 query = {.sdiag_family = AF_INET, .idiag_states = states, .id = *id};

    return socket_diag_ask(diag, type, flags, query, each, data);
}

static int report(const struct nlmsghdr *message, void *data)
{
    const struct inet_diag_msg *socket = mnl_nlmsg_get_payload(message);
    const struct inet_diag_sockid *id = &socket->id;
    const struct socket_search *search = data;

    search->found((struct endpoint){ntohl(id->idiag_src[0]), ntohs(id->idiag_sport)},
                  (struct endpoint){ntohl(id->idiag_dst[0]), ntohs(id->idiag_dport)}, search->data);
    return MNL_CB_OK;
}

int socket_list(struct mnl_socket *diag, uint16_t port, unsigned states, socket_found_fn *found,
                void *data, struct error *error)
{
    struct inet_diag_sockid id = {.idiag_sport = htons(port)};
    struct socket_search search = {found, data};

    if (ask(diag, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP, states, &id, report, &search) < 0)
        return error_errno(error, "list TCP sockets");
    return 0;
}

static int copy(const struct nlmsghdr *message, void *socket)
{
    memcpy(socket, mnl_nlmsg_get_payload(message), sizeof(struct inet_diag_msg));
    return MNL_CB_OK;
}

int socket_remove_leftover(struct mnl_socket *diag, struct endpoint local, struct endpoint peer,
                           struct error *error)
{
    struct inet_diag_sockid id = {.idiag_sport = htons(local.port),
                                  .idiag_dport = htons(peer.port),
                                  .idiag_src = {htonl(local.address)},
                                  .idiag_dst = {htonl(peer.address)},
                                  .idiag_cookie = {INET_DIAG_NOCOOKIE, INET_DIAG_NOCOOKIE}};
    struct inet_diag_msg socket = {.idiag_state = TCP_LISTEN};

    /* Where it has no such connection, the kernel finds the listener. So look first, and then name
     * the very socket by its cookie. One that has an inode is still open in some program. */
    if (ask(diag, SOCK_DIAG_BY_FAMILY, NLM_F_ACK, ~0U, &id, copy, &socket) < 0 ||
        socket.idiag_state == TCP_LISTEN || socket.idiag_inode)
        return error_set(error, "no closed connection has its ports");
    if (ask(diag, SOCK_DESTROY, NLM_F_ACK, ~0U, &socket.id, NULL, NULL) < 0)
        return error_errno(error, "remove an earlier connection with the same ports, which needs "
                                  "a kernel with CONFIG_INET_DIAG_DESTROY");
    return 0;
}
