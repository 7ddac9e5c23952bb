#include "cacheagent/stream/encoder.h"

#include "cacheagent/stream/checksum.h"
#include "common/wire.h"

static void put_frame_head(struct buffer *out, enum stream_frame_type type, size_t length)
{
    wire_put(out, type, 1);
    wire_put(out, length, 4);
}

static void put_begin(struct buffer *out, unsigned version, int64_t now_ms, uint64_t first_cas,
                      uint32_t copies)
{
    buffer_append(out, SPAN(STREAM_MAGIC));
    wire_put(out, version, 2);
    put_frame_head(out, STREAM_BEGIN, 8 + 8 + 4);
    wire_put(out, now_ms, 8);
    wire_put(out, first_cas, 8);
    wire_put(out, copies, 4);
}

void encode_begin(struct buffer *out, int64_t now_ms, uint64_t first_cas, uint32_t copies)
{
    put_begin(out, STREAM_VERSION_1, now_ms, first_cas, copies);
}

uint64_t encode_begin_2(struct buffer *out, int64_t now_ms, uint64_t first_cas, uint32_t copies)
{
    size_t start = buffer_length(out) + STREAM_PREAMBLE_SIZE;

    put_begin(out, STREAM_VERSION_2, now_ms, first_cas, copies);
    return out->failed ? 0 : checksum_frames(0, span_skip(buffer_span(out), start));
}

void encode_clock(struct buffer *out, int64_t now_ms)
{
    put_frame_head(out, STREAM_CLOCK, 8);
    wire_put(out, now_ms, 8);
}

static void put_item(struct buffer *out, enum stream_frame_type type, const struct item *item,
                     struct span value)
{
    size_t length = STREAM_ITEM_HEAD_SIZE + item->key.length + value.length;

    if (!buffer_reserve(out, STREAM_FRAME_HEAD_SIZE + length))
        return;
    put_frame_head(out, type, length);
    wire_put(out, item->cas, 8);
    wire_put(out, item->expires_ms, 8);
    wire_put(out, item->marks, 1);
    wire_put(out, item->uses, 1);
    wire_put(out, item->flags, 4);
    wire_put(out, item->key.length, 1);
    buffer_append(out, item->key);
    buffer_append(out, value);
}

void encode_item(struct buffer *out, const struct item *item)
{
    put_item(out, STREAM_ITEM, item, item->value);
}

void encode_amend(struct buffer *out, const struct item *item)
{
    put_item(out, STREAM_AMEND, item, SPAN(""));
}

void encode_remove(struct buffer *out, struct span key)
{
    put_frame_head(out, STREAM_REMOVE, key.length);
    buffer_append(out, key);
}

void encode_flush(struct buffer *out)
{
    put_frame_head(out, STREAM_FLUSH, 0);
}

void encode_end(struct buffer *out, uint64_t next_cas, int64_t flush_ms, const uint64_t *counters,
                size_t count)
{
    put_frame_head(out, STREAM_END, 8 + 8 + 8 * count);
    wire_put(out, next_cas, 8);
    wire_put(out, flush_ms, 8);
    for (size_t i = 0; i < count; i++)
        wire_put(out, counters[i], 8);
}

void encode_checkpoint(struct buffer *out, enum stream_frame_type type,
                       const struct stream_checkpoint *checkpoint, const uint64_t *counters,
                       size_t count, uint64_t sum)
{
    size_t start = buffer_length(out);

    put_frame_head(out, type, STREAM_CHECKPOINT_HEAD_SIZE + 8 * count + STREAM_CHECKSUM_SIZE);
    wire_put(out, checkpoint->position, 8);
    wire_put(out, checkpoint->now_ms, 8);
    wire_put(out, checkpoint->wall_ms, 8);
    wire_put(out, checkpoint->next_cas, 8);
    wire_put(out, checkpoint->flush_ms, 8);
    for (size_t i = 0; i < count; i++)
        wire_put(out, counters[i], 8);
    wire_put(out, checksum_frame(sum, span_skip(buffer_span(out), start)), STREAM_CHECKSUM_SIZE);
}
