/* The host's TCP sockets, from the kernel's sock_diag. `diag` is a NETLINK_SOCK_DIAG socket. */
#ifndef NAL_NET_SOCKET_LIST_H
#define NAL_NET_SOCKET_LIST_H

#include <linux/inet_diag.h>
#include <linux/sock_diag.h>

#include "cacheagent/net/netlink.h"
#include "common/endpoint.h"

typedef void socket_found_fn(struct endpoint local, struct endpoint peer, void *data);

/* Any request about TCP sockets, as netlink_ask. `type` is SOCK_DIAG_BY_FAMILY or SOCK_DESTROY. */
int socket_diag_ask(struct mnl_socket *diag, uint16_t type, uint16_t flags,
                    struct inet_diag_req_v2 query, mnl_cb_t each, void *data);
/* Those at the local port whose state has its bit in `states`, such as 1 << TCP_SYN_RECV. */
int socket_list(struct mnl_socket *diag, uint16_t port, unsigned states, socket_found_fn *found,
                void *data, struct error *error);
/* Removes what a closed connection has left between the two, such as its TIME_WAIT. Fails if there
 * is no such thing, or the kernel cannot remove it. */
int socket_remove_leftover(struct mnl_socket *diag, struct endpoint local, struct endpoint peer,
                           struct error *error);

#endif
