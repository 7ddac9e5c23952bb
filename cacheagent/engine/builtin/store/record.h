/*
 * An item as it lies in a segment, unaligned: an 8-byte header, the key, the optional parts that
 * the header's shape names, and the value. Token and expiry are distances from a base that is kept
 * elsewhere, so that 32 bits nearly always hold them. A token that a client chose may lie below
 * the base; its distance then wraps around, and takes all 64 bits.
 *
 * Items that are written one after the other, with the same time to live, differ only in the low
 * bits of token and expiry. So a record that expires is *anchored* where it can be: the header's
 * token holds the low 16 bits of both, and its owner names one of the segment's anchors, which has
 * the high bits and the true owner. That saves the RECORD_EXPIRY part, and loses no precision.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_RECORD_H
#define NAL_ENGINE_BUILTIN_STORE_RECORD_H

#include <stdint.h>

#include "common/span.h"

#define RECORD_USES_MAX 3
#define RECORD_DEAD 0 /* as owner */
#define RECORD_NO_EXPIRY (((uint64_t)1 << 48) - 1)

/* So many bits of these are in the header, and then in the RECORD_MORE part. */
#define RECORD_OWNER_BITS 6
#define RECORD_OWNER_MORE_BITS 10
#define RECORD_LENGTH_BITS 9
#define RECORD_LENGTH_MORE_BITS 6
#define RECORD_LENGTH_WIDE_SHIFT (RECORD_LENGTH_BITS + RECORD_LENGTH_MORE_BITS)

/* The optional parts, in the order in which they follow the key. */
enum record_shape {
    RECORD_MORE = 1,
    RECORD_WIDE = 2, /* only with RECORD_MORE */
    RECORD_EXPIRY = 4,
    RECORD_FLAGS = 8,
};

/* Without RECORD_MORE, the bit of RECORD_WIDE adds no part, and marks an anchored record. */
#define RECORD_ANCHORED RECORD_WIDE

/* From the top, an anchor has 32 high bits of the token, 16 of the expiry, and the owner. */
#define ANCHOR_LOW_BITS 16

struct __attribute__((packed, may_alias)) record {
    uint8_t key_length;
    uint32_t shape : 4;
    uint32_t uses : 2;
    uint32_t marks : 3;
    uint32_t owner : RECORD_OWNER_BITS;
    uint32_t value_length : RECORD_LENGTH_BITS;
    uint32_t cas;
    char key[];
};

_Static_assert(sizeof(struct record) == 8, "the bit fields are packed");

/* These two have the high bits of what does not fit the header. */
struct __attribute__((packed, may_alias)) record_more {
    uint16_t owner : RECORD_OWNER_MORE_BITS;
    uint16_t value_length : RECORD_LENGTH_MORE_BITS;
};

struct __attribute__((packed, may_alias)) record_wide {
    uint32_t cas;
    uint16_t value_length;
    uint16_t expiry;
};

struct __attribute__((packed, may_alias)) record_word {
    uint32_t value;
};

struct record_fields {
    uint64_t cas;
    uint64_t expiry; /* at most RECORD_NO_EXPIRY */
    uint32_t value_length;
    uint32_t flags;
    uint16_t owner; /* the generation's number */
};

/* The smallest shape that holds the fields without an anchor. */
static inline unsigned record_shape_for(const struct record_fields *fields)
{
    bool expires = fields->expiry != RECORD_NO_EXPIRY;
    bool wide = fields->cas > UINT32_MAX || fields->value_length >> RECORD_LENGTH_WIDE_SHIFT ||
                (expires && fields->expiry >= UINT32_MAX);
    bool more =
        wide || fields->owner >> RECORD_OWNER_BITS || fields->value_length >> RECORD_LENGTH_BITS;

    return (expires ? RECORD_EXPIRY : 0) | (wide ? RECORD_WIDE : 0) |
           (fields->flags ? RECORD_FLAGS : 0) | (more ? RECORD_MORE : 0);
}

static inline size_t record_parts_size(unsigned shape)
{
    /* The parts have 2, 8, 4 and 4 bytes. */
    static const uint8_t sizes[16] = {0, 2, 0, 10, 4, 6, 4, 14, 4, 6, 4, 14, 8, 10, 8, 18};

    return sizes[shape];
}

/* The anchor that a record with these fields needs, or 0 if it cannot be anchored. */
static inline uint64_t record_anchor_for(const struct record_fields *fields)
{
    if (fields->expiry > UINT32_MAX || fields->cas >> (32 + ANCHOR_LOW_BITS) ||
        fields->value_length >> RECORD_LENGTH_BITS)
        return 0;
    return fields->cas >> ANCHOR_LOW_BITS << 32 | (fields->expiry & ~(uint64_t)UINT16_MAX) |
           fields->owner;
}

static inline bool record_is_anchored(const struct record *record)
{
    return (record->shape & (RECORD_ANCHORED | RECORD_MORE)) == RECORD_ANCHORED;
}

static inline size_t record_size_for(unsigned shape, size_t key_length, size_t value_length)
{
    return sizeof(struct record) + key_length + record_parts_size(shape) + value_length;
}

static inline void *record_part(struct record *record, enum record_shape part)
{
    return record->key + record->key_length + record_parts_size(record->shape & (part - 1));
}

static inline struct span record_key(const struct record *record)
{
    return span_of(record->key, record->key_length);
}

static inline char *record_value(struct record *record)
{
    return record->key + record->key_length + record_parts_size(record->shape);
}

static inline uint32_t record_flags(struct record *record)
{
    if (record->shape & RECORD_FLAGS)
        return ((struct record_word *)record_part(record, RECORD_FLAGS))->value;
    return 0;
}

static inline struct record_fields record_read_anchored(struct record *record,
                                                        const uint64_t *anchors)
{
    uint64_t anchor = anchors[record->owner];

    return (struct record_fields){
        .cas = anchor >> 32 << ANCHOR_LOW_BITS | (record->cas & UINT16_MAX),
        .expiry = (anchor & UINT32_MAX & ~(uint64_t)UINT16_MAX) | record->cas >> ANCHOR_LOW_BITS,
        .value_length = record->value_length,
        .flags = record_flags(record),
        .owner = (uint16_t)anchor,
    };
}

/* For a record that is not anchored. */
static inline struct record_fields record_read(struct record *record)
{
    struct record_fields fields = {record->cas, RECORD_NO_EXPIRY, record->value_length,
                                   record_flags(record), record->owner};
    uint64_t expiry = UINT32_MAX;

    if (record->shape & RECORD_EXPIRY)
        expiry = ((struct record_word *)record_part(record, RECORD_EXPIRY))->value;
    if (record->shape & RECORD_MORE) {
        const struct record_more *more = record_part(record, RECORD_MORE);

        fields.owner |= more->owner << RECORD_OWNER_BITS;
        fields.value_length |= (uint32_t)more->value_length << RECORD_LENGTH_BITS;
    }
    if (record->shape & RECORD_WIDE) {
        const struct record_wide *wide = record_part(record, RECORD_WIDE);

        fields.cas |= (uint64_t)wide->cas << 32;
        fields.value_length |= (uint32_t)wide->value_length << RECORD_LENGTH_WIDE_SHIFT;
        fields.expiry = (uint64_t)wide->expiry << 32 | expiry;
    } else if (expiry != UINT32_MAX) {
        fields.expiry = expiry;
    }
    return fields;
}

/* The record has its key length and shape. `position` is that of record_anchor_for(fields). */
static inline void record_write_anchored(struct record *record, const struct record_fields *fields,
                                         unsigned position)
{
    record->cas = (uint32_t)(fields->expiry << ANCHOR_LOW_BITS | (fields->cas & UINT16_MAX));
    record->value_length = fields->value_length;
    record->owner = position;
    if (record->shape & RECORD_FLAGS)
        ((struct record_word *)record_part(record, RECORD_FLAGS))->value = fields->flags;
}

/* The record has its key length, and a shape that includes record_shape_for(fields). */
static inline void record_write(struct record *record, const struct record_fields *fields)
{
    record->cas = (uint32_t)fields->cas;
    record->value_length = fields->value_length;
    record->owner = fields->owner;
    if (record->shape & RECORD_MORE)
        *(struct record_more *)record_part(record, RECORD_MORE) = (struct record_more){
            fields->owner >> RECORD_OWNER_BITS, fields->value_length >> RECORD_LENGTH_BITS};
    if (record->shape & RECORD_EXPIRY)
        ((struct record_word *)record_part(record, RECORD_EXPIRY))->value = fields->expiry;
    if (record->shape & RECORD_FLAGS)
        ((struct record_word *)record_part(record, RECORD_FLAGS))->value = fields->flags;
    if (record->shape & RECORD_WIDE)
        *(struct record_wide *)record_part(record, RECORD_WIDE) = (struct record_wide){
            fields->cas >> 32, fields->value_length >> RECORD_LENGTH_WIDE_SHIFT,
            fields->expiry >> 32};
}

static inline void record_kill(struct record *record)
{
    record->owner = RECORD_DEAD;
    if (record->shape & RECORD_MORE)
        ((struct record_more *)record_part(record, RECORD_MORE))->owner = RECORD_DEAD;
    else
        record->shape &= ~RECORD_ANCHORED;
}

static inline size_t record_value_length(struct record *record)
{
    return record->shape & RECORD_MORE ? record_read(record).value_length : record->value_length;
}

static inline size_t record_size(struct record *record)
{
    return record_size_for(record->shape, record->key_length, record_value_length(record));
}

#endif
