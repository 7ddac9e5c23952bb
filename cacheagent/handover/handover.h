/*
 * Handing live TCP connections to another host: what the kernel must allow for that, and the
 * sockets that all moves of a node share. It is used by the control thread only, and has no lock.
 */
#ifndef NAL_HANDOVER_HANDOVER_H
#define NAL_HANDOVER_HANDOVER_H

#include "cacheagent/handover/handshakes.h"
#include "cacheagent/handover/tcp_repair.h"
#include "cacheagent/handover/waker.h"
#include "cacheagent/net/netlink.h"

struct handover {
    const struct interface *interface;
    struct waker *waker; /* the node's; it may be NULL */
    unsigned mtu; /* the interface's, as of the last handover_begin; 0 if it could not be read */
    int injector;
    bool routes; /* the host forwards packets, as of then */
    struct mnl_socket *diag, *route;
    struct handshakes *handshakes;
    struct buffer to_inject; /* of struct tcp_segment */
    struct event *inject_timer;
};

/* Fails, with the cause, on a host that does not allow it. The arguments must outlive the result.
 */
struct handover *handover_open(struct event_base *base, const struct interface *interface,
                               struct waker *waker, struct error *error);
void handover_close(struct handover *handover);
/* Injects an array of struct tcp_segment, a few in each turn of the event loop, so that they do not
 * keep the packets of waiting clients back. */
void handover_inject(struct handover *handover, struct span segments);
/* At either end of a move, before the first of the address's connections. */
void handover_begin(struct handover *handover, uint32_t address);
/* Whether this host may be a router between the two, as it is for its containers. */
bool handover_routes_between(const struct handover *handover, uint32_t client, uint32_t address);

#endif
