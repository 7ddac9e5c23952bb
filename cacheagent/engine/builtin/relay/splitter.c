#include "cacheagent/engine/builtin/relay/splitter.h"

#include <sys/param.h>

#include "cacheagent/engine/builtin/protocol/binary.h"
#include "cacheagent/engine/builtin/protocol/text.h"
#include "common/wire.h"

#define BINARY_HEADER_BYTES 24

enum plain_opcode {
    OPCODE_GET = 0x00,
    OPCODE_GETQ = 0x09,
    OPCODE_NO_OP = 0x0a,
    OPCODE_GETK = 0x0c,
    OPCODE_GETKQ = 0x0d,
};

static enum split_place place_of(const struct session *session)
{
    if (session->phase == SESSION_AT_REQUEST)
        return SPLIT_AT_REQUEST;
    if (session->phase != SESSION_IN_KEYS || session->retrieval.touch)
        return SPLIT_ELSEWHERE;
    return session->retrieval.with_cas ? SPLIT_IN_GETS : SPLIT_IN_GET;
}

struct splitter splitter_at(const struct session *session, uint64_t item_max)
{
    return (struct splitter){session->protocol == SESSION_BINARY, place_of(session), item_max};
}

void split_place_enter(enum split_place place, struct session *session)
{
    if (place != SPLIT_IN_GET && place != SPLIT_IN_GETS)
        return;
    session->phase = SESSION_IN_KEYS;
    session->retrieval = (struct session_retrieval){.with_cas = place == SPLIT_IN_GETS};
}

bool split_place_reached(enum split_place place, const struct session *session)
{
    return place != SPLIT_ELSEWHERE && place == place_of(session);
}

static size_t cut(struct piece *piece, struct span input, size_t length, enum split_place end)
{
    piece->bytes = span_of(input.data, length);
    piece->end = end;
    return input.length < length ? length : 0;
}

static size_t split_packet(const struct splitter *splitter, struct span input, struct piece *piece)
{
    struct wire_reader header = {.rest = input};
    unsigned magic = wire_get(&header, 1), opcode = wire_get(&header, 1);
    size_t key_length = wire_get(&header, 2), extras_length = wire_get(&header, 1);
    size_t body_length = wire_get(&header, 7) & UINT32_MAX;
    size_t before_value = extras_length + key_length;
    const struct binary_command *command = binary_command(opcode);

    if (input.length < BINARY_HEADER_BYTES)
        return BINARY_HEADER_BYTES;
    /* A server refuses these by their header, and does not wait for their body. */
    if (magic != BINARY_REQUEST_MAGIC || !command->handler || before_value > body_length ||
        key_length > ITEM_KEY_MAX || (extras_length && extras_length != command->extras_length) ||
        (body_length > before_value && !(command->traits & BINARY_MAY_HAVE_VALUE)))
        return cut(piece, input, BINARY_HEADER_BYTES, SPLIT_ELSEWHERE);
    if (input.length < BINARY_HEADER_BYTES + before_value)
        return BINARY_HEADER_BYTES + before_value;
    piece->key = span_of(input.data + BINARY_HEADER_BYTES + extras_length, key_length);
    if (body_length - before_value > splitter->item_max)
        return cut(piece, input, BINARY_HEADER_BYTES + before_value, SPLIT_ELSEWHERE);
    if (opcode == OPCODE_NO_OP && !body_length)
        piece->kind = PIECE_NO_OP;
    else if (key_length && (opcode == OPCODE_GET || opcode == OPCODE_GETQ ||
                            opcode == OPCODE_GETK || opcode == OPCODE_GETKQ))
        piece->kind = PIECE_READ;
    return cut(piece, input, BINARY_HEADER_BYTES + body_length, SPLIT_AT_REQUEST);
}

/* The line's last key takes the line's end with it, and so brings the reply's END. */
static size_t split_key(struct span input, struct piece *piece)
{
    const char *at = input.data, *end = at + MIN(input.length, SESSION_LINE_MAX);

    while (at < end && *at == ' ')
        at++;

    const char *key = at;

    while (at < end && *at != ' ' && *at != '\n')
        at++;
    if (at == end && at - key <= ITEM_KEY_MAX + 1 && input.length < SESSION_LINE_MAX)
        return input.length + 1;

    bool ends_line = at < end && *at == '\n';
    struct span word = ends_line ? text_line(key, at) : span_of(key, at - key);

    if (at == end || word.length > ITEM_KEY_MAX)
        return cut(piece, input, end - input.data, SPLIT_ELSEWHERE);
    piece->key = word;
    piece->kind = word.length ? PIECE_READ : PIECE_NO_OP;
    return cut(piece, input, at + 1 - input.data, ends_line ? SPLIT_AT_REQUEST : piece->begin);
}

/* One key that is too long has the whole line refused, before any other is served. */
static bool has_plain_keys(struct span keys)
{
    if (keys.length <= ITEM_KEY_MAX)
        return true;
    for (struct span word = text_word(&keys); word.length; word = text_word(&keys))
        if (word.length > ITEM_KEY_MAX)
            return false;
    return true;
}

/* These flags only choose what the reply says. `h` is not one: it tells of other clients' reads. */
static bool has_plain_flags(struct span flags)
{
    for (struct span word = text_short_word(&flags); word.length; word = text_short_word(&flags))
        if (!word.data[0] || !strchr("cfklqstvLOP", word.data[0]))
            return false;
    return true;
}

enum value_form {
    VALUE_NONE,
    VALUE_FOLLOWS,
    VALUE_IN_DOUBT,
};

/* `words` are those after the key: FLAGS EXPTIME LENGTH [TOKEN] [noreply]. A server that refuses
 * the line takes the value for a request, so the line must be sound before the value is awaited. */
static enum value_form classic_value(struct span words, bool has_token, uint32_t *length)
{
    uint64_t number;
    int64_t exptime;
    bool sound = decimal_read(text_short_word(&words), &number) &&
                 decimal_read_signed(text_short_word(&words), &exptime) &&
                 text_read_length(text_short_word(&words), length) &&
                 (!has_token || decimal_read(text_short_word(&words), &number));

    text_short_word(&words);
    return sound && !text_short_word(&words).length ? VALUE_FOLLOWS : VALUE_IN_DOUBT;
}

static enum value_form find_value(struct span name, struct span words, uint32_t *length)
{
    static const char *const classic[] = {"set", "add", "cas", "replace", "append", "prepend"};

    if (span_equal(name, SPAN("ms")))
        return text_read_length(text_short_word(&words), length) ? VALUE_FOLLOWS : VALUE_IN_DOUBT;
    for (size_t i = 0; i < COUNT_OF(classic); i++)
        if (span_equal(name, span_of_string(classic[i])))
            return classic_value(words, span_equal(name, SPAN("cas")), length);
    return VALUE_NONE;
}

static size_t split_line(const struct splitter *splitter, struct span input, struct piece *piece)
{
    const char *newline = memchr(input.data, '\n', MIN(input.length, SESSION_LINE_MAX));

    if (!newline && input.length < SESSION_LINE_MAX)
        return input.length + 1;
    if (!newline)
        return cut(piece, input, SESSION_LINE_MAX, SPLIT_ELSEWHERE);

    size_t size = newline + 1 - input.data;
    struct span words = text_line(input.data, newline);

    /* This is the rest of a `gat`. */
    if (piece->begin == SPLIT_ELSEWHERE)
        return cut(piece, input, size, SPLIT_AT_REQUEST);

    struct span name = text_short_word(&words), key = text_word(&words);
    bool keyed = key.length && key.length <= ITEM_KEY_MAX;
    bool gets = span_equal(name, SPAN("gets"));
    uint32_t length = 0;

    if (keyed)
        piece->key = key;
    if (keyed && (gets || span_equal(name, SPAN("get"))) && has_plain_keys(words)) {
        piece->kind = PIECE_READ;
        if (words.length) {
            piece->head = key.data - input.data;
            piece->begin = gets ? SPLIT_IN_GETS : SPLIT_IN_GET;
            return split_key(span_skip(input, piece->head), piece);
        }
    } else if (keyed && span_equal(name, SPAN("mg")) && has_plain_flags(words)) {
        piece->kind = PIECE_META_READ;
    } else if (span_equal(name, SPAN("mn"))) {
        piece->kind = PIECE_NO_OP;
    } else {
        enum value_form form = find_value(name, words, &length);

        if (form == VALUE_FOLLOWS && keyed && length <= splitter->item_max)
            size += length + 2;
        else if (form != VALUE_NONE)
            return cut(piece, input, size, SPLIT_ELSEWHERE);
    }
    return cut(piece, input, size, SPLIT_AT_REQUEST);
}

size_t splitter_next(struct splitter *splitter, struct span *input, struct piece *piece)
{
    size_t wanted;

    *piece = (struct piece){.kind = PIECE_OTHER, .key = SPAN(""), .begin = splitter->place};
    if (splitter->binary)
        wanted = split_packet(splitter, *input, piece);
    else if (splitter->place == SPLIT_IN_GET || splitter->place == SPLIT_IN_GETS)
        wanted = split_key(*input, piece);
    else
        wanted = split_line(splitter, *input, piece);
    if (!wanted) {
        splitter->place = piece->end;
        *input = span_skip(*input, piece->head + piece->bytes.length);
    }
    return wanted;
}
