/*
 * libmemcached, loaded on first use. It brings the C++ runtime and SASL with it, which a node on
 * the builtin engine would otherwise keep resident for nothing.
 */
#ifndef NAL_COMMON_LIBMEMCACHED_H
#define NAL_COMMON_LIBMEMCACHED_H

#include <libmemcached/memcached.h>

#include "common/error.h"

#define LIBRARY_CALLS(X)                                                                           \
    X(memcached_behavior_set)                                                                      \
    X(memcached_behavior_set_key_hash)                                                             \
    X(memcached_create)                                                                            \
    X(memcached_free)                                                                              \
    X(memcached_generate_hash)                                                                     \
    X(memcached_server_add)                                                                        \
    X(memcached_strerror)

struct libmemcached_calls {
#define X(name) __typeof__(name) *(name);
    LIBRARY_CALLS(X)
#undef X
};

/* Filled in once libmemcached_load has succeeded. */
extern struct libmemcached_calls libmemcached;

/* From any thread, any number of times. */
int libmemcached_load(struct error *error);

#endif
