/* The frames of a standby's link. What a reader accepts is written back, and must read the same. */
#include "cacheagent/engine/builtin/standby/frames.h"
#include "cacheagent/rules/owner.h"
#include "tests/fuzz/fuzz.h"

static void check_offer(const struct standby_frame *frame)
{
    struct standby_offer offer, again;
    struct standby_frame written = *frame;
    struct buffer body = {0};
    struct error error = {""};

    if (standby_offer_read(frame, &offer, &error) < 0) {
        FUZZ_CHECK(error.text[0]);
        return;
    }
    FUZZ_CHECK(memchr(offer.id.owner, '\0', sizeof offer.id.owner));
    standby_offer_put(&body, &offer);
    written.body = buffer_span(&body);
    FUZZ_CHECK(written.body.length <= frame->body.length);
    FUZZ_CHECK(standby_offer_read(&written, &again, &error) == 0);
    FUZZ_CHECK(again.id.epoch == offer.id.epoch && again.id.number == offer.id.number &&
               again.id.owner_incarnation == offer.id.owner_incarnation &&
               again.id.standby_incarnation == offer.id.standby_incarnation &&
               again.seed == offer.seed && again.next_cas == offer.next_cas &&
               strcmp(again.id.owner, offer.id.owner) == 0);
    buffer_free(&body);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span rest = span_of(data, size);
    struct standby_frame frame = {.body = rest};
    struct buffer written = {0};
    struct error error = {""};
    uint64_t number;
    int found;

    check_offer(&frame);
    while ((found = standby_frame_parse(rest, &frame, &error)) == 1) {
        FUZZ_CHECK(frame.about.index < OWNER_BLOCK_SETS_MAX);
        FUZZ_CHECK((standby_number_read(&frame, &number, &error) == 0) == (frame.body.length >= 8));
        check_offer(&frame);
        standby_frame_put(&written, &frame);
        rest = span_skip(rest, STANDBY_FRAME_HEAD_BYTES + frame.body.length);
    }
    FUZZ_CHECK(found == 0 || error.text[0]);
    FUZZ_CHECK(span_equal(buffer_span(&written), span_of(data, size - rest.length)));
    buffer_free(&written);
    return 0;
}
