/*
 * Cuts the input into request lines and hands each to its command. Lines are parsed a batch ahead,
 * so that the store can fetch their keys' memory while the earlier ones are served.
 */
#include "cacheagent/engine/builtin/protocol/text.h"

#include "cacheagent/engine/builtin/protocol/cached_read.h"
#include "cacheagent/engine/builtin/protocol/discovery.h"
#include "cacheagent/engine/builtin/protocol/guest.h"
#include "cacheagent/engine/builtin/protocol/meta.h"
#include "cacheagent/engine/builtin/protocol/stats.h"
#include "common/decimal.h"
#include "common/inlining.h"

#define SHORT_LINE 512

static void write_stat(struct session_exchange *exchange, const void *data, struct span name,
                       struct span value)
{
    (void)data;
    buffer_append(exchange->output, SPAN("STAT "));
    buffer_append(exchange->output, name);
    buffer_append(exchange->output, SPAN(" "));
    buffer_append(exchange->output, value);
    buffer_append(exchange->output, SPAN("\r\n"));
}

static void stats(struct session_exchange *exchange, const struct text_request *request)
{
    struct stats_sink sink = {.exchange = exchange, .write = write_stat};
    struct span group = request->key.bytes;

    if (span_equal(group, SPAN("reset"))) {
        stats_reset(exchange);
        buffer_append(exchange->output, SPAN("RESET\r\n"));
    } else if (span_equal(group, SPAN("cachedump"))) {
        text_cachedump(exchange, request);
    } else if (stats_is_left_out(group)) {
        buffer_printf(exchange->output, "CLIENT_ERROR stats %.*s is not supported\r\n",
                      (int)group.length, group.data);
    } else {
        bool known = stats_report(&sink, group);

        buffer_append(exchange->output, known ? SPAN("END\r\n") : TEXT_UNKNOWN);
    }
}

static void version(struct session_exchange *exchange, const struct text_request *request)
{
    (void)request;
    buffer_append(exchange->output, SPAN("VERSION " STATS_MEMCACHED_VERSION "\r\n"));
}

static void quit(struct session_exchange *exchange, const struct text_request *request)
{
    (void)request;
    exchange->session->phase = SESSION_OVER;
}

static void refuse_shutdown(struct session_exchange *exchange, const struct text_request *request)
{
    (void)request;
    buffer_append(exchange->output, SPAN("ERROR: shutdown not enabled\r\n"));
}

static void left_out(struct session_exchange *exchange, const struct text_request *request)
{
    buffer_append(exchange->output, SPAN("CLIENT_ERROR "));
    buffer_append(exchange->output, request->command->name);
    buffer_append(exchange->output, SPAN(" is not supported\r\n"));
}

/* A web page can make a browser send commands as the body of a request, so HTTP gets no further
 * than its first line. */
static void unknown(struct session_exchange *exchange, const struct text_request *request)
{
    struct span words = request->arguments;
    struct span last = SPAN("");

    for (struct span word = text_word(&words); word.length; word = text_word(&words))
        last = word;
    if (last.length >= 5 && !memcmp(last.data, "HTTP/", 5))
        exchange->session->phase = SESSION_OVER;
    else
        buffer_append(exchange->output, TEXT_UNKNOWN);
}

/* clang-format off */
#define NAME(literal) {literal, sizeof(literal) - 1}
/* clang-format on */

/* The commonest first. The last one stands for any other name. */
static const struct text_command commands[] = {
    {NAME("get"), text_retrieve, TEXT_KEYED | TEXT_ANY_LENGTH, 0, 0},
    {NAME("set"), text_store, TEXT_KEYED, CACHE_SET, 3},
    {NAME("mg"), meta_get, TEXT_KEYED, 0, 0},
    {NAME("ms"), meta_set, TEXT_KEYED, 0, 1},
    {NAME("gets"), text_retrieve, TEXT_KEYED | TEXT_ANY_LENGTH, TEXT_WITH_CAS, 0},
    {NAME("ng1"), guest_get, TEXT_LOOKS_AHEAD, 0, 0},
    {NAME("delete"), text_delete, TEXT_KEYED, 0, 0},
    {NAME("add"), text_store, TEXT_KEYED, CACHE_ADD, 3},
    {NAME("cas"), text_store, TEXT_KEYED, CACHE_CAS, 3},
    {NAME("incr"), text_add_delta, TEXT_KEYED, false, 0},
    {NAME("decr"), text_add_delta, TEXT_KEYED, true, 0},
    {NAME("touch"), text_touch, TEXT_KEYED, 0, 0},
    {NAME("mn"), meta_no_op, 0, 0, 0},
    {NAME("md"), meta_delete, TEXT_KEYED, 0, 0},
    {NAME("ma"), meta_arithmetic, TEXT_KEYED, 0, 0},
    {NAME("gat"), text_retrieve, TEXT_ANY_LENGTH, TEXT_TOUCH, 0},
    {NAME("gats"), text_retrieve, TEXT_ANY_LENGTH, TEXT_TOUCH | TEXT_WITH_CAS, 0},
    {NAME("replace"), text_store, TEXT_KEYED, CACHE_REPLACE, 3},
    {NAME("append"), text_store, TEXT_KEYED, CACHE_APPEND, 3},
    {NAME("prepend"), text_store, TEXT_KEYED, CACHE_PREPEND, 3},
    {NAME("nc1"), cached_read, 0, 0, 0},
    {NAME("nr1"), cached_read_renew, 0, 0, 0},
    {NAME("nl1"), guest_list, 0, 0, 0},
    {NAME("version"), version, 0, 0, 0},
    {NAME("stats"), stats, 0, 0, 0},
    {NAME("quit"), quit, 0, 0, 0},
    {NAME("flush_all"), text_flush, 0, 0, 0},
    {NAME("verbosity"), text_verbosity, 0, 0, 0},
    {NAME("me"), meta_debug, TEXT_KEYED, 0, 0},
    {NAME("config"), discovery_config, 0, 0, 0},
    {NAME("cache_memlimit"), left_out, 0, 0, 0},
    {NAME("lru"), left_out, 0, 0, 0},
    {NAME("lru_crawler"), text_crawl, 0, 0, 0},
    {NAME("shutdown"), refuse_shutdown, 0, 0, 0},
    {NAME("slabs"), left_out, 0, 0, 0},
    {NAME("watch"), left_out, 0, 0, 0},
    {NAME(""), unknown, 0, 0, 0},
};

/* Inline, since for names this short a call to memcmp costs more than the comparison. */
static bool is_named(const struct text_command *command, struct span name)
{
    size_t same = 0;

    if (command->name.length != name.length)
        return false;
    while (same < name.length && command->name.data[same] == name.data[same])
        same++;
    return same == name.length;
}

/* Takes the name off *line. */
static const struct text_command *find_command(struct span *line)
{
    const struct text_command *command = commands;

    if (line->length >= 4 && memcmp(line->data, "get ", 4) == 0) {
        *line = span_skip(*line, 3);
        return command;
    }

    struct span name = text_short_word(line);

    while (command->name.length && !is_named(command, name))
        command++;
    return command;
}

static inline void parse(const struct session_exchange *exchange, struct span line,
                         struct text_request *request)
{
    request->command = find_command(&line);
    request->arguments = line;
    request->key = (struct store_key){.bytes = text_word(&line)};
    request->rest = line;
    if (request->command->traits & TEXT_KEYED && request->key.bytes.length <= ITEM_KEY_MAX)
        request->key = exchange_prefetch(exchange, request->key.bytes);
}

/* What the request takes of the input if it is well formed. Only its handler knows for sure. */
static size_t likely_size(const struct text_request *request)
{
    size_t size = request->end - request->start;
    struct span words = request->rest;
    struct span word = SPAN("");
    uint32_t length;

    for (int i = 0; i < request->command->length_word; i++)
        word = text_short_word(&words);
    return word.length && text_read_length(word, &length) ? size + length + 2 : size;
}

/* The commonest line, "get KEY\r\n", is parsed in one pass, and only as far as its handler needs.
 * False for any other, or if the input does not have all of it. */
static bool parse_one_get(const struct session_exchange *exchange, struct span input,
                          struct text_request *request)
{
    static const struct text_command get_one = {NAME("get"), text_get_one, TEXT_KEYED, 0, 0};

    if (input.length < 4 || memcmp(input.data, "get ", 4) != 0)
        return false;

    const char *key = input.data + 4, *end = input.data + input.length;
    const char *stop = text_find_blank(key, end);

    if (stop == key || stop - key > ITEM_KEY_MAX || end - stop < 2 || memcmp(stop, "\r\n", 2) != 0)
        return false;
    request->command = &get_one;
    request->start = input.data;
    request->end = stop + 2;
    request->key = exchange_prefetch(exchange, span_of(key, stop - key));
    return true;
}

static size_t parse_batch(const struct session_exchange *exchange, struct text_request *batch)
{
    struct span input = exchange->input;
    size_t scanned = exchange->session->scanned;
    size_t count = 0;

    /* The whole batch is limited to the length of one line. That bounds what is parsed in vain
     * when the output fills. */
    if (input.length > SESSION_LINE_MAX)
        input.length = SESSION_LINE_MAX;
    while (count < EXCHANGE_LOOKAHEAD && input.length > scanned) {
        if (!scanned && parse_one_get(exchange, input, &batch[count])) {
            input = span_skip(input, batch[count++].end - input.data);
            continue;
        }

        const char *newline = memchr(input.data + scanned, '\n', input.length - scanned);

        if (!newline)
            break;

        struct text_request *request = &batch[count++];

        request->start = input.data;
        request->end = newline + 1;
        request->cut = false;
        parse(exchange, text_line(input.data, newline), request);

        size_t size = likely_size(request);

        if (size >= input.length || request->command->traits & TEXT_LOOKS_AHEAD)
            break;
        input = span_skip(input, size);
        scanned = 0;
    }
    return count;
}

static void serve_long_line(struct session_exchange *exchange)
{
    struct span part = text_whole_words(span_of(exchange->input.data, SESSION_LINE_MAX));
    struct text_request request = {.start = part.data, .end = part.data + part.length, .cut = true};

    parse(exchange, part, &request);
    if (request.command->traits & TEXT_ANY_LENGTH && request.key.bytes.length) {
        exchange_seek(exchange, request.end);
        request.command->handler(exchange, &request);
    } else {
        buffer_append(exchange->output, SPAN("CLIENT_ERROR line too long\r\n"));
        exchange->session->phase = SESSION_OVER;
    }
}

INLINES_ALL void text_serve(struct session_exchange *exchange)
{
    struct text_request batch[EXCHANGE_LOOKAHEAD];
    struct session *session = exchange->session;
    size_t count = parse_batch(exchange, batch);

    session->scanned = 0;
    if (!count && exchange->input.length >= SESSION_LINE_MAX) {
        serve_long_line(exchange);
    } else if (!count) {
        session->scanned = exchange->input.length;
        session->wanted = exchange->input.length + 1;
    }
    for (size_t i = 0; i < count && count > 1; i++)
        store_prefetch_item(exchange->set, batch[i].key);
    for (size_t i = 0; i < count && exchange_goes_on(exchange); i++) {
        if (batch[i].start != exchange->input.data)
            return; /* the one before was refused without its value */
        exchange_seek(exchange, batch[i].end);
        batch[i].command->handler(exchange, &batch[i]);
    }
}

static bool is_classic_write(const struct text_command *command)
{
    return command->handler == text_store || command->handler == text_delete ||
           command->handler == text_add_delta || command->handler == text_touch;
}

void text_serve_one_write(struct session_exchange *exchange)
{
    struct span input = exchange->input;
    const char *newline = memchr(input.data, '\n', input.length);
    struct text_request request = {.start = input.data};

    if (newline) {
        request.end = newline + 1;
        parse(exchange, text_line(input.data, newline), &request);
    }
    if (!newline || !is_classic_write(request.command) || likely_size(&request) != input.length) {
        buffer_append(exchange->output, TEXT_BAD_LINE);
        return;
    }
    exchange_seek(exchange, request.end);
    request.command->handler(exchange, &request);
}

struct span text_first_key(struct span input)
{
    const char *newline =
        memchr(input.data, '\n', input.length < SHORT_LINE ? input.length : SHORT_LINE);

    if (!newline)
        return SPAN("");

    struct span line = text_line(input.data, newline);

    text_short_word(&line);
    return text_word(&line);
}

enum text_value text_take_value(struct session_exchange *exchange,
                                const struct text_request *request, uint32_t length,
                                struct span *value)
{
    if (exchange->input.length < length + 2) {
        exchange_seek(exchange, request->start);
        exchange->session->wanted = (size_t)(request->end - request->start) + length + 2;
        return TEXT_VALUE_AWAITED;
    }
    *value = span_of(exchange->input.data, length);
    exchange->input = span_skip(exchange->input, length + 2);
    if (memcmp(value->data + length, "\r\n", 2) == 0)
        return TEXT_VALUE_TAKEN;
    exchange->counters[COUNTER_CMD_SET]++;
    return TEXT_VALUE_UNENDED;
}
