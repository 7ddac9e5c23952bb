#include "cacheagent/rules/change_journal.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

struct change_journal *change_journal_new(uint64_t id, uint32_t capacity)
{
    assert(id && capacity && capacity <= NAL_NOTICES_MAX);

    struct change_journal *journal = calloc(1, sizeof *journal + capacity * sizeof *journal->ring);

    if (journal) {
        journal->id = id;
        journal->capacity = capacity;
    }
    return journal;
}

static uint64_t bit_of(uint32_t volume)
{
    assert(volume < NAL_VOLUMES);
    return UINT64_C(1) << volume % 64;
}

static void append(struct change_journal *journal, uint32_t notice)
{
    journal->ring[++journal->position % journal->capacity] = notice;
}

void change_journal_subscribe(struct change_journal *journal, uint32_t volume)
{
    journal->subscribed[volume / 64] |= bit_of(volume);
}

bool change_journal_note(struct change_journal *journal, uint32_t volume)
{
    if (!(journal->subscribed[volume / 64] & bit_of(volume)))
        return false;
    journal->subscribed[volume / 64] &= ~bit_of(volume);
    append(journal, volume);
    return true;
}

void change_journal_end(struct change_journal *journal, uint32_t address)
{
    append(journal, NAL_NOTICE_ENDED | (address & NAL_NOTICE_ADDRESS));
}

bool change_journal_reaches(const struct change_journal *journal, uint64_t position)
{
    return position <= journal->position && journal->position - position <= journal->capacity;
}

uint32_t change_journal_term_ms(int64_t now_ms, int64_t expires_ms, int64_t flush_ms)
{
    /* The clock is rounded down, so up to a millisecond more has passed than it shows. */
    int64_t left_ms = MIN(expires_ms, flush_ms) - now_ms - 1;

    return (uint32_t)MAX(0, MIN(left_ms, NAL_SUBSCRIPTION_MS));
}
