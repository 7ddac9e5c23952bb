#include "cacheagent/engine/builtin/standby/frames.h"

#include <assert.h>

#include "cacheagent/rules/owner.h"
#include "common/wire.h"

int standby_frame_parse(struct span bytes, struct standby_frame *frame, struct error *error)
{
    struct wire_reader reader = {.rest = bytes};

    if (bytes.length < STANDBY_FRAME_HEAD_BYTES)
        return 0;
    frame->type = (uint8_t)wire_get(&reader, 1);
    frame->about.index = (uint32_t)wire_get(&reader, 4);
    frame->about.serial = (uint32_t)wire_get(&reader, 4);

    size_t length = wire_get(&reader, 4);

    if (length > STANDBY_FRAME_BODY_MAX)
        return error_set(error, "a frame has %zu bytes, and the limit is %d", length,
                         STANDBY_FRAME_BODY_MAX);
    if (frame->about.index >= OWNER_BLOCK_SETS_MAX)
        return error_set(error, "a frame names block set %u, and a pool has %d at most",
                         frame->about.index, OWNER_BLOCK_SETS_MAX);
    frame->body = wire_take(&reader, length);
    return !reader.failed;
}

void standby_frame_put(struct buffer *out, const struct standby_frame *frame)
{
    assert(frame->body.length <= STANDBY_FRAME_BODY_MAX);
    wire_put(out, frame->type, 1);
    wire_put(out, frame->about.index, 4);
    wire_put(out, frame->about.serial, 4);
    wire_put_counted(out, frame->body);
}

void standby_offer_put(struct buffer *body, const struct standby_offer *offer)
{
    const uint64_t numbers[] = {offer->id.epoch,
                                offer->id.number,
                                offer->id.owner_incarnation,
                                offer->id.standby_incarnation,
                                offer->seed,
                                offer->next_cas};

    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        wire_put(body, numbers[i], 8);
    wire_put_counted(body, span_of_string(offer->id.owner));
}

int standby_offer_read(const struct standby_frame *frame, struct standby_offer *offer,
                       struct error *error)
{
    struct wire_reader reader = {.rest = frame->body};
    uint64_t *const numbers[] = {&offer->id.epoch,
                                 &offer->id.number,
                                 &offer->id.owner_incarnation,
                                 &offer->id.standby_incarnation,
                                 &offer->seed,
                                 &offer->next_cas};

    *offer = (struct standby_offer){.id.index = frame->about.index};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        *numbers[i] = wire_get(&reader, 8);

    struct span name = wire_get_counted(&reader);

    if (reader.failed || name.length >= sizeof offer->id.owner ||
        (offer->id.epoch | offer->id.number) > INT64_MAX)
        return error_set(error, "the offer of a copy is malformed");
    memcpy(offer->id.owner, name.data, name.length);
    return 0;
}

int standby_number_read(const struct standby_frame *frame, uint64_t *number, struct error *error)
{
    struct wire_reader reader = {.rest = frame->body};

    *number = wire_get(&reader, 8);
    return reader.failed ? error_set(error, "a frame of type %u is too short", frame->type) : 0;
}
