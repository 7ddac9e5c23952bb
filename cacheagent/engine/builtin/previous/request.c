#include "cacheagent/engine/builtin/previous/request.h"

#include <sys/param.h>

#include "cacheagent/engine/builtin/previous/old_protocol.h"
#include "cacheagent/engine/builtin/protocol/binary.h"
#include "cacheagent/engine/builtin/protocol/meta.h"
#include "common/wire.h"

/* memcached may close a connection on which it has this much of a line and not its end. */
#define PASSED_LINE_MAX 1024
#define BINARY_TEMPORARY_FAILURE 0x86
#define EXPIRY_FLAGS (META_BIT('T') | META_BIT('N') | META_BIT('R'))
#define REFUSAL "the previous tier does not answer"

static bool is_word(struct span word, const char *text)
{
    return span_equal(word, span_of_string(text));
}

static bool is_among(struct span word, const char *const *texts)
{
    while (*texts && !is_word(word, *texts))
        texts++;
    return *texts;
}

static void name_key(struct client_request *request, struct span key, enum switch_request effect)
{
    request->form = REQUEST_WHOLE;
    request->effect = effect;
    request->missable = request->repeatable = effect == SWITCH_READS;
    request->key_length = key.length;
    memcpy(request->key, key.data, key.length);
}

static void judge_packet(const struct piece *piece, struct client_request *request)
{
    struct old_packet packet = old_packet_read(piece->bytes);
    const struct binary_command *command = binary_command(packet.opcode);
    struct span key = binary_first_key(piece->bytes);
    bool whole = piece->end == SPLIT_AT_REQUEST;
    bool sets = command->traits & BINARY_MAY_HAVE_VALUE && command->variant == CACHE_SET;

    if (whole && !packet.key_length && command->handler == binary_command(OLD_FLUSH)->handler) {
        struct wire_reader extras = {.rest = span_skip(piece->bytes, OLD_HEADER_BYTES)};

        request->form = REQUEST_FLUSH;
        request->exptime = (int64_t)wire_get(&extras, packet.extras_length);
    } else if (!key.length || !(command->traits & BINARY_KEY)) {
        return;
    } else if (!whole) {
        if (sets)
            name_key(request, key, SWITCH_DISCARDS);
    } else if (piece->kind == PIECE_READ) {
        name_key(request, key, SWITCH_READS);
    } else {
        name_key(request, key, sets && !packet.cas ? SWITCH_REPLACES : SWITCH_CHANGES);
        request->missable = command->handler == binary_command(OLD_GET)->handler;
    }
}

static void judge_meta(const struct session_context *context, struct span name, struct span key,
                       struct span words, struct client_request *request)
{
    struct session_exchange exchange = {.set = context->set};
    struct text_request line = {.key.bytes = key};
    struct meta_request meta;
    bool stores = is_word(name, "ms");
    enum switch_request effect = SWITCH_CHANGES;

    if (stores)
        text_short_word(&words);
    if (meta_parse(&exchange, &meta, &line, words, META_WORDS_MAX - stores).length)
        return;
    if (stores && !meta_has(&meta, 'M') && !meta_has(&meta, 'C'))
        effect = SWITCH_REPLACES;
    else if (is_word(name, "me") || (is_word(name, "mg") && !(meta.letters & EXPIRY_FLAGS)))
        effect = SWITCH_READS;
    name_key(request, meta.key.bytes, effect);
    /* It may win the right to refresh a stale item, and says whether the item was read before. */
    request->repeatable &= !is_word(name, "mg");
    /* Its reply may be long, and cannot be asked for again. */
    request->ends_batch |= is_word(name, "mg") && effect != SWITCH_READS;
}

static void judge_flush(struct span words, struct client_request *request)
{
    struct span first = text_short_word(&words), second = text_short_word(&words);
    bool timed = second.length || (first.length && !request->silent);

    if (!text_short_word(&words).length &&
        (!timed || decimal_read_signed(first, &request->exptime)))
        request->form = REQUEST_FLUSH;
}

static bool ends_in_noreply(struct span words)
{
    struct span last = SPAN("");

    for (struct span word = text_word(&words); word.length; word = text_word(&words))
        last = word;
    return is_word(last, "noreply");
}

static void judge_line(const struct session_context *context, const struct piece *piece,
                       struct client_request *request)
{
    static const char *const classic[] = {"set",   "delete",  "add",    "cas",     "incr", "decr",
                                          "touch", "replace", "append", "prepend", NULL};
    static const char *const meta[] = {"mg", "ms", "md", "ma", "me", NULL};
    const char *newline = memchr(piece->bytes.data, '\n', piece->bytes.length);

    if (!newline)
        return;

    struct span line = text_line(piece->bytes.data, newline), words = line;
    struct span name = text_short_word(&words), arguments = words, key = text_word(&words);

    if (is_word(name, "flush_all")) {
        request->silent = ends_in_noreply(arguments);
        judge_flush(arguments, request);
    } else if (piece->key.length && is_among(name, classic)) {
        name_key(request, key, is_word(name, "set") ? SWITCH_REPLACES : SWITCH_CHANGES);
        request->silent = ends_in_noreply(words);
    } else if (piece->key.length && is_among(name, meta)) {
        judge_meta(context, name, key, words, request);
    }
    request->unpassable = line.length > PASSED_LINE_MAX || memchr(line.data, 0, line.length);
    if (request->form != REQUEST_WHOLE || piece->end != SPLIT_ELSEWHERE)
        return;
    request->effect = SWITCH_DISCARDS;
    if (!is_word(name, "set") && !is_word(name, "ms"))
        request->form = REQUEST_OWN;
}

/* If the input begins a retrieval of any length, returns where its first key is. Otherwise 0. */
static size_t enter_retrieval(struct span input, struct session_retrieval *retrieval)
{
    static const char *const names[] = {"get", "gets", "gat", "gats", NULL};
    struct span part = span_of(input.data, MIN(input.length, SESSION_LINE_MAX));
    const char *newline = memchr(part.data, '\n', part.length);

    if (!newline && part.length < SESSION_LINE_MAX)
        return 0;

    struct span words = newline ? text_line(part.data, newline) : text_whole_words(part);
    struct span name = text_short_word(&words);

    if (!is_among(name, names))
        return 0;
    *retrieval = (struct session_retrieval){name.length == 4, name.data[1] == 'a', 0};
    if (retrieval->touch && !decimal_read_signed(text_word(&words), &retrieval->exptime))
        return 0;

    struct span key = text_word(&words);

    return key.length ? key.data - input.data : 0;
}

static void judge_key(const struct piece *piece, struct client_request *request)
{
    if (piece->end == SPLIT_ELSEWHERE) {
        request->form = REQUEST_LONG_KEY;
        return;
    }
    name_key(request, piece->key, request->retrieval.touch ? SWITCH_CHANGES : SWITCH_READS);
    request->form = piece->key.length ? REQUEST_ONE_KEY : REQUEST_OWN;
    request->missable = true;
    request->ends_line = piece->end == SPLIT_AT_REQUEST;
    request->unpassable = !old_key_is_plain(piece->key);
}

size_t request_next(struct session *session, const struct session_context *context,
                    struct span *input, struct client_request *request)
{
    struct splitter splitter = {session->protocol == SESSION_BINARY, SPLIT_AT_REQUEST,
                                context->node->item_max};
    bool in_keys = session->phase == SESSION_IN_KEYS;
    struct piece piece;

    memset(request, 0, offsetof(struct client_request, key));
    request->retrieval = session->retrieval;
    if (!in_keys && !splitter.binary)
        request->head = enter_retrieval(*input, &request->retrieval);
    in_keys |= request->head > 0;
    if (in_keys)
        splitter.place = SPLIT_IN_GET;

    struct span rest = span_skip(*input, request->head);
    size_t wanted = splitter_next(&splitter, &rest, &piece);

    if (wanted)
        return request->head + wanted;
    request->bytes = piece.bytes;
    request->ends_batch = piece.end == SPLIT_ELSEWHERE;
    if (in_keys)
        judge_key(&piece, request);
    else if (splitter.binary)
        judge_packet(&piece, request);
    else
        judge_line(context, &piece, request);
    /* It may end the session or begin a listing, and then no later write may have deleted. */
    request->ends_batch |= request->form == REQUEST_OWN && piece.kind != PIECE_NO_OP;
    session->phase = in_keys && piece.end == SPLIT_IN_GET ? SESSION_IN_KEYS : SESSION_AT_REQUEST;
    session->retrieval = request->retrieval;
    *input = rest;
    return 0;
}

void request_refuse(const struct client_request *request, bool binary, struct buffer *output)
{
    if (binary) {
        struct old_packet packet = old_packet_read(request->bytes);

        old_packet_put(output, (struct old_packet){.magic = OLD_REPLY_MAGIC,
                                                   .opcode = packet.opcode,
                                                   .status = BINARY_TEMPORARY_FAILURE,
                                                   .body_length = SPAN(REFUSAL).length,
                                                   .opaque = packet.opaque});
        buffer_append(output, SPAN(REFUSAL));
    } else if (!request->silent) {
        buffer_append(output, SPAN("SERVER_ERROR " REFUSAL "\r\n"));
    }
}
