/*
 * Which clients are one host, on a segment. Addresses that have one MAC address have one ARP entry
 * for each of the pool's, and the lowest names them. All that are behind a gateway are named for
 * it, and stay with the owner, as do this host's own. These are operations of steering_ops.h.
 */
#ifndef NAL_REACH_ARP_ARP_HOSTS_H
#define NAL_REACH_ARP_ARP_HOSTS_H

#include "cacheagent/reach/base/base.h"

void arp_hosts_group(struct reach *reach, struct client_host *clients, size_t count);
void arp_hosts_prefixes(struct reach *reach, const uint32_t *hosts, size_t count,
                        struct buffer *out);

#endif
