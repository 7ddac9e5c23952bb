#include "cacheagent/engine/builtin/store/cursor.h"

#include "cacheagent/engine/builtin/store/entry.h"

#define SLICE_BUCKETS 24
#define ITEM_WORK 1024 /* for its cache misses, and for wording it */

struct listing_slice {
    struct store_block_set *set;
    const struct store_cursor *cursor;
    store_lister *list;
    void *context;
};

static bool was_covered(const struct store_cursor *cursor, struct span key)
{
    for (unsigned i = 0; i + 1 < cursor->pass_count; i++)
        if (index_hash(cursor->passes[i].seed, key) < cursor->passes[i].next_hash)
            return true;
    return false;
}

static void visit(void *context, uint64_t hash, uint64_t place)
{
    const struct listing_slice *slice = context;
    struct store *store = slice->set->store;
    struct store_entry entry = {slice->set->generation, segments_record(&store->segments, place),
                                place, hash};
    struct item item;

    store->segments.work += ITEM_WORK;
    entry_view(store, &entry, &item);
    if (item.expires_ms > store->now_ms && !was_covered(slice->cursor, item.key))
        slice->list(slice->context, &item);
}

/* The pass for the block set's present hash function, or NULL if there is no room for one. */
static struct store_cursor_pass *current_pass(struct store_cursor *cursor, uint64_t seed)
{
    if (!cursor->pass_count || cursor->passes[cursor->pass_count - 1].seed != seed) {
        if (cursor->pass_count == STORE_CURSOR_PASSES)
            return NULL;
        cursor->passes[cursor->pass_count++] = (struct store_cursor_pass){seed, 0};
    }
    return &cursor->passes[cursor->pass_count - 1];
}

enum store_listed store_list(struct store_block_set *set, struct store_cursor *cursor,
                             store_lister *list, void *context)
{
    if (!set->generation)
        return STORE_LISTED_ALL;

    struct listing_slice slice = {set, cursor, list, context};
    struct store_cursor_pass *pass = current_pass(cursor, set->seed);

    if (!pass)
        return STORE_LISTED_LOST;

    uint64_t last =
        index_visit(&set->generation->index, pass->next_hash, SLICE_BUCKETS, visit, &slice);

    pass->next_hash = last + 1;
    return last == UINT64_MAX ? STORE_LISTED_ALL : STORE_LISTED_SOME;
}

void store_cursor_save(const struct store_cursor *cursor, struct buffer *out)
{
    wire_put(out, cursor->pass_count, 1);
    for (unsigned i = 0; i < cursor->pass_count; i++) {
        wire_put(out, cursor->passes[i].seed, 8);
        wire_put(out, cursor->passes[i].next_hash, 8);
    }
}

void store_cursor_load(struct store_cursor *cursor, struct wire_reader *reader)
{
    unsigned count = wire_get(reader, 1);

    reader->failed |= count > STORE_CURSOR_PASSES;
    cursor->pass_count = reader->failed ? 0 : count;
    for (unsigned i = 0; i < cursor->pass_count; i++) {
        cursor->passes[i].seed = wire_get(reader, 8);
        cursor->passes[i].next_hash = wire_get(reader, 8);
    }
}
