/*
 * What source and target say on a move's connection, as bytes. docs/moves.md has the format, whose
 * version is the connection's ALPN name. Any input to the readers is safe. They ignore bytes after
 * the fields that they know, so a field can be added at the end without a new version.
 */
#ifndef NAL_MOVE_FRAME_H
#define NAL_MOVE_FRAME_H

#include "cacheagent/handover/tcp_repair.h"
#include "cacheagent/reach/reach.h"
#include "cacheagent/rules/owner.h"
#include "common/wire.h"

#define FRAME_HEAD_BYTES 5
#define FRAME_MAX (48 << 20)
#define FRAME_STREAM_MAX (64 << 10)

enum frame_type {
    FRAME_ALIVE = 1,
    FRAME_OFFER,
    FRAME_ACCEPT,
    FRAME_REFUSE,
    FRAME_STREAM,
    FRAME_SYNC,
    FRAME_SYNCED,
    FRAME_CONNECTION,
    FRAME_END,
    FRAME_READY,
    FRAME_COMMIT,
    FRAME_TAKEN,
    /* On a connection that forwards packets, and is no move's. */
    FRAME_FORWARD,
    FRAME_PACKET,
    /* In a move again, and only between nodes that are reached by a tunnel. */
    FRAME_CLIENTS,
    /* Only to a target that takes dormant connections. */
    FRAME_DORMANT,
    FRAME_REBUILT,
    FRAME_WOKEN,
    /* On a helper's steering link (helper/frames.h). */
    FRAME_INVITE = 32,
    FRAME_JOIN,
    FRAME_RECALL,
    FRAME_LEAVE,
    FRAME_PEERS,
};

struct move_frame {
    uint8_t type;
    struct span body;
};

struct frame_offer {
    struct owner_move move; /* its peer is the source */
    uint64_t target_incarnation;
    struct endpoint at;
    uint64_t needs_bytes; /* the target refuses if its whole memory is less */
    bool needs_all;       /* the target gives up rather than evict an item that has arrived */
    uint64_t copy;        /* the number of the standby's copy that the target should have, or 0 */
};

/* What became of the items at the target. */
struct frame_taken {
    uint64_t kept, evicted;
};

struct frame_accept {
    struct locator locator;
    bool handover;
    bool takes_copy; /* it has the offer's copy, and wants no stream */
    bool takes_dormant;
};

struct frame_connection {
    struct tcp_image image;
    bool runnable;
    bool ended;
    struct span session;
    /* Each is the first piece followed by the second. A reader finds all of it in the first. */
    struct span input[2];
    struct span output[2];
};

/* 1 if `bytes` begin with a whole frame, 0 if not yet, -1 if it is too long. */
int frame_parse(struct span bytes, struct move_frame *frame, struct error *error);
void frame_put(struct buffer *out, enum frame_type type, struct span body);
/* For a body that is written in place: the first returns where it begins, for the second. */
size_t frame_begin(struct buffer *out, enum frame_type type);
void frame_finish(struct buffer *out, size_t body_at);
/* A frame whose body is the buffer's uint32_t values. */
void frame_put_numbers(struct buffer *out, enum frame_type type, const struct buffer *numbers);
void frame_put_endpoint(struct buffer *out, struct endpoint endpoint);
struct endpoint frame_get_endpoint(struct wire_reader *reader);

void frame_put_offer(struct buffer *out, const struct frame_offer *offer);
int frame_read_offer(struct span body, struct frame_offer *offer, struct error *error);
void frame_put_accept(struct buffer *out, const struct frame_accept *accept);
int frame_read_accept(struct span body, struct frame_accept *accept, struct error *error);
void frame_put_taken(struct buffer *out, const struct frame_taken *taken);
/* False if the target does not say. */
bool frame_read_taken(struct span body, struct frame_taken *taken);
/* Fails, and writes nothing, if it would be too long. */
int frame_put_connection(struct buffer *out, const struct frame_connection *connection,
                         struct error *error);
int frame_read_connection(struct span body, struct frame_connection *connection,
                          struct error *error);

#endif
