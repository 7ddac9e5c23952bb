/* A request survives a move at any of its bytes, and a reply at any of its values. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "common/wire.h"
#include "tests/unit/dialogue.h"

#define ITEM_MAX 40
#define TOO_LARGE "get a\r\nget a\r\nget a\r\nget a\r\nget a\r\nget a\r\n" /* 42 bytes */

static void assert_replies(struct dialogue *dialogue, struct span expected)
{
    struct span replies = buffer_span(&dialogue->replies);

    assert_int_equal(replies.length, expected.length);
    assert_memory_equal(replies.data, expected.data, expected.length);
    assert_true(dialogue->ended);
    dialogue_close(dialogue);
}

/* The requests end by quitting. One move at each byte in turn, then a move at every byte. */
static void assert_survives(struct span requests, struct span expected)
{
    struct dialogue dialogue;

    for (size_t cut = 0; cut <= requests.length; cut++) {
        dialogue_open(&dialogue, ITEM_MAX);
        dialogue_send(&dialogue, span_of(requests.data, cut));
        dialogue_move(&dialogue);
        dialogue_send(&dialogue, span_skip(requests, cut));
        assert_replies(&dialogue, expected);
    }
    dialogue_open(&dialogue, ITEM_MAX);
    dialogue.pause = dialogue_move;
    for (size_t at = 0; at < requests.length; at++)
        dialogue_send(&dialogue, span_of(requests.data + at, 1));
    assert_replies(&dialogue, expected);
}

static void classic_commands_survive(void **state)
{
    (void)state;
    assert_survives(SPAN("set a 5 0 4\r\nx\r\ny\r\n"
                         "add n 0 90 1 noreply\r\n7\r\n"
                         "cas a 6 0 1 1\r\nz\r\n"
                         "append a 0 0 42\r\n" TOO_LARGE "\r\n"
                         "prepend a 0 0 1\r\nw\r\n"
                         "set b 0 0 1\r\nxyz"
                         "incr n 5\r\n"
                         "gats 60 a b n\r\n"
                         "delete a\r\n"
                         "\n"
                         "get a n\n"
                         "quit\r\nget n\r\n"),
                    SPAN("STORED\r\nSTORED\r\n"
                         "SERVER_ERROR object too large for cache\r\n"
                         "STORED\r\n"
                         "CLIENT_ERROR bad data chunk\r\n"
                         "12\r\n"
                         "VALUE a 6 2 4\r\nwz\r\nVALUE n 0 2 5\r\n12\r\nEND\r\n"
                         "DELETED\r\n"
                         "ERROR\r\n"
                         "VALUE n 0 2\r\n12\r\nEND\r\n"));
}

static void meta_commands_survive(void **state)
{
    (void)state;
    assert_survives(SPAN("ms AAE= 2 b T90 F3 c\r\nhi\r\n"
                         "mg AAE= b k t f h v Oabc\r\n"
                         "ms a 7 Y\r\nget a\r\n\r\n"
                         "md AAE= b I T30 q\r\n"
                         "mg AAE= b t h c\r\n"
                         "mg AAE= b\r\n"
                         "ma n N0 J41 q\r\n"
                         "ma n v\r\n"
                         "mn\r\nquit\r\n"),
                    SPAN("HD c1\r\n"
                         "VA 2 kAAE= b t90 f3 h0 Oabc\r\nhi\r\n"
                         "CLIENT_ERROR invalid flag\r\n"
                         "HD t30 h1 c2 X W\r\n"
                         "HD Z X\r\n"
                         "VA 2\r\n42\r\n"
                         "MN\r\n"));
}

/* They keep their value, and the counter goes on as if they had not been there. */
static void tokens_that_clients_chose_survive(void **state)
{
    (void)state;
    assert_survives(SPAN("ms a 1 c\r\nx\r\n"
                         "ms a 1 E18446744073709551615\r\ny\r\n"
                         "ms b 1 MA N90 E2 s\r\nz\r\n"
                         "mg a v c C18446744073709551615\r\n"
                         "ms b 1 MP c s\r\nw\r\n"
                         "md b I E4294967301\r\n"
                         "mg b c t v\r\n"
                         "md a x\r\n"
                         "mg a c s\r\n"
                         "ms c 0 c\r\n\r\n"
                         "quit\r\n"),
                    SPAN("HD c1\r\nHD\r\nHD s1\r\n"
                         "HD c18446744073709551615\r\n"
                         "HD c3 s2\r\nHD\r\n"
                         "VA 2 c4294967301 t90 X W\r\nwz\r\n"
                         "HD\r\nHD c18446744073709551615 s0\r\n"
                         "HD c4\r\n"));
}

struct request_packet {
    uint8_t opcode;
    uint16_t status;
    uint64_t cas;
    struct span extras, key, value;
};

static void put_packet(struct buffer *to, uint8_t magic, struct request_packet packet)
{
    wire_put(to, magic, 1);
    wire_put(to, packet.opcode, 1);
    wire_put(to, packet.key.length, 2);
    wire_put(to, packet.extras.length << 8, 2);
    wire_put(to, packet.status, 2);
    wire_put(to, packet.extras.length + packet.key.length + packet.value.length, 4);
    wire_put(to, 0x01020300 + packet.opcode, 4);
    wire_put(to, packet.cas, 8);
    buffer_append(to, packet.extras);
    buffer_append(to, packet.key);
    buffer_append(to, packet.value);
}

#define ASK(...) put_packet(&requests, 0x80, (struct request_packet){.opcode = __VA_ARGS__})
#define EXPECT(...) put_packet(&replies, 0x81, (struct request_packet){.opcode = __VA_ARGS__})

static void binary_commands_survive(void **state)
{
    const struct span flags = SPAN("\0\0\0\7"), flags_and_expiry = SPAN("\0\0\0\7\0\0\1\0");
    struct buffer requests = {0}, replies = {0};

    (void)state;
    ASK(0x01, .extras = flags_and_expiry, .key = SPAN("a"), .value = SPAN("one"));
    EXPECT(0x01, .cas = 1);
    ASK(0x0e, .key = SPAN("a"), .value = SPAN(TOO_LARGE));
    EXPECT(0x0e, .status = 3, .value = SPAN("Too large."));
    ASK(0x19, .cas = 1, .key = SPAN("a"), .value = SPAN("two"));
    ASK(0x21, .key = SPAN("PLAIN"), .value = SPAN("secret"));
    EXPECT(0x21, .status = 0x81, .value = SPAN("Unknown command"));
    ASK(0x0d, .key = SPAN("absent"));
    ASK(0x0d, .key = SPAN("a"));
    EXPECT(0x0d, .cas = 2, .extras = flags, .key = SPAN("a"), .value = SPAN("onetwo"));
    ASK(0x07);
    EXPECT(0x07);
    assert_survives(buffer_span(&requests), buffer_span(&replies));
    buffer_free(&requests);
    buffer_free(&replies);
}

/* Moves at each byte around the point at which the line is found too long to wait for. */
static void assert_long_line_survives(struct span last_keys, struct span expected)
{
    struct buffer requests = {0};
    struct dialogue dialogue;

    buffer_append(&requests, SPAN("set a 0 0 1\r\nx\r\ngats 60"));
    while (buffer_length(&requests) < SESSION_LINE_MAX + 40)
        buffer_append(&requests, SPAN(" absent"));
    buffer_append(&requests, last_keys);
    buffer_append(&requests, SPAN("\r\nmg a t\r\nquit\r\n"));

    struct span all = buffer_span(&requests);

    dialogue_open(&dialogue, ITEM_MAX);
    dialogue.pause = dialogue_move;
    dialogue_send(&dialogue, span_of(all.data, SESSION_LINE_MAX));
    for (size_t at = SESSION_LINE_MAX; at < all.length; at++)
        dialogue_send(&dialogue, span_of(all.data + at, 1));
    assert_replies(&dialogue, expected);
    buffer_free(&requests);
}

static void a_multi_get_longer_than_a_line_survives(void **state)
{
    char long_key[ITEM_KEY_MAX + 20];

    (void)state;
    assert_long_line_survives(SPAN(" a"),
                              SPAN("STORED\r\nVALUE a 0 1 1\r\nx\r\nEND\r\nHD t60\r\n"));
    snprintf(long_key, sizeof long_key, " %0*d a", ITEM_KEY_MAX + 10, 0);
    assert_long_line_survives(span_of_string(long_key),
                              SPAN("STORED\r\nCLIENT_ERROR bad command line format\r\nHD t-1\r\n"));
}

static unsigned moves_in_keys;

static void move_and_count(struct dialogue *dialogue)
{
    moves_in_keys += dialogue->session.phase == SESSION_IN_KEYS;
    dialogue_move(dialogue);
}

static void a_multi_get_that_fills_the_output_survives(void **state)
{
    static const char value[SESSION_OUTPUT_HIGH];
    struct buffer expected = {0};
    struct dialogue dialogue;

    (void)state;
    dialogue_open(&dialogue, sizeof value);
    dialogue.pause = move_and_count;
    buffer_printf(&dialogue.input, "set a 0 0 %zu noreply\r\n", sizeof value);
    dialogue_send(&dialogue, span_of(value, sizeof value));
    dialogue_send(&dialogue, SPAN("\r\ngets a b a a\r\nquit\r\n"));
    for (int i = 0; i < 3; i++) {
        buffer_printf(&expected, "VALUE a 0 %zu 1\r\n", sizeof value);
        buffer_append(&expected, span_of(value, sizeof value));
        buffer_append(&expected, SPAN("\r\n"));
    }
    buffer_append(&expected, SPAN("END\r\n"));
    assert_replies(&dialogue, buffer_span(&expected));
    assert_int_equal(moves_in_keys, 2);
    buffer_free(&expected);
}

static void assert_refused(struct span saved, const char *cause)
{
    struct session session;
    struct error error;

    assert_int_equal(session_load(&session, saved, &error), -1);
    assert_non_null(strstr(error.text, cause));
}

static void a_damaged_saved_session_is_refused(void **state)
{
    (void)state;
    assert_refused(SPAN(""), "wrong length");
    assert_refused(SPAN("\3\1\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"), "version 3");
    assert_refused(SPAN("\1\1\5\0\0\0\0\0\0\0\0\0\0\0\0\0\0"), "no phase 5");
    assert_refused(SPAN("\1\1\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"), "wrong length");
    assert_refused(SPAN("\1\2\1\0\0\0\0\0\0\0\0\0\0\0\0\0\0"), "no phase 1 in protocol 2");
    assert_refused(SPAN("\1\1\7\0\0\0\0\0\0\0\0\0\0\0\0\0\0"), "no phase 7");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(classic_commands_survive),
        cmocka_unit_test(meta_commands_survive),
        cmocka_unit_test(tokens_that_clients_chose_survive),
        cmocka_unit_test(binary_commands_survive),
        cmocka_unit_test(a_multi_get_longer_than_a_line_survives),
        cmocka_unit_test(a_multi_get_that_fills_the_output_survives),
        cmocka_unit_test(a_damaged_saved_session_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
