/*
 * Gratuitous ARP: says where an address is, and hears who else says so. It runs on the control
 * thread. The kernel puts what it hears into a ring in shared memory, so that a worker can see
 * without a system call that a claim is waiting there.
 */
#ifndef NAL_REACH_ARP_ARP_H
#define NAL_REACH_ARP_ARP_H

#include <event2/event.h>
#include <stdbool.h>

#include "cacheagent/reach/base/station.h"
#include "lookup/nal.h"

struct arp;

struct arp_handlers {
    /* Another host sent ARP in which it says that a pool address is at `claimant`. Only an
     * agent's announcement names a carrier. */
    void (*claimed)(uint32_t address, struct station claimant, bool broadcast, void *data);
    /* This comes first, if the address is helped and the frame is a dismissal or a new owner's
     * announcement. */
    void (*dismissed)(uint32_t address, void *data);
    /* From inside arp_announce. */
    void (*announced)(uint32_t address, void *data);
};

/* `interface` and `carrier` must outlive the result. */
struct arp *arp_open(struct event_base *base, const struct interface *interface,
                     const struct reach_carrier *carrier, const struct nal_pool *pool,
                     const struct arp_handlers *handlers, void *data, struct error *error);
void arp_close(struct arp *arp);

void arp_set_ours(struct arp *arp, uint32_t address, bool ours);
/* This node helps that owner at the address. A MAC address of zero ends that. */
void arp_set_helped(struct arp *arp, uint32_t address, struct mac owner);
/* For any thread: whether a claim to an address of ours, or a dismissal, has come, and its handler
 * has not yet returned. */
bool arp_has_unread_claim(const void *arp);

/* Tells everyone that the address is here. */
void arp_announce(struct arp *arp, uint32_t address);
/* Tells a helper that it is one no more. That is an announcement to it alone. */
void arp_dismiss(struct arp *arp, uint32_t address, struct mac helper);
/* Answers an ARP request that the kernel will not: it came by way of another node, or its address
 * is shared. */
void arp_answer(struct arp *arp, struct span request);
/* Tells one host that the address is at `owner`. */
void arp_redirect(struct arp *arp, struct mac host, uint32_t address, struct mac owner);

#endif
