/*
 * A node's routes back to the client hosts, and to the containers behind them. They are in a table
 * of their own, in which only packets from the pool's addresses are looked up.
 *
 * A route stays when its host's router goes away, since that host's traffic goes on. For the same
 * reason a move's source gives its routes to the target. It runs on the control thread.
 */
#ifndef NAL_REACH_TUNNEL_CLIENT_ROUTES_H
#define NAL_REACH_TUNNEL_CLIENT_ROUTES_H

#include "cacheagent/net/route_table.h"
#include "cacheagent/rules/client_list.h"

/* Past that, the one that was registered longest ago goes. */
#define CLIENT_ROUTES_MAX 65536

/* All zero but the socket is empty. */
struct client_routes {
    struct mnl_socket *socket; /* NETLINK_ROUTE */
    unsigned device;
    struct buffer sorted; /* a struct client_route each, by prefix */
    uint64_t registrations;
};

void client_routes_free(struct client_routes *routes);
/* Removes them from the kernel too. */
void client_routes_clear(struct client_routes *routes);

/* A host's own address goes to another host only if it is `named`, since no node can tell a host
 * that has gone from one whose router is dead. Otherwise this fails, with the remedy, and has given
 * the rest of the prefix. */
int client_routes_put(struct client_routes *routes, uint32_t network, unsigned prefix_length,
                      uint32_t host, bool named, struct error *error);
/* Adopts the routes that only the kernel has, and gives it some of those that it lacks. Returns how
 * many it gave, which is 0 once it has all. */
int client_routes_check(struct client_routes *routes, struct error *error);

/* The host that gets the client's replies, or 0. */
uint32_t client_routes_host_of(const struct client_routes *routes, uint32_t client);
/* Appends a client_prefix for each route to the host. */
void client_routes_list(const struct client_routes *routes, uint32_t host, struct buffer *out);

/* For each: network 4, prefix length 1, host 4, big-endian. */
void client_routes_save(const struct client_routes *routes, struct buffer *out);
/* Adds some of those that are missing here. Returns 1 once none is. Any bytes are safe. */
int client_routes_load(struct client_routes *routes, struct span saved, struct error *error);

#endif
