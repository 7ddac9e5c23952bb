/* One item inside the store: between its record and the `struct item` that callers see. */
#ifndef NAL_ENGINE_BUILTIN_STORE_ENTRY_H
#define NAL_ENGINE_BUILTIN_STORE_ENTRY_H

#include "cacheagent/engine/builtin/store/generation.h"

#define ENTRY_BATCH 16

/* A live record, with what is needed to change it. */
struct store_entry {
    struct generation *generation;
    struct record *record;
    uint64_t place;
    uint64_t hash;
};

/* An anchored record is smaller. But a segment has few anchors, so once its item has been rewritten
 * a few times, such a record has to be replaced, where a plain one is always rewritten in place. */
enum entry_form {
    ENTRY_ANCHORED, /* if it can be */
    ENTRY_PLAIN,
};

/* The most that a new record for the item takes. */
size_t entry_size_for(const struct store *store, const struct generation *generation,
                      size_t key_length, const struct item *item);
/* Writes a new record, and points the entry at it. It is not yet in the index or
 * the counters. False if out of memory. */
bool entry_append(struct store *store, struct store_entry *entry, enum queue queue, struct span key,
                  const struct item *item, enum entry_form form);
/* Writes all but key, value and uses over the record. False, with no change, if it does not fit. */
bool entry_rewrite(struct store *store, const struct store_entry *entry, const struct item *item);
/* Copies the record to the back of a queue. False if out of memory. */
bool entry_relocate(struct store *store, const struct store_entry *entry, enum queue queue);
/* Takes the item out of index, segment and counters, without telling the followers. */
void entry_unlink(struct store *store, const struct store_entry *entry, struct index_slot slot);
/* Removes the item, tells the followers, and counts it as COUNTER_EVICTIONS or COUNTER_RECLAIMED.
 */
void entry_drop(struct store *store, const struct store_entry *entry, enum counter reason);
/* Fills in all but the hash for the walk's next record, and steps past it. The generation is NULL
 * if it is dead. False at the end. */
bool entry_next(const struct store *store, struct segment_walk *walk, struct store_entry *entry);
/* Fills in the hash, and starts loading the entry's bucket. */
void entry_locate(struct store_entry *entry);
/* The slow path of entry_report: tells each follower whose snapshot has passed the entry. */
void entry_tell_followers(const struct store *store, const struct store_entry *entry,
                          enum store_change change);

static inline struct record_fields entry_fields(const struct store *store,
                                                const struct store_entry *entry)
{
    return segments_read(&store->segments, entry->place, entry->record);
}

static inline int64_t entry_expiry_of(const struct store *store, const struct store_entry *entry,
                                      uint64_t stored)
{
    if (stored == RECORD_NO_EXPIRY)
        return ITEM_NEVER;
    return segments_at(&store->segments, entry->place)->opened_ms + (int64_t)stored -
           entry->generation->expiry_correction_ms;
}

static inline int64_t entry_expiry(const struct store *store, const struct store_entry *entry)
{
    return entry_expiry_of(store, entry, entry_fields(store, entry).expiry);
}

static inline uint64_t entry_cas(const struct store *store, const struct store_entry *entry)
{
    return entry->generation->cas_base + entry_fields(store, entry).cas;
}

static inline void entry_view(const struct store *store, const struct store_entry *entry,
                              struct item *item)
{
    struct record *record = entry->record;
    struct record_fields fields = entry_fields(store, entry);

    *item = (struct item){
        .key = record_key(record),
        .value = span_of(record_value(record), fields.value_length),
        .flags = fields.flags,
        .marks = record->marks,
        .uses = record->uses,
        .cas = entry->generation->cas_base + fields.cas,
        .expires_ms = entry_expiry_of(store, entry, fields.expiry),
    };
}

static inline void entry_report(const struct store *store, const struct store_entry *entry,
                                enum store_change change)
{
    if (!LIST_EMPTY(&entry->generation->set->followers))
        entry_tell_followers(store, entry, change);
}

#endif
