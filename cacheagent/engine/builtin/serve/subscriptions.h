/*
 * Feeds a worker's journal (rules/change_journal.h) with the changes of the block sets that clients
 * cache. One journal covers them all, so a client renews one lease for each worker, whatever the
 * size of the pool. A block set is followed from its first cached read until a minute after its
 * last. The journal exists only while one is followed, so a block set that nobody caches pays
 * nothing.
 *
 * Nothing here travels with a block set. When one stops or leaves its worker, a notice says so, and
 * clients check what they have at its new place.
 *
 * Every call needs the worker's lock, except subscriptions_init and subscriptions_figures.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_SUBSCRIPTIONS_H
#define NAL_ENGINE_BUILTIN_SERVE_SUBSCRIPTIONS_H

#include "cacheagent/engine/builtin/serve/block_set.h"

/* Before the worker's thread starts. */
void subscriptions_init(struct worker *worker);
/* Before the block set can change anywhere but in this worker's store. */
void subscriptions_end(struct serve_block_set *set);
/* The sums over all workers. */
void subscriptions_figures(const struct workers *workers, uint64_t figures[SUBSCRIPTION_FIGURES]);

#endif
