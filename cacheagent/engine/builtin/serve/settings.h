/* How the builtin engine is sized. */
#ifndef NAL_ENGINE_BUILTIN_SERVE_SETTINGS_H
#define NAL_ENGINE_BUILTIN_SERVE_SETTINGS_H

#include <stdbool.h>
#include <stdint.h>

#include "common/key_prefixes.h"

#define WORKERS_MAX 256

struct workers_settings {
    uint64_t threads;
    uint64_t memory;
    uint64_t item_max;
    uint64_t max_connections;
    uint64_t buffer_memory;
    uint64_t protected_percent;
    const struct key_prefixes *protected; /* those to start with, or NULL */
    const struct nal_pool *pool;          /* NULL outside a cluster; it outlives the engine */
    bool io_uring;                        /* where the host allows it */
};

#endif
