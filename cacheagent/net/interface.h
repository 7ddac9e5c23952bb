/* The Ethernet interface that carries the aliases, and the right to change it. */
#ifndef NAL_NET_INTERFACE_H
#define NAL_NET_INTERFACE_H

#include <net/ethernet.h>
#include <net/if.h>
#include <stdbool.h>
#include <string.h>

#include "common/error.h"

struct mac {
    unsigned char bytes[ETH_ALEN];
};

/* Returned by value, for use inside one call. */
struct mac_text {
    char text[3 * ETH_ALEN];
};

struct interface {
    char name[IF_NAMESIZE];
    unsigned index;
    struct mac mac;
    unsigned flags; /* the kernel's IFF_ flags */
};

struct mac_text mac_text(struct mac mac);

static inline bool mac_equal(struct mac one, struct mac other)
{
    return memcmp(&one, &other, sizeof one) == 0;
}

/* These fail with the cause and the remedy. */
int interface_find(const char *name, struct interface *interface, struct error *error);
/* Whether the interface can carry clients' traffic, going by its `flags`. */
int interface_check_link(const struct interface *interface, struct error *error);
int interface_check_capabilities(struct error *error);

#endif
