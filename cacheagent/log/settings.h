/* The log's keys of [agent]. */
#ifndef NAL_LOG_SETTINGS_H
#define NAL_LOG_SETTINGS_H

#include "common/config.h"

#define LOG_DIR_DEFAULT "/var/lib/nal-agent"
/* Without log_max, the limit is this many times the memory. docs/log.md says why. */
#define LOG_MEMORY_FACTOR 5
#define LOG_BYTES_MIN (16 << 20)

enum log_mode {
    LOG_MODE_OFF,
    LOG_MODE_ASYNC,
    LOG_MODE_SYNC,
};

enum log_after_crash {
    LOG_CRASH_DROP,
    LOG_CRASH_ACCEPT_OLD,
};

struct log_settings {
    enum log_mode mode;
    char dir[CONFIG_TEXT_MAX];
    enum log_after_crash after_crash;
    uint64_t max_bytes; /* 0 for the default */
    uint64_t timeout_ms;
};

extern const char *const log_mode_names[];

static inline uint64_t log_limit(const struct log_settings *settings, uint64_t memory)
{
    uint64_t bytes = settings->max_bytes ? settings->max_bytes : LOG_MEMORY_FACTOR * memory;

    return bytes > LOG_BYTES_MIN ? bytes : LOG_BYTES_MIN;
}

#endif
