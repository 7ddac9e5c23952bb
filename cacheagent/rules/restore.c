#include "cacheagent/rules/restore.h"

static enum log_role role_of(const struct owner_block_set *set)
{
    switch (set->state) {
    case BLOCK_SET_SERVING:
    case BLOCK_SET_COPYING:
        return LOG_ROLE_OWNER;
    case BLOCK_SET_CUT:
    case BLOCK_SET_IN_DOUBT:
        return LOG_ROLE_SOURCE;
    case BLOCK_SET_RECEIVING:
    case BLOCK_SET_READY:
        return LOG_ROLE_TARGET;
    default:
        /* A source that was killed in its cut needs the word of a target that then gave up. */
        return set->declined && set->declined == set->new_epoch ? LOG_ROLE_TARGET : LOG_ROLE_NONE;
    }
}

struct restore_entry restore_entry_of(const struct owner_block_set *set)
{
    enum log_role role = role_of(set);

    if (role == LOG_ROLE_NONE)
        return (struct restore_entry){0};
    return (struct restore_entry){role, set->incarnation, set->epoch,
                                  role == LOG_ROLE_OWNER ? 0 : set->new_epoch};
}

/* A delete of an absent key changes nothing, so it would wait for no log. Answered by a target that
 * is killed before it has logged the take-over, it would be undone by the source's log. And a
 * source that is killed in its cut is restored only if the target's log knows of the move. */
bool restore_must_wait(const struct restore_entry *entry, enum owner_action action)
{
    if (entry->role == LOG_ROLE_TARGET)
        return action == OWNER_DO_NOTHING;
    return action == OWNER_DO_START || action == OWNER_DO_TAKE_OVER || action == OWNER_DO_CUT;
}

enum restore_trust restore_trust(bool durable, bool same_boot, bool accepts_old)
{
    if (durable || same_boot)
        return RESTORE_EXACT;
    return accepts_old ? RESTORE_LOSSY : RESTORE_NOTHING;
}

bool restore_has_items(const struct restore_entry *entry)
{
    return entry->role == LOG_ROLE_OWNER || entry->role == LOG_ROLE_SOURCE;
}

bool restore_is_ordered(const struct restore_entry *entry, uint64_t epoch)
{
    return epoch && restore_has_items(entry) && entry->epoch == epoch;
}
