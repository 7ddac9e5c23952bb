/*
 * get, gets, gat and gats. A multi-get can stop after any key, when the output is full, the budget
 * of work is used up or the rest of its line has not arrived. The keys still to serve stay in the
 * input, under SESSION_IN_KEYS.
 */
#include "cacheagent/engine/builtin/protocol/text.h"
#include "common/decimal.h"
#include "common/inlining.h"

#define VALUE_FRAMING_MAX (sizeof("VALUE    \r\n\r\n") + 3 * DECIMAL_MAX)

static inline void write_value(struct session_exchange *exchange, struct span key,
                               const struct item *item, bool with_cas)
{
    char *to = exchange_reserve(exchange, VALUE_FRAMING_MAX + key.length, item->value);

    if (to)
        text_put_item(exchange, exchange_copy(exchange_copy(to, SPAN("VALUE ")), key), item,
                      with_cas);
}

static void serve_key(struct session_exchange *exchange, struct store_key key)
{
    const struct session_retrieval *retrieval = &exchange->session->retrieval;
    struct item item;

    if (retrieval->touch ? !cache_get_to_touch(exchange, key, &item)
                         : !cache_get(exchange, key, &item))
        return;
    write_value(exchange, key.bytes, &item, retrieval->with_cas);
    if (retrieval->touch)
        cache_set_expiry(exchange, key, &item, retrieval->exptime);
}

/* `cut` says that the input is still within the refused line. */
static void refuse(struct session_exchange *exchange, struct span reply, bool cut)
{
    buffer_append(exchange->output, reply);
    exchange->session->phase = cut ? SESSION_SKIPPING_LINE : SESSION_AT_REQUEST;
}

static size_t prefetch_keys(const struct session_exchange *exchange, struct span *keys,
                            struct store_key *batch)
{
    size_t count = 0;

    while (count < EXCHANGE_LOOKAHEAD) {
        struct span word = text_word(keys);

        if (!word.length)
            break;
        batch[count++] = exchange_prefetch(exchange, word);
    }
    for (size_t i = 0; i < count; i++)
        store_prefetch_item(exchange->set, batch[i]);
    return count;
}

INLINES_ALL static void serve_keys(struct session_exchange *exchange, struct span keys, bool cut)
{
    struct store_key batch[EXCHANGE_LOOKAHEAD];

    exchange->session->phase = SESSION_IN_KEYS;
    while (keys.length) {
        size_t count = prefetch_keys(exchange, &keys, batch);

        for (size_t i = 0; i < count; i++) {
            if (exchange_must_stop(exchange)) {
                exchange_seek(exchange, batch[i].bytes.data);
                return;
            }
            if (batch[i].bytes.length > ITEM_KEY_MAX) {
                refuse(exchange, TEXT_BAD_LINE, cut);
                return;
            }
            serve_key(exchange, batch[i]);
        }
        *exchange->work += SESSION_BATCH_WORK / EXCHANGE_LOOKAHEAD * count;
    }
    if (!cut) {
        buffer_append(exchange->output, SPAN("END\r\n"));
        exchange->session->phase = SESSION_AT_REQUEST;
    }
}

/* Strides a key's length at a time. */
static bool has_long_key(struct span keys)
{
    while (keys.length > ITEM_KEY_MAX) {
        size_t stride = text_whole_words(span_of(keys.data, ITEM_KEY_MAX + 1)).length;

        if (!stride)
            return true;
        keys = span_skip(keys, stride);
    }
    return false;
}

static void begin_retrieval(struct session_exchange *exchange, const struct text_request *request)
{
    struct session_retrieval *retrieval = &exchange->session->retrieval;
    struct span keys = retrieval->touch ? request->rest : request->arguments;

    if (!request->key.bytes.length)
        refuse(exchange, TEXT_UNKNOWN, request->cut);
    else if (retrieval->touch && !decimal_read_signed(request->key.bytes, &retrieval->exptime))
        refuse(exchange, TEXT_BAD_EXPTIME, request->cut);
    else if (has_long_key(keys))
        refuse(exchange, TEXT_BAD_LINE, request->cut);
    else
        serve_keys(exchange, keys, request->cut);
}

void text_retrieve(struct session_exchange *exchange, const struct text_request *request)
{
    struct session_retrieval *retrieval = &exchange->session->retrieval;
    size_t key_length = request->key.bytes.length;

    retrieval->touch = request->command->variant & TEXT_TOUCH;
    retrieval->with_cas = request->command->variant & TEXT_WITH_CAS;
    /* A line that was cut ends in a space, so it has a rest. */
    if (retrieval->touch || request->rest.length || !key_length || key_length > ITEM_KEY_MAX) {
        begin_retrieval(exchange, request);
        return;
    }
    serve_key(exchange, request->key);
    buffer_append(exchange->output, SPAN("END\r\n"));
}

INLINES_ALL void text_get_one(struct session_exchange *exchange, const struct text_request *request)
{
    struct item item;

    if (cache_get(exchange, request->key, &item))
        write_value(exchange, request->key.bytes, &item, false);
    buffer_append(exchange->output, SPAN("END\r\n"));
}

void text_resume_retrieval(struct session_exchange *exchange)
{
    struct span part = exchange->input;

    if (part.length > SESSION_LINE_MAX)
        part.length = SESSION_LINE_MAX;

    const char *newline = memchr(part.data, '\n', part.length);
    struct span keys = newline ? text_line(part.data, newline) : text_whole_words(part);

    if (newline || keys.length) {
        exchange_seek(exchange, newline ? newline + 1 : keys.data + keys.length);
        serve_keys(exchange, keys, !newline);
    } else if (part.length > ITEM_KEY_MAX + 1) { /* the longest key and a '\r' */
        refuse(exchange, TEXT_BAD_LINE, true);
    } else {
        exchange->session->wanted = part.length + 1;
    }
}
