#include "cacheagent/rules/helper_copy.h"

#include <assert.h>

/* A value that is sent unasked may never be read, so it must be paid for by this many reads. */
#define READS_PER_VALUE 2

enum copy_verdict helper_copy_read(struct helper_copy *copy, bool leased, uint64_t settled,
                                   uint64_t *tickets)
{
    switch (copy->state) {
    case COPY_VALID:
        if (!leased)
            return COPY_ANSWER_IF_CURRENT;
        return copy->unsettled > settled ? COPY_ANSWER_WHEN_SETTLED : COPY_ANSWER;
    case COPY_EMPTY:
        copy->state = COPY_AWAITED;
        copy->ticket = ++*tickets;
        return COPY_FETCH;
    case COPY_AWAITED:
        return COPY_WAIT;
    default:
        return COPY_PASS_ON;
    }
}

/* The owner reports no change to a key that the helper has given up, or has asked for anew. So a
 * value that was on its way at that time may be old, with no invalidation behind it. */
bool helper_copy_fill(struct helper_copy *copy, uint64_t ticket, uint64_t version, bool settled)
{
    if (ticket != copy->ticket)
        return false;
    copy->state = COPY_VALID;
    copy->unsettled = settled ? 0 : version;
    return true;
}

void helper_copy_invalidate(struct helper_copy *copy, bool value_follows)
{
    if (copy->state != COPY_AWAITED)
        copy->state = value_follows ? COPY_AWAITED : COPY_EMPTY;
}

void lent_key_fetch(struct lent_key *key, uint64_t ticket)
{
    key->ticket = ticket;
    key->state = LENT_DUE;
}

void lent_key_send(struct lent_key *key, uint64_t version)
{
    assert(key->state == LENT_DUE);
    key->state = LENT_CURRENT;
    key->version = version;
}

/* Further changes cost nothing until the next value has left, however many they are. */
bool lent_key_change(struct lent_key *key)
{
    if (key->state != LENT_CURRENT)
        return false;
    key->state = key->credit ? LENT_DUE : LENT_EMPTY;
    key->credit -= key->credit > 0;
    return true;
}

void lent_key_note_reads(struct lent_key *key, uint32_t reads)
{
    key->credit = reads / READS_PER_VALUE;
}

bool lent_key_is_current(const struct lent_key *key, uint64_t heard)
{
    return key->state == LENT_CURRENT && key->version <= heard;
}
