/*
 * What one worker remembers for the caches in clients (docs/client-cache.md): which volumes someone
 * has subscribed to, and a ring of the latest notices. It knows no client, so its size is fixed,
 * and no change ever waits for one. A client asks for the notices after its own position.
 *
 * A change ends its volume's subscription, since every client then has to read the key again, and
 * that read subscribes anew. So a key that is written often and read seldom makes few notices.
 *
 * This is pure. The worker's lock guards it.
 */
#ifndef NAL_RULES_CHANGE_JOURNAL_H
#define NAL_RULES_CHANGE_JOURNAL_H

#include <stdbool.h>

#include "lookup/cache_wire.h"

struct change_journal {
    uint64_t id;       /* random, so that no client takes one journal for another */
    uint64_t position; /* that of the latest notice; they are numbered from 1 */
    uint32_t capacity;
    uint64_t subscribed[NAL_VOLUMES / 64];
    uint32_t ring[];
};

/* It keeps the latest `capacity` notices. NULL if out of memory. Release it with free(). */
struct change_journal *change_journal_new(uint64_t id, uint32_t capacity);

void change_journal_subscribe(struct change_journal *journal, uint32_t volume);
/* A key of the volume has been written, touched, removed or evicted. True if that made a notice. */
bool change_journal_note(struct change_journal *journal, uint32_t volume);
/* Whatever was read from this address so far may change without a further notice. */
void change_journal_end(struct change_journal *journal, uint32_t address);

/* Whether it still has all the notices after this position. */
bool change_journal_reaches(const struct change_journal *journal, uint64_t position);

static inline uint32_t change_journal_notice(const struct change_journal *journal,
                                             uint64_t position)
{
    return journal->ring[position % journal->capacity];
}

/* How long a client may keep what it reads now. Expiry and a planned flush come with no request,
 * and must not be late by a lease, so the client times them itself. */
uint32_t change_journal_term_ms(int64_t now_ms, int64_t expires_ms, int64_t flush_ms);

#endif
