/*
 * One line per event on standard error. Thread-safe. Control characters are written escaped. A line
 * begins with the time and the level, except in systemd's journal, which keeps both by itself.
 */
#ifndef NAL_COMMON_LOG_H
#define NAL_COMMON_LOG_H

#include "common/error.h"

/* The numbers are syslog's. */
enum log_level {
    LOG_LEVEL_ERROR = 3,
    LOG_LEVEL_WARNING = 4,
    LOG_LEVEL_INFO = 6,
};

void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2);
/* Says why a daemon's program ends with a failure. */
void log_fatal(const char *program, const struct error *error);

#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_write(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)

#endif
