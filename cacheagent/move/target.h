/* The target's end of a move, from the offer to the take-over. move.h has the model. */
#ifndef NAL_MOVE_TARGET_H
#define NAL_MOVE_TARGET_H

#include "cacheagent/move/link.h"
#include "cacheagent/move/move.h"

/* Fails, with the cause for the source, if a node with that much memory must refuse the offer. */
int move_target_check_size(const struct frame_offer *offer, const char *name, uint64_t memory,
                           struct error *error);
/* Accepts the offer, and takes over the link. NULL if out of memory. */
struct move_target *move_target_begin(const struct move_context *context, struct move_link *link,
                                      const struct frame_offer *offer);
/* Whether the items come from this node's standby copy, and not in a stream. */
bool move_target_takes_copy(const struct move_target *target);

/* The actions of rules/owner.h. The last two end the move, and free it. */
void move_target_say_ready(struct move_target *target);
void move_target_take_over(struct move_target *target);
void move_target_abandon(struct move_target *target, const char *cause);

#endif
