/* The stream's version 2: checkpoints, and streams that stop without an end mark. */
#include "cacheagent/engine/builtin/store/stream.h"
#include "tests/unit/store_rig.h"

#define ITEMS 5
#define FLUSH_AFTER_MS 5000
#define TOKEN_GAP 100

/* Five items, a coming flush and a count, then a checkpoint at position 7. */
static struct buffer write_stream(bool ends)
{
    struct store_rig rig = rig_new(2 * MIB, 1000);
    struct buffer out = {0};
    struct error error;

    rig_fill(rig.set, 0, ITEMS - 1, 10);

    struct stream_writer *writer = stream_writer_new_2(rig.set, &out, &error);

    assert_true(stream_write_snapshot(writer, MIB));
    store_block_set_counters(rig.set)[COUNTER_GET_HITS] = 42;
    stream_write_checkpoint(writer, 4, true);
    rig_put(rig.set, ITEMS - 1, 10);
    store_flush(rig.set, rig.now_ms + FLUSH_AFTER_MS);
    stream_write_checkpoint(writer, 7, false);
    if (ends)
        stream_write_end(writer);
    stream_writer_free(writer);
    rig_free(&rig);
    return out;
}

static void check_copy(struct store_rig *rig, uint64_t next_cas)
{
    struct item item = {.expires_ms = ITEM_NEVER};

    assert_int_equal(rig_counter(rig->set, COUNTER_GET_HITS), 42);
    assert_int_equal(store_put(rig->set, rig_key(rig->set, ITEMS), &item), STORE_OK);
    assert_int_equal(item.cas, next_cas);
    rig_advance(rig, FLUSH_AFTER_MS - 10);
    assert_int_equal(rig_count(rig->set, 0, ITEMS, STORE_PEEK), ITEMS);
    rig_advance(rig, 10);
    assert_int_equal(rig_count(rig->set, 0, ITEMS, STORE_PEEK), 0);
}

static void a_checkpoint_stands_for_the_end_mark(void **state)
{
    (void)state;
    for (int ends = 0; ends < 2; ends++) {
        struct store_rig rig = rig_new(2 * MIB, 900000);
        struct buffer stream = write_stream(ends);
        struct error error;
        struct stream_reader *reader = stream_reader_new(rig.set, &error);

        assert_false(stream_reader_conclude(reader, 0));
        assert_int_equal(stream_read(reader, buffer_span(&stream), &error), 0);
        assert_int_equal(stream_reader_position(reader), 7);
        assert_int_equal(stream_reader_ended(reader), ends);
        assert_int_equal(stream_reader_conclude(reader, TOKEN_GAP), !ends);
        check_copy(&rig, RIG_FIRST_CAS + ITEMS + (ends ? 0 : TOKEN_GAP));
        stream_reader_free(reader);
        buffer_free(&stream);
        rig_free(&rig);
    }
}

static void no_stream_with_a_flipped_bit_ends(void **state)
{
    struct buffer stream = write_stream(true);
    struct store_rig rig = rig_new(2 * MIB, 0);
    struct error error;

    (void)state;
    for (size_t at = 0; at < buffer_length(&stream); at++) {
        struct store_block_set *set = rig_add_set(rig.store);
        struct stream_reader *reader = stream_reader_new(set, &error);

        stream.data[at] ^= 1;
        stream_read(reader, buffer_span(&stream), &error);
        assert_false(stream_reader_ended(reader));
        stream.data[at] ^= 1;
        stream_reader_free(reader);
        store_block_set_free(set);
    }
    buffer_free(&stream);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_checkpoint_stands_for_the_end_mark),
        cmocka_unit_test(no_stream_with_a_flipped_bit_ends),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
