/* Streams written out byte by byte, as docs/store.md has them: version 1, and broken ones. */
#include "cacheagent/engine/builtin/store/stream.h"
#include "tests/unit/store_rig.h"

#define U64(low) "\0\0\0\0\0\0\0" low
#define NEVER "\x7f\xff\xff\xff\xff\xff\xff\xff"
#define PREAMBLE "NALS\0\1"
#define BEGIN PREAMBLE "B\0\0\0\x14" U64("\x10") U64("\1") "\0\0\0\0"
#define BEGIN_2 "NALS\0\2B\0\0\0\x14" U64("\x10") U64("\1") "\0\0\0\0"
#define ITEM "I\0\0\0\x1f" U64("\5") U64("\x75") "\2\1\0\0\1\0\3keyvalue"
#define END "E\0\0\0\x10" U64("\x09") NEVER

static int read_whole(struct store_rig *rig, struct span stream, size_t piece, struct error *error)
{
    struct stream_reader *reader = stream_reader_new(rig->set, error);
    int result = 0;

    while (stream.length && result == 0) {
        size_t length = piece < stream.length ? piece : stream.length;

        result = stream_read(reader, span_of(stream.data, length), error);
        stream = span_skip(stream, length);
    }
    assert_int_equal(stream_reader_ended(reader), result == 0);
    stream_reader_free(reader);
    return result;
}

static void version_1_stays_readable(void **state)
{
    struct store_rig rig = rig_new(2 * MIB, 1000);
    struct error error;
    struct item item;

    (void)state;
    assert_int_equal(read_whole(&rig, SPAN(BEGIN ITEM END), 1, &error), 0);
    assert_true(store_get(rig.set, store_key(rig.set, SPAN("key")), STORE_PEEK, &item));
    assert_true(span_equal(item.value, SPAN("value")));
    assert_int_equal(item.cas, 5);
    assert_int_equal(item.flags, 256);
    assert_int_equal(item.marks, ITEM_STALE);
    assert_int_equal(item.expires_ms, 1100);
    item = (struct item){0};
    assert_int_equal(store_put(rig.set, rig_key(rig.set, 1), &item), STORE_OK);
    assert_int_equal(item.cas, 9);
    rig_free(&rig);
}

static void a_bad_stream_is_refused_with_the_cause(void **state)
{
    const struct {
        struct span stream;
        const char *cause;
    } cases[] = {
        {SPAN("get key\r\n"), "not a block set's stream"},
        {SPAN("NALS\0\3"), "version 3, but this agent reads versions 1 and 2"},
        {SPAN(BEGIN "K\0\0\0\0"), "a checkpoint in version 1"},
        {SPAN(BEGIN_2 "K\0\0\0\0"), "type 'K' is too short"},
        {SPAN(BEGIN_2 END), "the checksum after position 0 is wrong"},
        {SPAN(PREAMBLE ITEM), "type 0x49 is out of place"},
        {SPAN(BEGIN "B\0\0\0\0"), "type 0x42 is out of place"},
        {SPAN(PREAMBLE "B\0\0\0\1x"), "type 'B' is too short"},
        {SPAN(BEGIN "C\0\0\0\0"), "type 'C' is too short"},
        {SPAN(BEGIN "E\0\0\0\x08" U64("\1")), "type 'E' is too short"},
        {SPAN(BEGIN "Z\0\0\0\0"), "unknown type 0x5a"},
        {SPAN(BEGIN "R\0\1\0\0"), "65536 bytes is too long"},
        {SPAN(BEGIN "I\xff\xff\xff\xff"), "too long for this node's item_max"},
        {SPAN(BEGIN "I\0\0\0\x18" U64("\5") NEVER "\0\0\0\0\0\0\2k"), "a malformed item"},
        {SPAN(BEGIN "I\0\0\0\x18" U64("\0") NEVER "\0\0\0\0\0\0\1k"), "a malformed item"},
        {SPAN(BEGIN END "x"), "bytes after its end"},
    };

    (void)state;
    for (size_t i = 0; i < 2 * COUNT_OF(cases); i++) {
        struct store_rig rig = rig_new(2 * MIB, 0);
        struct error error;

        assert_int_equal(read_whole(&rig, cases[i / 2].stream, i % 2 ? 1 : SIZE_MAX, &error), -1);
        if (!strstr(error.text, cases[i / 2].cause))
            fail_msg("\"%s\" does not say \"%s\"", error.text, cases[i / 2].cause);
        rig_free(&rig);
    }
}

static void a_value_above_the_targets_limit_names_the_setting(void **state)
{
    struct store_rig rig = rig_new(2 * MIB, 0);
    struct buffer stream = {0};
    struct error error;

    (void)state;
    buffer_append(&stream, SPAN(BEGIN "I\0\x10\0\x19" U64("\5") NEVER "\0\0\0\0\0\0\1k"));
    buffer_append(&stream, rig_value(0, RIG_ITEM_MAX + 1));
    assert_int_equal(read_whole(&rig, buffer_span(&stream), 4096, &error), -1);
    assert_non_null(strstr(error.text, "1048577 bytes is above this node's item_max"));
    buffer_free(&stream);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(version_1_stays_readable),
        cmocka_unit_test(a_bad_stream_is_refused_with_the_cause),
        cmocka_unit_test(a_value_above_the_targets_limit_names_the_setting),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
