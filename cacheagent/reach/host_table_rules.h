/* The chains and rules of each table that host_tables.h describes. The caller adds table and sets.
 */
#ifndef NAL_REACH_HOST_TABLE_RULES_H
#define NAL_REACH_HOST_TABLE_RULES_H

#include "cacheagent/net/nftables.h"
#include "cacheagent/reach/host_tables.h"

/* NF_ARP_OUT. Its header cannot be included beside the C library's. */
#define ARP_OUTPUT_HOOK 1
#define ARP_SENDER_AT offsetof(struct ether_arp, arp_spa)
/* After conntrack has judged a packet, and before any firewall does. */
#define BEFORE_FIREWALLS (NF_IP_PRI_MANGLE - 1)

#define LEASE_SET "lease"
#define ALIASES_SET "aliases"

/* Without `may_rewrite` it leaves out the rule that changes a packet. */
void host_table_rules_arp(struct nftables_batch *batch, const struct host_tables *tables,
                          bool may_rewrite);
void host_table_rules_local(struct nftables_batch *batch, const struct host_tables *tables);
void host_table_rules_conntrack(struct nftables_batch *batch, const struct host_tables *tables);

#endif
