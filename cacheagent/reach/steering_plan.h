/*
 * Whose packets this node takes, for each address that it shares with other nodes. The kernel's
 * rules, the tap's filter and the agent's own sorting of packets all follow this one plan. It
 * belongs to the control thread.
 */
#ifndef NAL_REACH_STEERING_PLAN_H
#define NAL_REACH_STEERING_PLAN_H

#include "cacheagent/rules/client_list.h"

#define SHARED_ADDRESSES_MAX 128

enum steer_mode {
    STEER_HERE,
    STEER_GATED, /* as here, but packets that open a connection are held */
    STEER_HELD,  /* all packets are held, and the kernel sends the host none */
    STEER_AWAY,  /* all are forwarded */
};

struct plan_address {
    uint32_t address;
    enum steer_mode others; /* for clients with no entry: here on the owner, away on a helper */
};

struct plan_entry {
    uint32_t address;
    struct client_prefix client;
    enum steer_mode mode; /* never that of the others */
};

/* The entries of one address do not overlap. */
struct steering_plan {
    size_t address_count, entry_count;
    struct plan_address addresses[SHARED_ADDRESSES_MAX];
    struct plan_entry entries[STEERED_PREFIXES_MAX];
};

#endif
