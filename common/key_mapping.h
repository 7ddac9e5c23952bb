/*
 * The clients' mapping from keys to block sets, which memcached itself knows nothing of. It never
 * changes once it is made, so any thread may use it without a lock.
 */
#ifndef NAL_COMMON_KEY_MAPPING_H
#define NAL_COMMON_KEY_MAPPING_H

#include "common/config.h"
#include "common/host.h"
#include "common/span.h"
#include "lookup/nal.h"

enum client_hash {
    CLIENT_HASH_UNSET = -1,
    CLIENT_HASH_NAL,
    CLIENT_HASH_MODULA,
    CLIENT_HASH_KETAMA,
    CLIENT_HASH_KETAMA_WEIGHTED,
    CLIENT_HASH_PYMEMCACHE,
    CLIENT_HASH_PYMEMCACHE_BYTES,
    CLIENT_HASH_PYTHON_MEMCACHE,
    CLIENT_HASH_PYTHON_MEMCACHE_1_60,
};

struct key_mapping_settings {
    enum client_hash client_hash;
    int key_hash; /* a memcached_hash_t */
    char key_prefix[CONFIG_TEXT_MAX];
};

/* Both end with NULL. */
extern const char *const client_hash_names[];
extern const char *const key_hash_names[];

/* clang-format off */
/* Rows of a table of config keys or options, for a struct key_mapping_settings at that offset.
 * `joint` is "_" in a config and "-" in options. */
#define KEY_MAPPING_KEYS(at, joint, hash_help) \
    {"client" joint "hash", CONFIG_CHOICE, \
     (at) + offsetof(struct key_mapping_settings, client_hash), CONFIG_OPTIONAL, hash_help, \
     .choices = client_hash_names}, \
    {"key" joint "hash", CONFIG_CHOICE, (at) + offsetof(struct key_mapping_settings, key_hash), \
     "default", "those clients' hash function in libmemcached, under modula or ketama", \
     .choices = key_hash_names}, \
    {"key" joint "prefix", CONFIG_TEXT, (at) + offsetof(struct key_mapping_settings, key_prefix), \
     CONFIG_OPTIONAL, "the prefix that those clients put before each key after hashing it", \
     .verbatim = true}
/* clang-format on */

/* A server as a client's list spells it. The hashes of most clients depend on that. */
struct key_server {
    char host[HOST_NAME_BYTES]; /* empty if it is given by its address */
    struct endpoint at;
};

struct key_mapping;

struct key_mapping *key_mapping_new(const struct key_mapping_settings *settings,
                                    const struct nal_pool *pool, struct error *error);
/* The same for any list, in which a key's "block set" is the position of its server. */
struct key_mapping *key_mapping_of_servers(const struct key_mapping_settings *settings,
                                           const struct key_server *servers, uint32_t count,
                                           struct error *error);
void key_mapping_free(struct key_mapping *mapping);
/* `key` is as memcached has it, and at most NAL_KEY_MAX bytes. From any thread. */
uint32_t key_mapping_block_set(const struct key_mapping *mapping, struct span key);
/* For a key that is out of place: a clause to add to the error if another version of the client
 * would put it elsewhere, else "". */
const char *key_mapping_hint(const struct key_mapping *mapping, struct span key);

#endif
