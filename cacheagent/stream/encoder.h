/* Appends the frames of a stream, for any engine. Times are on the writer's clock. */
#ifndef NAL_STREAM_ENCODER_H
#define NAL_STREAM_ENCODER_H

#include "cacheagent/stream/format.h"
#include "common/buffer.h"

/* With the preamble. */
void encode_begin(struct buffer *out, int64_t now_ms, uint64_t first_cas, uint32_t copies);
/* As encode_begin, for version 2. Returns the checksum so far. */
uint64_t encode_begin_2(struct buffer *out, int64_t now_ms, uint64_t first_cas, uint32_t copies);
void encode_clock(struct buffer *out, int64_t now_ms);
void encode_item(struct buffer *out, const struct item *item);
void encode_amend(struct buffer *out, const struct item *item);
void encode_remove(struct buffer *out, struct span key);
void encode_flush(struct buffer *out);
/* The end mark of version 1. */
void encode_end(struct buffer *out, uint64_t next_cas, int64_t flush_ms, const uint64_t *counters,
                size_t count);
/* `type` is STREAM_CHECKPOINT or STREAM_END, and `sum` the checksum of the frames since the last
 * checkpoint. There may be no counters. */
void encode_checkpoint(struct buffer *out, enum stream_frame_type type,
                       const struct stream_checkpoint *checkpoint, const uint64_t *counters,
                       size_t count, uint64_t sum);

#endif
