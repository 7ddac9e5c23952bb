/* A new cluster as `nalctl init` was told of it, and the text of its config files. */
#ifndef NAL_CONTROLLER_NALCTL_INIT_CONFIG_H
#define NAL_CONTROLLER_NALCTL_INIT_CONFIG_H

#include "common/buffer.h"
#include "common/key_mapping.h"
#include "controller/controller_config.h"
#include "controller/nalctl/bird_config.h"

#define INIT_KEY_FILE "cluster.key"

enum init_engine {
    INIT_BUILTIN,
    INIT_MEMCACHED,
};

struct init_config {
    struct cluster_config cluster;
    struct endpoint controller;
    char controller_host[HOST_NAME_BYTES];
    char interface[CONFIG_NAME_MAX];
    uint64_t memory, threads;
    enum init_engine engine;
    struct key_mapping_settings hash; /* for the memcached engine */
    struct cluster_entry nodes[CLUSTER_NODES_MAX];
    size_t node_count;
    /* For `reach = routes`. */
    uint64_t as, neighbour_as;
    char common_neighbours[CONFIG_TEXT_MAX];
    struct bird_neighbours neighbours[CLUSTER_NODES_MAX]; /* of each node */
};

/* Whether it is a host name, or an address that one host can have. */
bool init_config_may_be_host(const char *name, struct endpoint at);
/* The quote within which a config keeps `text` whole, or 0 if there is none. */
char init_config_quote_for(const char *text);
/* `text` is [NAME=]HOST[:PORT]. The pool must be set. */
int init_config_add_node(struct init_config *init_config, const char *text, struct error *error);
void init_config_write_controller(const struct init_config *init_config, struct buffer *out);
void init_config_write_agent(const struct init_config *init_config,
                             const struct cluster_entry *node, struct buffer *out);

#endif
