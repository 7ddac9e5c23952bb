/* The section [previous] of an agent's config: the old tier from which the cluster takes over. */
#ifndef NAL_CLUSTER_PREVIOUS_CONFIG_H
#define NAL_CLUSTER_PREVIOUS_CONFIG_H

#include "common/key_mapping.h"

#define PREVIOUS_SERVERS_MAX 1024

struct previous_settings {
    char servers[CONFIG_LINE_MAX]; /* empty without the section */
    struct key_mapping_settings hash;
    uint64_t timeout_ms;
};

extern const struct config_key previous_config_keys[];

/* Returns the servers in their order, which the caller frees, or NULL. */
struct key_server *previous_config_servers(const struct previous_settings *settings,
                                           uint32_t *count, struct error *error);
/* After the file is read. It looks no name up. */
int previous_config_check(const struct previous_settings *settings, const struct nal_pool *pool,
                          const struct config *file, struct error *error);

#endif
