/* The meta commands. Unlike `noreply`, the flag q never silences an error. */
#include "cacheagent/engine/builtin/protocol/meta.h"

#include "cacheagent/engine/builtin/protocol/guest.h"

#include <inttypes.h>

#include "common/decimal.h"

#define BAD_FLAG SPAN("CLIENT_ERROR invalid or duplicate flag\r\n")
#define LONG_OPAQUE SPAN("CLIENT_ERROR opaque token too long\r\n")

static bool refuse(struct session_exchange *exchange, struct span reply)
{
    buffer_append(exchange->output, reply);
    return false;
}

/* For mg, md and ma. memcached has one reply for whatever is wrong with ma's key or flags. */
static bool begin(struct session_exchange *exchange, const struct text_request *request,
                  struct meta_request *meta)
{
    if (!request->key.bytes.length)
        return refuse(exchange, TEXT_BAD_LINE);

    struct span problem = meta_parse(exchange, meta, request, request->rest, META_WORDS_MAX);

    if (problem.length)
        return refuse(exchange, request->command->handler == meta_arithmetic ? BAD_FLAG : problem);
    return !meta->opaque_too_long || refuse(exchange, LONG_OPAQUE);
}

static void reply_outcome(struct session_exchange *exchange, const struct meta_request *meta,
                          enum cache_outcome outcome, struct meta_reply reply)
{
    static const char codes[][2] = {
        [CACHE_DONE] = {'H', 'D'},
        [CACHE_NOT_STORED] = {'N', 'S'},
        [CACHE_EXISTS] = {'E', 'X'},
        [CACHE_NOT_FOUND] = {'N', 'F'},
    };

    if (outcome >= COUNT_OF(codes)) {
        refuse(exchange, text_outcome(outcome));
    } else if (outcome != CACHE_DONE || !meta_has(meta, 'q')) {
        reply.code = codes[outcome];
        meta_reply(exchange, meta, &reply);
    }
}

/* T, N, R and t act in the order given, so `t T30` reports the old time and sets a new one. Returns
 * whether R finds the item due for a refresh. */
static bool follow_expiry(const struct session_exchange *exchange, const struct meta_request *meta,
                          bool created, struct item *item, struct meta_reply *reply)
{
    bool due = false;

    for (size_t i = 0; i < meta->flag_count; i++) {
        char letter = meta->flags[i].data[0];

        if (letter == 'T')
            item->expires_ms = cache_expiry(exchange, meta->exptime);
        else if (letter == 'N' && created)
            item->expires_ms = cache_expiry(exchange, meta->create_exptime);
        else if (letter == 't')
            reply->expires_ms = item->expires_ms;
        else if (letter == 'R' && item->expires_ms != ITEM_NEVER)
            due = meta_time_left(exchange, item->expires_ms) <
                  meta_time_left(exchange, cache_expiry(exchange, meta->recache_exptime));
    }
    return due;
}

static struct span notes_for(uint8_t marks, bool won)
{
    if (marks & ITEM_TOKEN_SENT)
        return marks & ITEM_STALE ? SPAN(" Z X") : SPAN(" Z");
    if (won)
        return marks & ITEM_STALE ? SPAN(" X W") : SPAN(" W");
    return SPAN("");
}

static void serve_item(struct session_exchange *exchange, const struct meta_request *meta,
                       struct item *item, bool created)
{
    struct meta_reply reply = {
        .code = "HD",
        .with_value = meta_has(meta, 'v') && !(meta_has(meta, 'C') && meta->cas == item->cas),
        .letters = META_BIT('c') | META_BIT('f') | META_BIT('h') | META_BIT('l') | META_BIT('s') |
                   META_BIT('t'),
        .item = item,
    };
    bool due = follow_expiry(exchange, meta, created, item, &reply);
    bool won = !(item->marks & ITEM_TOKEN_SENT) && (created || due || item->marks & ITEM_STALE);

    reply.notes = notes_for(item->marks, won);
    meta_reply(exchange, meta, &reply);
    if (won || meta_has(meta, 'T')) {
        item->marks |= (won ? ITEM_TOKEN_SENT : 0) | (meta_has(meta, 'u') ? 0 : ITEM_FETCHED);
        store_amend(exchange_set_to_change(exchange), meta->key, item);
    }
}

void meta_get(struct session_exchange *exchange, const struct text_request *request)
{
    struct meta_request meta;
    struct item item;

    if (!begin(exchange, request, &meta))
        return;

    bool found =
        cache_find(exchange, meta.key, meta_has(&meta, 'u') ? STORE_PEEK : STORE_READ, &item);

    /* As memcached counts: an item that N creates is a hit, and only a hit can be a touch. */
    if (found ||
        (meta_has(&meta, 'N') && cache_put_empty(exchange, meta.key, meta.new_cas, &item))) {
        exchange->counters[meta_has(&meta, 'T') ? COUNTER_TOUCH_HITS : COUNTER_GET_HITS]++;
        serve_item(exchange, &meta, &item, !found);
        return;
    }
    exchange->counters[COUNTER_GET_MISSES]++;
    if (!meta_has(&meta, 'q'))
        meta_reply(exchange, &meta, &(struct meta_reply){.code = "EN"});
}

static bool choose_store_mode(const struct meta_request *meta, enum cache_mode *mode)
{
    switch (meta_has(meta, 'M') ? meta->mode : 'S') {
    case 'S':
        *mode = meta_has(meta, 'C') ? CACHE_CAS : CACHE_SET;
        return true;
    case 'R':
        *mode = meta_has(meta, 'C') ? CACHE_CAS : CACHE_REPLACE;
        return true;
    case 'E':
        *mode = CACHE_ADD;
        return true;
    case 'A':
        *mode = CACHE_APPEND;
        return true;
    case 'P':
        *mode = CACHE_PREPEND;
        return true;
    default:
        return false;
    }
}

static bool plan_set(struct session_exchange *exchange, const struct meta_request *meta,
                     uint32_t length, struct cache_write *write)
{
    if (!choose_store_mode(meta, &write->mode))
        return refuse(exchange, SPAN("CLIENT_ERROR invalid mode for ms M token\r\n"));
    if (meta->opaque_too_long)
        return refuse(exchange, LONG_OPAQUE);
    if (cache_refuses(exchange, meta->key, CACHE_SET, length)) /* whatever the mode */
        return refuse(exchange, text_outcome(CACHE_TOO_LARGE));
    write->expected_cas = meta->cas;
    write->accept_older = meta_has(meta, 'I');
    write->create =
        meta_has(meta, 'N') && (write->mode == CACHE_APPEND || write->mode == CACHE_PREPEND);
    write->new_cas = meta->new_cas;
    write->item.flags = meta->client_flags;
    write->item.expires_ms =
        cache_expiry(exchange, write->create ? meta->create_exptime : meta->exptime);
    return true;
}

void meta_set(struct session_exchange *exchange, const struct text_request *request)
{
    struct meta_request meta;
    struct cache_write write = {0};
    struct span words = request->rest;
    uint32_t length;

    /* Without a length nothing can be skipped, so what follows is taken for a request. */
    if (!text_read_length(text_short_word(&words), &length)) {
        refuse(exchange, TEXT_BAD_LINE);
        return;
    }

    struct span problem = meta_parse(exchange, &meta, request, words, META_WORDS_MAX - 1);

    if (problem.length && guest_write(exchange, request, words, length))
        return;
    if (problem.length)
        refuse(exchange, problem);
    if (problem.length || !plan_set(exchange, &meta, length, &write)) {
        exchange_skip(exchange, length + 2);
        return;
    }

    enum text_value value = text_take_value(exchange, request, length, &write.item.value);

    if (value == TEXT_VALUE_TAKEN)
        reply_outcome(
            exchange, &meta, cache_store(exchange, meta.key, &write),
            (struct meta_reply){.letters = META_BIT('c') | META_BIT('s'), .item = &write.item});
    else if (value == TEXT_VALUE_UNENDED)
        refuse(exchange, TEXT_BAD_CHUNK);
}

void meta_delete(struct session_exchange *exchange, const struct text_request *request)
{
    struct meta_request meta;

    if (!begin(exchange, request, &meta))
        return;

    struct cache_invalidation invalidation = {
        .mark_stale = meta_has(&meta, 'I'),
        .drop_value = meta_has(&meta, 'x'),
        .expected_cas = meta_has(&meta, 'C') ? &meta.cas : NULL,
        .exptime = meta_has(&meta, 'T') ? &meta.exptime : NULL,
        .flags = meta.client_flags,
        .new_cas = meta.new_cas,
    };
    enum cache_outcome outcome = invalidation.mark_stale || invalidation.drop_value
                                     ? cache_invalidate(exchange, meta.key, &invalidation)
                                     : cache_delete(exchange, meta.key, invalidation.expected_cas);

    /* memcached counts this for md, and not for a binary delete. */
    exchange->counters[COUNTER_DELETE_MISSES] += outcome == CACHE_EXISTS;
    reply_outcome(exchange, &meta, outcome, (struct meta_reply){0});
}

static void serve_number(struct session_exchange *exchange, const struct meta_request *meta,
                         const struct cache_delta *delta)
{
    char digits[DECIMAL_MAX];
    struct item item = delta->item;
    struct meta_reply reply = {
        .code = "HD",
        .with_value = meta_has(meta, 'v'),
        .letters = META_BIT('c') | META_BIT('t'),
        .item = &item,
    };

    item.value = span_of(digits, decimal_write(digits, delta->number) - digits);
    follow_expiry(exchange, meta, delta->created, &item, &reply);
    if (!meta_has(meta, 'q'))
        meta_reply(exchange, meta, &reply);
    if (item.expires_ms != delta->item.expires_ms)
        store_amend(exchange_set_to_change(exchange), meta->key, &item);
}

void meta_arithmetic(struct session_exchange *exchange, const struct text_request *request)
{
    struct meta_request meta;

    if (!begin(exchange, request, &meta))
        return;

    char mode = meta_has(&meta, 'M') ? meta.mode : 'I';
    struct cache_delta delta = {
        .decrement = mode == 'D' || mode == '-',
        .amount = meta.amount,
        .expected_cas = meta.cas,
        .create = meta_has(&meta, 'N'),
        .initial = meta.initial,
        .new_cas = meta.new_cas,
    };

    if (!delta.decrement && mode != 'I' && mode != '+') {
        refuse(exchange, SPAN("CLIENT_ERROR invalid mode for ma M token\r\n"));
        return;
    }

    enum cache_outcome outcome = cache_add_delta(exchange, meta.key, &delta);

    if (outcome == CACHE_DONE)
        serve_number(exchange, &meta, &delta);
    else
        reply_outcome(exchange, &meta, outcome, (struct meta_reply){0});
}

void meta_debug(struct session_exchange *exchange, const struct text_request *request)
{
    struct meta_request meta = {.key = request->key, .key_word = request->key.bytes};
    struct span words = request->rest;
    struct item item;
    bool encoded = span_equal(text_short_word(&words), SPAN("b"));

    if (!meta.key_word.length || meta.key_word.length > ITEM_KEY_MAX ||
        (encoded && !meta_decode_key(exchange, &meta))) {
        refuse(exchange, TEXT_BAD_LINE);
        return;
    }
    exchange->counters[COUNTER_CMD_META]++;
    if (cache_find(exchange, meta.key, STORE_PEEK, &item)) {
        buffer_append(exchange->output, SPAN("ME "));
        buffer_append(exchange->output, meta.key_word);
        buffer_printf(
            exchange->output, " exp=%" PRId64 " la=0 cas=%" PRIu64 " fetch=%s cls=1 size=%zu\r\n",
            meta_time_left(exchange, item.expires_ms), item.cas,
            item.marks & ITEM_FETCHED ? "yes" : "no", meta.key.bytes.length + item.value.length);
    } else {
        buffer_append(exchange->output, SPAN("EN\r\n"));
    }
}

void meta_no_op(struct session_exchange *exchange, const struct text_request *request)
{
    (void)request;
    buffer_append(exchange->output, SPAN("MN\r\n"));
}
