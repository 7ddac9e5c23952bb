/*
 * The life of a standby's copy: at the block set's owner, at the standby, and at its witnesses.
 * Pure: events and the time go in, and the caller reviews the block set and does what comes out.
 *
 *   owner:    FILLING -> WHOLE -> ENDING -> (none)
 *                offer |   arm |    | revoke
 *   standby:  (none) -> filling -> armed -> promoted, or discarded
 *
 * A copy is known by its block set and its number, which the controller gives and which only rises.
 * Once the copy is whole and every write waits for it, the owner *arms* it by telling the standby
 * its witnesses. Only an armed copy can be promoted. The owner stops waiting only after it has
 * *revoked* the copy: the standby has discarded it, or enough witnesses have recorded its number.
 *
 * No copy is left promotable when its block set is served elsewhere. A move to another node than
 * the standby revokes it before the cut, and the controller gives a vacant block set to its standby
 * or waits for that node's fence.
 */
#ifndef NAL_RULES_STANDBY_H
#define NAL_RULES_STANDBY_H

#include "cacheagent/rules/owner.h"
#include "cacheagent/rules/witnesses.h"

enum standby_state {
    STANDBY_FILLING,
    STANDBY_WHOLE,  /* writes wait for it */
    STANDBY_ENDING, /* it is being revoked, and writes wait for that */
};

/* As the controller orders a copy from the owner, and the owner offers it to the standby. */
struct standby_identity {
    uint32_t index;
    uint64_t epoch, number;
    char peer[CONFIG_NAME_MAX]; /* the other node */
    uint64_t peer_incarnation;
};

/* The owner's side of a copy. It is the `standby` of its owner_block_set. */
struct standby_source {
    struct standby_identity id;
    enum standby_state state;
    /* The standby has one of these two lists. They differ while an arming is unanswered. */
    struct witnesses armed, offered;
    uint64_t serial; /* of `offered` */
    bool discarded;  /* the standby has said that it no longer has the copy */
};

/* The standby's side. It is the `copy` of its owner_block_set. */
struct standby_copy {
    struct standby_identity id;
    uint64_t incarnation;       /* of this node, when the copy came */
    struct witnesses witnesses; /* their ids only; none until it is armed */
    uint64_t serial;
    bool approved; /* the assign that is being carried out promotes it */
};

/* What the controller has learned from the witnesses, after the owner had stopped. */
struct standby_testimony {
    uint64_t revoked; /* the highest number that any of them has recorded for the block set */
    const uint64_t *heard;
    size_t heard_count;
};

enum standby_action {
    STANDBY_DO_NOTHING,
    STANDBY_DO_RELEASE, /* owner: stop feeding the copy, and stop waiting for it */
    STANDBY_DO_DISCARD, /* standby: free the copy */
};

/* Call it until it returns nothing, after each call below that changes the block set, each action
 * of owner.h, and each change of the lease or of the controller. After STANDBY_DO_RELEASE, give the
 * block set OWNER_COPIED again if its `cut_waits` is set. */
enum standby_action standby_review(struct owner *owner, struct owner_block_set *set,
                                   int64_t now_ms);

/* The controller. `run` is 0 for one that knows nothing of standbys, which ends every copy. */
void standby_note_greeting(struct owner *owner, uint64_t run);
/* Returns whether it is that controller's first. */
bool standby_note_grant(struct owner *owner);
void standby_note_hang_up(struct owner *owner);

/* At the owner. After this the caller offers the copy to the standby and fills it. */
struct owner_block_set *standby_begin(struct owner *owner, const struct standby_identity *order,
                                      int64_t now_ms, struct error *error);
/* From now on every write waits for the standby, and it has confirmed all that came before. */
void standby_note_whole(struct owner_block_set *set);
/* The link broke, a confirmation is late, or the controller wants the copy no more. */
void standby_end(struct owner *owner, struct owner_block_set *set);
/* Whether `offered` and `serial` are to be sent to the standby, which is safe to repeat. */
bool standby_wants_arming(const struct owner_block_set *set);
void standby_hear_armed(struct owner *owner, struct owner_block_set *set, uint64_t number,
                        uint64_t serial);
/* Whether the revocation is to be sent to that node or, with an empty name, to the controller. */
bool standby_wants_record(const struct owner *owner, const struct owner_block_set *set,
                          const char *name);
/* `run` is the controller's that answered, if the name is empty. */
void standby_hear_recorded(struct owner_block_set *set, uint64_t number, const char *name,
                           uint64_t run);
/* The state's name in a claim: filling, ready or ending. */
const char *standby_claim_state(const struct standby_source *source);

/* At the standby. `incarnation` is what the owner takes this node's to be. An older copy is revoked
 * by the offer and must be discarded first, so call standby_make_way and review before this. */
void standby_make_way(struct owner *owner, const struct standby_identity *offer);
struct owner_block_set *standby_accept(struct owner *owner, const struct standby_identity *offer,
                                       uint64_t incarnation, struct error *error);
/* False if this node does not have that copy. */
bool standby_arm(struct owner *owner, uint32_t index, uint64_t number, uint64_t serial,
                 const struct witnesses *witnesses);
/* The link has ended. An armed copy is kept, unless it is `damaged`. */
void standby_lose_link(struct owner *owner, struct owner_block_set *set, bool damaged);
/* Call it before each owner_assign. If the copy is then `approved`, OWNER_DO_START starts the block
 * set with the copy's items. */
void standby_judge(struct owner *owner, uint32_t index, const struct standby_testimony *testimony);

/* At a witness or the standby. Fails if this node has recorded the fence of the one who asks. */
int standby_check_revoker(const struct owner *owner, const char *name, uint64_t incarnation,
                          struct error *error);
/* Records that no copy of the block set up to that number may be promoted. */
struct owner_block_set *standby_record(struct owner *owner, uint32_t index, uint64_t number,
                                       struct error *error);
uint64_t standby_recorded(const struct owner *owner, uint32_t index);

#endif
