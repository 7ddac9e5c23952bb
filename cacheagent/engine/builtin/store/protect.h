/*
 * Keeps the items whose keys have certain prefixes from eviction, up to a share of the node's
 * memory. No record is marked. Protected items lie in segments of their own, in a queue that
 * eviction leaves alone while it is within the share, so they are not copied round and round.
 *
 * Every record in that queue matches a prefix. A matching record may lie elsewhere for a while, if
 * it was stored before its prefix was added. store_maintain gathers those, and eviction moves any
 * that it meets first. It has the store's thread and lock.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_PROTECT_H
#define NAL_ENGINE_BUILTIN_STORE_PROTECT_H

#include "cacheagent/engine/builtin/store/store.h"
#include "cacheagent/engine/protection.h"
#include "common/key_prefixes.h"

/* Replaces the prefixes, for all block sets and with effect from now. It reads no record. */
void store_protect(struct store *store, const struct key_prefixes *prefixes);
/* From any thread. */
struct protection_figures memory_protection(const struct memory *memory);

#endif
