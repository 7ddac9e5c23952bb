#include "cacheagent/stream/checksum.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "cacheagent/stream/format.h"
#include "common/wire.h"

uint64_t checksum_frame(uint64_t sum, struct span frame)
{
    return XXH3_64bits_withSeed(frame.data, frame.length, sum);
}

uint64_t checksum_frames(uint64_t sum, struct span frames)
{
    struct wire_reader reader = {frames, false};

    /* A buffer that ran out of memory may end inside a frame. */
    while (reader.rest.length && !reader.failed) {
        struct wire_reader head = {span_skip(reader.rest, 1), false};

        sum = checksum_frame(sum, wire_take(&reader, STREAM_FRAME_HEAD_SIZE + wire_get(&head, 4)));
    }
    return sum;
}
