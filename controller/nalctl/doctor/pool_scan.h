/*
 * The checks of the cluster: the controller, and the pool's addresses as seen from this host. A
 * node is recognised by its MAC address, so owners are checked only on the nodes' own segment.
 */
#ifndef NAL_CONTROLLER_NALCTL_DOCTOR_POOL_SCAN_H
#define NAL_CONTROLLER_NALCTL_DOCTOR_POOL_SCAN_H

#include "controller/nalctl/doctor/doctor.h"
#include "controller/nalctl/doctor/probe.h"
#include "controller/nalctl/session.h"

#define SCAN_PROBES_MAX 65536

struct scan_node {
    const char *name;
    uint32_t address;
    uint16_t port;
    struct kernel_mac mac; /* empty if it is not known */
    /* By default each interface that a host has on the segment answers ARP for its address. */
    struct address_probe interfaces;
    bool second_interface_reported;
    bool in_touch; /* with the controller */
};

/* What the controller says of a probed address. */
struct scan_ownership {
    const struct scan_node *owner; /* NULL if none, or not known */
    const json_t *status;          /* the block set's, borrowed; NULL if not known */
    bool moved;                    /* its nodes changed during the probes, so it is not checked */
    bool reported;
};

struct pool_scan {
    struct address_probe *probes;
    struct scan_ownership *ownerships;
    size_t count;
    struct scan_node nodes[CLUSTER_NODES_MAX];
    size_t node_count;
    bool owners_known;
    struct error no_arp; /* why no ARP probes were sent; else empty */
};

/* Probes at most `most` addresses, spread evenly over the pool. */
int check_cluster(struct doctor *doctor, struct nalctl *nalctl, size_t most, uint64_t timeout_ms,
                  struct error *error);

/* failover_checks.c. They need the controller's config. `status` is NULL if no controller leads. */
void check_storage(struct doctor *doctor, const json_t *status);
void check_redundancy(struct doctor *doctor, const json_t *status);

/* helper_checks.c. A helper has the address too, and some hosts rightly send to it. */
bool scan_is_helper(const struct scan_ownership *ownership, const struct scan_node *node);
void check_logs(struct doctor *doctor, const json_t *status);
void check_helpers(struct doctor *doctor, const json_t *status);
/* standby_checks.c */
void check_standbys(struct doctor *doctor, const json_t *status);

/* switch_checks.c */
void check_switch(struct doctor *doctor, const json_t *status);

/* protection_checks.c */
void check_protection(struct doctor *doctor, const json_t *status);

/* firewall_checks.c. The checks are for a node. */
void check_tables(struct doctor *doctor, const struct pool_scan *scan);
void check_between_nodes(struct doctor *doctor, const struct pool_scan *scan, uint64_t timeout_ms);
void suggest_opening_port(struct doctor *doctor, const char *host, const char *destination,
                          unsigned port);
void suggest_opening_tunnel(struct doctor *doctor);

/* packet_checks.c. It probes again the addresses that have answered. */
void check_packets(struct doctor *doctor, const struct pool_scan *scan, uint64_t timeout_ms);

/* address_checks.c */
void check_duplicates(struct doctor *doctor, struct pool_scan *scan);
void check_answers(struct doctor *doctor, struct pool_scan *scan);

#endif
