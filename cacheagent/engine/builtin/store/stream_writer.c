/* Encodes the snapshot and the changes that the store reports to one follower. */
#include <assert.h>
#include <stdlib.h>

#include "cacheagent/engine/builtin/store/follow.h"
#include "cacheagent/engine/builtin/store/stream.h"
#include "cacheagent/engine/builtin/store/work.h"
#include "cacheagent/stream/checksum.h"
#include "cacheagent/stream/encoder.h"
#include "common/clock.h"

struct stream_writer {
    struct store_follower follower; /* first, so that the callback finds the writer */
    struct store_block_set *set;    /* NULL after the end */
    struct buffer *out;
    uint64_t *work;
    unsigned version;
    uint64_t sum;      /* of the frames since the last checkpoint */
    uint64_t position; /* of that checkpoint */
};

/* For the frames that were appended since `out` had that length. */
static void add_to_sum(struct stream_writer *writer, size_t before)
{
    if (writer->version == STREAM_VERSION_2)
        writer->sum = checksum_frames(writer->sum, span_skip(buffer_span(writer->out), before));
}

static void put_change(struct store_follower *follower, enum store_change change,
                       const struct item *item)
{
    struct stream_writer *writer = (struct stream_writer *)follower;
    struct buffer *out = writer->out;
    size_t before = buffer_length(out);

    switch (change) {
    case CHANGE_STORED:
    case CHANGE_ADDED:
        encode_item(out, item);
        break;
    case CHANGE_AMENDED:
    case CHANGE_FETCHED:
        encode_amend(out, item);
        break;
    case CHANGE_REMOVED:
        encode_remove(out, item->key);
        break;
    case CHANGE_FLUSHED:
        encode_flush(out);
        break;
    case CHANGE_FLUSH_PLANNED:
        /* The next checkpoint carries it, or the end mark. */
        break;
    }
    add_to_sum(writer, before);
    *writer->work += buffer_length(out) - before;
}

static void follow_copy(struct store_follower *follower, struct store_block_set *copy)
{
    struct stream_writer *writer = (struct stream_writer *)follower;

    writer->set = copy;
    writer->work = store_block_set_work(copy);
}

static struct stream_writer *begin(struct store_block_set *set, struct buffer *out,
                                   unsigned version, struct error *error)
{
    struct stream_writer *writer = malloc(sizeof(*writer));
    struct store_block_set_state state = store_block_set_state(set);

    if (!writer) {
        error_format(error, "out of memory");
        return NULL;
    }
    *writer =
        (struct stream_writer){.follower = {.changed = put_change, .handed_over = follow_copy},
                               .set = set,
                               .out = out,
                               .work = store_block_set_work(set),
                               .version = version};
    store_follow(set, &writer->follower);
    if (version == STREAM_VERSION_2)
        writer->sum = encode_begin_2(out, store_block_set_now(set), state.first_cas, state.copies);
    else
        encode_begin(out, store_block_set_now(set), state.first_cas, state.copies);
    return writer;
}

struct stream_writer *stream_writer_new(struct store_block_set *set, struct buffer *out,
                                        struct error *error)
{
    return begin(set, out, STREAM_VERSION_1, error);
}

struct stream_writer *stream_writer_new_2(struct store_block_set *set, struct buffer *out,
                                          struct error *error)
{
    return begin(set, out, STREAM_VERSION_2, error);
}

static void put_checkpoint(struct stream_writer *writer, enum stream_frame_type type,
                           bool with_counters)
{
    struct store_block_set_state state = store_block_set_state(writer->set);
    struct stream_checkpoint checkpoint = {writer->position, store_block_set_now(writer->set),
                                           clock_unix_ms(), state.next_cas, state.flush_ms};

    encode_checkpoint(writer->out, type, &checkpoint, store_block_set_counters(writer->set),
                      with_counters ? COUNTER_COUNT : 0, writer->sum);
    writer->sum = 0;
}

void stream_write_checkpoint(struct stream_writer *writer, uint64_t position, bool with_counters)
{
    assert(writer->set && writer->version == STREAM_VERSION_2);
    writer->position = position;
    put_checkpoint(writer, STREAM_CHECKPOINT, with_counters);
}

void stream_write_item(struct stream_writer *writer, const struct item *item)
{
    put_change(&writer->follower, CHANGE_STORED, item);
}

bool stream_write_snapshot(struct stream_writer *writer, size_t bytes)
{
    if (writer->follower.has_all)
        return true;
    if (!store_snapshot(writer->set, &writer->follower, bytes))
        writer->out->failed = true;

    size_t before = buffer_length(writer->out);

    encode_clock(writer->out, store_block_set_now(writer->set));
    add_to_sum(writer, before);
    return writer->follower.has_all;
}

void stream_write_end(struct stream_writer *writer)
{
    assert(writer->set && writer->follower.has_all);

    struct store_block_set_state state = store_block_set_state(writer->set);
    const uint64_t *counters = store_block_set_counters(writer->set);

    if (writer->version == STREAM_VERSION_2) {
        put_checkpoint(writer, STREAM_END, true);
    } else {
        encode_clock(writer->out, store_block_set_now(writer->set));
        encode_end(writer->out, state.next_cas, state.flush_ms, counters, COUNTER_COUNT);
    }
    store_unfollow(&writer->follower);
    writer->set = NULL;
}

void stream_writer_free(struct stream_writer *writer)
{
    if (writer && writer->set)
        store_unfollow(&writer->follower);
    free(writer);
}
