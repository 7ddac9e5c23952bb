/*
 * The frames of `nal-relay/1`, the link between a helper and its owner (docs/helpers.md). Each is a
 * 4-byte length of all that follows, a byte for its type, and that type's fields. A change to any
 * of this needs a new version in HELPER_LINK_PROTOCOL. Any input is safe to read.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_FRAME_H
#define NAL_ENGINE_BUILTIN_HELPER_FRAME_H

#include "cacheagent/engine/builtin/relay/splitter.h"
#include "common/wire.h"

/* The largest `item_max`, with room for the requests and replies around it. */
#define RELAY_FRAME_MAX (132 << 20)
/* Times have 6 bytes, so that no sum of them overflows. */
#define RELAY_TIME_MAX (((int64_t)1 << 48) - 1)
/* The most keys that a helper may hold. */
#define RELAY_KEYS_MAX 4096
/* A helper starts no call while it has so many unanswered, or so many bytes in them. */
#define RELAY_CALLS_MAX 1024
#define RELAY_WINDOW_BYTES (16 << 20)

enum relay_type {
    /* From the helper. */
    RELAY_ASK = 1, /* for a lease: time_ms, wall_ms */
    RELAY_FETCH,   /* ticket, key */
    RELAY_FORGET,  /* key */
    RELAY_USED,    /* sequence, count, flags, key */
    RELAY_CONFIRM, /* position */
    RELAY_CALL,    /* ticket, sequence, session, and steps as the body */
    /* From the owner. */
    RELAY_GRANT,      /* sequence, time_ms and wall_ms as asked, and count, in milliseconds */
    RELAY_VALUE,      /* sequence, ticket, flags, marks, client_flags, cas, time_ms, key, body */
    RELAY_INVALIDATE, /* sequence, position, flags, key */
    RELAY_FLUSH,      /* sequence, position */
    RELAY_SETTLED,    /* sequence */
    RELAY_ANSWER,     /* ticket, count, used, wanted, session, and replies as the body */
    /* From either. A helper that sends it has given up its lease. */
    RELAY_END,
    RELAY_TYPE_COUNT,
};

enum relay_flag {
    RELAY_PRESENT = 1,       /* the key has an item */
    RELAY_EXPIRES = 2,       /* at time_ms, on the helper's clock */
    RELAY_IS_SETTLED = 4,    /* rules/helper_copy.h */
    RELAY_VALUE_FOLLOWS = 8, /* without being fetched */
    RELAY_WAS_READ = 16,     /* a client has read the helper's present copy */
};

/* Fields that its type lacks are zero. The spans point into the input. */
struct relay_frame {
    enum relay_type type;
    uint64_t
        sequence; /* of the owner's news: this frame's, or the last that the helper has heard */
    uint64_t position; /* of a change (store/unconfirmed.h) */
    uint64_t ticket;   /* of a copy, or of a call */
    uint64_t time_ms;
    uint64_t wall_ms;
    uint64_t count;  /* in an answer, of the requests that were served */
    uint64_t used;   /* bytes of the last step that an answer has a reply for */
    uint64_t wanted; /* as in struct session */
    uint64_t flags;
    uint64_t marks;
    uint64_t client_flags;
    uint64_t cas;
    struct span key;
    struct span session; /* saved */
    struct span body;
};

/* Writes all but the body, of which the caller appends exactly `body_length` bytes. */
void relay_frame_begin(struct buffer *out, const struct relay_frame *frame, size_t body_length);
void relay_frame_put(struct buffer *out, const struct relay_frame *frame);
/* 1, and *input has moved past the frame; 0 if it is incomplete; or -1. */
int relay_frame_take(struct span *input, struct relay_frame *frame, struct error *error);

/* One step of a call (relay/sequence.h). */
struct relay_step {
    enum split_place begin;
    enum split_place end;
    struct span bytes;
    struct span key; /* within `bytes` if the helper has made the reply from its copy, else empty */
    bool doubtful;   /* the owner must look at that key, even if it has reported no change */
};

size_t relay_step_size(const struct relay_step *step);
void relay_step_put(struct buffer *out, const struct relay_step *step);
/* False if the step is malformed. */
bool relay_step_take(struct wire_reader *body, struct relay_step *step);

/* An answer has a reply for each step that was begun: a 4-byte length and the bytes, or this in
 * place of the length if the reply that the helper has made is right. */
#define RELAY_REPLY_KEPT UINT32_MAX

#endif
