#include "cacheagent/engine/builtin/key_pages.h"

#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/store/cursor.h"

#define CURSOR_FORMAT 'b' /* its first byte */
#define PAGE_SLICES 8

static void put_key(void *keys, const struct item *item)
{
    key_page_put(keys, item->key);
}

static enum store_listed fill(struct store_block_set *set, struct store_cursor *cursor,
                              struct buffer *keys)
{
    enum store_listed listed = STORE_LISTED_SOME;

    for (int slices = 0; listed == STORE_LISTED_SOME && slices < PAGE_SLICES &&
                         buffer_length(keys) < KEY_PAGE_BYTES;
         slices++)
        listed = store_list(set, cursor, put_key, keys);
    return listed;
}

enum engine_progress builtin_list_keys(struct engine_block_set *set, struct key_page *page,
                                       struct error *error)
{
    struct serve_block_set *served = builtin_serve_set(set);
    struct wire_reader reader = {.rest = page->cursor};
    bool ours = wire_get(&reader, 1) == CURSOR_FORMAT;
    enum store_listed listed = STORE_LISTED_SOME;
    struct store_cursor cursor;

    store_cursor_load(&cursor, &reader);
    page->resumed = ours && !reader.failed;
    if (!page->resumed)
        cursor.pass_count = 0;
    if (worker_try_lock(served->worker)) {
        listed = fill(served->store_set, &cursor, &page->keys);
        worker_unlock(served->worker);
    }
    if (listed == STORE_LISTED_LOST)
        return error_set(error, STORE_CURSOR_LOST);
    wire_put(&page->next, CURSOR_FORMAT, 1);
    store_cursor_save(&cursor, &page->next);
    return listed == STORE_LISTED_ALL ? ENGINE_DONE : ENGINE_PENDING;
}
