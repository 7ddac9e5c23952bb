/*
 * Copies of the frames that arrive for chosen addresses: their IP packets, and ARP requests for
 * them. The kernel gets the frames too, and drops them when the address is not its own.
 */
#ifndef NAL_REACH_BASE_TAP_H
#define NAL_REACH_BASE_TAP_H

#include <linux/virtio_net.h>
#include <netinet/ip.h>

#include "cacheagent/net/interface.h"
#include "cacheagent/reach/steering_plan.h"
#include "common/span.h"

#define TAP_ADDRESSES_MAX 256

/* As the socket gives and takes it. A frame may be many packets that the card or the kernel has
 * merged, and may lack its checksum; `offload` says so, and lets it be sent on as it is. */
struct tap_frame {
    struct virtio_net_hdr offload;
    struct ether_header ethernet;
    char payload[IP_MAXPACKET];
};

#define TAP_HEAD_BYTES offsetof(struct tap_frame, payload)

struct tap_arrival {
    size_t length;    /* with the head; 0 for a frame to pass over */
    uint32_t address; /* whom it is for */
    bool broadcast;
};

/* Hears nothing until it is bound. From then on it costs each packet of the interface about 0.2 µs,
 * whatever it has chosen, and only closing it ends that. */
int tap_open(struct error *error);
int tap_bind(int tap, const struct interface *interface, struct error *error);
/* All frames for those addresses. For the plan's: ARP, and the packets of clients that are not
 * simply here. The plan may be NULL. */
int tap_choose(int tap, const uint32_t *addresses, size_t count, const struct steering_plan *plan,
               struct error *error);
/* False if no frame waits. A packet from a tunnel is given an empty Ethernet header. */
bool tap_receive(int tap, const struct interface *interface, struct tap_frame *frame,
                 struct tap_arrival *arrival);

/* Lowers its time to live, and is false if that is over. Nodes whose knowledge is out of date can
 * point at each other, and this ends such a loop. */
bool tap_frame_count_hop(struct tap_frame *frame);
/* The Ethernet frame alone, with the checksum that was left to the network card. */
struct span tap_frame_wrap(struct tap_frame *frame, size_t length);
/* The reverse. Any bytes are safe. */
struct tap_arrival tap_frame_unwrap(struct tap_frame *frame, struct span wrapped);

/* Sends it to another host as it is, with the client's address as its source. */
void tap_forward(int tap, struct tap_frame *frame, size_t length, const struct interface *from,
                 struct mac to);
/* Hands it, if it is TCP or ICMP, to this host's own stack. */
void tap_deliver(int injector, struct tap_frame *frame, size_t length);
/* The address that it is for, and the one that it comes from. */
uint32_t tap_frame_target(const struct tap_frame *frame);
uint32_t tap_frame_sender(const struct tap_frame *frame);
bool tap_frame_is_arp(const struct tap_frame *frame);
/* Whether it is an ARP request or a SYN. */
bool tap_frame_opens(const struct tap_frame *frame, size_t length);

#endif
