/* The [cluster] section, which is the same in every config file of one cluster. */
#ifndef NAL_COMMON_CLUSTER_CONFIG_H
#define NAL_COMMON_CLUSTER_CONFIG_H

#include "common/config.h"
#include "common/endpoint.h"
#include "common/key.h"
#include "lookup/nal.h"

#define CONTROLLER_PORT 11300
#define AGENT_PORT 11301
#define AGENT_MOVE_PORT 11302
#define FEED_PORT 11303
#define TUNNEL_PORT 4790
#define TUNNEL_MTU 1400
#define TUNNEL_MTU_MIN 612
#define AGENT_CONNECTIONS_DEFAULT 65536

/* How a client's packet finds the node that has its address. */
enum cluster_reach {
    REACH_ARP,
    REACH_ROUTES,
    REACH_TUNNEL,
};

extern const char *const cluster_reach_names[]; /* by enum cluster_reach; ends with NULL */

/* What a routing daemon's config and doctor must know of a node with REACH_ROUTES. */
#define ROUTES_DEVICE "nalroutes"
#define ROUTES_TABLE 211
/* With REACH_TUNNEL, the table of a node's routes back to client hosts. */
#define TUNNEL_TABLE 212

struct cluster_config {
    char prefix[CONFIG_TEXT_MAX];
    uint64_t addresses;
    uint64_t port;
    char key_file[CONFIG_TEXT_MAX];
    enum cluster_reach reach;
    uint64_t tunnel_port;
    uint64_t tunnel_mtu;
    uint64_t feed_port;
    /* Filled by cluster_config_finish. */
    struct nal_pool pool;
    struct keyring keyring;
};

extern const struct config_key cluster_config_keys[];

/* After config_read: checks the pool and reads the key file. */
int cluster_config_finish(struct cluster_config *cluster, const struct config *config,
                          struct error *error);
/* Fails if a host's own address lies among the pool's. */
int cluster_config_check_host(const struct cluster_config *cluster, uint32_t address,
                              struct error *error);

#endif
