/*
 * libnal: the static mapping key -> block set -> address, and a memcached client for pools of any
 * size. The manual is libnal.md. Nothing here keeps global state.
 */
#ifndef NAL_H
#define NAL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * A pool is `count` consecutive IPv4 addresses inside a prefix, starting after the prefix's network
 * address: block set i of 10.200.0.0/16 is at 10.200.0.1 + i. Addresses are in host byte order.
 */
struct nal_pool {
    uint32_t network;
    uint32_t count;
    uint16_t port;
    uint8_t prefix_length;
};

static inline uint32_t nal_pool_address(const struct nal_pool *pool, uint32_t block_set)
{
    return pool->network + 1 + block_set;
}

/*
 * Fills `pool` from a prefix such as "10.200.0.0/16". Returns 0, or non-zero with the cause and its
 * remedy in `why`, which may be NULL. Every valid prefix has room for a count of 1.
 */
int nal_pool_init(struct nal_pool *pool, const char *prefix, uint32_t count, uint16_t port,
                  char *why, size_t why_size);

/* The block set at an address, or -1 if the address is not one of the pool's. */
int64_t nal_pool_block_set(const struct nal_pool *pool, uint32_t address);

/*
 * The block set of a key, from 0 to count - 1. If there is text between the key's first '{' and the
 * next '}', that text alone decides. This mapping is the same in every version of libnal.
 */
uint32_t nal_key_block_set(const struct nal_pool *pool, const char *key, size_t length);

#define NAL_KEY_MAX 250

/* Non-zero if `key` is 1 to NAL_KEY_MAX bytes, none of them a space or a control character. */
int nal_key_valid(const char *key);

#define NAL_FILL_MAX 65536
struct memcached_st;

/*
 * Gives an empty libmemcached handle the pool's addresses and libnal's mapping, so that it and its
 * clones find the keys that a nal_client stored. Setting the handle's hash, distribution or servers
 * afterwards undoes that. Returns as nal_pool_init does; fails above NAL_FILL_MAX addresses.
 */
int nal_pool_fill_memcached(const struct nal_pool *pool, struct memcached_st *handle, char *why,
                            size_t why_size);

/* Outcomes are 0 or above. Failures are below 0, and nal_client_error has their cause. */
enum nal_status {
    NAL_OK = 0,
    NAL_NOT_FOUND = 1,
    NAL_EXISTS = 2,        /* add: the key is there; cas: it has changed */
    NAL_BAD_KEY = -1,      /* see nal_key_valid; nothing was sent */
    NAL_TOO_LARGE = -2,    /* the value is over the server's limit */
    NAL_REFUSED = -3,      /* the server answered with an error, such as incr on text */
    NAL_DISCONNECTED = -4, /* no connection, or it broke; a write may have been carried out */
    NAL_TIMEOUT = -5,      /* a write may have been carried out, or may yet be */
    NAL_NO_MEMORY = -6,
};

const char *nal_status_text(enum nal_status status);

/* A client belongs to one thread at a time, and is not to be carried across fork(). */
struct nal_client;

#define NAL_CONNECTIONS_DEFAULT 256
#define NAL_CONNECTIONS_MAX 65536
#define NAL_TIMEOUT_MS_DEFAULT 1000

/*
 * Opens no connection. It comes to keep one for each worker thread of the cluster, or with
 * memcached for each address. At most `max_connections` are ever open: the least recently used
 * makes way. `timeout_ms` bounds each wait for the network. 0 selects either's default. Returns
 * NULL with errno EINVAL or ENOMEM.
 */
struct nal_client *nal_client_new(const struct nal_pool *pool, uint32_t max_connections,
                                  uint32_t timeout_ms);
void nal_client_free(struct nal_client *client);

/* The address and cause of the latest failure. Valid until the client's next call. */
const char *nal_client_error(const struct nal_client *client);

struct nal_value {
    char *data; /* the caller's to free(); followed by a NUL byte; NULL unless NAL_OK */
    size_t length;
    uint32_t flags;
    uint64_t cas;
};

/* A read whose connection turns out to be broken is sent once more, on a new one. */
enum nal_status nal_get(struct nal_client *client, const char *key, struct nal_value *value);

struct nal_read {
    const char *key;        /* in */
    enum nal_status status; /* out */
    struct nal_value value; /* out */
};

/*
 * Asks all the worker threads involved before it waits for any. Returns NAL_OK if every key was a
 * hit or a miss, otherwise the latest failure; each read has its own status either way.
 */
enum nal_status nal_get_many(struct nal_client *client, struct nal_read *reads, size_t count);

/*
 * A write is never carried out twice. `expiry` is memcached's: 0 for never, seconds from now up to
 * 30 days, and a Unix time above that.
 */
enum nal_status nal_set(struct nal_client *client, const char *key, const void *data, size_t length,
                        uint32_t flags, int32_t expiry);
enum nal_status nal_add(struct nal_client *client, const char *key, const void *data, size_t length,
                        uint32_t flags, int32_t expiry);
enum nal_status nal_cas(struct nal_client *client, const char *key, const void *data, size_t length,
                        uint32_t flags, int32_t expiry, uint64_t cas);
/* `result` may be NULL. incr wraps at 2^64; decr stops at 0. */
enum nal_status nal_incr(struct nal_client *client, const char *key, uint64_t delta,
                         uint64_t *result);
enum nal_status nal_decr(struct nal_client *client, const char *key, uint64_t delta,
                         uint64_t *result);
enum nal_status nal_touch(struct nal_client *client, const char *key, int32_t expiry);
enum nal_status nal_delete(struct nal_client *client, const char *key);

/*
 * The cache in the client, which is off until it is enabled. With it, a read may return a value
 * that another client has overwritten, deleted or flushed, for up to one lease. A client still sees
 * its own writes, and never goes back to an older value. The manual is client-cache.md.
 */
#define NAL_CACHE_BYTES_DEFAULT (16 << 20)
#define NAL_CACHE_BYTES_MIN (256 << 10)
#define NAL_CACHE_LEASE_MS_DEFAULT 1000
#define NAL_CACHE_LEASE_MS_MAX 60000

/* What becomes of a cached value that another client has changed. */
enum nal_cache_mode {
    NAL_CACHE_INVALIDATE = 0, /* it is fetched when it is next read */
    NAL_CACHE_UPDATE = 1,     /* it is fetched as soon as the change is known, many at once */
};

/*
 * Gives the client an empty cache of at most `bytes`, in place of any that it had. 0 selects the
 * default for `bytes` or `lease_ms`. Returns 0, or -1 with errno EINVAL or ENOMEM and no change.
 */
int nal_cache_enable(struct nal_client *client, size_t bytes, uint32_t lease_ms,
                     enum nal_cache_mode mode);
void nal_cache_disable(struct nal_client *client);

/* Has the next read of this key go to its server. */
void nal_cache_forget(struct nal_client *client, const char *key);

enum nal_cache_figure {
    NAL_CACHE_HITS = 0,          /* keys that were answered from the cache */
    NAL_CACHE_MISSES = 1,        /* keys that had to be read from a server */
    NAL_CACHE_NO_LEASE = 2,      /* misses whose server gives no lease, such as memcached */
    NAL_CACHE_REFRESHES = 3,     /* keys that were read unasked, to update or to recover them */
    NAL_CACHE_UNCHANGED = 4,     /* misses and refreshes whose value did not have to be sent */
    NAL_CACHE_RENEWALS = 5,      /* requests to renew a lease */
    NAL_CACHE_INVALIDATIONS = 6, /* cached values that a renewal reported as changed */
    NAL_CACHE_EVICTIONS = 7,     /* values that were dropped for room */
    NAL_CACHE_ITEMS = 8,         /* now */
    NAL_CACHE_BYTES = 9,         /* now, with the cache's tables */
};

/* Since the cache was enabled. It is 0 without a cache, and for a figure of a later version. */
uint64_t nal_cache_count(const struct nal_client *client, enum nal_cache_figure figure);

#ifdef __cplusplus
}
#endif

#endif
