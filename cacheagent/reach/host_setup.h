/*
 * All that the agent sets up on its host besides the aliases: routing rules, an ARP option,
 * nftables tables and conntrack entries. Other programs may remove any of it, and the host may
 * begin to route or to track connections at any time. So the real state is compared with the wanted
 * one whenever the kernel reports a change, and once a second. A part that the host does not allow
 * gets one warning, and the agent goes on without it.
 *
 * It runs on the control thread, and has no lock.
 */
#ifndef NAL_REACH_HOST_SETUP_H
#define NAL_REACH_HOST_SETUP_H

#include "cacheagent/net/netlink.h"
#include "cacheagent/reach/reach.h"
#include "cacheagent/reach/steering_plan.h"
#include "common/endpoint.h"

struct host_setup;

/* Replaces what a killed agent has left. The arguments must outlive the result. */
struct host_setup *host_setup_open(const struct reach_settings *settings, struct mnl_socket *route,
                                   struct error *error);
/* Undoes it all. */
void host_setup_close(struct host_setup *setup);

/* `alias_lifetime_ms` is the longest that an alias may outlive the lease. */
void host_setup_set_lease(struct host_setup *setup, int64_t until_ms, int64_t alias_lifetime_ms);
/* Compares and repairs at once. */
void host_setup_check(struct host_setup *setup);
/* For an interface that was made anew: the tables name its old index. */
void host_setup_renew(struct host_setup *setup);
/* Tells a stateful firewall of connections that have had no handshake on this host. */
void host_setup_admit(struct host_setup *setup, struct endpoint server,
                      const struct endpoint *clients, size_t count);
/* The address from which this host reaches the pool, or 0. */
uint32_t host_setup_own_address(const struct host_setup *setup);
/* Fails, with the cause, if the host lacks what steering needs. */
int host_setup_check_steering(const struct host_setup *setup, struct error *error);
/* After each change to the plan, which must outlive the setup. A failure is tried again. */
int host_setup_steer(struct host_setup *setup, const struct steering_plan *plan,
                     struct error *error);
/* Call it when an address has left, or will not come after all. */
void host_setup_forget_connections(struct host_setup *setup, uint32_t address);

#endif
