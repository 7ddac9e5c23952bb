/*
 * The two commands for a cache in the client (docs/client-cache.md): a read that subscribes to its
 * key, and the renewal that brings what has changed since.
 *
 * As with guests (guest.h), each is one line with one reply, and leaves no state in the session. So
 * a move may carry the connection anywhere, and a helper passes both on to the owner unchanged.
 */
#ifndef NAL_ENGINE_BUILTIN_PROTOCOL_CACHED_READ_H
#define NAL_ENGINE_BUILTIN_PROTOCOL_CACHED_READ_H

#include <stdatomic.h>

#include "cacheagent/engine/builtin/protocol/text.h"
#include "cacheagent/engine/subscription_figures.h"
#include "cacheagent/rules/change_journal.h"

/* A worker's subscriptions, as the protocol sees them. Without one, both commands are refused. */
struct subscription_host {
    /* True if `set` is the block set at this address, and its changes now go to the journal for at
     * least NAL_SUBSCRIPTION_MS, or until a notice says otherwise. */
    bool (*admit)(struct subscription_host *host, const struct store_block_set *set,
                  uint32_t address);
    struct change_journal *journal;                 /* NULL while no block set is admitted */
    _Atomic uint64_t figures[SUBSCRIPTION_FIGURES]; /* any thread may read these */
};

/* The worker's lock admits one writer at a time, so this needs no locked instruction. */
static inline void subscription_count(struct subscription_host *host,
                                      enum subscription_figure figure, int change)
{
    uint64_t count = atomic_load_explicit(&host->figures[figure], memory_order_relaxed);

    atomic_store_explicit(&host->figures[figure], count + change, memory_order_relaxed);
}

/* nc1 KEY ADDRESS DIGEST */
text_handler cached_read;
/* nr1 JOURNAL POSITION */
text_handler cached_read_renew;

#endif
