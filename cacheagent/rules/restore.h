/*
 * What a node's log must remember of its block sets, and when it is believed. Pure. The other half
 * of the rule is the controller's, in controller/core/restore.c.
 *
 * A block set can come to be served elsewhere in two ways. Its owner moves it away: the log says
 * so before the commit is sent. Or its owner is fenced: the log names the incarnation that had the
 * block set, and the controller restores only for an incarnation that it finds still in the view.
 */
#ifndef NAL_RULES_RESTORE_H
#define NAL_RULES_RESTORE_H

#include "cacheagent/rules/owner.h"
#include "common/log_role.h"

struct restore_entry {
    enum log_role role;
    uint64_t incarnation;
    uint64_t epoch;
    uint64_t new_epoch; /* for LOG_ROLE_SOURCE and LOG_ROLE_TARGET */
};

enum restore_trust {
    RESTORE_NOTHING,
    RESTORE_LOSSY, /* its end may be missing, so it may have old values */
    RESTORE_EXACT, /* it has all that was acknowledged */
};

/* What the log is to say of the block set in its present state. */
struct restore_entry restore_entry_of(const struct owner_block_set *set);
/* Whether that entry must be in the log before this action shows outside the node: before a client
 * gets a reply, the target of a move gets the commit, or its source is let into the cut. The
 * action of a move that has just been offered is OWNER_DO_NOTHING. */
bool restore_must_wait(const struct restore_entry *entry, enum owner_action action);
/* `durable` says that the log was synced before each reply, or closed cleanly. */
enum restore_trust restore_trust(bool durable, bool same_boot, bool accepts_old);
/* Whether the entry comes with items that can be offered to the controller. */
bool restore_has_items(const struct restore_entry *entry);
/* Whether an assign that asks for the items of `epoch` means this entry. 0 asks for none. */
bool restore_is_ordered(const struct restore_entry *entry, uint64_t epoch);

#endif
