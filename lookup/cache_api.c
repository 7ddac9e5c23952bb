/* The functions by which a program turns the cache on, and looks after it. */
#include <errno.h>
#include <string.h>
#include <time.h>

#include "lookup/cache_wire.h"
#include "lookup/client.h"

/* This clock runs on during a suspend, so a lease cannot outlast one. */
static int64_t clock_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

int nal_cache_enable(struct nal_client *client, size_t bytes, uint32_t lease_ms,
                     enum nal_cache_mode mode)
{
    if ((bytes && bytes < NAL_CACHE_BYTES_MIN) || lease_ms > NAL_CACHE_LEASE_MS_MAX ||
        (mode != NAL_CACHE_INVALIDATE && mode != NAL_CACHE_UPDATE)) {
        errno = EINVAL;
        return -1;
    }
    struct nal_cache *cache =
        nal_cache_new(bytes ? bytes : NAL_CACHE_BYTES_DEFAULT,
                      lease_ms ? lease_ms : NAL_CACHE_LEASE_MS_DEFAULT, mode == NAL_CACHE_UPDATE);
    if (!cache) {
        errno = ENOMEM;
        return -1;
    }
    cache->clock_ms = clock_ms;
    nal_cache_free(client->cache);
    client->cache = cache;
    return 0;
}

void nal_cache_disable(struct nal_client *client)
{
    nal_cache_free(client->cache);
    client->cache = NULL;
}

void nal_cache_forget(struct nal_client *client, const char *key)
{
    if (!client->cache || !nal_key_valid(key))
        return;

    size_t length = strlen(key);
    uint32_t block_set = nal_key_block_set(&client->connections.pool, key, length);
    nal_cache_remove(
        client->cache,
        (struct nal_cache_key){key, block_set, nal_key_volume(key, length), (uint8_t)length});
}

uint64_t nal_cache_count(const struct nal_client *client, enum nal_cache_figure figure)
{
    return client->cache && (unsigned)figure < NAL_CACHE_FIGURES ? client->cache->figures[figure]
                                                                 : 0;
}
