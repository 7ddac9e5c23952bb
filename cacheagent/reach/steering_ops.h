/*
 * What a reach offers for helpers: an address that several nodes have, each for its own client
 * hosts. Such an address is shared. Every node that has it lets only its own hosts' packets reach
 * its kernel, and forwards the others. So what a host believes, in its ARP entry or its route, is
 * only a hint, and a wrong one costs a hop. reach.h has the threading rules.
 */
#ifndef NAL_REACH_STEERING_OPS_H
#define NAL_REACH_STEERING_OPS_H

#include "cacheagent/reach/reach.h"
#include "cacheagent/reach/steering_plan.h"

/* As a poll reply has them. */
enum host_flag {
    HOST_IS_GATEWAY = 1,
    HOST_IS_FIXED = 2,
};

struct client_host {
    uint32_t client;
    uint32_t host;
    unsigned flags;
};

struct reach_steering_ops {
    /* Fails, with the cause, if this host does not allow steering. */
    int (*check)(struct reach *reach, struct error *error);
    /* The address from which this host's own clients reach the pool, or 0. */
    uint32_t (*own_host)(struct reach *reach);
    /* Fills in the host and the flags of each client. */
    void (*group)(struct reach *reach, struct client_host *clients, size_t count);
    /* Appends a client_prefix for all that those hosts have. Fixed ones have none. */
    void (*prefixes)(struct reach *reach, const uint32_t *hosts, size_t count, struct buffer *out);

    /* With no `owner`, this node is the owner and has all hosts at first. A helper has none, and
     * calls this before it claims the address. It then does not announce the address. */
    int (*share)(struct reach *reach, uint32_t address, const struct locator *owner,
                 struct error *error);
    /* A helper withdraws the address first. Harmless for one that is not shared. */
    void (*unshare)(struct reach *reach, uint32_t address);
    /* Puts those clients into the mode, and passes on what was held for them. `to` is where their
     * packets go while they are away. The mode holds in the agent even if the kernel refuses it,
     * which is then tried again. Only a lack of room changes nothing. */
    int (*direct)(struct reach *reach, uint32_t address, struct client_list clients,
                  enum steer_mode mode, struct locator to, struct error *error);
    /* The owner has given a helper up. Tells the hosts and, in case it is only paused, the helper.
     * NULL if the feed does that. */
    void (*dismiss)(struct reach *reach, uint32_t address, struct locator helper);
    /* A host that is away, and has gone on sending here for seconds. 0 if there is none. */
    uint32_t (*find_unheeding)(struct reach *reach, uint32_t address);
};

#endif
