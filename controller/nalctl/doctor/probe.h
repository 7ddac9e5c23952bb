/* Asks addresses whether they answer, and which hosts hold them. The calls block. */
#ifndef NAL_CONTROLLER_NALCTL_DOCTOR_PROBE_H
#define NAL_CONTROLLER_NALCTL_DOCTOR_PROBE_H

#include <stddef.h>

#include "controller/nalctl/doctor/kernel.h"

#define PROBE_HOLDERS_MAX 4

enum probe_kind {
    PROBE_HANDSHAKE,    /* only connects */
    PROBE_VERSION,      /* sends memcached's `version` command too */
    PROBE_FULL_SEGMENT, /* pads that with spaces to the largest segment */
};

struct address_probe {
    uint32_t address;
    uint16_t port;
    unsigned path_mtu; /* as a PROBE_HANDSHAKE shows it, or 0 */
    int failure;       /* 0, or an errno; EPROTO for another reply than memcached's */
    struct kernel_mac holders[PROBE_HOLDERS_MAX]; /* the other hosts that answer ARP for it */
};

void probe_connect(struct address_probe *probes, size_t count, enum probe_kind kind,
                   uint64_t timeout_ms);
/* `probes` are in rising order. Needs CAP_NET_RAW. No host's neighbour table changes. */
int probe_arp(struct address_probe *probes, size_t count, const char *interface,
              struct error *error);

#endif
