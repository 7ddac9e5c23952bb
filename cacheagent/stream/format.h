/*
 * A block set as a stream of bytes: a versioned header, then a snapshot with the changes made
 * meanwhile, then an end mark. Applying any whole stream to an empty block set gives the block set
 * as it was at the end mark: items with flags, marks, time to live and CAS token, the next token,
 * a flush still to come, and the counters. docs/store.md describes the bytes. Integers are
 * big-endian.
 *
 * Version 2 is for a stream that may stop without an end mark. It adds checkpoints, each with all
 * that an end mark says, a position, the wall clock and a checksum of the frames since the last.
 *
 * This folder knows nothing of engines, sockets or moves. It has no shared state and no locks, so
 * any thread may use it.
 */
#ifndef NAL_STREAM_FORMAT_H
#define NAL_STREAM_FORMAT_H

#include "cacheagent/stream/item.h"

#define STREAM_MAGIC "NALS"
/* Moves write version 1, which every release reads. */
#define STREAM_VERSION_1 1
#define STREAM_VERSION_2 2
/* The magic and a 2-byte version. */
#define STREAM_PREAMBLE_SIZE 6
/* A frame is a type, a 4-byte length and that many bytes. */
#define STREAM_FRAME_HEAD_SIZE 5
/* Token, expiry, marks, uses, flags and key length. */
#define STREAM_ITEM_HEAD_SIZE 23
/* Position, clock, wall clock, next token and coming flush. Counters and the checksum follow. */
#define STREAM_CHECKPOINT_HEAD_SIZE 40
#define STREAM_CHECKSUM_SIZE 8
/* The longest frame, not counting an item's value. */
#define STREAM_FRAME_MAX 4096

enum stream_frame_type {
    STREAM_BEGIN = 'B',
    STREAM_CLOCK = 'C',
    STREAM_ITEM = 'I',
    STREAM_AMEND = 'A',
    STREAM_REMOVE = 'R',
    STREAM_FLUSH = 'F',
    STREAM_CHECKPOINT = 'K',
    STREAM_END = 'E',
};

/* What a checkpoint says, besides counters. In version 2 the end mark is a last checkpoint. */
struct stream_checkpoint {
    uint64_t position; /* the number of the last change before it */
    int64_t now_ms;
    int64_t wall_ms;
    uint64_t next_cas;
    int64_t flush_ms; /* or ITEM_NEVER */
};

#endif
