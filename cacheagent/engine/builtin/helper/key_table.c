#include "cacheagent/engine/builtin/helper/key_table.h"

#include <stdlib.h>

#include "cacheagent/engine/builtin/store/index.h"
#include "cacheagent/engine/builtin/store/memory.h"

void key_table_open(struct key_table *table, struct memory *memory, uint64_t seed,
                    size_t entry_size)
{
    table->memory = memory;
    table->seed = seed;
    table->entry_size = entry_size;
    memory_charge(memory, sizeof *table);
}

void key_table_close(struct key_table *table)
{
    for (struct key_entry *each = LIST_FIRST(&table->all), *next; each; each = next) {
        next = LIST_NEXT(each, siblings);
        key_table_remove(table, each);
    }
    memory_charge(table->memory, -(int64_t)sizeof *table);
}

struct store_key key_table_key(const struct key_table *table, struct span bytes)
{
    return (struct store_key){bytes, index_hash(table->seed, bytes)};
}

void *key_table_find(const struct key_table *table, struct store_key key)
{
    struct key_entry *each = table->buckets[key.hash % RELAY_KEYS_MAX];

    while (each && (each->hash != key.hash || !span_equal(each->key, key.bytes)))
        each = each->next_in_bucket;
    return each;
}

void *key_table_add(struct key_table *table, struct store_key key)
{
    size_t size = table->entry_size + key.bytes.length;
    struct key_entry *entry = table->count < RELAY_KEYS_MAX ? calloc(1, size) : NULL;
    struct key_entry **bucket = &table->buckets[key.hash % RELAY_KEYS_MAX];

    if (!entry)
        return NULL;
    entry->key.data = memcpy((char *)entry + table->entry_size, key.bytes.data, key.bytes.length);
    entry->key.length = key.bytes.length;
    entry->hash = key.hash;
    entry->next_in_bucket = *bucket;
    *bucket = entry;
    LIST_INSERT_HEAD(&table->all, entry, siblings);
    table->count++;
    memory_charge(table->memory, (int64_t)size);
    return entry;
}

void key_table_remove(struct key_table *table, struct key_entry *entry)
{
    struct key_entry **place = &table->buckets[entry->hash % RELAY_KEYS_MAX];

    while (*place != entry)
        place = &(*place)->next_in_bucket;
    *place = entry->next_in_bucket;
    LIST_REMOVE(entry, siblings);
    table->count--;
    memory_charge(table->memory, -(int64_t)(table->entry_size + entry->key.length));
    free(entry);
}
