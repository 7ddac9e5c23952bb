/* The controller's config file, which nalctl reads too. */
#ifndef NAL_CONTROLLER_CONTROLLER_CONFIG_H
#define NAL_CONTROLLER_CONTROLLER_CONFIG_H

#include "common/cluster_config.h"
#include "common/http_config.h"
#include "controller/core/state.h"

#define CONTROLLER_ENDPOINTS_MAX 9

struct endpoint_list {
    char text[CONFIG_TEXT_MAX];
    struct endpoint at[CONTROLLER_ENDPOINTS_MAX];
    char hosts[CONTROLLER_ENDPOINTS_MAX][HOST_NAME_BYTES]; /* empty for those given in numbers */
    size_t count;
};

enum etcd_compaction {
    COMPACTION_AUTO, /* while etcd holds nothing but NAL's keys */
    COMPACTION_ALWAYS,
    COMPACTION_NEVER,
};

struct etcd_config {
    struct endpoint_list endpoints; /* none if the state is kept in a file */
    char prefix[CONFIG_TEXT_MAX];
    uint64_t election_ms;
    int compaction; /* enum etcd_compaction */
    char ca_file[CONFIG_TEXT_MAX];
    char cert_file[CONFIG_TEXT_MAX];
    char key_file[CONFIG_TEXT_MAX];
};

struct controller_config {
    struct cluster_config cluster;
    struct endpoint listen;
    char listen_host[HOST_NAME_BYTES];
    struct endpoint_list peers;
    char state_file[CONFIG_TEXT_MAX];
    struct cluster_settings settings;
    struct etcd_config etcd;
    struct http_config http; /* only the daemon finishes it */
    struct cluster_entry *nodes;
    uint32_t node_count;
    struct config *lines; /* for config_blame */
};

enum {
    NODE_KEY_ADDRESS,
    NODE_KEY_CAPACITY,
    NODE_KEY_ZONE,
}; /* the rows of node_config_keys */

extern const struct config_section controller_config_sections[];
extern const struct config_key controller_config_keys[];
extern const struct config_key node_config_keys[];
extern const struct config_key etcd_config_keys[];

/* Also reads the key file. The caller calls controller_config_free, also after a failure. */
int controller_config_read(const char *path, struct controller_config *config, struct error *error);
void controller_config_free(struct controller_config *config);
/* Whether an agent can be reached at this address without its being one of the pool's. */
int controller_config_check_agent(const struct controller_config *config, struct endpoint address,
                                  struct error *error);

#endif
