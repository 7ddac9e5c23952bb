/* The [memcached] section of the agent's config. */
#ifndef NAL_ENGINE_MEMCACHED_SETTINGS_H
#define NAL_ENGINE_MEMCACHED_SETTINGS_H

#include "common/key_mapping.h"

struct memcached_settings {
    struct key_mapping_settings hash;
    uint64_t move_items;
    uint64_t stray_keys;
    uint64_t timeout_ms;
};

extern const struct config_key memcached_config_keys[];

#endif
