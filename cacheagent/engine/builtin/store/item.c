/* The operations on one key. */
#include <stdlib.h>

#include "cacheagent/engine/builtin/store/evict.h"
#include "common/inlining.h"
#include "common/prefetch.h"

#define PREFETCH_LINES 3
#define PREFETCH_BUCKETS 8
#define FOLLOWER_LAG_MS 30000

INLINES_ALL uint64_t store_hash(const struct store_block_set *set, struct span bytes)
{
    return index_hash(set->seed, bytes);
}

void store_prefetch_block_set(const struct store_block_set *set)
{
    prefetch_range(set, &set->counters[COUNTER_GET_MISSES + 1]);
}

void store_prefetch_index(const struct store_block_set *set)
{
    if (set->generation)
        prefetch_range(set->generation, &set->generation->link);
}

/* In a full index many keys lie beyond their home, and most of those in the next bucket. */
void store_prefetch_bucket(const struct store_block_set *set, uint64_t hash)
{
    if (!set->generation)
        return;

    const struct bucket *home = index_home(&set->generation->index, hash);

    __builtin_prefetch(home);
    __builtin_prefetch(home + 1);
}

/* It goes by the tags alone, so now and then it loads another key's record as well. */
void store_prefetch_record(const struct store_block_set *set, uint64_t hash)
{
    if (!set->generation)
        return;

    const struct table *table = index_table_of(&set->generation->index, hash);
    uint32_t at = table_start(table, hash);
    unsigned matches;

    for (int looks = 1;
         !(matches = bucket_match(&table->buckets[at], table->layout, bucket_tag(hash))); looks++) {
        if (!table->buckets[at].passed || looks == PREFETCH_BUCKETS)
            return;
        at = table_next(table, at);
    }
    for (; matches; matches &= matches - 1) {
        const char *record = (const char *)segments_record(
            &set->store->segments,
            bucket_place(&table->buckets[at], table->layout, __builtin_ctz(matches)));

        for (size_t line = 0; line < PREFETCH_LINES; line++)
            __builtin_prefetch(record + line * PREFETCH_LINE_BYTES);
    }
}

/* Finds the key's entry, expired or not. */
static inline struct index_slot find(struct store_block_set *set, struct store_key key,
                                     struct store_entry *entry)
{
    struct index_slot slot = {0};

    if (set->generation)
        slot = index_find(&set->generation->index, key);
    if (slot.bucket) {
        uint64_t place = slot_place(slot);

        *entry = (struct store_entry){
            set->generation, segments_record(&set->store->segments, place), place, key.hash};
    }
    return slot;
}

static inline struct index_slot find_unexpired(struct store_block_set *set, struct store_key key,
                                               struct store_entry *entry, struct item *item)
{
    struct index_slot slot = find(set, key, entry);

    if (!slot.bucket)
        return slot;
    entry_view(set->store, entry, item);
    if (item->expires_ms > set->store->now_ms)
        return slot;
    set->counters[COUNTER_GET_EXPIRED]++;
    entry_drop(set->store, entry, COUNTER_RECLAIMED);
    return (struct index_slot){0};
}

INLINES_ALL bool store_get_hashed(struct store_block_set *set, struct span bytes, uint64_t hash,
                                  enum store_access access, struct item *item)
{
    struct store_key key = {bytes, hash};
    struct store_entry entry;

    if (!find_unexpired(set, key, &entry, item).bucket) {
        if (access == STORE_READ && ghosts_note_miss(&set->store->memory->ghosts, key.hash))
            set->counters[COUNTER_GHOST_HITS]++;
        return false;
    }
    if (access == STORE_PEEK)
        return true;
    if (item->uses < RECORD_USES_MAX)
        entry.record->uses++;
    if (!(item->marks & ITEM_FETCHED)) {
        entry.record->marks |= ITEM_FETCHED;
        entry_report(set->store, &entry, CHANGE_FETCHED);
    }
    return true;
}

bool store_delete(struct store_block_set *set, struct store_key key)
{
    struct store_entry entry;
    struct item item;
    struct index_slot slot = find_unexpired(set, key, &entry, &item);

    if (!slot.bucket)
        return false;
    entry_report(set->store, &entry, CHANGE_REMOVED);
    entry_unlink(set->store, &entry, slot);
    return true;
}

/*
 * A token that a client chose does not move the counter, or one large number would use up all that
 * are left. The counter can therefore reach it: a client reads token 7 and writes with token 8,
 * another writes without one and is given 8, and the first takes that value for its own. So the
 * counter skips the token that it replaces, which is 0 for an absent key.
 */
static void give_token(struct store_block_set *set, struct item *item, uint64_t replaced)
{
    if (item->cas)
        return;
    do
        item->cas = set->next_cas++;
    while (item->cas == 0 || item->cas == replaced);
}

/* The key must be absent. */
static bool insert(struct store_block_set *set, struct store_key key, const struct item *item,
                   enum queue queue, enum entry_form form)
{
    struct store *store = set->store;

    if (store_protects(store, key.bytes))
        queue = QUEUE_PROTECTED;
    if (!set->generation && !generation_start(set))
        return false;

    struct store_entry entry = {.generation = set->generation, .hash = key.hash};
    size_t size = entry_size_for(store, set->generation, key.bytes.length, item);

    if (!index_prepare(&set->generation->index))
        return false;
    evict_make_room(store, queue, size);
    if (!entry_append(store, &entry, queue, key.bytes, item, form))
        return false;
    index_add(&set->generation->index, key.hash, entry.place);
    generation_schedule_resize(store, set->generation);
    set->counters[COUNTER_ITEMS]++;
    set->counters[COUNTER_BYTES] += record_size(entry.record);
    entry_report(store, &entry, CHANGE_ADDED);
    return true;
}

/* A new record for a present key, which keeps the old one's queue and count of uses. */
static bool replace(struct store_block_set *set, struct store_key key,
                    const struct store_entry *entry, struct index_slot slot, struct item item)
{
    enum queue queue = segments_at(&set->store->segments, entry->place)->queue;
    /* An item that keeps its length is likely to be rewritten again. */
    bool same_length = record_value_length(entry->record) == item.value.length;

    item.uses = entry->record->uses;
    /* If the new record fails, a follower must not be left with the old one. */
    entry_report(set->store, entry, CHANGE_REMOVED);
    entry_unlink(set->store, entry, slot);
    return insert(set, key, &item, queue, same_length ? ENTRY_PLAIN : ENTRY_ANCHORED);
}

static bool overwrite(struct store *store, const struct store_entry *entry, const struct item *item)
{
    if (record_value_length(entry->record) != item->value.length ||
        !entry_rewrite(store, entry, item))
        return false;
    if (item->value.length)
        memcpy(record_value(entry->record), item->value.data, item->value.length);
    /* It keeps its place in the queue, which may be the very head. */
    if (entry->record->uses == 0)
        entry->record->uses = 1;
    entry_report(store, entry, CHANGE_STORED);
    return true;
}

static enum store_result put(struct store_block_set *set, struct store_key key, struct item *item,
                             bool imported)
{
    struct memory *memory = set->store->memory;
    struct store_entry entry;
    bool stored;

    if (item->value.length > memory->settings.item_max || key.bytes.length > ITEM_KEY_MAX) {
        store_delete(set, key);
        return STORE_TOO_LARGE;
    }

    struct index_slot slot = find(set, key, &entry);

    give_token(set, item, slot.bucket ? entry_cas(set->store, &entry) : 0);
    if (slot.bucket) {
        stored = overwrite(set->store, &entry, item) || replace(set, key, &entry, slot, *item);
    } else {
        bool proven = imported || ghosts_take(&memory->ghosts, key.hash);

        if (!imported)
            item->uses = 0;
        if (set->generation)
            set->generation->index.importing = imported;
        stored = insert(set, key, item, proven ? QUEUE_MAIN : QUEUE_PROBATION, ENTRY_ANCHORED);
    }
    set->counters[COUNTER_TOTAL_ITEMS] += stored;
    return stored ? STORE_OK : STORE_NO_MEMORY;
}

enum store_result store_put(struct store_block_set *set, struct store_key key, struct item *item)
{
    return put(set, key, item, false);
}

enum store_result store_import(struct store_block_set *set, struct item *item)
{
    return put(set, store_key(set, item->key), item, true);
}

/* The record has no room for the change. Making room may move it, so work from a copy. */
static bool amend_by_copy(struct store_block_set *set, struct store_entry *entry,
                          struct index_slot slot, struct item item)
{
    char *copy = malloc(item.key.length + item.value.length + 1);

    if (!copy) {
        entry_drop(set->store, entry, COUNTER_EVICTIONS);
        return false;
    }

    memcpy(copy, item.key.data, item.key.length);
    item.value.data = memcpy(copy + item.key.length, item.value.data, item.value.length);

    struct store_key key = {span_of(copy, item.key.length), entry->hash};
    bool stored = replace(set, key, entry, slot, item) && find(set, key, entry).bucket;

    free(copy);
    return stored;
}

bool store_amend(struct store_block_set *set, struct store_key key, struct item *item)
{
    struct store_entry entry;
    struct item amended;
    struct index_slot slot = find_unexpired(set, key, &entry, &amended);

    if (!slot.bucket)
        return false;

    /* A follower that lags may have let the item expire by the time it hears of the extension. */
    bool last_minute = item->expires_ms > amended.expires_ms &&
                       amended.expires_ms < set->store->now_ms + FOLLOWER_LAG_MS;

    give_token(set, item, amended.cas);
    amended.marks = item->marks;
    amended.expires_ms = item->expires_ms;
    amended.cas = item->cas;
    if (entry_rewrite(set->store, &entry, &amended))
        entry_report(set->store, &entry, last_minute ? CHANGE_STORED : CHANGE_AMENDED);
    else if (!amend_by_copy(set, &entry, slot, amended))
        return false;
    entry_view(set->store, &entry, item);
    return true;
}
