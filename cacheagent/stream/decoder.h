/* Cuts a stream into checked frames, for any engine. The bytes may come in any pieces. */
#ifndef NAL_STREAM_DECODER_H
#define NAL_STREAM_DECODER_H

#include "cacheagent/stream/format.h"
#include "common/buffer.h"
#include "common/error.h"

/* Only the fields that its type carries are set. Times are on the writer's clock, and are clamped
 * so that adding two of them cannot overflow. */
struct stream_frame {
    enum stream_frame_type type;
    int64_t time_ms; /* the clock, in a begin or clock frame */
    uint64_t first_cas;
    uint32_t copies;
    struct item item; /* of a removal, only the key */
    /* Of a checkpoint or an end mark. In version 1, that has only next_cas and flush_ms. */
    struct stream_checkpoint checkpoint;
    struct span counters;
};

/* The frame and its bytes are valid during the call. */
typedef int decoder_fn(struct stream_frame *frame, void *data, struct error *error);

enum decoder_stage {
    DECODER_PREAMBLE,
    DECODER_BEGIN,
    DECODER_BODY,
    DECODER_ENDED,
    DECODER_FAILED,
};

/* Set the first three fields and zero the rest. */
struct decoder {
    decoder_fn *apply;
    void *data;
    uint64_t item_max;
    enum decoder_stage stage;
    unsigned version;
    uint64_t sum;          /* of the frames since the last checkpoint */
    uint64_t position;     /* of that checkpoint */
    struct buffer partial; /* the start of a frame whose rest has not come */
};

/* Any input is safe. In version 2 a frame is applied before the next checkpoint's checksum shows it
 * to be sound, so what a stream has built must be dropped if this fails. */
int decoder_read(struct decoder *decoder, struct span bytes, struct error *error);
void decoder_free(struct decoder *decoder);

#endif
