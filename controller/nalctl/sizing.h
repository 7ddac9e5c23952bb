/* How many addresses a cluster needs, and what they cost. docs/deploy.md gives the reasons. */
#ifndef NAL_CONTROLLER_NALCTL_SIZING_H
#define NAL_CONTROLLER_NALCTL_SIZING_H

#include <stdbool.h>
#include <stdint.h>

#define SIZING_DEFAULT 64
#define SIZING_PER_NODE 8   /* block sets, for the balancer to have a choice */
#define SIZING_PER_THREAD 2 /* a thread without a block set serves nothing */
/* Helpers divide a hot address, so this many are enough. Without helpers it is the least. */
#define SIZING_PER_NODE_FEW 4
/* A pool cannot be changed later, so multi-gets are taken to be wide unless the user says less. */
#define SIZING_WIDTH_DEFAULT 100
#define SIZING_WIDTH_MAX 1000000
/* The paper's assumptions. */
#define SIZING_ADDRESSES_MAX ((1 << 24) - 2)
#define SIZING_PER_NODE_MAX 4096

struct sizing_cluster {
    uint64_t nodes, threads;
    uint64_t connectors; /* each keeps a connection to every address */
    uint32_t ceiling;    /* the most addresses that the clients take, or 0 */
    uint64_t width;      /* the keys of a usual get */
    bool by_thread;      /* the client sends a multi-get to threads, and not to addresses */
    bool helpers;
};

enum sizing_bound {
    SIZING_UNBOUND,
    SIZING_BY_CLIENT,
    SIZING_BY_CONNECTIONS,
    SIZING_BY_PREFIX,
    SIZING_BY_WIDTH,
};

struct sizing_advice {
    uint32_t addresses;
    uint64_t wanted; /* were it not for the bound */
    enum sizing_bound bound;
};

/* Equation 4 of the NAL paper, in bytes. */
double sizing_smallest_block_set(double total_memory, double node_memory);
/* The requests that a get of random keys becomes, on average, over so many servers. */
double sizing_requests(uint64_t width, uint64_t servers);
/* Whether the cluster's multi-gets cost about as much as on plain memcached, or less. */
bool sizing_suits_width(const struct sizing_cluster *cluster, uint64_t addresses);
struct sizing_advice sizing_advise(const struct sizing_cluster *cluster);
/* Of the narrowest prefix that holds them. */
unsigned sizing_prefix_length(uint32_t addresses);

#endif
