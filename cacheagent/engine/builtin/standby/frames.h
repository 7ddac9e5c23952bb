/*
 * What owner and standby say on their link, as bytes. docs/standbys.md has the format, whose
 * version is the link's ALPN name. Any input to the readers is safe.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_FRAMES_H
#define NAL_ENGINE_BUILTIN_STANDBY_FRAMES_H

#include "cacheagent/engine/standby_ops.h"

/* Type, index, serial and the body's length. */
#define STANDBY_FRAME_HEAD_BYTES 13
#define STANDBY_FRAME_BODY_MAX (64 << 10)

enum standby_frame_type {
    /* From the owner. */
    STANDBY_FRAME_PING = 1,
    STANDBY_FRAME_OFFER,
    STANDBY_FRAME_STREAM,
    STANDBY_FRAME_WHOLE,
    STANDBY_FRAME_SEAL,
    STANDBY_FRAME_CLOSE,
    /* From the standby. */
    STANDBY_FRAME_APPLIED,
    STANDBY_FRAME_ACCEPT,
    STANDBY_FRAME_EVICTED,
    STANDBY_FRAME_LOST,
};

/* Which copy a frame is about. The owner gives each sender on a link a new serial, so a late frame
 * about an earlier copy of the same block set is told apart. */
struct copy_address {
    uint32_t index, serial;
};

struct standby_frame {
    uint8_t type;
    struct copy_address about;
    struct span body;
};

struct standby_offer {
    struct copy_id id;
    uint64_t seed;
    uint64_t next_cas;
};

/* 1 if `bytes` begin with a whole frame, 0 if not yet, -1 if its head is invalid. */
int standby_frame_parse(struct span bytes, struct standby_frame *frame, struct error *error);
void standby_frame_put(struct buffer *out, const struct standby_frame *frame);

/* These are for a frame's body. Its reader ignores bytes after the fields that it knows. */
void standby_offer_put(struct buffer *body, const struct standby_offer *offer);
int standby_offer_read(const struct standby_frame *frame, struct standby_offer *offer,
                       struct error *error);
int standby_number_read(const struct standby_frame *frame, uint64_t *number, struct error *error);

#endif
