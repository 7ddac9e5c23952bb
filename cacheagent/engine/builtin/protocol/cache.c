#include "cacheagent/engine/builtin/protocol/cache.h"

#include <assert.h>

#include "common/decimal.h"

#define RELATIVE_MAX_S (30 * 24 * 60 * 60)

int64_t cache_expiry(const struct session_exchange *exchange, int64_t exptime)
{
    const struct session_context *context = exchange->context;

    if (!exptime)
        return ITEM_NEVER;
    if (exptime < 0)
        return context->now_ms;
    if (exptime <= RELATIVE_MAX_S)
        return context->now_ms + exptime * 1000;

    int64_t left_ms = (exptime < UINT32_MAX ? exptime : UINT32_MAX) * 1000 - context->unix_ms;

    return context->now_ms + (left_ms > 0 ? left_ms : 0);
}

bool cache_get_to_touch(struct session_exchange *exchange, struct store_key key, struct item *item)
{
    bool found = cache_find(exchange, key, STORE_READ, item);

    exchange->counters[found ? COUNTER_TOUCH_HITS : COUNTER_TOUCH_MISSES]++;
    return found;
}

void cache_set_expiry(struct session_exchange *exchange, struct store_key key, struct item *item,
                      int64_t exptime)
{
    item->marks |= ITEM_FETCHED;
    item->expires_ms = cache_expiry(exchange, exptime);
    store_amend(exchange_set_to_change(exchange), key, item);
}

bool cache_refuses(struct session_exchange *exchange, struct store_key key, enum cache_mode mode,
                   uint64_t length)
{
    if (length <= exchange->context->node->item_max)
        return false;
    cache_count_request(exchange, key);
    exchange->counters[COUNTER_STORE_TOO_LARGE]++;
    if (mode == CACHE_SET)
        store_delete(exchange_set_to_change(exchange), key);
    return true;
}

static enum cache_outcome no_memory(struct session_exchange *exchange)
{
    exchange->counters[COUNTER_STORE_NO_MEMORY]++;
    return CACHE_NO_MEMORY;
}

static enum cache_outcome put(struct session_exchange *exchange, struct store_key key,
                              uint64_t new_cas, struct item *item)
{
    item->cas = new_cas;
    switch (store_put(exchange_set_to_change(exchange), key, item)) {
    case STORE_OK:
        return CACHE_DONE;
    case STORE_TOO_LARGE:
        exchange->counters[COUNTER_STORE_TOO_LARGE]++;
        return CACHE_TOO_LARGE;
    default:
        return no_memory(exchange);
    }
}

bool cache_put_empty(struct session_exchange *exchange, struct store_key key, uint64_t new_cas,
                     struct item *item)
{
    *item = (struct item){.value = SPAN(""), .expires_ms = ITEM_NEVER};
    return put(exchange, key, new_cas, item) == CACHE_DONE;
}

static enum cache_outcome put_write(struct session_exchange *exchange, struct store_key key,
                                    struct cache_write *write)
{
    return put(exchange, key, write->new_cas, &write->item);
}

static enum cache_outcome swap(struct session_exchange *exchange, struct store_key key,
                               struct cache_write *write, const struct item *old)
{
    if (write->expected_cas != old->cas) {
        if (!write->accept_older || !write->expected_cas || write->expected_cas > old->cas) {
            exchange->counters[COUNTER_CAS_BADVAL]++;
            return CACHE_EXISTS;
        }
        write->item.expires_ms = old->expires_ms;
        write->item.marks = ITEM_STALE | (old->marks & ITEM_TOKEN_SENT);
    }
    exchange->counters[COUNTER_CAS_HITS]++;
    return put_write(exchange, key, write);
}

static enum cache_outcome join(struct session_exchange *exchange, struct store_key key,
                               struct cache_write *write, const struct item *old)
{
    struct item *item = &write->item;
    size_t length = old->value.length + item->value.length;

    if (write->expected_cas && write->expected_cas != old->cas)
        return CACHE_EXISTS;
    if (length > exchange->context->node->item_max)
        return CACHE_NOT_STORED;

    char *room = buffer_reserve(&exchange->context->scratch, length);
    bool append = write->mode == CACHE_APPEND;

    if (!room)
        return no_memory(exchange);
    exchange_copy(exchange_copy(room, append ? old->value : item->value),
                  append ? item->value : old->value);
    item->value = span_of(room, length);
    item->flags = old->flags;
    item->expires_ms = old->expires_ms;
    return put_write(exchange, key, write);
}

enum cache_outcome cache_store(struct session_exchange *exchange, struct store_key key,
                               struct cache_write *write)
{
    struct item old;

    cache_count_request(exchange, key);
    exchange->counters[COUNTER_CMD_SET]++;
    if (write->mode == CACHE_SET)
        return put_write(exchange, key, write);

    bool found = store_get(exchange->set, key, STORE_PEEK, &old);

    switch (write->mode) {
    case CACHE_ADD:
        return found ? CACHE_NOT_STORED : put_write(exchange, key, write);
    case CACHE_REPLACE:
        return found ? put_write(exchange, key, write) : CACHE_NOT_STORED;
    case CACHE_CAS:
        exchange->counters[COUNTER_CAS_MISSES] += !found;
        return found ? swap(exchange, key, write, &old) : CACHE_NOT_FOUND;
    default:
        if (found)
            return join(exchange, key, write, &old);
        return write->create ? put_write(exchange, key, write) : CACHE_NOT_STORED;
    }
}

static enum cache_outcome find_to_delete(struct session_exchange *exchange, struct store_key key,
                                         const uint64_t *expected_cas, struct item *item)
{
    enum cache_outcome outcome = CACHE_DONE;

    if (!store_get(exchange->set, key, STORE_PEEK, item))
        outcome = CACHE_NOT_FOUND;
    else if (expected_cas && *expected_cas != item->cas)
        outcome = CACHE_EXISTS;
    cache_count_request(exchange, key);
    exchange->counters[COUNTER_DELETE_MISSES] += outcome == CACHE_NOT_FOUND;
    return outcome;
}

enum cache_outcome cache_delete(struct session_exchange *exchange, struct store_key key,
                                const uint64_t *expected_cas)
{
    struct item item;
    enum cache_outcome outcome = find_to_delete(exchange, key, expected_cas, &item);

    if (outcome != CACHE_DONE)
        return outcome;
    exchange->counters[COUNTER_DELETE_HITS]++;
    store_delete(exchange_set_to_change(exchange), key);
    return CACHE_DONE;
}

/* As in memcached, the empty item inherits nothing but the token, and not even that if it is stale.
 */
static enum cache_outcome drop_value(struct session_exchange *exchange, struct store_key key,
                                     const struct cache_invalidation *invalidation,
                                     uint64_t old_cas)
{
    bool keeps_token = !invalidation->new_cas && !invalidation->mark_stale;
    struct item empty = {
        .value = SPAN(""),
        .flags = invalidation->flags,
        .marks = invalidation->mark_stale ? ITEM_STALE : 0,
        .expires_ms = cache_expiry(exchange, invalidation->exptime ? *invalidation->exptime : 0),
    };

    exchange->counters[COUNTER_DELETE_HITS] += !invalidation->mark_stale;
    return put(exchange, key, keeps_token ? old_cas : invalidation->new_cas, &empty);
}

enum cache_outcome cache_invalidate(struct session_exchange *exchange, struct store_key key,
                                    const struct cache_invalidation *invalidation)
{
    struct item item;
    enum cache_outcome outcome = find_to_delete(exchange, key, invalidation->expected_cas, &item);

    assert(invalidation->mark_stale || invalidation->drop_value);
    if (outcome != CACHE_DONE)
        return outcome;
    if (invalidation->drop_value)
        return drop_value(exchange, key, invalidation, item.cas);
    if (invalidation->exptime)
        item.expires_ms = cache_expiry(exchange, *invalidation->exptime);
    item.marks = (item.marks | ITEM_STALE) & ~ITEM_TOKEN_SENT;
    item.cas = invalidation->new_cas;
    store_amend(exchange_set_to_change(exchange), key, &item);
    return CACHE_DONE;
}

/* As in memcached, a number that fits the old value's `width` takes its place: it is padded with
 * spaces, and the item keeps its marks. */
static enum cache_outcome put_number(struct session_exchange *exchange, struct store_key key,
                                     struct cache_delta *delta, size_t width)
{
    char *room = buffer_reserve(&exchange->context->scratch, width + DECIMAL_MAX);

    if (!room)
        return no_memory(exchange);

    size_t length = decimal_write(room, delta->number) - room;

    if (length > width)
        delta->item.marks = 0;
    else
        memset(room + length, ' ', width - length);
    delta->item.value = span_of(room, length > width ? length : width);
    return put(exchange, key, delta->new_cas, &delta->item);
}

enum cache_outcome cache_add_delta(struct session_exchange *exchange, struct store_key key,
                                   struct cache_delta *delta)
{
    uint64_t old;

    cache_count_request(exchange, key);
    if (!store_get(exchange->set, key, STORE_PEEK, &delta->item)) {
        if (!delta->create) {
            exchange->counters[delta->decrement ? COUNTER_DECR_MISSES : COUNTER_INCR_MISSES]++;
            return CACHE_NOT_FOUND;
        }
        delta->number = delta->initial;
        delta->created = true;
        delta->item = (struct item){.expires_ms = cache_expiry(exchange, delta->exptime)};
        return put_number(exchange, key, delta, 0);
    }
    if (delta->item.value.length && delta->expected_cas && delta->expected_cas != delta->item.cas)
        return CACHE_EXISTS;
    if (!decimal_read(delta->item.value, &old))
        return CACHE_NOT_A_NUMBER;
    if (delta->decrement)
        delta->number = old > delta->amount ? old - delta->amount : 0;
    else
        delta->number = old + delta->amount;
    exchange->counters[delta->decrement ? COUNTER_DECR_HITS : COUNTER_INCR_HITS]++;
    return put_number(exchange, key, delta, delta->item.value.length);
}

void cache_flush(struct session_exchange *exchange, int64_t exptime)
{
    struct unconfirmed *books = exchange->context->unconfirmed;

    /* A flush for the same time as an unconfirmed one is no change, but is lost with that one. */
    if (books)
        dependency_add(&books->run, books->every_key);
    exchange->counters[COUNTER_CMD_FLUSH]++;
    store_flush(exchange_set_to_change(exchange),
                exptime > 0 ? cache_expiry(exchange, exptime) : exchange->context->now_ms);
}
