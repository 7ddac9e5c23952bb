/*
 * The stream reader. The input's first byte sets the size of the pieces, and the rest follows a
 * valid start. Whatever that leaves in the block set must come through a second copy in full.
 */
#include <sys/param.h>

#include "cacheagent/engine/builtin/store/stream.h"
#include "tests/fuzz/fuzz.h"

#define LIMIT (256 << 10)
#define ITEM_MAX 1000
#define RAW 0x80 /* in the first byte: the input brings its own start */

static void feed(struct store *store, struct store_block_set *set, uint8_t mode, struct span rest)
{
    struct error error;
    struct stream_reader *reader = stream_reader_new(set, &error);
    size_t piece = (size_t)1 << (mode & 15);
    int result = 0;

    FUZZ_CHECK(reader);
    if (!(mode & RAW)) {
        static const char start[6 + 5 + 20] = "NALS\0\1B\0\0\0\x14";

        FUZZ_CHECK(stream_read(reader, span_of(start, sizeof(start)), &error) == 0);
    }
    for (int64_t now_ms = 0; rest.length && result == 0; now_ms++) {
        size_t length = MIN(piece, rest.length);

        store_set_time(store, now_ms);
        result = stream_read(reader, span_of(rest.data, length), &error);
        rest = span_skip(rest, length);
    }
    FUZZ_CHECK(result == 0 || !stream_reader_ended(reader));
    stream_reader_free(reader);
}

static void copy(struct store_block_set *from, struct store_block_set *to)
{
    struct error error;
    struct buffer bytes = {0};
    struct stream_writer *writer = stream_writer_new(from, &bytes, &error);
    struct stream_reader *reader = stream_reader_new(to, &error);

    FUZZ_CHECK(writer && reader);
    while (!stream_write_snapshot(writer, 100))
        continue;
    FUZZ_CHECK(stream_read(reader, buffer_span(&bytes), &error) == 0);
    FUZZ_CHECK(store_block_set_counters(to)[COUNTER_ITEMS] ==
               store_block_set_counters(from)[COUNTER_ITEMS]);
    buffer_consume(&bytes, buffer_length(&bytes));
    stream_write_end(writer);
    FUZZ_CHECK(stream_read(reader, buffer_span(&bytes), &error) == 0);
    FUZZ_CHECK(stream_reader_ended(reader));
    stream_writer_free(writer);
    stream_reader_free(reader);
    buffer_free(&bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0 || size > LIMIT / 16)
        return 0;

    struct error error;
    struct memory *memory = memory_new(&(struct memory_settings){LIMIT, ITEM_MAX, 1, 0}, &error);
    struct store *store = store_new(memory, 0, &error);
    struct store_block_set *first = store_block_set_new(store, 1, 1, &error);
    struct store_block_set *second = store_block_set_new(store, 1, 1, &error);

    feed(store, first, data[0], span_of(data + 1, size - 1));
    store_maintain(store);
    copy(first, second);
    store_block_set_free(first);
    store_block_set_free(second);
    store_free(store);
    FUZZ_CHECK(memory_used(memory) == 0);
    memory_free(memory);
    return 0;
}
