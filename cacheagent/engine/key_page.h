/* One page of a block set's keys, as either engine lists them for `nalctl keys`. */
#ifndef NAL_ENGINE_KEY_PAGE_H
#define NAL_ENGINE_KEY_PAGE_H

#include <stdint.h>

#include "common/buffer.h"
#include "common/percent.h"

/* A page ends soon after it has so many bytes of keys. */
#define KEY_PAGE_BYTES (64 << 10)

struct key_page {
    /* What is asked. */
    uint64_t listing;   /* the same for all the pages of one listing, and otherwise random */
    bool whole_node;    /* that listing will ask for the node's other block sets too */
    struct span cursor; /* the last page's `next`, perhaps from another node; empty at the start */

    /* What is answered. */
    bool resumed;       /* false if the cursor was of no use here, and the page is the first */
    struct buffer keys; /* see key_page_put */
    struct buffer next;
};

/* Appends a key as a line of text. */
static inline void key_page_put(struct buffer *keys, struct span key)
{
    char *room = buffer_reserve(keys, PERCENT_ENCODED_MAX(key.length) + 1);
    char *end = room ? percent_encode(room, key, PERCENT_READABLE) : NULL;

    if (end) {
        *end++ = '\n';
        buffer_commit(keys, end - room);
    }
}

#endif
