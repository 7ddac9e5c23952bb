/* Big-endian integers and counted bytes, for every binary format. */
#ifndef NAL_COMMON_WIRE_H
#define NAL_COMMON_WIRE_H

#include <endian.h>
#include <stdint.h>

#include "common/buffer.h"

/* A read past the end gives zero or nothing and sets `failed`: check once, after the last read. */
struct wire_reader {
    struct span rest;
    bool failed;
};

/* `width` is 1 to 8 bytes. */
static inline void wire_store(char *to, uint64_t value, size_t width)
{
    uint64_t big = htobe64(value);

    memcpy(to, (char *)&big + sizeof big - width, width);
}

static inline void wire_put(struct buffer *buffer, uint64_t value, size_t width)
{
    char *room = buffer_reserve(buffer, width);

    if (room) {
        wire_store(room, value, width);
        buffer_commit(buffer, width);
    }
}

/* A 4-byte length, then the bytes. */
static inline void wire_put_counted(struct buffer *buffer, struct span bytes)
{
    wire_put(buffer, bytes.length, 4);
    buffer_append(buffer, bytes);
}

static inline struct span wire_take(struct wire_reader *reader, size_t length)
{
    struct span taken = span_of(reader->rest.data, length);

    if (length > reader->rest.length) {
        reader->failed = true;
        return SPAN("");
    }
    reader->rest = span_skip(reader->rest, length);
    return taken;
}

static inline uint64_t wire_get(struct wire_reader *reader, size_t width)
{
    struct span bytes = wire_take(reader, width);
    uint64_t big = 0;

    if (!bytes.length)
        return 0;
    memcpy(&big, bytes.data, width);
    return be64toh(big) >> 8 * (sizeof big - width);
}

static inline struct span wire_get_counted(struct wire_reader *reader)
{
    return wire_take(reader, wire_get(reader, 4));
}

#endif
