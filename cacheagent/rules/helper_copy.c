#include "cacheagent/rules/helper_copy.h"

#include <assert.h>
#include <sys/param.h>

/* A value that is sent unasked may never be read, so it must be paid for by this many reads. */
#define READS_PER_VALUE 2

static int64_t updates_cost(const struct helper_copy *copy, int64_t count)
{
    return count * ((int64_t)COPY_UPDATE_COST + copy->length);
}

void helper_copy_note_read(struct helper_copy *copy)
{
    copy->balance =
        MIN(copy->balance + COPY_READ_COST + copy->length, updates_cost(copy, COPY_SAVINGS_MAX));
}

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
    case COPY_DECLINED:
        helper_copy_note_read(copy);
        if (copy->balance >= 0)
            copy->state = COPY_EMPTY;
        return COPY_PASS_ON;
    default:
        return COPY_PASS_ON;
    }
}

/* The owner reports no change to a key that the helper has given up, or has asked for anew. So a
 * value that was on its way at that time may be old, with no invalidation behind it. */
bool helper_copy_fill(struct helper_copy *copy, uint64_t ticket, uint64_t version, bool settled,
                      uint32_t length)
{
    if (ticket != copy->ticket)
        return false;
    copy->state = COPY_VALID;
    copy->unsettled = settled ? 0 : version;
    copy->length = length;
    return true;
}

void helper_copy_invalidate(struct helper_copy *copy)
{
    if (copy->state != COPY_AWAITED && copy->state != COPY_DECLINED)
        copy->state = COPY_EMPTY;
}

/* A value may already be on its way to a helper that declines the key, and no invalidation will
 * follow it. No fetch has the ticket 0, so that value is ignored. */
static void decline(struct helper_copy *copy)
{
    copy->state = COPY_DECLINED;
    copy->ticket = 0;
    copy->balance = -updates_cost(copy, COPY_DECLINED_FOR);
}

/* A copy without a ticket has not been fetched since the owner was told to forget the key. News of
 * it is older than that, and the value that it promises may never be sent. */
bool helper_copy_change(struct helper_copy *copy, bool value_follows)
{
    if (copy->state == COPY_AWAITED || !copy->ticket)
        return true;
    copy->state = value_follows ? COPY_AWAITED : COPY_EMPTY;
    copy->balance -= updates_cost(copy, 1);
    if (copy->balance >= -updates_cost(copy, COPY_DEBT_MAX))
        return true;
    decline(copy);
    return false;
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

/* The link keeps its order, so the receiver has dropped its old copy before it reads this frame. */
uint64_t lent_key_awaited(uint64_t unconfirmed, uint64_t receiver)
{
    return unconfirmed & ~receiver;
}
