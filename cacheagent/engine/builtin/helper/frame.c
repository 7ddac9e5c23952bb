#include "cacheagent/engine/builtin/helper/frame.h"

#include <assert.h>
#include <stddef.h>

#define LENGTH_BYTES 4
#define NUMBERS_MAX 7

enum relay_part {
    HAS_KEY = 1,
    HAS_SESSION = 2,
    HAS_BODY = 4,
};

/* The numbers come first, then the key and the session with a byte for the length of each, and then
 * the body. */
struct relay_layout {
    struct {
        uint8_t offset;
        uint8_t width;
    } numbers[NUMBERS_MAX + 1];
    unsigned parts;
};

/* clang-format off */
#define NUMBER(field, width) {offsetof(struct relay_frame, field), width}
#define SEQUENCE NUMBER(sequence, 8)
#define POSITION NUMBER(position, 8)
#define TIME NUMBER(time_ms, 6)
#define FLAGS NUMBER(flags, 1)

static const struct relay_layout layouts[RELAY_TYPE_COUNT] = {
    [RELAY_ASK] = {{TIME, NUMBER(wall_ms, 6)}, 0},
    [RELAY_FETCH] = {{NUMBER(ticket, 8)}, HAS_KEY},
    [RELAY_FORGET] = {{{0, 0}}, HAS_KEY},
    [RELAY_USED] = {{SEQUENCE, NUMBER(count, 3), FLAGS}, HAS_KEY},
    [RELAY_CONFIRM] = {{POSITION}, 0},
    [RELAY_CALL] = {{NUMBER(ticket, 2), SEQUENCE}, HAS_SESSION | HAS_BODY},
    [RELAY_GRANT] = {{SEQUENCE, TIME, NUMBER(wall_ms, 6), NUMBER(count, 1)}, 0},
    [RELAY_VALUE] = {{SEQUENCE, NUMBER(ticket, 8), FLAGS, NUMBER(marks, 1), NUMBER(client_flags, 4),
                      NUMBER(cas, 8), TIME}, HAS_KEY | HAS_BODY},
    [RELAY_INVALIDATE] = {{SEQUENCE, POSITION, FLAGS}, HAS_KEY},
    [RELAY_FLUSH] = {{SEQUENCE, POSITION}, 0},
    [RELAY_SETTLED] = {{SEQUENCE}, 0},
    [RELAY_ANSWER] = {{NUMBER(ticket, 2), NUMBER(count, 4), NUMBER(used, 4), NUMBER(wanted, 4)},
                      HAS_SESSION | HAS_BODY},
    [RELAY_END] = {{{0, 0}}, 0},
};
/* clang-format on */

static void put_short(struct buffer *out, struct span bytes)
{
    assert(bytes.length <= UINT8_MAX);
    wire_put(out, bytes.length, 1);
    buffer_append(out, bytes);
}

void relay_frame_begin(struct buffer *out, const struct relay_frame *frame, size_t body_length)
{
    const struct relay_layout *layout = &layouts[frame->type];
    size_t at = buffer_length(out);

    assert(!body_length || layout->parts & HAS_BODY);
    wire_put(out, frame->type, LENGTH_BYTES + 1);
    for (size_t i = 0; layout->numbers[i].width; i++)
        wire_put(out, *(const uint64_t *)((const char *)frame + layout->numbers[i].offset),
                 layout->numbers[i].width);
    if (layout->parts & HAS_KEY)
        put_short(out, frame->key);
    if (layout->parts & HAS_SESSION)
        put_short(out, frame->session);
    if (!out->failed)
        wire_store(out->data + out->start + at,
                   buffer_length(out) - at - LENGTH_BYTES + body_length, LENGTH_BYTES);
}

void relay_frame_put(struct buffer *out, const struct relay_frame *frame)
{
    relay_frame_begin(out, frame, frame->body.length);
    buffer_append(out, frame->body);
}

static bool read_fields(struct wire_reader *reader, struct relay_frame *frame)
{
    const struct relay_layout *layout = &layouts[frame->type];

    for (size_t i = 0; layout->numbers[i].width; i++)
        *(uint64_t *)((char *)frame + layout->numbers[i].offset) =
            wire_get(reader, layout->numbers[i].width);
    if (layout->parts & HAS_KEY) {
        frame->key = wire_take(reader, wire_get(reader, 1));
        reader->failed |= !frame->key.length || frame->key.length > ITEM_KEY_MAX;
    }
    if (layout->parts & HAS_SESSION)
        frame->session = wire_take(reader, wire_get(reader, 1));
    if (layout->parts & HAS_BODY)
        frame->body = wire_take(reader, reader->rest.length);
    return !reader->failed && !reader->rest.length;
}

int relay_frame_take(struct span *input, struct relay_frame *frame, struct error *error)
{
    struct wire_reader outer = {.rest = *input};
    size_t length = wire_get(&outer, LENGTH_BYTES);

    if (length > RELAY_FRAME_MAX)
        return error_set(error, "a frame of %zu bytes is over the limit of %d", length,
                         RELAY_FRAME_MAX);

    struct wire_reader reader = {.rest = wire_take(&outer, length)};

    if (outer.failed)
        return 0;

    unsigned type = wire_get(&reader, 1);

    if (!type || type >= RELAY_TYPE_COUNT)
        return error_set(error, "a frame has the unknown type %u", type);
    *frame = (struct relay_frame){.type = type};
    if (!read_fields(&reader, frame))
        return error_set(error, "a frame of type %u and %zu bytes is malformed", type, length);
    *input = outer.rest;
    return 1;
}

/* A step is a byte of traits, then the place (2 bytes) and length (1) of its key if it has one, and
 * its bytes with their length (4). The low bits of the traits are its two places. */
enum step_trait {
    STEP_PLACE_BITS = 2,
    STEP_PLACE_MASK = 3,
    STEP_HAS_KEY = 16,
    STEP_DOUBTFUL = 32,
};

size_t relay_step_size(const struct relay_step *step)
{
    return 1 + (step->key.length ? 3 : 0) + LENGTH_BYTES + step->bytes.length;
}

void relay_step_put(struct buffer *out, const struct relay_step *step)
{
    wire_put(out,
             step->begin | step->end << STEP_PLACE_BITS | (step->key.length ? STEP_HAS_KEY : 0) |
                 (step->doubtful ? STEP_DOUBTFUL : 0),
             1);
    if (step->key.length) {
        wire_put(out, step->key.data - step->bytes.data, 2);
        wire_put(out, step->key.length, 1);
    }
    wire_put_counted(out, step->bytes);
}

bool relay_step_take(struct wire_reader *body, struct relay_step *step)
{
    unsigned traits = wire_get(body, 1);
    size_t key_at = traits & STEP_HAS_KEY ? wire_get(body, 2) : 0;
    size_t key_length = traits & STEP_HAS_KEY ? wire_get(body, 1) : 0;

    *step = (struct relay_step){.begin = traits & STEP_PLACE_MASK,
                                .end = traits >> STEP_PLACE_BITS & STEP_PLACE_MASK,
                                .bytes = wire_get_counted(body),
                                .doubtful = traits & STEP_DOUBTFUL};
    if (body->failed || key_at + key_length > step->bytes.length)
        return false;
    step->key = span_of(step->bytes.data + key_at, key_length);
    return true;
}
