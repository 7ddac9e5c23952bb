#include "cacheagent/engine/memcached/settings.h"

#define FIELD(name) offsetof(struct memcached_settings, name)

const struct config_key memcached_config_keys[] = {
    KEY_MAPPING_KEYS(FIELD(hash), "_",
                     "how the clients choose an address for a key; the memcached engine needs it"),
    {.name = "move_items",
     .type = CONFIG_COUNT,
     .offset = FIELD(move_items),
     .fallback = "100000",
     .help = "the most items that a move copies, the latest used first; this bounds its pause",
     .max = 2000000},
    {.name = "stray_keys",
     .type = CONFIG_COUNT,
     .offset = FIELD(stray_keys),
     .fallback = "0",
     .help = "the keys of other nodes' block sets that may be here before moves are refused",
     .max = 1e9},
    {.name = "timeout",
     .type = CONFIG_DURATION,
     .offset = FIELD(timeout_ms),
     .fallback = "2s",
     .help = "the silence after which memcached counts as hung",
     .min = 100,
     .max = 60000},
    {0},
};
