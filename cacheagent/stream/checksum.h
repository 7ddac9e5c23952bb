/* The checksum of the stream's version 2. It is chained from frame to frame, so that neither end
 * keeps more than one number, and it starts from 0 again after each checkpoint. */
#ifndef NAL_STREAM_CHECKSUM_H
#define NAL_STREAM_CHECKSUM_H

#include <stdint.h>

#include "common/span.h"

/* Adds one frame with its head. Of a checkpoint, the checksum's own bytes are left out. */
uint64_t checksum_frame(uint64_t sum, struct span frame);
/* Adds whole frames that an encoder has just written. */
uint64_t checksum_frames(uint64_t sum, struct span frames);

#endif
