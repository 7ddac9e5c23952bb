/*
 * What is said to an old server, and how its replies are read. A *call* is at most one request and
 * then a no-op, whose reply marks the end even of a request that has none. Pure.
 */
#ifndef NAL_ENGINE_BUILTIN_PREVIOUS_OLD_PROTOCOL_H
#define NAL_ENGINE_BUILTIN_PREVIOUS_OLD_PROTOCOL_H

#include "cacheagent/engine/builtin/protocol/session.h"

#define OLD_HEADER_BYTES 24
#define OLD_REPLY_MAGIC 0x81
/* No reply may be longer. It is the largest item_max, with room for its framing. */
#define OLD_REPLY_MAX (129 << 20)

enum old_opcode {
    OLD_GET = 0x00,
    OLD_DELETE = 0x04,
    OLD_FLUSH = 0x08,
    OLD_NO_OP = 0x0a,
};

/* A header of the binary protocol. */
struct old_packet {
    uint8_t magic, opcode, extras_length;
    uint16_t key_length, status;
    uint32_t body_length, opaque;
    uint64_t cas;
};

struct old_packet old_packet_read(struct span bytes);
void old_packet_put(struct buffer *out, struct old_packet packet);

/* Whether the key can stand in a text line as it is, and whether it can at least in base64. */
bool old_key_is_plain(struct span key);
bool old_key_fits_text(struct span key);

/* Each appends a request. A fetch and a retrieval are text. */
void old_put_fetch(struct buffer *out, struct span key);
void old_put_retrieval(struct buffer *out, struct session_retrieval retrieval, struct span key);
void old_put_delete(struct buffer *out, bool binary, struct span key);
void old_put_flush(struct buffer *out, bool binary, int64_t exptime);
void old_put_end(struct buffer *out, bool binary);

enum old_reply_state {
    OLD_REPLY_WHOLE,
    OLD_REPLY_INCOMPLETE,
    OLD_REPLY_GARBLED,
};

/* If *input begins with the whole answer to a call, takes it off, and sets *reply to the part
 * before the no-op's. Any bytes are safe. */
enum old_reply_state old_take_reply(struct span *input, bool binary, struct span *reply);

bool old_reply_is_hit(struct span reply, bool binary);
/* For a delete or a flush. */
bool old_reply_confirms(struct span reply, bool binary);
/* False unless the reply to a fetch has an item, whose value then points into it. */
bool old_read_fetched(struct span reply, int64_t asked_ms, struct item *item);

#endif
