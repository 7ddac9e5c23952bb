/* A real client library, used as an application uses it. Each belongs to one thread. */
#ifndef NAL_LAB_BENCH_LIBRARY_H
#define NAL_LAB_BENCH_LIBRARY_H

#include "common/error.h"
#include "common/span.h"
#include "lookup/nal.h"

#define LIBRARY_KEYS_MAX 1000
#define LIBRARY_TIMEOUT_MS 30000

struct library {
    void *(*open)(const struct nal_pool *pool, struct error *error);
    void (*close)(void *client);
    int (*set)(void *client, const char *key, struct span value, struct error *error);
    /* Returns the sum of the lengths of the values that it found, or -1. */
    int64_t (*get)(void *client, const char *const *keys, size_t count, struct error *error);
};

/* The first hashes with ketama. */
extern const struct library library_libmemcached, library_libnal;

#endif
