/*
 * The kernel's table of tracked TCP connections, on which stateful firewalls and NAT rely. Each
 * `socket` is a NETLINK_NETFILTER socket, which one thread uses at a time.
 */
#ifndef NAL_NET_CONNTRACK_H
#define NAL_NET_CONNTRACK_H

#include <stdbool.h>

#include "cacheagent/net/netlink.h"
#include "common/endpoint.h"

/* An entry, by the direction of its first packet. */
struct conntrack_entry {
    struct endpoint client;
    struct endpoint server;
};

/* Whether this network namespace tracks connections. Asking neither loads nor starts conntrack. */
bool conntrack_is_in_use(void);

/* Gives each client's connection a new entry in place of any earlier one. It is established, and
 * liberal: any sequence number is in its window. A connection under NAT keeps its entry.
 * `nat_source` is the address that this host's NAT gives, or 0. */
int conntrack_establish(struct mnl_socket *socket, struct endpoint server,
                        const struct endpoint *clients, size_t count, uint32_t nat_source,
                        struct error *error);
void conntrack_delete(struct mnl_socket *socket, const struct conntrack_entry *entry);

/* Asks for all IPv4 entries. The caller reads the answers, and gives each to conntrack_parse. */
int conntrack_request_dump(struct mnl_socket *socket);
/* False unless the message is the entry of a TCP connection without NAT. */
bool conntrack_parse(const struct nlmsghdr *message, struct conntrack_entry *entry);

#endif
