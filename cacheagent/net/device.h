/* The virtual network devices that NAL makes. `socket` is a NETLINK_ROUTE socket. */
#ifndef NAL_NET_DEVICE_H
#define NAL_NET_DEVICE_H

#include <stdbool.h>

#include "cacheagent/net/netlink.h"

struct device_settings {
    const char *name;
    const char *kind; /* as in `ip link add type` */
    unsigned mtu;     /* 0 for the kernel's choice */
    /* Adds the attributes of that kind to the request. May be NULL. */
    void (*describe)(struct nlmsghdr *request, const void *data);
    const void *data;
    /* Whether a device that is there, and has these attributes of its kind, will do. May be NULL.
     */
    bool (*fits)(const struct nlattr *attributes, const void *data);
    /* One that does not fit is made anew, and not an error. Set this only at a start or a change,
     * or an agent and a router on one host that disagree would replace each other's for ever. */
    bool replace;
};

/* Makes the device unless it is there, sets it up, and returns its index. A device of that name and
 * another kind is an error. */
int device_ensure(struct mnl_socket *socket, const struct device_settings *settings,
                  struct error *error);
/* Adds a /32 that no connection takes as its source, or renews it. A lifetime of UINT32_MAX never
 * ends. When a device loses its last address, the kernel removes all routes through it. */
int device_add_address(struct mnl_socket *socket, unsigned device, uint32_t address,
                       uint32_t lifetime_s, struct error *error);
/* With its addresses and routes. Removing one that is not there succeeds. */
int device_remove(struct mnl_socket *socket, const char *name, struct error *error);

#endif
