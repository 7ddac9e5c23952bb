/*
 * What libnal's cache and the agent must agree on, in version 1 of the commands `nc1` and `nr1`
 * (docs/client-cache.md). None of this can change without a new version.
 */
#ifndef NAL_LOOKUP_CACHE_WIRE_H
#define NAL_LOOKUP_CACHE_WIRE_H

#include <stddef.h>
#include <stdint.h>

/* Keys are subscribed to by *volume*, which is a few bits of their hash. */
#define NAL_VOLUME_BITS 22
#define NAL_VOLUMES (1U << NAL_VOLUME_BITS)

/* A notice says that a key of a volume has changed, and is that volume's number. With NOTICE_ENDED
 * it says that nothing more will be told of a block set, and has the low bits of its address. */
#define NAL_NOTICE_BYTES 4
#define NAL_NOTICE_ENDED 0x80000000U
#define NAL_NOTICE_ADDRESS 0x00ffffffU
/* In one reply. */
#define NAL_NOTICES_MAX 65536

/* How long one read subscribes at most. */
#define NAL_SUBSCRIPTION_MS 60000

uint32_t nal_key_volume(const char *key, size_t length);
/* Tells whether a client has this very value. The token alone could not, since a writer may choose
 * it. It is never 0, which stands for no value. */
uint64_t nal_value_digest(const char *data, size_t length, uint64_t cas);

#endif
