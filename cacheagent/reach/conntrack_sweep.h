/*
 * Deletes the conntrack entries of connections to addresses that have left this node. They leave
 * without a FIN, so their entries would fill the table for five days, and would misjudge the same
 * connections if the address came back. The table is read one batch of entries at a time, between
 * the control thread's other work.
 */
#ifndef NAL_REACH_CONNTRACK_SWEEP_H
#define NAL_REACH_CONNTRACK_SWEEP_H

#include <event2/event.h>

#include "cacheagent/net/netlink.h"
#include "lookup/nal.h"

struct conntrack_sweep;

/* What it points to must outlive the sweep. */
struct conntrack_sweep_settings {
    struct event_base *base;
    struct mnl_socket *route;
    struct mnl_socket *netfilter;
    unsigned interface_index;
    const struct nal_pool *pool;
};

struct conntrack_sweep *conntrack_sweep_new(const struct conntrack_sweep_settings *settings,
                                            struct error *error);
void conntrack_sweep_free(struct conntrack_sweep *sweep);
/* A sweep begins within a second, or a second after the one that is under way. */
void conntrack_sweep_schedule(struct conntrack_sweep *sweep);
/* An address that is on its way here gets entries before it gets its alias. Any address is safe. */
void conntrack_sweep_spare(struct conntrack_sweep *sweep, uint32_t address, bool spared);

#endif
