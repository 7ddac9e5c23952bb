#include "cacheagent/engine/builtin/store/entry.h"

#define MARKS_MASK (ITEM_FETCHED | ITEM_STALE | ITEM_TOKEN_SENT)

/* An expiry before the base is stored as the base, and one thousands of years off as less. */
static struct record_fields fields_of(const struct generation *generation, const struct item *item,
                                      int64_t base_ms)
{
    struct record_fields fields = {item->cas - generation->cas_base, RECORD_NO_EXPIRY,
                                   item->value.length, item->flags, generation->number};

    base_ms -= generation->expiry_correction_ms;
    if (item->expires_ms <= base_ms)
        fields.expiry = 0;
    else if (item->expires_ms < base_ms + (int64_t)RECORD_NO_EXPIRY)
        fields.expiry = item->expires_ms - base_ms;
    else if (item->expires_ms != ITEM_NEVER)
        fields.expiry = RECORD_NO_EXPIRY - 1;
    return fields;
}

/* A shape that will do in whichever segment is open. */
static unsigned shape_for(const struct store *store, const struct generation *generation,
                          const struct item *item)
{
    struct record_fields fields = fields_of(generation, item, store->now_ms - SEGMENT_OPEN_MS);

    return record_shape_for(&fields);
}

size_t entry_size_for(const struct store *store, const struct generation *generation,
                      size_t key_length, const struct item *item)
{
    return record_size_for(shape_for(store, generation, item), key_length, item->value.length);
}

/* The position of the anchor that the fields need in this segment, or -1 if they can have none. */
static int anchor_in(struct store *store, const struct segment *segment,
                     const struct record_fields *fields)
{
    uint64_t anchor = record_anchor_for(fields);

    return anchor ? segments_anchor(&store->segments, segment, anchor) : -1;
}

/* `anchor` is from anchor_in for an anchored record, and -1 for any other. */
static void write_fields(struct segment *segment, struct record *record,
                         const struct record_fields *fields, int anchor, const struct item *item)
{
    if (anchor >= 0)
        record_write_anchored(record, fields, anchor);
    else
        record_write(record, fields);
    record->marks = item->marks & MARKS_MASK;
    if (item->expires_ms < segment->soonest_ms)
        segment->soonest_ms = item->expires_ms;
}

bool entry_rewrite(struct store *store, const struct store_entry *entry, const struct item *item)
{
    struct segment *segment = segments_at(&store->segments, entry->place);
    struct record_fields fields = fields_of(entry->generation, item, segment->opened_ms);
    int anchor = -1;

    if (!record_is_anchored(entry->record)) {
        if (record_shape_for(&fields) & ~entry->record->shape)
            return false;
    } else if ((fields.flags && !(entry->record->shape & RECORD_FLAGS)) ||
               (anchor = anchor_in(store, segment, &fields)) < 0) {
        return false;
    }
    write_fields(segment, entry->record, &fields, anchor, item);
    return true;
}

bool entry_append(struct store *store, struct store_entry *entry, enum queue queue, struct span key,
                  const struct item *item, enum entry_form form)
{
    unsigned shape = shape_for(store, entry->generation, item);
    struct segment *segment =
        segments_open(&store->segments, queue,
                      record_size_for(shape, key.length, item->value.length), store->now_ms);

    if (!segment)
        return false;

    struct record_fields fields = fields_of(entry->generation, item, segment->opened_ms);
    int anchor = form == ENTRY_ANCHORED ? anchor_in(store, segment, &fields) : -1;

    if (anchor >= 0)
        shape = RECORD_ANCHORED | (shape & RECORD_FLAGS);
    entry->place = segments_append(&store->segments, segment,
                                   record_size_for(shape, key.length, item->value.length));
    entry->record = segments_record(&store->segments, entry->place);
    *entry->record = (struct record){
        .shape = shape, .uses = item->uses & RECORD_USES_MAX, .key_length = key.length};
    if (key.length)
        memcpy(entry->record->key, key.data, key.length);
    if (item->value.length)
        memcpy(record_value(entry->record), item->value.data, item->value.length);
    write_fields(segment, entry->record, &fields, anchor, item);
    return true;
}

bool entry_relocate(struct store *store, const struct store_entry *entry, enum queue queue)
{
    struct generation *generation = entry->generation;
    size_t size = record_size(entry->record);
    struct store_entry copy = *entry;
    struct item item;

    entry_view(store, entry, &item);
    if (!entry_append(store, &copy, queue, item.key, &item,
                      record_is_anchored(entry->record) ? ENTRY_ANCHORED : ENTRY_PLAIN))
        return false;

    struct index_slot slot = index_find_place(&generation->index, entry->hash, entry->place);

    bucket_set_place(slot.bucket, slot.layout, slot.at, copy.place);
    generation->set->counters[COUNTER_BYTES] += record_size(copy.record) - size;
    segments_kill(&store->segments, entry->place, size);
    return true;
}

void entry_unlink(struct store *store, const struct store_entry *entry, struct index_slot slot)
{
    struct generation *generation = entry->generation;
    size_t size = record_size(entry->record);

    index_remove(&generation->index, entry->hash, slot);
    segments_kill(&store->segments, entry->place, size);
    if (generation->set) {
        generation->set->counters[COUNTER_ITEMS]--;
        generation->set->counters[COUNTER_BYTES] -= size;
        generation_schedule_resize(store, generation);
    }
}

void entry_drop(struct store *store, const struct store_entry *entry, enum counter reason)
{
    struct generation *generation = entry->generation;

    if (generation->set) {
        generation->set->counters[reason]++;
        if (!(entry->record->marks & ITEM_FETCHED))
            generation->set->counters[reason == COUNTER_EVICTIONS ? COUNTER_EVICTED_UNFETCHED
                                                                  : COUNTER_EXPIRED_UNFETCHED]++;
        entry_report(store, entry, CHANGE_REMOVED);
    }
    entry_unlink(store, entry, index_find_place(&generation->index, entry->hash, entry->place));
}

bool entry_next(const struct store *store, struct segment_walk *walk, struct store_entry *entry)
{
    if (!walk->segment || walk->offset >= walk->segment->filled)
        return false;
    entry->place = segments_place(&store->segments, walk->segment, walk->offset);
    entry->record = (struct record *)(walk->segment->base + walk->offset);
    entry->generation = store->generations[entry_fields(store, entry).owner];
    walk->offset += record_size(entry->record);
    return true;
}

void entry_locate(struct store_entry *entry)
{
    const struct index *index = &entry->generation->index;

    entry->hash = index_hash(index->seed, record_key(entry->record));
    __builtin_prefetch(index_home(index, entry->hash), 1);
}

void entry_tell_followers(const struct store *store, const struct store_entry *entry,
                          enum store_change change)
{
    struct item item;

    entry_view(store, entry, &item);
    for (struct store_follower *each = LIST_FIRST(&entry->generation->set->followers); each;
         each = LIST_NEXT(each, link))
        if (each->has_all || entry->hash < each->next_hash)
            each->changed(each, change, &item);
}
