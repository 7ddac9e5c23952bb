#include "common/key_mapping.h"

#include <murmurhash.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/endpoint.h"
#include "common/libmemcached.h"

#define KETAMA_ADDRESSES_MAX 100      /* libmemcached aborts above it */
#define RENDEZVOUS_ADDRESSES_MAX 4096 /* each key is hashed once for each */
#define NAME_ROOM (sizeof(struct host_text) + 1)
#define PYTHON_KEY_ROOM (sizeof "b''" + (sizeof "\\xff" - 1) * NAL_KEY_MAX)

const char *const client_hash_names[] = {
    [CLIENT_HASH_NAL] = "nal",
    [CLIENT_HASH_MODULA] = "modula",
    [CLIENT_HASH_KETAMA] = "ketama",
    [CLIENT_HASH_KETAMA_WEIGHTED] = "ketama_weighted",
    [CLIENT_HASH_PYMEMCACHE] = "pymemcache",
    [CLIENT_HASH_PYMEMCACHE_BYTES] = "pymemcache_bytes",
    [CLIENT_HASH_PYTHON_MEMCACHE] = "python_memcache",
    [CLIENT_HASH_PYTHON_MEMCACHE_1_60] = "python_memcache_1_60",
    NULL,
};

const char *const key_hash_names[] = {
    [MEMCACHED_HASH_DEFAULT] = "default",   [MEMCACHED_HASH_MD5] = "md5",
    [MEMCACHED_HASH_CRC] = "crc",           [MEMCACHED_HASH_FNV1_64] = "fnv1_64",
    [MEMCACHED_HASH_FNV1A_64] = "fnv1a_64", [MEMCACHED_HASH_FNV1_32] = "fnv1_32",
    [MEMCACHED_HASH_FNV1A_32] = "fnv1a_32", [MEMCACHED_HASH_HSIEH] = "hsieh",
    [MEMCACHED_HASH_MURMUR] = "murmur",     [MEMCACHED_HASH_JENKINS] = "jenkins",
    [MEMCACHED_HASH_MURMUR3] = "murmur3",   NULL,
};

struct name {
    char text[NAME_ROOM]; /* "HOST:PORT-" */
    size_t length;
};

struct key_mapping {
    struct key_mapping_settings settings;
    struct nal_pool pool;             /* for a list of servers, only its count */
    const struct key_server *servers; /* while the mapping of such a list is being made */
    memcached_st *handle;             /* never connects */
    struct name *names;
};

/* pymemcache hashes the low byte of each character of a str. */
static size_t spell_str(struct span key, char *to)
{
    size_t length = 0;

    for (size_t i = 0; i < key.length; i++) {
        unsigned char byte = key.data[i];

        if ((byte & 0xc0) == 0x80 && length > 0)
            to[length - 1] = (char)((unsigned char)to[length - 1] << 6 | (byte & 0x3f));
        else
            to[length++] = (char)byte;
    }
    return length;
}

/* Of a bytes object it hashes the repr(). */
static size_t spell_bytes(struct span key, char *to)
{
    bool only_single = memchr(key.data, '\'', key.length) && !memchr(key.data, '"', key.length);
    unsigned char quote = only_single ? '"' : '\'';
    char *at = to + sprintf(to, "b%c", quote);

    for (size_t i = 0; i < key.length; i++) {
        unsigned char byte = key.data[i];

        if (byte < ' ' || byte > '~')
            at += sprintf(at, "\\x%02x", byte);
        else
            at += sprintf(at, byte == quote || byte == '\\' ? "\\%c" : "%c", byte);
    }
    *at++ = (char)quote;
    return at - to;
}

/* The address whose name, with the key, hashes highest. A tie goes to the later name. */
static uint32_t rendezvous(const struct key_mapping *mapping, struct span key)
{
    char room[NAME_ROOM + PYTHON_KEY_ROOM], *spelled = room + NAME_ROOM;
    size_t length = mapping->settings.client_hash == CLIENT_HASH_PYMEMCACHE
                        ? spell_str(key, spelled)
                        : spell_bytes(key, spelled);
    uint32_t best = 0, highest = 0;

    for (uint32_t i = 0; i < mapping->pool.count; i++) {
        const struct name *name = &mapping->names[i];
        uint32_t score;

        memcpy(spelled - name->length, name->text, name->length);
        lmmh_x86_32(spelled - name->length, name->length + length, 0, &score);
        if (score > highest ||
            (score == highest && strcmp(name->text, mapping->names[best].text) > 0)) {
            best = i;
            highest = score;
        }
    }
    return best;
}

static struct span without_prefix(const struct key_mapping *mapping, struct span key)
{
    struct span prefix = span_of_string(mapping->settings.key_prefix);

    if (key.length > prefix.length && span_equal(span_of(key.data, prefix.length), prefix))
        return span_skip(key, prefix.length);
    return key;
}

static bool is_python_memcache(const struct key_mapping *mapping)
{
    return mapping->settings.client_hash == CLIENT_HASH_PYTHON_MEMCACHE ||
           mapping->settings.client_hash == CLIENT_HASH_PYTHON_MEMCACHE_1_60;
}

/* It has 15 bits. Up to version 1.59, the client takes 0 for 1. */
static uint32_t python_memcache_hash(const struct key_mapping *mapping, struct span key)
{
    uint32_t crc = libhashkit_crc32(key.data, key.length);

    return crc || mapping->settings.client_hash == CLIENT_HASH_PYTHON_MEMCACHE_1_60 ? crc : 1;
}

const char *key_mapping_hint(const struct key_mapping *mapping, struct span key)
{
    key = without_prefix(mapping, key);
    if (!is_python_memcache(mapping) || libhashkit_crc32(key.data, key.length) != 0)
        return "";
    return mapping->settings.client_hash == CLIENT_HASH_PYTHON_MEMCACHE
               ? ", but python-memcache 1.60 and later needs python_memcache_1_60"
               : ", but python-memcache up to 1.59 needs python_memcache";
}

uint32_t key_mapping_block_set(const struct key_mapping *mapping, struct span key)
{
    key = without_prefix(mapping, key);
    if (mapping->handle)
        return libmemcached.memcached_generate_hash(mapping->handle, key.data, key.length);
    if (mapping->names)
        return rendezvous(mapping, key);
    if (is_python_memcache(mapping))
        return python_memcache_hash(mapping, key) % mapping->pool.count;
    return nal_key_block_set(&mapping->pool, key.data, key.length);
}

static struct key_server server_at(const struct key_mapping *mapping, uint32_t position)
{
    if (mapping->servers)
        return mapping->servers[position];
    return (struct key_server){
        .at = {nal_pool_address(&mapping->pool, position), mapping->pool.port}};
}

static int name_addresses(struct key_mapping *mapping, struct error *error)
{
    const struct nal_pool *pool = &mapping->pool;

    mapping->names = calloc(pool->count, sizeof *mapping->names);
    if (!mapping->names)
        return error_set(error, "out of memory");
    for (uint32_t i = 0; i < pool->count; i++) {
        struct key_server server = server_at(mapping, i);

        mapping->names[i].length = snprintf(mapping->names[i].text, NAME_ROOM, "%s-",
                                            host_text(server.host, server.at).text);
    }
    return 0;
}

static int fill_handle(struct key_mapping *mapping, struct error *error)
{
    if (libmemcached_load(error) < 0)
        return -1;

    enum client_hash hash = mapping->settings.client_hash;
    memcached_st *handle = mapping->handle = libmemcached.memcached_create(NULL);
    memcached_return_t code = handle ? MEMCACHED_SUCCESS : MEMCACHED_MEMORY_ALLOCATION_FAILURE;

    if (code == MEMCACHED_SUCCESS && hash != CLIENT_HASH_MODULA)
        code = libmemcached.memcached_behavior_set(handle,
                                                   hash == CLIENT_HASH_KETAMA
                                                       ? MEMCACHED_BEHAVIOR_KETAMA
                                                       : MEMCACHED_BEHAVIOR_KETAMA_WEIGHTED,
                                                   1);
    if (code == MEMCACHED_SUCCESS && mapping->settings.key_hash != MEMCACHED_HASH_DEFAULT)
        code = libmemcached.memcached_behavior_set_key_hash(handle, mapping->settings.key_hash);
    /* Last, since the ring is hashed with the function that is set by then. */
    for (uint32_t i = 0; i < mapping->pool.count && code == MEMCACHED_SUCCESS; i++) {
        struct key_server server = server_at(mapping, i);

        code = libmemcached.memcached_server_add(
            handle, host_alone_text(server.host, server.at).text, server.at.port);
    }
    if (code != MEMCACHED_SUCCESS)
        return error_set(error, "libmemcached: %s", libmemcached.memcached_strerror(handle, code));
    return 0;
}

static int prepare(struct key_mapping *mapping, struct error *error)
{
    static const struct {
        int (*prepare)(struct key_mapping *mapping, struct error *error);
        uint32_t addresses_max;
    } kinds[] = {
        [CLIENT_HASH_NAL] = {NULL, UINT32_MAX},
        [CLIENT_HASH_MODULA] = {fill_handle, NAL_FILL_MAX},
        [CLIENT_HASH_KETAMA] = {fill_handle, KETAMA_ADDRESSES_MAX},
        [CLIENT_HASH_KETAMA_WEIGHTED] = {fill_handle, KETAMA_ADDRESSES_MAX},
        [CLIENT_HASH_PYMEMCACHE] = {name_addresses, RENDEZVOUS_ADDRESSES_MAX},
        [CLIENT_HASH_PYMEMCACHE_BYTES] = {name_addresses, RENDEZVOUS_ADDRESSES_MAX},
        [CLIENT_HASH_PYTHON_MEMCACHE] = {NULL, UINT32_MAX},
        [CLIENT_HASH_PYTHON_MEMCACHE_1_60] = {NULL, UINT32_MAX},
    };
    enum client_hash hash = mapping->settings.client_hash;

    if (mapping->pool.count > kinds[hash].addresses_max)
        return error_set(error, "%s takes at most %u addresses, and the %s has %u; use fewer",
                         client_hash_names[hash], kinds[hash].addresses_max,
                         mapping->servers ? "list" : "pool", mapping->pool.count);
    if (mapping->settings.key_hash != MEMCACHED_HASH_DEFAULT && kinds[hash].prepare != fill_handle)
        return error_set(error, "%s has a hash function of its own; remove key_hash",
                         client_hash_names[hash]);
    return kinds[hash].prepare ? kinds[hash].prepare(mapping, error) : 0;
}

static struct key_mapping *make(struct key_mapping model, struct error *error)
{
    struct key_mapping *mapping = malloc(sizeof *mapping);

    if (!mapping) {
        error_format(error, "out of memory");
        return NULL;
    }
    *mapping = model;

    int result = prepare(mapping, error);

    mapping->servers = NULL;
    if (result == 0)
        return mapping;
    key_mapping_free(mapping);
    return NULL;
}

struct key_mapping *key_mapping_new(const struct key_mapping_settings *settings,
                                    const struct nal_pool *pool, struct error *error)
{
    return make((struct key_mapping){.settings = *settings, .pool = *pool}, error);
}

struct key_mapping *key_mapping_of_servers(const struct key_mapping_settings *settings,
                                           const struct key_server *servers, uint32_t count,
                                           struct error *error)
{
    return make(
        (struct key_mapping){.settings = *settings, .pool.count = count, .servers = servers},
        error);
}

void key_mapping_free(struct key_mapping *mapping)
{
    if (!mapping)
        return;
    if (mapping->handle)
        libmemcached.memcached_free(mapping->handle);
    free(mapping->names);
    free(mapping);
}
