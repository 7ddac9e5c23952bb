#include "cacheagent/reach/arp/arp.h"

#include <assert.h>
#include <netinet/if_ether.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cacheagent/net/packet.h"
#include "common/span.h"
#include "common/tcp.h"
#include "common/wire.h"

#define READS_PER_EVENT 256
/* With the version of what follows it. */
#define PADDING_MARK "NAL1"
#define SLOT_BYTES 128
#define SLOTS 1024
#define RING_BYTES ((size_t)SLOTS * SLOT_BYTES)

struct arp {
    int fd;
    struct event *event;
    const struct interface *interface;
    const struct reach_carrier *carrier;
    char *ring;
    _Atomic uint64_t frames_read; /* rises before a frame's slot goes back to the kernel */
    uint32_t first_address, address_count;
    atomic_bool *ours;        /* for each address of the pool */
    _Atomic uint64_t *helped; /* the same: the MAC address of the owner that is helped, or 0 */
    const struct arp_handlers *handlers;
    void *data;
};

struct arp_frame {
    struct ether_header ethernet;
    struct ether_arp arp;
    /* Ethernet pads so short a frame. An announcement has PADDING_MARK and the owner's locator
     * here, from which former owners learn where to forward. Other hosts ignore it. */
    char padding[ETH_ZLEN - sizeof(struct ether_header) - sizeof(struct ether_arp)];
};

/* It says that `address` is at `owner`, and so far asks for that same address. */
static struct arp_frame compose(const struct arp *arp, struct mac host, uint32_t address,
                                struct mac owner)
{
    uint32_t wire_address = htonl(address);
    struct arp_frame frame = {.ethernet.ether_type = htons(ETH_P_ARP),
                              .arp.ea_hdr = {.ar_hrd = htons(ARPHRD_ETHER),
                                             .ar_pro = htons(ETH_P_IP),
                                             .ar_hln = ETH_ALEN,
                                             .ar_pln = sizeof wire_address,
                                             .ar_op = htons(ARPOP_REQUEST)}};

    memcpy(frame.ethernet.ether_dhost, host.bytes, ETH_ALEN);
    /* Never the owner's, or switches would learn it on this node's port. */
    memcpy(frame.ethernet.ether_shost, arp->interface->mac.bytes, ETH_ALEN);
    memcpy(frame.arp.arp_sha, owner.bytes, ETH_ALEN);
    memcpy(frame.arp.arp_spa, &wire_address, sizeof wire_address);
    memcpy(frame.arp.arp_tpa, &wire_address, sizeof wire_address);
    return frame;
}

void arp_redirect(struct arp *arp, struct mac host, uint32_t address, struct mac owner)
{
    struct arp_frame frame = compose(arp, host, address, owner);

    send(arp->fd, &frame, sizeof frame, 0);
}

static void announce_to(struct arp *arp, uint32_t address, struct mac host)
{
    struct mac ours = arp->interface->mac;
    struct arp_frame frame = compose(arp, host, address, ours);
    struct locator locator =
        station_locator((struct station){ours, arp->carrier->own_endpoint(arp->carrier->data)});

    static_assert(sizeof PADDING_MARK + sizeof locator <= sizeof frame.padding, "both fit");
    memcpy(frame.padding, PADDING_MARK, sizeof PADDING_MARK);
    memcpy(frame.padding + sizeof PADDING_MARK, &locator, sizeof locator);
    send(arp->fd, &frame, sizeof frame, 0);
}

void arp_announce(struct arp *arp, uint32_t address)
{
    announce_to(arp, address, (struct mac){{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}});
    arp->handlers->announced(address, arp->data);
}

void arp_dismiss(struct arp *arp, uint32_t address, struct mac helper)
{
    announce_to(arp, address, helper);
}

void arp_answer(struct arp *arp, struct span request)
{
    struct arp_frame asked;
    struct mac asker;
    uint32_t address;

    if (request.length < offsetof(struct arp_frame, padding))
        return;
    memcpy(&asked, request.data, offsetof(struct arp_frame, padding));
    memcpy(&asker, asked.arp.arp_sha, sizeof asker);
    memcpy(&address, asked.arp.arp_tpa, sizeof address);
    if (asked.arp.arp_op != htons(ARPOP_REQUEST))
        return;

    struct arp_frame frame = compose(arp, asker, ntohl(address), arp->interface->mac);

    frame.arp.arp_op = htons(ARPOP_REPLY);
    memcpy(frame.arp.arp_tha, asked.arp.arp_sha, ETH_ALEN);
    memcpy(frame.arp.arp_tpa, asked.arp.arp_spa, sizeof address);
    send(arp->fd, &frame, sizeof frame, 0);
}

/* The slot of the frame with that number, or NULL if the frame has not come. */
static struct tpacket2_hdr *filled_slot(const struct arp *arp, uint64_t number)
{
    struct tpacket2_hdr *slot = (void *)(arp->ring + number % SLOTS * SLOT_BYTES);

    return __atomic_load_n(&slot->tp_status, __ATOMIC_SEQ_CST) & TP_STATUS_USER ? slot : NULL;
}

static const struct arp_frame *frame_in(const struct tpacket2_hdr *slot)
{
    return (const void *)((const char *)slot + slot->tp_mac);
}

static uint32_t sender_of(const struct arp_frame *frame)
{
    uint32_t address;

    memcpy(&address, frame->arp.arp_spa, sizeof address);
    return ntohl(address);
}

void arp_set_ours(struct arp *arp, uint32_t address, bool ours)
{
    assert(address - arp->first_address < arp->address_count);
    arp->ours[address - arp->first_address] = ours;
}

static bool is_ours(const struct arp *arp, uint32_t address)
{
    uint32_t index = address - arp->first_address;

    return index < arp->address_count && arp->ours[index];
}

static uint64_t number_of(const unsigned char mac[ETH_ALEN])
{
    return wire_get(&(struct wire_reader){.rest = span_of(mac, ETH_ALEN)}, ETH_ALEN);
}

void arp_set_helped(struct arp *arp, uint32_t address, struct mac owner)
{
    assert(address - arp->first_address < arp->address_count);
    arp->helped[address - arp->first_address] = number_of(owner.bytes);
}

static unsigned kind_of(const struct tpacket2_hdr *slot)
{
    const struct sockaddr_ll *from =
        (const void *)((const char *)slot + TPACKET_ALIGN(sizeof *slot));

    return from->sll_pkttype;
}

static bool is_announcement(const struct tpacket2_hdr *slot)
{
    return slot->tp_snaplen >= sizeof(struct arp_frame) &&
           memcmp(frame_in(slot)->padding, PADDING_MARK, sizeof PADDING_MARK) == 0;
}

/* A helper's machine may have been paused, with its clock, while its hosts were taken from it. */
static bool is_dismissal(const struct arp *arp, const struct tpacket2_hdr *slot)
{
    uint32_t index = sender_of(frame_in(slot)) - arp->first_address;
    uint64_t owner = index < arp->address_count ? arp->helped[index] : 0;

    return owner && is_announcement(slot) &&
           (kind_of(slot) == PACKET_HOST ||
            (kind_of(slot) == PACKET_BROADCAST && number_of(frame_in(slot)->arp.arp_sha) != owner));
}

bool arp_has_unread_claim(const void *data)
{
    const struct arp *arp = data;
    uint64_t first;

    /* If the control thread took a frame meanwhile, its empty slot may have ended the scan early.
     */
    do {
        const struct tpacket2_hdr *slot;

        first = arp->frames_read;
        for (uint64_t i = first; i < first + SLOTS && (slot = filled_slot(arp, i)); i++) {
            if (is_ours(arp, sender_of(frame_in(slot))) || is_dismissal(arp, slot))
                return true;
        }
    } while (first != arp->frames_read);
    return false;
}

static void hear(const struct arp *arp, const struct tpacket2_hdr *slot)
{
    const struct arp_frame *frame = frame_in(slot);
    struct station claimant = {0};

    if (slot->tp_snaplen < offsetof(struct arp_frame, padding) || kind_of(slot) == PACKET_OTHERHOST)
        return;
    if (is_dismissal(arp, slot))
        arp->handlers->dismissed(sender_of(frame), arp->data);
    if (is_announcement(slot)) {
        struct locator locator;

        memcpy(&locator, frame->padding + sizeof PADDING_MARK, sizeof locator);
        claimant = station_of(locator);
    }
    memcpy(&claimant.mac, frame->arp.arp_sha, sizeof claimant.mac);
    if (memcmp(&claimant.mac, &arp->interface->mac, sizeof claimant.mac) != 0)
        arp->handlers->claimed(sender_of(frame), claimant, kind_of(slot) == PACKET_BROADCAST,
                               arp->data);
}

static void on_readable(evutil_socket_t fd, short what, void *data)
{
    struct arp *arp = data;
    struct tpacket2_hdr *slot = filled_slot(arp, arp->frames_read);

    (void)what;
    /* A link that goes down leaves an error on the socket, which wakes us until it is read. */
    if (!slot)
        recv(fd, NULL, 0, MSG_DONTWAIT);
    for (int i = 0; i < READS_PER_EVENT && slot; i++) {
        hear(arp, slot);
        arp->frames_read++;
        __atomic_store_n(&slot->tp_status, TP_STATUS_KERNEL, __ATOMIC_SEQ_CST);
        slot = filled_slot(arp, arp->frames_read);
    }
}

static int map_ring(struct arp *arp, struct error *error)
{
    unsigned page = (unsigned)getpagesize();
    struct tpacket_req ring = {.tp_block_size = page,
                               .tp_block_nr = RING_BYTES / page,
                               .tp_frame_size = SLOT_BYTES,
                               .tp_frame_nr = SLOTS};
    void *mapped;

    if (tcp_set_option(arp->fd, SOL_PACKET, PACKET_VERSION, TPACKET_V2) < 0 ||
        setsockopt(arp->fd, SOL_PACKET, PACKET_RX_RING, &ring, sizeof ring) < 0 ||
        (mapped = mmap(NULL, RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, arp->fd, 0)) ==
            MAP_FAILED)
        return error_errno(error, "map a ring for ARP");
    arp->ring = mapped;
    return 0;
}

static int listen_to_pool(struct arp *arp, const struct nal_pool *pool, struct error *error)
{
    const struct sock_filter from_pool[] = {
        FILTER_LOAD(BPF_W, FRAME_ARP_SENDER_AT),
        FILTER_SKIP(BPF_JGE, nal_pool_address(pool, 0), 0, 2),
        FILTER_SKIP(BPF_JGT, nal_pool_address(pool, pool->count - 1), 1, 0),
        FILTER_ACCEPT,
        FILTER_REJECT,
    };

    if (socket_set_filter(arp->fd, from_pool, COUNT_OF(from_pool)) < 0)
        return error_errno(error, "filter ARP");
    return packet_bind(arp->fd, arp->interface, ETH_P_ARP, error);
}

struct arp *arp_open(struct event_base *base, const struct interface *interface,
                     const struct reach_carrier *carrier, const struct nal_pool *pool,
                     const struct arp_handlers *handlers, void *data, struct error *error)
{
    struct arp *arp = malloc(sizeof *arp);

    error_format(error, "out of memory");
    if (!arp)
        return NULL;
    *arp = (struct arp){.fd = packet_open(error),
                        .interface = interface,
                        .carrier = carrier,
                        .first_address = nal_pool_address(pool, 0),
                        .address_count = pool->count,
                        .ours = calloc(pool->count, sizeof *arp->ours),
                        .helped = calloc(pool->count, sizeof *arp->helped),
                        .handlers = handlers,
                        .data = data};
    if (arp->fd >= 0 && arp->ours && arp->helped && map_ring(arp, error) == 0 &&
        listen_to_pool(arp, pool, error) == 0 &&
        (arp->event = event_new(base, arp->fd, EV_READ | EV_PERSIST, on_readable, arp)) &&
        event_add(arp->event, NULL) == 0)
        return arp;
    arp_close(arp);
    return NULL;
}

void arp_close(struct arp *arp)
{
    if (!arp)
        return;
    if (arp->event)
        event_free(arp->event);
    if (arp->ring)
        munmap(arp->ring, RING_BYTES);
    if (arp->fd >= 0)
        close(arp->fd);
    free(arp->ours);
    free(arp->helped);
    free(arp);
}
