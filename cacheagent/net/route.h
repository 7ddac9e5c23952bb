/* Asks the kernel how it would route a packet, as `ip route get` does. */
#ifndef NAL_NET_ROUTE_H
#define NAL_NET_ROUTE_H

#include <stdbool.h>

#include "cacheagent/net/netlink.h"

/* All zero if there is no route. */
struct route {
    bool local; /* the destination is one of this host's addresses */
    unsigned interface_index;
    uint32_t source;
    uint32_t gateway; /* 0 if the destination is on the link */
};

/* `socket` is a NETLINK_ROUTE socket. An `interface_index` other than 0 fixes the way out. */
struct route route_get(struct mnl_socket *socket, uint32_t destination, unsigned interface_index);

#endif
