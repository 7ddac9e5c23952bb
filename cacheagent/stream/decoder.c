#include "cacheagent/stream/decoder.h"

#include <inttypes.h>
#include <sys/param.h>

#include "cacheagent/stream/checksum.h"
#include "common/wire.h"

#define TIME_MAX ((int64_t)1 << 59)

static int64_t bounded(int64_t ms)
{
    return ms > TIME_MAX ? TIME_MAX : ms < -TIME_MAX ? -TIME_MAX : ms;
}

static int64_t get_deadline(struct wire_reader *body)
{
    int64_t ms = (int64_t)wire_get(body, 8);

    return ms == ITEM_NEVER ? ms : bounded(ms);
}

static int get_item(struct wire_reader *body, struct item *item, struct error *error)
{
    item->cas = wire_get(body, 8);
    item->expires_ms = get_deadline(body);
    item->marks = wire_get(body, 1);
    item->uses = wire_get(body, 1);
    item->flags = wire_get(body, 4);
    item->key = wire_take(body, wire_get(body, 1));
    item->value = body->rest;
    if (body->failed || item->cas == 0 || item->key.length > ITEM_KEY_MAX)
        return error_set(error, "a malformed item");
    return 0;
}

static void get_checkpoint(struct wire_reader *body, unsigned version, struct stream_frame *frame)
{
    struct stream_checkpoint *checkpoint = &frame->checkpoint;

    if (version >= STREAM_VERSION_2) {
        checkpoint->position = wire_get(body, 8);
        checkpoint->now_ms = bounded((int64_t)wire_get(body, 8));
        checkpoint->wall_ms = bounded((int64_t)wire_get(body, 8));
    }
    checkpoint->next_cas = wire_get(body, 8);
    checkpoint->flush_ms = get_deadline(body);
    frame->counters = body->rest;
    body->failed |= body->rest.length % 8 != 0;
}

static int get_frame(struct wire_reader *body, unsigned version, struct stream_frame *frame,
                     struct error *error)
{
    if (frame->type == STREAM_CHECKPOINT && version < STREAM_VERSION_2)
        return error_set(error, "a checkpoint in version %u", version);
    switch (frame->type) {
    case STREAM_BEGIN:
        frame->time_ms = bounded((int64_t)wire_get(body, 8));
        frame->first_cas = wire_get(body, 8);
        frame->copies = wire_get(body, 4);
        break;
    case STREAM_CLOCK:
        frame->time_ms = bounded((int64_t)wire_get(body, 8));
        break;
    case STREAM_ITEM:
    case STREAM_AMEND:
        return get_item(body, &frame->item, error);
    case STREAM_REMOVE:
        frame->item.key = body->rest;
        break;
    case STREAM_FLUSH:
        break;
    case STREAM_CHECKPOINT:
    case STREAM_END:
        get_checkpoint(body, version, frame);
        break;
    default:
        return error_set(error, "a frame of unknown type 0x%02x", frame->type);
    }
    return body->failed ? error_set(error, "a frame of type '%c' is too short", frame->type) : 0;
}

/* Takes the checksum off the end of a checkpoint. */
static int verify(struct decoder *decoder, struct span *bytes, struct error *error)
{
    if (bytes->length < STREAM_FRAME_HEAD_SIZE + STREAM_CHECKSUM_SIZE)
        return error_set(error, "a frame of type '%c' is too short", bytes->data[0]);

    size_t length = bytes->length - STREAM_CHECKSUM_SIZE;
    struct wire_reader tail = {span_skip(*bytes, length), false};

    bytes->length = length;
    if (wire_get(&tail, STREAM_CHECKSUM_SIZE) != checksum_frame(decoder->sum, *bytes))
        return error_set(error, "the checksum after position %" PRIu64 " is wrong",
                         decoder->position);
    decoder->sum = 0;
    return 0;
}

static int apply_frame(struct decoder *decoder, struct span bytes, struct error *error)
{
    struct stream_frame frame = {.type = (unsigned char)bytes.data[0]};
    bool summed = decoder->version >= STREAM_VERSION_2;
    bool checkpoint = frame.type == STREAM_CHECKPOINT || frame.type == STREAM_END;

    if ((frame.type == STREAM_BEGIN) != (decoder->stage == DECODER_BEGIN))
        return error_set(error, "a frame of type 0x%02x is out of place", frame.type);
    if (summed && checkpoint && verify(decoder, &bytes, error) < 0)
        return -1;
    if (summed && !checkpoint)
        decoder->sum = checksum_frame(decoder->sum, bytes);

    struct wire_reader body = {span_skip(bytes, STREAM_FRAME_HEAD_SIZE), false};

    if (get_frame(&body, decoder->version, &frame, error) < 0)
        return -1;
    if (checkpoint)
        decoder->position = frame.checkpoint.position;
    decoder->stage = frame.type == STREAM_END ? DECODER_ENDED : DECODER_BODY;
    return decoder->apply(&frame, decoder->data, error);
}

static int apply_preamble(struct decoder *decoder, struct span bytes, struct error *error)
{
    struct wire_reader preamble = {bytes, false};

    if (!span_equal(wire_take(&preamble, strlen(STREAM_MAGIC)), SPAN(STREAM_MAGIC)))
        return error_set(error, "not a block set's stream");

    unsigned version = wire_get(&preamble, 2);

    if (version != STREAM_VERSION_1 && version != STREAM_VERSION_2)
        return error_set(error, "version %u, but this agent reads versions 1 and 2", version);
    decoder->version = version;
    decoder->stage = DECODER_BEGIN;
    return 0;
}

/* How long the unit that `start` begins is, as far as that shows. */
static int unit_size(const struct decoder *decoder, struct span start, size_t *size,
                     struct error *error)
{
    struct wire_reader head = {start, false};

    if (decoder->stage >= DECODER_ENDED)
        return error_set(error, "bytes after its end");
    if (decoder->stage == DECODER_PREAMBLE) {
        *size = STREAM_PREAMBLE_SIZE;
        return 0;
    }

    uint64_t value_max = wire_get(&head, 1) == STREAM_ITEM ? decoder->item_max : 0;
    uint64_t length = wire_get(&head, 4);

    if (length > STREAM_FRAME_MAX + value_max)
        return error_set(error, "a frame of %" PRIu64 " bytes is too long%s", length,
                         value_max ? " for this node's item_max: raise that" : "");
    *size = STREAM_FRAME_HEAD_SIZE + length;
    return 0;
}

static int apply_unit(struct decoder *decoder, struct span unit, struct error *error)
{
    return decoder->stage == DECODER_PREAMBLE ? apply_preamble(decoder, unit, error)
                                              : apply_frame(decoder, unit, error);
}

/* Applies one unit straight from *bytes, or gathers some more of one that came in pieces. */
static int advance(struct decoder *decoder, struct span *bytes, struct error *error)
{
    struct buffer *partial = &decoder->partial;
    size_t held = buffer_length(partial);
    size_t size;

    if (unit_size(decoder, held ? buffer_span(partial) : *bytes, &size, error) < 0)
        return -1;

    struct span piece = span_of(bytes->data, MIN(size - held, bytes->length));

    *bytes = span_skip(*bytes, piece.length);
    if (piece.length == size)
        return apply_unit(decoder, piece, error);
    buffer_append(partial, piece);
    if (partial->failed)
        return error_set(error, "out of memory");
    if (unit_size(decoder, buffer_span(partial), &size, error) < 0)
        return -1;
    if (buffer_length(partial) < size)
        return 0;

    int result = apply_unit(decoder, buffer_span(partial), error);

    buffer_consume(partial, size);
    return result;
}

int decoder_read(struct decoder *decoder, struct span bytes, struct error *error)
{
    while (bytes.length > 0) {
        if (advance(decoder, &bytes, error) < 0) {
            decoder->stage = DECODER_FAILED;
            return error_wrap(error, "read the stream");
        }
    }
    return 0;
}

void decoder_free(struct decoder *decoder)
{
    buffer_free(&decoder->partial);
}
