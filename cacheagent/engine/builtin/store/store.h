/*
 * The builtin store. A node has one `memory`, the limit that all its workers share. Each worker has
 * one `store`, which holds that worker's block sets. Only `memory` is thread-safe: a store and its
 * block sets have no lock of their own, and are used under the lock of their worker.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_STORE_H
#define NAL_ENGINE_BUILTIN_STORE_STORE_H

#include <stdint.h>

#include "cacheagent/stream/counters.h"
#include "cacheagent/stream/item.h"
#include "common/error.h"
#include "common/span.h"

struct memory;
struct store;
struct store_block_set;

struct memory_settings {
    uint64_t limit;    /* bytes, for items and indexes */
    uint64_t item_max; /* the longest value */
    unsigned stores;
    unsigned protected_percent; /* of the limit; see protect.h */
};

/* Fails, with the remedy, if the limit is too small for the other settings. */
struct memory *memory_new(const struct memory_settings *settings, struct error *error);
/* After its stores. */
void memory_free(struct memory *memory);
/* Bytes of segments and indexes. Within the limit, but that a store which holds next to nothing may
 * overdraw by a few items until the others' next store_maintain. */
uint64_t memory_used(const struct memory *memory);

/* All times are milliseconds on one clock that never steps, and are passed in. */
struct store *store_new(struct memory *memory, int64_t now_ms, struct error *error);
/* After its block sets. */
void store_free(struct store *store);
/* Carries out the flushes that have come due. */
void store_set_time(struct store *store, int64_t now_ms);
/* A short slice of background work: reclaim what expired or was dropped, hand memory to stores that
 * need it more. Call it every STORE_MAINTAIN_MS, and again soon while it returns true. */
#define STORE_MAINTAIN_MS 10
bool store_maintain(struct store *store);

/* CAS tokens count up from `first_cas`. `seed` keys the hash. */
struct store_block_set *store_block_set_new(struct store *store, uint64_t seed, uint64_t first_cas,
                                            struct error *error);
/* Takes a short time whatever the size; the memory comes back through store_maintain. */
void store_block_set_free(struct store_block_set *set);
/* Indexed by enum counter; valid as long as the block set. */
uint64_t *store_block_set_counters(struct store_block_set *set);

enum store_access {
    STORE_PEEK, /* leaves no trace */
    STORE_READ, /* counts as use, for eviction; sets ITEM_FETCHED after filling the view */
};

enum store_result {
    STORE_OK,
    STORE_TOO_LARGE,
    STORE_NO_MEMORY,
};

/* A key with its hash, so that a command hashes once. */
struct store_key {
    struct span bytes;
    uint64_t hash;
};

/* A store_key is too large for registers. Passing one means a copy in memory, whose wide loads wait
 * for the narrow stores before them. So the calls that each get makes take its parts, and have the
 * inline forms below. */
uint64_t store_hash(const struct store_block_set *set, struct span bytes);
void store_prefetch_bucket(const struct store_block_set *set, uint64_t hash);
void store_prefetch_record(const struct store_block_set *set, uint64_t hash);
bool store_get_hashed(struct store_block_set *set, struct span bytes, uint64_t hash,
                      enum store_access access, struct item *item);

static inline struct store_key store_key(const struct store_block_set *set, struct span bytes)
{
    return (struct store_key){bytes, store_hash(set, bytes)};
}

/* For a caller whose keys are spread over very many block sets: two stages before store_key. They
 * start loading the block set itself, and then the head of its index. */
void store_prefetch_block_set(const struct store_block_set *set);
void store_prefetch_index(const struct store_block_set *set);

/* Starts loading what a coming operation on the key will need. */
static inline void store_prefetch(const struct store_block_set *set, struct store_key key)
{
    store_prefetch_bucket(set, key.hash);
}

/* The second stage, a while after store_prefetch: starts loading the item itself. */
static inline void store_prefetch_item(const struct store_block_set *set, struct store_key key)
{
    store_prefetch_record(set, key.hash);
}

/* The key and value in *item point into the store. They are valid until the next call that changes
 * anything in it. */
static inline bool store_get(struct store_block_set *set, struct store_key key,
                             enum store_access access, struct item *item)
{
    return store_get_hashed(set, key.bytes, key.hash, access, item);
}

/* Stores value, flags, marks and expiry, evicting as needed; `uses` is ignored. A `cas` of 0 is
 * replaced, in *item too, by a new token; any other is kept, and says nothing of the item's age.
 * Neither key nor value may point into the store. On failure the key is absent. */
enum store_result store_put(struct store_block_set *set, struct store_key key, struct item *item);
/* Gives a present item the marks, expiry and token in *item; `cas` as for store_put. Afterwards
 * *item is a fresh view. False if the key is absent. */
bool store_amend(struct store_block_set *set, struct store_key key, struct item *item);
bool store_delete(struct store_block_set *set, struct store_key key);
/* At `at_ms`, or now if that has passed, every item stored until then is gone. Replaces any flush
 * still to come. Takes a short time whatever the size. */
void store_flush(struct store_block_set *set, int64_t at_ms);

#endif
