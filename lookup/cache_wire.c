#include "lookup/cache_wire.h"

#include <endian.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

/* The top bits choose the block set, so they are alike for all of its keys. */
uint32_t nal_key_volume(const char *key, size_t length)
{
    return (uint32_t)XXH3_64bits(key, length) % NAL_VOLUMES;
}

/* The token must not be the seed. XXH3 combines a seed with a short input by a plain XOR, so a
 * counter and its token that both rise a little would often keep their digest. */
uint64_t nal_value_digest(const char *data, size_t length, uint64_t cas)
{
    const uint64_t both[] = {htobe64(XXH3_64bits(data, length)), htobe64(cas)};
    return XXH3_64bits(both, sizeof both) | 1;
}
