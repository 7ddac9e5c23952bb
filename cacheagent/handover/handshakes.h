/*
 * Connections in mid-handshake, which have no socket yet and so cannot be dumped.
 *
 * First the listener is closed to new ones; the relay keeps their SYNs. Most of those under way
 * then end by themselves. The rest are ended from here, in the client's name: a stray segment makes
 * the kernel tell both sequence numbers, a repeated SYN makes it show its SYN-ACK, and the final
 * ACK is injected. In case it was the SYN-ACK that the client missed, that is repeated for a while.
 */
#ifndef NAL_HANDOVER_HANDSHAKES_H
#define NAL_HANDOVER_HANDSHAKES_H

#include <event2/event.h>
#include <stdbool.h>

#include "cacheagent/net/interface.h"
#include "cacheagent/net/netlink.h"
#include "cacheagent/rules/client_list.h"
#include "common/endpoint.h"

/* So many are ended at a time, and have their SYN-ACK repeated. */
#define HANDSHAKES_MAX 1024
/* Before a cut they get a moment to end by themselves, and are then ended from here. */
#define HANDSHAKES_HASTEN_AFTER_US 2000
#define HANDSHAKES_SETTLE_MAX_US 50000
/* Ending one takes several counts, which an agent that was not scheduled has not had by then. */
#define HANDSHAKES_COUNTS_MIN 20

/* The wait, before a cut, for the handshakes that are under way. */
struct handshakes_wait {
    int64_t began_us;
    unsigned counts;
};

struct handshakes;

/* The arguments must outlive the result. */
struct handshakes *handshakes_open(struct event_base *base, const struct interface *interface,
                                   int injector, struct mnl_socket *diag, struct error *error);
void handshakes_close(struct handshakes *handshakes);

int handshakes_bar(int listener, struct error *error);
/* For the listener, and for each socket that it has accepted since, which has inherited the bar. */
void handshakes_unbar(int fd);

/* One step of the wait for those clients' handshakes at `at`, to be repeated while it returns 0.
 * Returns 1 once the cut may begin, and then adds those that were given up to `resets`. */
int handshakes_settle(struct handshakes *handshakes, struct handshakes_wait *wait,
                      struct endpoint at, struct client_list clients, int64_t now_us,
                      uint64_t *resets, struct error *error);

#endif
