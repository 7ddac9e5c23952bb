/*
 * What a client believes about placement. For each worker thread that it has met, one address is
 * the *entry*: the connection to it also carries the requests for the worker's other block sets, as
 * guests (docs/guests.md). A hint decides only where a request is sent first. The agent refuses
 * a guest that is not there, so no hint can make a read stale.
 *
 * This is pure, and belongs to the client's thread. It takes 4 bytes for each address, in memory
 * that the kernel provides only once it is written.
 */
#ifndef NAL_LOOKUP_HINTS_H
#define NAL_LOOKUP_HINTS_H

#include <stdbool.h>
#include <stdint.h>

#define NAL_HINTS_COUNT_MAX 0xfffffe /* the addresses of a /8 */
#define NAL_HINT_SECONDS_MAX 60

enum nal_way {
    NAL_WAY_UNKNOWN, /* ask at its address, and ask there for the worker's list too */
    NAL_WAY_DIRECT,  /* ask at its address, as any memcached client does */
    NAL_WAY_GUEST,   /* ask at the entry, which may be its own address */
};

struct nal_route {
    enum nal_way way;
    uint32_t at; /* the block set whose address to ask */
};

struct nal_hints {
    uint32_t *each;
    uint8_t stamp; /* the newest entry's */
};

int nal_hints_init(struct nal_hints *hints, uint32_t count);
void nal_hints_destroy(struct nal_hints *hints);

struct nal_route nal_hints_route(const struct nal_hints *hints, uint32_t block_set, uint32_t now_s);
bool nal_hints_is_entry(const struct nal_hints *hints, uint32_t block_set);

/* Each of these replaces the block set's hint. If it was an entry, all hints to it end with that.
 */
void nal_hints_set_entry(struct nal_hints *hints, uint32_t block_set);
void nal_hints_set_guest(struct nal_hints *hints, uint32_t block_set, uint32_t entry);
void nal_hints_set_direct(struct nal_hints *hints, uint32_t block_set, uint32_t until_s);
void nal_hints_forget(struct nal_hints *hints, uint32_t block_set);

#endif
