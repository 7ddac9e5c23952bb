#include "lookup/cache_wire.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* The top bits choose the block set, so they are alike for all of its keys. */
uint32_t nal_key_volume(const char *key, size_t length)
{
    return (uint32_t)XXH3_64bits(key, length) % NAL_VOLUMES;
}

uint64_t nal_value_digest(const char *data, size_t length, uint64_t cas)
{
    return XXH3_64bits_withSeed(data, length, cas) | 1;
}
