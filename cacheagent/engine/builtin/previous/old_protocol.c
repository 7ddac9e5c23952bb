#include "cacheagent/engine/builtin/previous/old_protocol.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/protocol/binary.h"
#include "cacheagent/engine/builtin/protocol/text.h"
#include "cacheagent/rules/switch.h"
#include "common/wire.h"

#define REPLY_LINE_MAX 4096
/* A value and its END. More would mean that the server has seen two requests in one call. */
#define REPLY_LINES_MAX 2
#define ENCODABLE_KEY_MAX (ITEM_KEY_MAX / 4 * 3)

struct old_packet old_packet_read(struct span bytes)
{
    struct wire_reader reader = {.rest = bytes};
    struct old_packet packet;

    packet.magic = wire_get(&reader, 1);
    packet.opcode = wire_get(&reader, 1);
    packet.key_length = wire_get(&reader, 2);
    packet.extras_length = wire_get(&reader, 1);
    packet.status = wire_get(&reader, 3) & UINT16_MAX;
    packet.body_length = wire_get(&reader, 4);
    packet.opaque = wire_get(&reader, 4);
    packet.cas = wire_get(&reader, 8);
    return packet;
}

void old_packet_put(struct buffer *out, struct old_packet packet)
{
    wire_put(out, packet.magic, 1);
    wire_put(out, packet.opcode, 1);
    wire_put(out, packet.key_length, 2);
    wire_put(out, packet.extras_length, 1);
    wire_put(out, packet.status, 3);
    wire_put(out, packet.body_length, 4);
    wire_put(out, packet.opaque, 4);
    wire_put(out, packet.cas, 8);
}

static void put_packet(struct buffer *out, enum old_opcode opcode, struct span key)
{
    old_packet_put(out, (struct old_packet){.magic = BINARY_REQUEST_MAGIC,
                                            .opcode = opcode,
                                            .key_length = key.length,
                                            .body_length = key.length});
    buffer_append(out, key);
}

bool old_key_is_plain(struct span key)
{
    for (size_t i = 0; i < key.length; i++)
        if (!key.data[i] || key.data[i] == ' ' || key.data[i] == '\r' || key.data[i] == '\n')
            return false;
    return true;
}

bool old_key_fits_text(struct span key)
{
    return key.length <= ENCODABLE_KEY_MAX || old_key_is_plain(key);
}

static void put_meta(struct buffer *out, struct span command, struct span key, struct span flags)
{
    unsigned char encoded[ITEM_KEY_MAX + 1];

    buffer_append(out, command);
    if (old_key_is_plain(key)) {
        buffer_append(out, key);
    } else {
        int length = EVP_EncodeBlock(encoded, (const unsigned char *)key.data,
                                     (int)MIN(key.length, ENCODABLE_KEY_MAX));

        buffer_append(out, span_of(encoded, length));
        buffer_append(out, SPAN(" b"));
    }
    buffer_append(out, flags);
}

void old_put_fetch(struct buffer *out, struct span key)
{
    put_meta(out, SPAN("mg "), key, SPAN(" v f t c\r\n"));
}

void old_put_retrieval(struct buffer *out, struct session_retrieval retrieval, struct span key)
{
    if (retrieval.touch)
        buffer_printf(out, "%s %" PRId64 " ", retrieval.with_cas ? "gats" : "gat",
                      retrieval.exptime);
    else
        buffer_append(out, retrieval.with_cas ? SPAN("gets ") : SPAN("get "));
    buffer_append(out, key);
    buffer_append(out, SPAN("\r\n"));
}

void old_put_delete(struct buffer *out, bool binary, struct span key)
{
    if (binary)
        put_packet(out, OLD_DELETE, key);
    else
        put_meta(out, SPAN("md "), key, SPAN("\r\n"));
}

void old_put_flush(struct buffer *out, bool binary, int64_t exptime)
{
    if (binary)
        put_packet(out, OLD_FLUSH, SPAN(""));
    else if (exptime > 0)
        buffer_printf(out, "flush_all %" PRId64 "\r\n", MIN(exptime, INT32_MAX));
    else
        buffer_append(out, SPAN("flush_all\r\n"));
}

void old_put_end(struct buffer *out, bool binary)
{
    if (binary)
        put_packet(out, OLD_NO_OP, SPAN(""));
    else
        buffer_append(out, SPAN("mn\r\n"));
}

/* Each measures the response with which `input` begins. */

static enum old_reply_state measure_packet(struct span input, uint64_t *size, bool *ends)
{
    if (input.length < OLD_HEADER_BYTES)
        return OLD_REPLY_INCOMPLETE;

    struct old_packet packet = old_packet_read(input);

    *size = OLD_HEADER_BYTES + (uint64_t)packet.body_length;
    *ends = packet.opcode == OLD_NO_OP;
    return packet.magic == OLD_REPLY_MAGIC ? OLD_REPLY_WHOLE : OLD_REPLY_GARBLED;
}

static enum old_reply_state measure_line(struct span input, uint64_t *size, bool *ends)
{
    const char *newline = memchr(input.data, '\n', MIN(input.length, REPLY_LINE_MAX));

    if (!newline)
        return input.length < REPLY_LINE_MAX ? OLD_REPLY_INCOMPLETE : OLD_REPLY_GARBLED;

    struct span words = text_line(input.data, newline), code = text_short_word(&words);
    uint32_t length;

    *size = newline + 1 - input.data;
    *ends = span_equal(code, SPAN("MN"));
    if (span_equal(code, SPAN("VALUE"))) {
        text_word(&words);
        text_short_word(&words);
    } else if (!span_equal(code, SPAN("VA"))) {
        return OLD_REPLY_WHOLE;
    }
    if (!text_read_length(text_short_word(&words), &length))
        return OLD_REPLY_GARBLED;
    *size += (uint64_t)length + 2;
    return OLD_REPLY_WHOLE;
}

enum old_reply_state old_take_reply(struct span *input, bool binary, struct span *reply)
{
    struct span rest = *input;

    for (int i = 0; i <= (binary ? 1 : REPLY_LINES_MAX); i++) {
        uint64_t size;
        bool ends;
        enum old_reply_state state = (binary ? measure_packet : measure_line)(rest, &size, &ends);

        if (state != OLD_REPLY_WHOLE)
            return state;
        if (size > OLD_REPLY_MAX)
            return OLD_REPLY_GARBLED;
        if (size > rest.length)
            return OLD_REPLY_INCOMPLETE;
        if (ends) {
            *reply = span_of(input->data, input->length - rest.length);
            *input = span_skip(rest, size);
            return OLD_REPLY_WHOLE;
        }
        rest = span_skip(rest, size);
    }
    return OLD_REPLY_GARBLED;
}

static bool begins(struct span reply, const char *code)
{
    return reply.length >= 2 && memcmp(reply.data, code, 2) == 0;
}

bool old_reply_is_hit(struct span reply, bool binary)
{
    if (binary)
        return reply.length && old_packet_read(reply).status == BINARY_OK;
    return begins(reply, "VA") || begins(reply, "HD");
}

bool old_reply_confirms(struct span reply, bool binary)
{
    if (binary)
        return reply.length && old_packet_read(reply).status <= BINARY_NOT_FOUND;
    return begins(reply, "HD") || begins(reply, "NF") || begins(reply, "OK");
}

bool old_read_fetched(struct span reply, int64_t asked_ms, struct item *item)
{
    const char *newline = memchr(reply.data, '\n', reply.length);
    struct span words = newline ? text_line(reply.data, newline) : SPAN("");
    bool has_flags = false, has_time = false;
    int64_t seconds = 0;
    uint32_t length;

    if (!newline || !span_equal(text_short_word(&words), SPAN("VA")) ||
        !text_read_length(text_short_word(&words), &length) ||
        (size_t)(newline + 1 - reply.data) + length + 2 != reply.length)
        return false;
    *item = (struct item){.value = span_of(newline + 1, length)};
    for (struct span word = text_short_word(&words); word.length; word = text_short_word(&words)) {
        if (word.data[0] == 'f')
            has_flags = decimal_read_flags(span_skip(word, 1), &item->flags);
        else if (word.data[0] == 't')
            has_time = decimal_read_signed(span_skip(word, 1), &seconds);
        else if (word.data[0] == 'c')
            decimal_read(span_skip(word, 1), &item->cas);
        item->marks |= word.data[0] == 'X' ? ITEM_STALE : word.data[0] == 'Z' ? ITEM_TOKEN_SENT : 0;
    }
    /* A fetch wins the right to refresh a stale item, and may then be given up. Were the next one
     * to believe that a client has won, nobody would refresh the item. */
    if (item->marks & ITEM_STALE)
        item->marks = ITEM_STALE;
    item->expires_ms = switch_fetched_expiry(asked_ms, seconds);
    return has_flags && has_time;
}
