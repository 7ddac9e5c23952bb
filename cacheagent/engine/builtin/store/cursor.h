/*
 * Lists a block set's items a slice at a time, while it is served. An item that is there throughout
 * is listed exactly once, and no key is listed twice.
 *
 * The listing goes in the order of the hashes, as a snapshot does (follow.h). A move or a shift
 * gives the block set a new hash function, and so a new order. The cursor then starts a new *pass*,
 * and skips each key that an earlier pass has covered. It owns no memory and points to nothing, so
 * it can go to another node. It is used under the store's lock.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_CURSOR_H
#define NAL_ENGINE_BUILTIN_STORE_CURSOR_H

#include "cacheagent/engine/builtin/store/store.h"
#include "common/wire.h"

#define STORE_CURSOR_PASSES 12
#define STORE_CURSOR_LOST "the block set has moved too often during the listing"

/* With no passes it stands at the start. */
struct store_cursor {
    unsigned pass_count;
    struct store_cursor_pass {
        uint64_t seed;
        uint64_t next_hash; /* the pass has covered all keys with a lower hash under that seed */
    } passes[STORE_CURSOR_PASSES];
};

enum store_listed {
    STORE_LISTED_SOME,
    STORE_LISTED_ALL,
    STORE_LISTED_LOST, /* it has no pass left */
};

/* Must not call into the store. */
typedef void store_lister(void *context, const struct item *item);

/* Lists the next few hundred items at most. It changes none, and meters its work (work.h). */
enum store_listed store_list(struct store_block_set *set, struct store_cursor *cursor,
                             store_lister *list, void *context);

void store_cursor_save(const struct store_cursor *cursor, struct buffer *out);
/* Any input is safe. What is no cursor fails the reader. */
void store_cursor_load(struct store_cursor *cursor, struct wire_reader *reader);

#endif
