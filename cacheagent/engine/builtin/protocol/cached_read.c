#include "cacheagent/engine/builtin/protocol/cached_read.h"

#include "cacheagent/engine/builtin/protocol/guest.h"
#include "common/wire.h"

#define VALUE_FRAMING_MAX (sizeof("NC      \r\n\r\n") + 6 * DECIMAL_MAX)

struct cached_read {
    struct span key;
    uint32_t address;
    uint64_t digest; /* of the value that the client has, or 0 */
};

static bool admit(const struct session_exchange *exchange, uint32_t address)
{
    struct subscription_host *host = exchange->context->subscriptions;

    return host && host->admit(host, exchange->set, address);
}

static char *put_number(char *to, uint64_t number)
{
    *to++ = ' ';
    return decimal_write(to, number);
}

static bool client_has(struct session_exchange *exchange, const struct cached_read *read,
                       const struct item *item)
{
    if (!read->digest)
        return false;
    *exchange->work += item->value.length;
    return read->digest == nal_value_digest(item->value.data, item->value.length, item->cas);
}

/* The block set has been admitted. */
static void serve(struct session_exchange *exchange, const struct cached_read *read)
{
    struct subscription_host *host = exchange->context->subscriptions;
    struct item item;

    subscription_count(host, SUBSCRIPTION_READS, 1);
    if (!cache_get(exchange, store_key(exchange->set, read->key), &item)) {
        buffer_append(exchange->output, SPAN("EN\r\n"));
        return;
    }
    change_journal_subscribe(host->journal, nal_key_volume(read->key.data, read->key.length));

    bool unchanged = client_has(exchange, read, &item);
    char *to = exchange_reserve(exchange, VALUE_FRAMING_MAX, unchanged ? SPAN("") : item.value);

    if (!to)
        return;
    to = exchange_copy(to, unchanged ? SPAN("NS") : SPAN("NC"));
    to = put_number(put_number(to, host->journal->id), host->journal->position);
    to = put_number(to, change_journal_term_ms(exchange->context->now_ms, item.expires_ms,
                                               store_block_set_state(exchange->set).flush_ms));
    if (unchanged)
        exchange_commit(exchange, exchange_copy(put_number(to, item.flags), SPAN("\r\n")));
    else
        text_put_item(exchange, to, &item, true);
    subscription_count(host, SUBSCRIPTION_UNCHANGED, unchanged);
}

static void serve_guest(struct session_exchange *visit, const void *request)
{
    const struct cached_read *read = request;

    if (admit(visit, read->address))
        serve(visit, read);
    else
        buffer_append(visit->output, GUEST_NOT_NOW);
}

void cached_read(struct session_exchange *exchange, const struct text_request *request)
{
    struct span words = request->rest;
    struct cached_read read = {.key = request->key.bytes};

    if (read.key.length > ITEM_KEY_MAX || !guest_read_address(text_word(&words), &read.address) ||
        !decimal_read(text_word(&words), &read.digest) || text_word(&words).length)
        buffer_append(exchange->output, TEXT_BAD_LINE);
    else if (admit(exchange, read.address)) /* its own block set, which need not take guests */
        serve(exchange, &read);
    else
        guest_visit(exchange, read.address, request, serve_guest, &read);
}

static void write_notices(struct session_exchange *exchange, const struct change_journal *journal,
                          uint64_t after)
{
    size_t length = (journal->position - after) * NAL_NOTICE_BYTES;

    buffer_printf(exchange->output, "NR %zu\r\n", length);

    char *to = buffer_reserve(exchange->output, length + 2);

    if (!to)
        return;
    for (; after < journal->position; to += NAL_NOTICE_BYTES)
        wire_store(to, change_journal_notice(journal, ++after), NAL_NOTICE_BYTES);
    exchange_commit(exchange, exchange_copy(to, SPAN("\r\n")));
    *exchange->work += length;
}

void cached_read_renew(struct session_exchange *exchange, const struct text_request *request)
{
    struct subscription_host *host = exchange->context->subscriptions;
    struct span words = request->rest;
    uint64_t id, position;

    if (!decimal_read(request->key.bytes, &id) || !decimal_read(text_word(&words), &position) ||
        text_word(&words).length) {
        buffer_append(exchange->output, TEXT_BAD_LINE);
        return;
    }
    exchange->counters[COUNTER_REQUESTS]++;
    if (!host || !host->journal || host->journal->id != id) {
        buffer_append(exchange->output, GUEST_NOT_HERE);
        return;
    }
    subscription_count(host, SUBSCRIPTION_RENEWALS, 1);
    if (change_journal_reaches(host->journal, position)) {
        write_notices(exchange, host->journal, position);
    } else {
        subscription_count(host, SUBSCRIPTION_OVERRUNS, 1);
        buffer_append(exchange->output, SPAN("NO\r\n"));
    }
}
