#include "netns-lab/bench/nal-bench/library.h"

#include <stdlib.h>

#include "netns-lab/traffic/libmemcached_handle.h"

static void *libmemcached_open(const struct nal_pool *pool, struct error *error)
{
    struct lab *lab = calloc(1, sizeof *lab);

    if (!lab) {
        error_format(error, "out of memory");
        return NULL;
    }
    lab->pool = *pool;
    lab->client_hash = LAB_HASH_KETAMA;

    memcached_st *handle = handle_for_pool(lab, error);

    free(lab);
    if (handle) {
        memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_TCP_NODELAY, 1);
        memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_POLL_TIMEOUT, LIBRARY_TIMEOUT_MS);
    }
    return handle;
}

static void libmemcached_close(void *client)
{
    memcached_free(client);
}

static int libmemcached_failed(const memcached_st *handle, struct error *error)
{
    return error_set(error, "libmemcached: %s", memcached_last_error_message(handle));
}

static int libmemcached_set(void *client, const char *key, struct span value, struct error *error)
{
    return memcached_set(client, key, strlen(key), value.data, value.length, 0, 0)
               ? libmemcached_failed(client, error)
               : 0;
}

static int64_t libmemcached_get(void *client, const char *const *keys, size_t count,
                                struct error *error)
{
    size_t lengths[LIBRARY_KEYS_MAX];
    memcached_result_st hit;
    int64_t bytes = 0;

    for (size_t i = 0; i < count; i++)
        lengths[i] = strlen(keys[i]);

    memcached_return_t code = memcached_mget(client, keys, lengths, count);

    memcached_result_create(client, &hit);
    while (code == MEMCACHED_SUCCESS && memcached_fetch_result(client, &hit, &code))
        bytes += (int64_t)memcached_result_length(&hit);
    memcached_result_free(&hit);
    return code == MEMCACHED_END || code == MEMCACHED_NOTFOUND ? bytes
                                                               : libmemcached_failed(client, error);
}

static void *libnal_open(const struct nal_pool *pool, struct error *error)
{
    struct nal_client *client = nal_client_new(pool, 0, LIBRARY_TIMEOUT_MS);

    if (!client)
        error_format_errno(error, "make a client");
    return client;
}

static void libnal_close(void *client)
{
    nal_client_free(client);
}

static int libnal_outcome(void *client, enum nal_status status, struct error *error)
{
    return status < 0 ? error_set(error, "libnal: %s", nal_client_error(client)) : 0;
}

static int libnal_set(void *client, const char *key, struct span value, struct error *error)
{
    return libnal_outcome(client, nal_set(client, key, value.data, value.length, 0, 0), error);
}

static int64_t libnal_get(void *client, const char *const *keys, size_t count, struct error *error)
{
    struct nal_read reads[LIBRARY_KEYS_MAX];
    int64_t bytes = 0;

    for (size_t i = 0; i < count; i++)
        reads[i].key = keys[i];

    enum nal_status status = nal_get_many(client, reads, count);

    for (size_t i = 0; i < count; i++) {
        bytes += (int64_t)reads[i].value.length;
        free(reads[i].value.data);
    }
    return libnal_outcome(client, status, error) < 0 ? -1 : bytes;
}

const struct library library_libmemcached = {libmemcached_open, libmemcached_close,
                                             libmemcached_set, libmemcached_get};
const struct library library_libnal = {libnal_open, libnal_close, libnal_set, libnal_get};
