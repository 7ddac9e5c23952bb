/*
 * The agent's nftables tables. There are three, so that a kernel that lacks what one needs still
 * gets the others. Their names are nal_NETWORK_PORT_arp, _local and _conntrack, and each rule below
 * is for the pool's addresses and port only.
 *
 * `arp` lets the kernel answer for an alias only on the node's interface, and only under a lease:
 *
 *     oif INTERFACE arp operation @lease accept
 *     arp operation reply drop
 *     oif != INTERFACE arp operation request arp saddr ip set 0.0.0.0
 *
 * `local` resets this host's own clients while an alias outlives the lease:
 *
 *     iif INTERFACE accept
 *     tcp dport @lease accept
 *     reject with tcp reset
 *
 * The one element of `lease` times out with the lease. That of `aliases` times out once the last
 * alias must be gone, and the drop and the reset need it, so a killed agent's tables become inert.
 *
 * `conntrack` exists only on a host that tracks connections anyway:
 *
 *     meta priority INJECTED fib saddr type local notrack
 *     ct state invalid notrack
 *     iif != INTERFACE iif != lo snat to NODE              only on a host that routes
 */
#ifndef NAL_REACH_HOST_TABLES_H
#define NAL_REACH_HOST_TABLES_H

#include <stdbool.h>

#include "cacheagent/net/interface.h"
#include "cacheagent/net/netlink.h"
#include "lookup/nal.h"

enum host_table {
    HOST_TABLE_ARP,
    HOST_TABLE_LOCAL,
    HOST_TABLE_CONNTRACK,
    HOST_TABLE_COUNT,
};

/* What the tables are built from. It belongs to the control thread. */
struct host_tables {
    struct mnl_socket *socket; /* NETLINK_NETFILTER */
    const struct interface *interface;
    const struct nal_pool *pool;
    int64_t lease_until_ms;
    int64_t aliases_until_ms;
    uint32_t nat_source; /* the address that containers appear as, or 0 for no NAT */
    /* How many rules each table had when it was installed; 0 if it is not installed. */
    int rule_counts[HOST_TABLE_COUNT];
};

/* Returned by value, for use inside one call. */
struct table_name {
    char text[sizeof "nal_255.255.255.255_65535_conntrack"];
};

/* These two are also for other tables of the pool. */
struct table_name host_table_name(const struct host_tables *tables, const char *suffix);
void host_table_delete(const struct host_tables *tables, uint16_t family, const char *suffix);

/* Installs the table in place of any earlier one, in a single step. */
int host_table_install(struct host_tables *tables, enum host_table table, struct error *error);
/* Returns 1 if it had to install the table, and 0 if that was whole. */
int host_table_ensure(struct host_tables *tables, enum host_table table, struct error *error);
/* Harmless if the table is not there. */
void host_table_remove(struct host_tables *tables, enum host_table table);
/* Gives the installed tables the two times above. False if one of them is damaged. */
bool host_tables_renew(struct host_tables *tables);

#endif
