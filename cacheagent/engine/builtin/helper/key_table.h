/*
 * The keys that a helper holds, as either end of its link lists them: a hash table of at most
 * RELAY_KEYS_MAX entries, which is charged to the node's memory. It has its link's lock.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_KEY_TABLE_H
#define NAL_ENGINE_BUILTIN_HELPER_KEY_TABLE_H

#include <sys/queue.h>

#include "cacheagent/engine/builtin/helper/frame.h"

/* The start of its user's own struct, after which the key's bytes lie. */
struct key_entry {
    struct key_entry *next_in_bucket;
    LIST_ENTRY(key_entry) siblings;
    uint64_t hash;
    struct span key;
};

struct key_table {
    struct memory *memory;
    uint64_t seed;
    size_t entry_size;
    size_t count;
    LIST_HEAD(, key_entry) all;
    struct key_entry *buckets[RELAY_KEYS_MAX];
};

/* The table is all zero before. */
void key_table_open(struct key_table *table, struct memory *memory, uint64_t seed,
                    size_t entry_size);
void key_table_close(struct key_table *table);
/* This hash is the table's own, because a store's changes when its block set is shifted. */
struct store_key key_table_key(const struct key_table *table, struct span bytes);
/* NULL if it is absent. */
void *key_table_find(const struct key_table *table, struct store_key key);
/* A zeroed entry for a key that is absent. NULL if the table is full, or out of memory. */
void *key_table_add(struct key_table *table, struct store_key key);
void key_table_remove(struct key_table *table, struct key_entry *entry);

#endif
