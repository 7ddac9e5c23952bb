/* A `get` of one key has a parser of its own, which must answer as the general one does. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tests/unit/dialogue.h"

/* A second space after the name sends a line to the general parser. */
static void converse(struct dialogue *dialogue, const char *name, struct span key, const char *end)
{
    struct buffer requests = {0};

    buffer_append(&requests, SPAN("set "));
    buffer_append(&requests, key);
    buffer_append(&requests, SPAN(" 0 0 1\r\nv\r\n"));
    /* The first has more input behind it, and the second has none. */
    for (int i = 0; i < 2; i++) {
        buffer_append(&requests, span_of_string(name));
        buffer_append(&requests, key);
        buffer_append(&requests, span_of_string(end));
    }
    buffer_free(&dialogue->replies);
    dialogue_send(dialogue, buffer_span(&requests));
    buffer_free(&requests);
}

static void each_length_byte_and_line_end_is_answered_alike(void **state)
{
    static const char *const ends[] = {"\r\n", "\n", " \r\n", "\r\r\n", " k\r\n"};
    static const char odd_bytes[] = {'k', '\0', '\t', '\r', '!', '\x80', '\xff'};
    static struct dialogue quick, general;
    char key[ITEM_KEY_MAX + 2];

    (void)state;
    dialogue_open(&quick, 100);
    dialogue_open(&general, 100);
    for (size_t length = 0; length <= sizeof key; length++) {
        for (size_t i = 0; i < COUNT_OF(ends) * sizeof odd_bytes; i++) {
            memset(key, 'k', sizeof key);
            key[length / 2] = odd_bytes[i / COUNT_OF(ends)];
            converse(&quick, "get ", span_of(key, length), ends[i % COUNT_OF(ends)]);
            converse(&general, "get  ", span_of(key, length), ends[i % COUNT_OF(ends)]);
            assert_true(span_equal(buffer_span(&quick.replies), buffer_span(&general.replies)));
        }
    }
    converse(&quick, "get ", SPAN("k"), "\r\n");
    assert_true(
        span_equal(buffer_span(&quick.replies),
                   SPAN("STORED\r\nVALUE k 0 1\r\nv\r\nEND\r\nVALUE k 0 1\r\nv\r\nEND\r\n")));
    dialogue_close(&quick);
    dialogue_close(&general);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_length_byte_and_line_end_is_answered_alike),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
