/* The kernel's ARP table. */
#ifndef NAL_NET_NEIGHBOUR_H
#define NAL_NET_NEIGHBOUR_H

#include "cacheagent/net/interface.h"
#include "cacheagent/net/netlink.h"
#include "common/buffer.h"

struct neighbour {
    uint32_t address;
    struct mac mac;
};

/* Appends a struct neighbour for each entry of the interface that has a MAC address. */
void neighbour_list(struct mnl_socket *route, const struct interface *interface,
                    struct buffer *out);

/* Points the address's entry, if there is one, at `mac`, and so sends the packets that wait for it.
 * `route` is a NETLINK_ROUTE socket. */
void neighbour_update(struct mnl_socket *route, const struct interface *interface, uint32_t address,
                      struct mac mac);

#endif
