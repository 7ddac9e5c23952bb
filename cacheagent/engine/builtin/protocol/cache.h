/*
 * What commands do to a block set and its counters, whichever protocol they came in. A `new_cas` is
 * the CAS token that the client chose for the changed item, or 0 for one from the store's counter.
 */
#ifndef NAL_ENGINE_BUILTIN_PROTOCOL_CACHE_H
#define NAL_ENGINE_BUILTIN_PROTOCOL_CACHE_H

#include "cacheagent/engine/builtin/protocol/exchange.h"

enum cache_outcome {
    CACHE_DONE,
    CACHE_NOT_STORED,
    CACHE_EXISTS, /* under another CAS token */
    CACHE_NOT_FOUND,
    CACHE_NOT_A_NUMBER,
    CACHE_TOO_LARGE,
    CACHE_NO_MEMORY,
};

enum cache_mode {
    CACHE_SET,
    CACHE_ADD,
    CACHE_REPLACE,
    CACHE_APPEND,
    CACHE_PREPEND,
    CACHE_CAS,
};

struct cache_write {
    enum cache_mode mode;
    uint64_t expected_cas; /* for CACHE_CAS, and unless 0 for appending and prepending */
    bool accept_older;     /* CACHE_CAS with an older token stores the item as stale */
    bool create;           /* appending or prepending to an absent key stores the item */
    uint64_t new_cas;
    struct item item; /* value, flags and expiry; once stored, its token and its whole value */
};

/* A delete that leaves the item in place. At least one of the first two is set. */
struct cache_invalidation {
    bool mark_stale;
    bool drop_value;
    const uint64_t *expected_cas; /* or NULL */
    const int64_t *exptime;       /* or NULL */
    uint32_t flags;               /* for an item whose value is dropped */
    uint64_t new_cas;
};

struct cache_delta {
    bool decrement;
    uint64_t amount;
    uint64_t expected_cas; /* unless 0 */
    bool create;           /* on a miss, from the next two */
    uint64_t initial;
    int64_t exptime;
    uint64_t new_cas;
    /* Results. */
    bool created;
    uint64_t number;
    struct item item; /* without key and value */
};

/* The store's time for a client's: 0 is never, up to 30 days is relative, more is a Unix time. */
int64_t cache_expiry(const struct session_exchange *exchange, int64_t exptime);

/* Each function below that takes a key counts one request, unless it says otherwise. */
static inline void cache_count_request(struct session_exchange *exchange, struct store_key key)
{
    struct session_context *context = exchange->context;

    heat_note(&context->heat, exchange->set, key.bytes, key.hash, context->now_ms);
    exchange->counters[COUNTER_REQUESTS]++;
    if (context->unconfirmed)
        unconfirmed_name_key(context->unconfirmed, key);
}

/* Counts neither hit nor miss. */
static inline bool cache_find(struct session_exchange *exchange, struct store_key key,
                              enum store_access access, struct item *item)
{
    cache_count_request(exchange, key);
    return store_get(exchange->set, key, access, item);
}

static inline bool cache_get(struct session_exchange *exchange, struct store_key key,
                             struct item *item)
{
    bool found = cache_find(exchange, key, STORE_READ, item);

    exchange->counters[found ? COUNTER_GET_HITS : COUNTER_GET_MISSES]++;
    return found;
}

/* A get that counts as a touch. The caller is to set the expiry. */
bool cache_get_to_touch(struct session_exchange *exchange, struct store_key key, struct item *item);
/* Gives an item that was just read with STORE_READ a new expiry; counts nothing. This ends the
 * view, and perhaps the item, so reply first. */
void cache_set_expiry(struct session_exchange *exchange, struct store_key key, struct item *item,
                      int64_t exptime);
/* After a miss: stores an empty value that never expires, and counts no request. */
bool cache_put_empty(struct session_exchange *exchange, struct store_key key, uint64_t new_cas,
                     struct item *item);

/* False, counting nothing, if a value of this length may be stored. If not, a set drops the old
 * value, which the client meant to replace. */
bool cache_refuses(struct session_exchange *exchange, struct store_key key, enum cache_mode mode,
                   uint64_t length);
enum cache_outcome cache_store(struct session_exchange *exchange, struct store_key key,
                               struct cache_write *write);
/* `expected_cas` may be NULL. */
enum cache_outcome cache_delete(struct session_exchange *exchange, struct store_key key,
                                const uint64_t *expected_cas);
enum cache_outcome cache_invalidate(struct session_exchange *exchange, struct store_key key,
                                    const struct cache_invalidation *invalidation);
enum cache_outcome cache_add_delta(struct session_exchange *exchange, struct store_key key,
                                   struct cache_delta *delta);
void cache_flush(struct session_exchange *exchange, int64_t exptime);

#endif
