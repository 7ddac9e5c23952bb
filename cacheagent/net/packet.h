/* Packet sockets, and the filters and buffers of sockets in general. */
#ifndef NAL_NET_PACKET_H
#define NAL_NET_PACKET_H

#include <linux/filter.h>
#include <linux/if_packet.h>
#include <stddef.h>
#include <stdint.h>

#include "cacheagent/net/interface.h"

#define FILTER_ACCEPT BPF_STMT(BPF_RET | BPF_K, UINT32_MAX)
#define FILTER_REJECT BPF_STMT(BPF_RET | BPF_K, 0)
#define FILTER_LOAD(width, offset) BPF_STMT(BPF_LD | (width) | BPF_ABS, offset)
/* One of the kernel's SKF_AD_ facts about the packet. */
#define FILTER_LOAD_FACT(fact) FILTER_LOAD(BPF_W, SKF_AD_OFF + (fact))
/* Skips `if_so` instructions if the comparison holds, else `if_not`. */
#define FILTER_SKIP(comparison, value, if_so, if_not)                                              \
    BPF_JUMP(BPF_JMP | (comparison) | BPF_K, value, if_so, if_not)

/* Where an Ethernet frame has these. */
#define FRAME_ARP_SENDER_AT 28
#define FRAME_ARP_TARGET_AT 38
#define FRAME_IP_TARGET_AT 30

int socket_set_filter(int fd, const struct sock_filter *program, size_t count);
/* `which` is SO_RCVBUF or SO_SNDBUF. Goes past the host's limit where the process may. */
void socket_grow_buffer(int fd, int which, int bytes);

/* A socket for whole Ethernet frames, which hears nothing until it is bound. Sending blocks, for a
 * few milliseconds at most. */
int packet_open(struct error *error);
/* Closing one waits for an RCU grace period, which is tens of milliseconds on a busy host. */
void packet_close_in_background(int fd);
/* How much comes before a packet of the interface: an Ethernet header, or nothing on a tunnel,
 * which has no MAC address. */
size_t packet_header_bytes(const struct interface *interface);
int packet_bind(int fd, const struct interface *interface, uint16_t type, struct error *error);
/* Does not wait. Returns the length, 0 for a frame that does not fit, or -1 if there is none.
 * *kind becomes PACKET_HOST or the like. */
ssize_t packet_receive(int fd, void *room, size_t size, unsigned *kind);

#endif
