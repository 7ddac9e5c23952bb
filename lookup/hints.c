/*
 * A hint is 0 if nothing is known. Otherwise its upper 24 bits are its entry plus one, and its low
 * byte is a stamp. An entry's own hint names itself, and a guest's hint holds only while it equals
 * its entry's. So thousands of hints end in one store.
 *
 * A direct hint has DIRECT in place of an entry, and the second at which it ends in place of a
 * stamp. Both kinds of low byte wrap, which can revive an old hint. That costs no more than any
 * other wrong hint.
 */
#include "lookup/hints.h"

#include <assert.h>
#include <stdlib.h>

#define STAMP_BITS 8
#define DIRECT 0xffffffU

int nal_hints_init(struct nal_hints *hints, uint32_t count)
{
    assert(count <= NAL_HINTS_COUNT_MAX);
    *hints = (struct nal_hints){.each = calloc(count, sizeof *hints->each)};
    return hints->each ? 0 : -1;
}

void nal_hints_destroy(struct nal_hints *hints)
{
    free(hints->each);
}

struct nal_route nal_hints_route(const struct nal_hints *hints, uint32_t block_set, uint32_t now_s)
{
    uint32_t hint = hints->each[block_set], upper = hint >> STAMP_BITS;
    if (upper == DIRECT) {
        uint8_t left_s = (uint8_t)(hint - now_s);
        if (left_s && left_s <= NAL_HINT_SECONDS_MAX)
            return (struct nal_route){NAL_WAY_DIRECT, block_set};
    } else if (upper && hints->each[upper - 1] == hint) {
        return (struct nal_route){NAL_WAY_GUEST, upper - 1};
    }
    return (struct nal_route){NAL_WAY_UNKNOWN, block_set};
}

bool nal_hints_is_entry(const struct nal_hints *hints, uint32_t block_set)
{
    return hints->each[block_set] >> STAMP_BITS == block_set + 1;
}

void nal_hints_set_entry(struct nal_hints *hints, uint32_t block_set)
{
    hints->each[block_set] = (block_set + 1) << STAMP_BITS | ++hints->stamp;
}

void nal_hints_set_guest(struct nal_hints *hints, uint32_t block_set, uint32_t entry)
{
    assert(nal_hints_is_entry(hints, entry));
    hints->each[block_set] = hints->each[entry];
}

void nal_hints_set_direct(struct nal_hints *hints, uint32_t block_set, uint32_t until_s)
{
    hints->each[block_set] = DIRECT << STAMP_BITS | (uint8_t)until_s;
}

void nal_hints_forget(struct nal_hints *hints, uint32_t block_set)
{
    hints->each[block_set] = 0;
}
