#include "cacheagent/reach/base/tap.h"

#include <errno.h>
#include <netinet/if_ether.h>
#include <unistd.h>

#include "cacheagent/net/packet.h"
#include "cacheagent/net/tcp_segment.h"
#include "common/tcp.h"
#include "common/wire.h"

#define VLAN_ID_BITS 0xfff
/* The same place, whether or not the interface has Ethernet headers. */
#define IN_PACKET(at) (SKF_NET_OFF - ETH_HLEN + (at))
#define SOCKET_BUFFER (8 << 20)

#define FRAME_IP_SENDER_AT 26
/* What a shared address, and an entry of the plan, take of a filter at most. */
#define STEPS_PER_SHARED 7
#define STEPS_PER_ENTRY 3

static struct sock_filter verdict_for(enum steer_mode mode)
{
    return mode == STEER_HERE ? (struct sock_filter)FILTER_REJECT
                              : (struct sock_filter)FILTER_ACCEPT;
}

/* The target's address is loaded, and stays so if it is another. Returns the end of the steps. */
static struct sock_filter *choose_clients(struct sock_filter *step,
                                          const struct steering_plan *plan,
                                          const struct plan_address *shared)
{
    const struct sock_filter load_client[] = {
        FILTER_SKIP(BPF_JEQ, shared->address, 1, 0),
        BPF_STMT(BPF_JMP | BPF_JA, 0),
        FILTER_LOAD_FACT(SKF_AD_PROTOCOL),
        FILTER_SKIP(BPF_JEQ, ETH_P_ARP, 0, 1),
        FILTER_ACCEPT,
        FILTER_LOAD(BPF_W, IN_PACKET(FRAME_IP_SENDER_AT)),
    };
    struct sock_filter *to_next = step + 1;

    step = mempcpy(step, load_client, sizeof load_client);
    for (size_t i = 0; i < plan->entry_count; i++) {
        struct ip_prefix prefix = plan->entries[i].client.prefix;

        if (plan->entries[i].address != shared->address)
            continue;
        if (prefix.length == 32) {
            *step++ = (struct sock_filter)FILTER_SKIP(BPF_JEQ, prefix.network, 0, 1);
        } else {
            *step++ = (struct sock_filter)FILTER_SKIP(BPF_JGE, prefix.network, 0, 2);
            *step++ = (struct sock_filter)FILTER_SKIP(BPF_JGT, prefix_last(prefix), 1, 0);
        }
        *step++ = verdict_for(plan->entries[i].mode);
    }
    *step++ = verdict_for(shared->others);
    to_next->k = (uint32_t)(step - to_next - 1);
    return step;
}

int tap_choose(int tap, const uint32_t *addresses, size_t count, const struct steering_plan *plan,
               struct error *error)
{
    static const struct sock_filter load_address[] = {
        /* A tagged frame belongs to a VLAN on top of this interface, unless its VLAN is 0. Such a
         * tag only gives a priority, and the kernel takes the frame for untagged. */
        FILTER_LOAD_FACT(SKF_AD_VLAN_TAG_PRESENT),
        FILTER_SKIP(BPF_JEQ, 0, 2, 0),
        FILTER_LOAD_FACT(SKF_AD_VLAN_TAG),
        FILTER_SKIP(BPF_JSET, VLAN_ID_BITS, 3, 0),
        FILTER_LOAD_FACT(SKF_AD_PROTOCOL),
        FILTER_SKIP(BPF_JEQ, ETH_P_IP, 4, 0),
        FILTER_SKIP(BPF_JEQ, ETH_P_ARP, 1, 0),
        FILTER_REJECT,
        FILTER_LOAD(BPF_W, IN_PACKET(FRAME_ARP_TARGET_AT)),
        BPF_STMT(BPF_JMP | BPF_JA, 1),
        FILTER_LOAD(BPF_W, IN_PACKET(FRAME_IP_TARGET_AT)),
    };
    struct sock_filter program[COUNT_OF(load_address) + 2 * TAP_ADDRESSES_MAX +
                               STEPS_PER_SHARED * SHARED_ADDRESSES_MAX +
                               STEPS_PER_ENTRY * STEERED_PREFIXES_MAX + 1];
    size_t shared_count = plan ? plan->address_count : 0;
    size_t length = count || shared_count ? COUNT_OF(load_address) : 0;

    memcpy(program, load_address, sizeof load_address);
    for (size_t i = 0; i < count; i++) {
        program[length++] = (struct sock_filter)FILTER_SKIP(BPF_JEQ, addresses[i], 0, 1);
        program[length++] = (struct sock_filter)FILTER_ACCEPT;
    }
    for (size_t i = 0; i < shared_count; i++)
        length = choose_clients(program + length, plan, &plan->addresses[i]) - program;
    program[length++] = (struct sock_filter)FILTER_REJECT;
    return socket_set_filter(tap, program, length) < 0 ? error_errno(error, "filter packets") : 0;
}

int tap_bind(int tap, const struct interface *interface, struct error *error)
{
    return packet_bind(tap, interface, ETH_P_ALL, error);
}

int tap_open(struct error *error)
{
    int tap = packet_open(error);

    if (tap < 0)
        return -1;
    socket_grow_buffer(tap, SO_RCVBUF, SOCKET_BUFFER);
    socket_grow_buffer(tap, SO_SNDBUF, SOCKET_BUFFER);
    if (tcp_set_option(tap, SOL_PACKET, PACKET_VNET_HDR, 1) < 0 ||
        tcp_set_option(tap, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1) < 0)
        error_format_errno(error, "set up a packet socket");
    else
        return tap;
    close(tap);
    return -1;
}

bool tap_frame_is_arp(const struct tap_frame *frame)
{
    return frame->ethernet.ether_type == htons(ETH_P_ARP);
}

static uint32_t read_address(const struct tap_frame *frame, size_t at)
{
    struct wire_reader reader = {.rest = span_of(frame->payload + at - ETH_HLEN, 4)};

    return (uint32_t)wire_get(&reader, 4);
}

uint32_t tap_frame_target(const struct tap_frame *frame)
{
    return read_address(frame, tap_frame_is_arp(frame) ? FRAME_ARP_TARGET_AT : FRAME_IP_TARGET_AT);
}

uint32_t tap_frame_sender(const struct tap_frame *frame)
{
    return read_address(frame, tap_frame_is_arp(frame) ? FRAME_ARP_SENDER_AT : FRAME_IP_SENDER_AT);
}

bool tap_receive(int tap, const struct interface *interface, struct tap_frame *frame,
                 struct tap_arrival *arrival)
{
    unsigned kind;
    size_t missing = ETH_HLEN - packet_header_bytes(interface);
    ssize_t length =
        packet_receive(tap, frame, TAP_HEAD_BYTES + sizeof frame->payload - missing, &kind);

    *arrival = (struct tap_arrival){.broadcast = kind == PACKET_BROADCAST};
    if (length <= 0)
        return length == 0 || errno == EINVAL || errno == ENETDOWN;
    if (missing) {
        memmove(frame->payload, &frame->ethernet, length - offsetof(struct tap_frame, ethernet));
        frame->ethernet = (struct ether_header){.ether_type = htons(ETH_P_IP)};
        length += ETH_HLEN;
    }
    /* The filter has read the address, so the frame is long enough for that. */
    arrival->address = tap_frame_target(frame);
    /* An announcement has the address as its sender too, and asks for nothing. */
    if (tap_frame_is_arp(frame) && read_address(frame, FRAME_ARP_SENDER_AT) == arrival->address)
        return true;
    if (kind == PACKET_HOST || (arrival->broadcast && tap_frame_is_arp(frame)))
        arrival->length = length;
    return true;
}

bool tap_frame_count_hop(struct tap_frame *frame)
{
    char *packet = frame->payload;
    struct iphdr ip;

    memcpy(&ip, packet, sizeof ip);
    if (tap_frame_is_arp(frame))
        return true;
    if (ip.ttl <= 1)
        return false;

    uint32_t check = ntohs(ip.check) + 0x100u;

    ip.ttl--;
    ip.check = htons((uint16_t)(check + (check >= 0xffff)));
    memcpy(packet, &ip, sizeof ip);
    return true;
}

void tap_forward(int tap, struct tap_frame *frame, size_t length, const struct interface *from,
                 struct mac to)
{
    struct sockaddr_ll via = {.sll_family = AF_PACKET,
                              .sll_protocol = frame->ethernet.ether_type,
                              .sll_ifindex = (int)from->index};

    memcpy(frame->ethernet.ether_shost, from->mac.bytes, ETH_ALEN);
    memcpy(frame->ethernet.ether_dhost, to.bytes, ETH_ALEN);
    frame->offload.flags &= VIRTIO_NET_HDR_F_NEEDS_CSUM;
    sendto(tap, frame, length, 0, (struct sockaddr *)&via, sizeof via);
}

static size_t parse(const struct tap_frame *frame, size_t length, struct tcp_segment *segment)
{
    return tap_frame_is_arp(frame)
               ? 0
               : tcp_segment_parse(span_of(frame->payload, length - TAP_HEAD_BYTES), segment);
}

struct span tap_frame_wrap(struct tap_frame *frame, size_t length)
{
    struct tcp_segment segment;
    size_t packet_length = parse(frame, length, &segment);

    /* Only where the kernel vouches for the bytes: a damaged packet must stay damaged. */
    if (packet_length && (frame->offload.flags || frame->offload.gso_type))
        tcp_segment_set_checksum(frame->payload, packet_length);
    return span_of(&frame->ethernet, length - offsetof(struct tap_frame, ethernet));
}

struct tap_arrival tap_frame_unwrap(struct tap_frame *frame, struct span wrapped)
{
    const size_t at = offsetof(struct tap_frame, ethernet);

    /* No packet that we forward is shorter than one of ARP. */
    if (wrapped.length < ETH_HLEN + sizeof(struct ether_arp) ||
        wrapped.length > ETH_HLEN + sizeof frame->payload)
        return (struct tap_arrival){0};
    frame->offload = (struct virtio_net_hdr){0};
    memcpy((char *)frame + at, wrapped.data, wrapped.length);
    if (!tap_frame_is_arp(frame) && frame->ethernet.ether_type != htons(ETH_P_IP))
        return (struct tap_arrival){0};
    return (struct tap_arrival){.length = at + wrapped.length, .address = tap_frame_target(frame)};
}

void tap_deliver(int injector, struct tap_frame *frame, size_t length)
{
    struct span packet = span_skip(tap_frame_wrap(frame, length), ETH_HLEN);
    struct iphdr ip;

    if (tap_frame_is_arp(frame))
        return;
    memcpy(&ip, packet.data, sizeof ip);
    /* ICMP may say that a reply was too large for its path. */
    if ((ip.protocol == IPPROTO_TCP || ip.protocol == IPPROTO_ICMP) &&
        ntohs(ip.tot_len) >= sizeof ip && ntohs(ip.tot_len) <= packet.length)
        inject_packet(injector, span_of(packet.data, ntohs(ip.tot_len)));
}

bool tap_frame_opens(const struct tap_frame *frame, size_t length)
{
    struct tcp_segment segment;

    return tap_frame_is_arp(frame) || (parse(frame, length, &segment) && segment.flags & TH_SYN);
}
