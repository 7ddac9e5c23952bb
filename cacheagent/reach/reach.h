/*
 * Reach: how a client's packet finds the node that has its address. The rest of the agent claims
 * and withdraws addresses, and has packets held and forwarded during a move, through this interface
 * alone. Where another node is on the network is a locator, whose bytes only the reach understands.
 *
 * Everything here runs on the control thread, and has no lock. Only the permit's `is_challenged`,
 * which a reach sets when it opens, is called by workers.
 */
#ifndef NAL_REACH_REACH_H
#define NAL_REACH_REACH_H

#include <event2/event.h>

#include "cacheagent/net/interface.h"
#include "cacheagent/rules/permit.h"
#include "common/buffer.h"
#include "common/endpoint.h"
#include "common/span.h"
#include "lookup/nal.h"

#define LOCATOR_BYTES 12
#define LOCATOR_TEXT_MAX 32

struct locator {
    unsigned char bytes[LOCATOR_BYTES];
};

/* Returned by value, for use inside one call. */
struct locator_text {
    char text[LOCATOR_TEXT_MAX];
};

enum reach_claim {
    /* For many at once: they are added a few at a time, so that the lease is renewed in between. */
    CLAIM_ASSIGNED,
    /* Clients are told a little later, so that their packets do not overtake the held ones. */
    CLAIM_TAKEN_OVER,
    CLAIM_RESUMED,
};

/* They run from the event loop, and never from inside a call to the reach, except `contested` and
 * `restored`. */
struct reach_handlers {
    /* Another host claims one of our addresses. Call `defend` once the lease is confirmed. */
    void (*challenged)(const char *sign, void *data);
    /* From inside `defend`: the claim was a foreign host's. */
    void (*contested)(uint32_t address, struct locator_text rival, void *data);
    /* Someone removed an alias, and it is put back. */
    void (*repaired)(void *data);
    /* The node can never be reached again. */
    void (*failed)(const char *cause, void *data);
    /* Someone removed another part of the host's setup, such as a rule, and it is put back. */
    void (*restored)(void *data);
    void (*mtu_changed)(void *data);
    /* This node helps at the address, and its owner has given it up or has been replaced. Stop
     * serving it before returning. */
    void (*dismissed)(uint32_t address, void *data);
};

/*
 * Carries a packet to another node inside a connection between the nodes' own addresses. A switch
 * with a source guard drops a frame that leaves a node with a client's address. These may be called
 * from inside any call to the reach, and must not call it.
 */
struct reach_carrier {
    /* Where this node takes such packets; all zero while that is not known. */
    struct endpoint (*own_endpoint)(void *data);
    /* For the target of a move: connects ahead of the cut. */
    void (*prepare)(struct endpoint node, void *data);
    /* Connects to that node, if need be. False if it cannot be reached so at present. */
    bool (*connect)(struct endpoint node, void *data);
    /* After `connect`. The node gives the packet to its reach's `receive`. It may be lost. */
    void (*send)(struct endpoint node, struct span packet, void *data);
    void *data;
};

/* What it points to must outlive the reach. */
struct reach_settings {
    struct event_base *base;
    struct interface *link; /* the node's own, which the config names */
    struct interface *
        interface; /* the same, unless the reach makes one; it keeps both up to date */
    const struct nal_pool *pool;
    struct permit *permit;
    uint32_t announce_rate; /* frames a second, at most */
    uint16_t tunnel_port;
    unsigned tunnel_mtu;
    struct reach_carrier carrier;
    const struct reach_handlers *handlers;
    void *data;
};

/* A reach's own struct begins with this one. */
struct reach {
    const struct reach_ops *ops;
    const struct interface *interface; /* by which clients' packets come */
    struct error cannot_hold;          /* why this host cannot hold packets; empty if it can */
};

typedef struct reach *reach_open_fn(const struct reach_settings *settings, struct error *error);

struct reach_ops {
    /* How long an agent that stops should forward after its last move, until clients have heard. */
    int64_t linger_ms;
    /* Forwarding for an address ends once no packet has come for so long. With 0 it never does. */
    int64_t forward_idle_ms;
    const struct reach_steering_ops *steering; /* NULL if it cannot steer single hosts */

    /* After every address is withdrawn. Undoes what it has changed on the host. */
    void (*close)(struct reach *reach);
    struct locator (*locator)(const struct reach *reach);
    /* At every change, and when the lease has run out. Without a lease no address is on the host.
     */
    void (*set_lease)(struct reach *reach, int64_t until_ms, int64_t lease_ms);
    /* Fails, with the cause and the remedy, while clients cannot reach this node though its link
     * works. May be NULL. */
    int (*check)(struct reach *reach, struct error *error);
    /* NULL if no host can claim an address. */
    void (*defend)(struct reach *reach);

    /* Puts the address on this host, draws its packets here, and keeps it so. A failure is logged,
     * and tried again. Harmless for an address that is claimed. */
    void (*claim)(struct reach *reach, uint32_t address, uint64_t epoch, enum reach_claim why);
    /* Harmless for one that is not. After a failure the alias stays until its lifetime ends. */
    int (*withdraw)(struct reach *reach, uint32_t address, struct error *error);

    /* Before the claim of an address that arrives: these clients' connections come with it. */
    void (*admit)(struct reach *reach, struct endpoint at, const struct endpoint *clients,
                  size_t count);

    /* For an address that leaves, these four come in this order. */
    void (*prepare_move)(struct reach *reach, struct locator target);
    /* Keeps the packets that open a connection. */
    int (*hold_openings)(struct reach *reach, uint32_t address, struct error *error);
    void (*hold_all)(struct reach *reach, uint32_t address);
    /* Sends what is held, and what still comes, to the new owner. */
    void (*forward)(struct reach *reach, uint32_t address, struct locator owner);
    /* The address is this host's now: delivers what is held, and stops holding and forwarding. */
    void (*take_back)(struct reach *reach, uint32_t address);
    /* A packet that another node has forwarded. Any bytes are safe. */
    void (*receive)(struct reach *reach, struct span packet);
    /* Drops what is held, and stops. */
    void (*forget)(struct reach *reach, uint32_t address);

    /* NULL unless replies go through a tunnel. Sends those for the prefix to `host`, from now on
     * and in place of any earlier host. The caller has checked that the host may have them. Another
     * host's own address is left out, and makes this fail, unless the credential has `named` it. */
    int (*add_client_prefix)(struct reach *reach, uint32_t network, unsigned prefix_length,
                             uint32_t host, bool named, struct error *error);
    /* These are NULL then too. A move's source sends what it knows of that to the target. Loading
     * returns 0 to be called again with the same bytes, and 1 once it is done. */
    void (*save_clients)(struct reach *reach, struct buffer *out);
    int (*load_clients)(struct reach *reach, struct span saved, struct error *error);
};

#endif
