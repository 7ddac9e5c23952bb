/*
 * Keeps the packets for an address that is leaving from being lost. It holds them during the cut,
 * and afterwards forwards them to the new owner, for clients that have missed the announcement.
 * This is done here and not by the kernel, so the host is no router and none of its settings
 * change.
 *
 * Packets go to the new owner wrapped, by the carrier. They go as plain frames only on one segment:
 * to an agent that is too old for that, or while the carrier cannot reach it.
 *
 * It forwards for TAP_ADDRESSES_MAX addresses; past that it forgets the one that is longest unused.
 * Its tap is bound only while it has an address to hold, forward or steer.
 */
#ifndef NAL_REACH_BASE_RELAY_H
#define NAL_REACH_BASE_RELAY_H

#include "cacheagent/reach/base/station.h"
#include "cacheagent/reach/base/tap.h"

/* Per address. What comes after that is dropped, and sent again by the client. */
#define RELAY_HELD_MAX (16 << 20)

struct relay;

struct relay_handlers {
    bool (*is_here)(uint32_t address, void *data);
    /* A client still sends here some time after the address has moved. */
    void (*misdirected)(struct mac sender, uint32_t address, struct station owner, void *data);
    /* A forwarded ARP request for an address that is here. */
    void (*asked)(struct span request, void *data);
    /* A frame that is neither held nor forwarded here. If it is `tapped`, the kernel got it too.
     * False unless its address is shared. */
    bool (*sort)(struct tap_frame *frame, struct tap_arrival arrival, bool tapped, void *data);
};

/* The arguments must outlive the result. Where that is NULL, the other functions do nothing. */
struct relay *relay_open(const struct reach_settings *settings, int64_t forward_idle_ms,
                         const struct relay_handlers *handlers, void *data, struct error *error);
/* After the interface's index has changed. */
int relay_follow_interface(struct relay *relay, struct error *error);
void relay_close(struct relay *relay);

/* These three come in this order. The first holds only what opens a connection. */
int relay_hold_openings(struct relay *relay, uint32_t address, struct error *error);
void relay_hold_all(struct relay *relay, uint32_t address);
void relay_forward(struct relay *relay, uint32_t address, struct station owner);

/* The address is this host's now: delivers what is held, and stops. */
void relay_take_back(struct relay *relay, uint32_t address);
/* Drops what is held, and stops. */
void relay_forget(struct relay *relay, uint32_t address);
/* A frame that another node has forwarded. It is delivered if its address is on this host, and is
 * otherwise held or forwarded like one that came straight from the client. */
void relay_receive(struct relay *relay, struct span wrapped);
/* The address has moved on. */
void relay_follow(struct relay *relay, uint32_t address, struct station owner);

/* The rest is for steering. Call the first after each change to the plan, which must outlive the
 * relay. */
int relay_follow_plan(struct relay *relay, const struct steering_plan *plan, struct error *error);
/* Deals with all frames that have come so far. */
void relay_drain(struct relay *relay);
/* Treats each of these counted frames as if it had been forwarded here. */
void relay_replay(struct relay *relay, struct span frames);
/* For the frame that `sort` was given. */
void relay_send(struct relay *relay, size_t length, struct station owner);
void relay_deliver(struct relay *relay, size_t length);

#endif
