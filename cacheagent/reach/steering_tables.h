/*
 * The nftables tables that carry out a steering plan. They exist only while an address is shared,
 * and are named nal_NETWORK_PORT_steer and _steer_arp:
 *
 *     input:   ip daddr ADDRESS iif INTERFACE goto shared0
 *     shared0: ip saddr HOST drop                   a host that is away or held
 *              ip saddr HOST tcp flags syn drop     one that is gated
 *              ip saddr HOST accept                 on a helper: one that is here
 *              drop                                 on a helper
 *     output:  ip saddr ADDRESS ip daddr HOST meta priority != INJECTED drop     one that is held
 *
 *     arp output: arp saddr ip ADDRESS drop
 *
 * The agent answers ARP for a shared address itself, and only to its own hosts. So the kernel of a
 * dead or frozen helper draws nobody. No rule matches once the alias is gone, so what a killed
 * agent leaves is inert. They are plain rules and not sets, as only those change in one step for a
 * packet that is under way, and a packet that slips through draws a reset.
 */
#ifndef NAL_REACH_STEERING_TABLES_H
#define NAL_REACH_STEERING_TABLES_H

#include "cacheagent/reach/host_tables.h"
#include "cacheagent/reach/steering_plan.h"

/* All zero but `host` is installed nowhere. It belongs to the control thread. */
struct steering_tables {
    const struct host_tables *host;
    const struct steering_plan *plan; /* NULL at first */
    int rule_count;                   /* as last installed, or -1 if that failed */
};

/* Makes the kernel follow the plan. */
int steering_tables_apply(struct steering_tables *tables, struct error *error);
/* Returns 1 if it had to do that, and 0 if the tables were whole. */
int steering_tables_ensure(struct steering_tables *tables, struct error *error);
/* Harmless if they are not there. */
void steering_tables_remove(struct steering_tables *tables);

#endif
