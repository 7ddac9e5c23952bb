/*
 * Keys for `nalctl keys`. memcached lists all its keys in one go, and holds an item lock while its
 * reader is slow. So a thread reads them at full speed into a *spool*, sorted by block set, and the
 * pages are cut from that. One spool serves all the block sets of one listing. Its thread frees it
 * once it has not been asked for a while. The engine's lock guards the spools, but a spool's keys
 * are its thread's alone until memcached has listed them all.
 */
#ifndef NAL_ENGINE_MEMCACHED_KEY_SPOOL_H
#define NAL_ENGINE_MEMCACHED_KEY_SPOOL_H

#include "cacheagent/engine/memcached/shared_state.h"

/* The engine's list_keys, under its lock. */
enum engine_progress key_spool_read(struct memcached_state *state,
                                    const struct block_set_record *record, struct key_page *page,
                                    struct error *error);

#endif
