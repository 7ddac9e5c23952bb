/*
 * One cache line of an index. Each slot has a byte of its key's hash as a tag, and its record's
 * place. The tags come first, for one vector compare. The places' high bits follow them, packed,
 * and their low 32 bits fill the line from its back.
 *
 * A slot more or less is a tenth of the index's memory. So a store whose places fit in 37 bits has
 * eleven slots, and only a larger one has ten.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_BUCKET_H
#define NAL_ENGINE_BUILTIN_STORE_BUCKET_H

#include <endian.h>
#include <limits.h>
#include <stdint.h>
#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define BUCKET_FREE 0 /* as a tag */
#define BUCKET_LOW_BITS 32
/* A count that has reached this stays there. One that is too high only makes a search longer. */
#define BUCKET_PASSED_MAX UINT16_MAX

struct bucket {
    uint8_t bytes[62];
    uint16_t passed; /* entries that found this bucket full and lie further on */
};

_Static_assert(sizeof(struct bucket) == 64, "a bucket is a cache line");

struct bucket_layout {
    uint8_t slots;
    uint8_t high_bits;
    uint16_t all; /* a bit for each slot */
};

/* For the places below `end`, which is at most 2^40. */
static inline struct bucket_layout bucket_layout_for(uint64_t end)
{
    const struct bucket_layout narrow = {11, 5, 0x7ff}, wide = {10, 8, 0x3ff};

    return end <= (uint64_t)1 << (BUCKET_LOW_BITS + narrow.high_bits) ? narrow : wide;
}

static inline uint8_t bucket_tag(uint64_t hash)
{
    return (uint8_t)hash + ((uint8_t)hash == BUCKET_FREE);
}

static inline void bucket_set_tag(struct bucket *bucket, unsigned slot, uint8_t tag)
{
    bucket->bytes[slot] = tag;
}

/* A bit for each slot with the tag. */
static inline unsigned bucket_match(const struct bucket *bucket, struct bucket_layout layout,
                                    uint8_t tag)
{
#ifdef __SSE2__
    __m128i tags = _mm_load_si128((const __m128i *)bucket);

    return _mm_movemask_epi8(_mm_cmpeq_epi8(tags, _mm_set1_epi8((char)tag))) & layout.all;
#else
    unsigned matches = 0;

    for (unsigned slot = 0; slot < layout.slots; slot++)
        matches |= (unsigned)(bucket->bytes[slot] == tag) << slot;
    return matches;
#endif
}

static inline unsigned bucket_taken(const struct bucket *bucket, struct bucket_layout layout)
{
    return bucket_match(bucket, layout, BUCKET_FREE) ^ layout.all;
}

static inline size_t bucket_low_at(unsigned slot)
{
    return sizeof((struct bucket){0}.bytes) - (slot + 1) * sizeof(uint32_t);
}

/* In bits. A slot's high bits lie within the two bytes from there. */
static inline unsigned bucket_high_at(struct bucket_layout layout, unsigned slot)
{
    return layout.slots * CHAR_BIT + slot * layout.high_bits;
}

static inline uint64_t bucket_place(const struct bucket *bucket, struct bucket_layout layout,
                                    unsigned slot)
{
    unsigned at = bucket_high_at(layout, slot), mask = (1u << layout.high_bits) - 1;
    uint16_t pair;
    uint32_t low;

    memcpy(&pair, bucket->bytes + at / CHAR_BIT, sizeof pair);
    memcpy(&low, bucket->bytes + bucket_low_at(slot), sizeof low);
    return (uint64_t)(le16toh(pair) >> at % CHAR_BIT & mask) << BUCKET_LOW_BITS | low;
}

static inline void bucket_set_place(struct bucket *bucket, struct bucket_layout layout,
                                    unsigned slot, uint64_t place)
{
    unsigned at = bucket_high_at(layout, slot), mask = (1u << layout.high_bits) - 1;
    uint32_t low = (uint32_t)place;
    uint16_t pair;

    memcpy(&pair, bucket->bytes + at / CHAR_BIT, sizeof pair);
    pair = htole16((le16toh(pair) & ~(mask << at % CHAR_BIT)) | place >> BUCKET_LOW_BITS
                                                                             << at % CHAR_BIT);
    memcpy(bucket->bytes + at / CHAR_BIT, &pair, sizeof pair);
    memcpy(bucket->bytes + bucket_low_at(slot), &low, sizeof low);
}

#endif
