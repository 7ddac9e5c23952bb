/* The agent's settings, from its config file or, standalone, from flags. */
#ifndef NAL_CLUSTER_AGENT_CONFIG_H
#define NAL_CLUSTER_AGENT_CONFIG_H

#include "cacheagent/cluster/previous_config.h"
#include "cacheagent/engine/builtin/serve/workers.h"
#include "cacheagent/engine/memcached/settings.h"
#include "cacheagent/log/settings.h"
#include "common/cluster_config.h"
#include "common/host.h"
#include "common/http_config.h"

enum agent_engine {
    AGENT_ENGINE_BUILTIN,
    AGENT_ENGINE_MEMCACHED,
};

struct agent_settings {
    char name[CONFIG_NAME_MAX];
    struct endpoint listen;
    char listen_host[HOST_NAME_BYTES];
    uint64_t move_port;
    char interface[CONFIG_NAME_MAX];
    enum agent_engine engine;
    struct workers_settings workers;
    struct log_settings log;
    uint64_t drain_timeout_ms;
    bool handover;
    uint64_t announce_rate;
    uint64_t prefix_hold_ms;
};

struct agent_config {
    struct cluster_config cluster;
    struct agent_settings agent;
    struct memcached_settings memcached;
    struct previous_settings previous;
    struct http_config http;
    struct config *file;
};

extern const struct config_section agent_config_sections[];
extern const struct config_key agent_config_keys[];

/* Checks all that can be checked without looking at the host. Free it also after a failure. */
int agent_config_read(const char *path, struct agent_config *config, struct error *error);
void agent_config_free(struct agent_config *config);
/* Lays the error at a key of [agent]. Returns -1. */
int agent_config_blame(const struct agent_config *config, const char *key, struct error *error);

#endif
