/* The source's end of a move. move.h has the model. */
#ifndef NAL_MOVE_SOURCE_H
#define NAL_MOVE_SOURCE_H

#include "cacheagent/move/move.h"

struct move_figures {
    uint64_t items;   /* that the target has kept */
    uint64_t evicted; /* that it had no room for */
    uint64_t bytes;
    uint64_t connections;
    uint64_t dormant; /* of those, the ones that went ahead and stayed idle */
    uint64_t resets;
    int64_t copy_us;
    int64_t cut_us;
    bool carried; /* both ends hand connections over */
};

struct move_source_order {
    struct owner_move move;
    uint16_t port; /* the target's, for moves */
    uint64_t rate; /* of the snapshot, in bytes a second; 0 for unpaced */
    bool must_fit; /* the move is to fail rather than lose items for want of memory */
    bool waits;    /* nothing is offered before move_source_proceed */
};

struct move_source *move_source_begin(const struct move_context *context,
                                      const struct move_source_order *order, struct error *error);

/* For a move that waits. Harmless for any other. */
void move_source_proceed(struct move_source *source);

/* The actions of rules/owner.h. */
void move_source_cut(struct move_source *source);
void move_source_commit(struct move_source *source);
/* Fails only for want of memory. */
int move_source_ask(struct move_source *source, const char *cause);

/* Each of these ends the move, and frees it. After the last two the caller drops the block set. */
void move_source_resume(struct move_source *source);
void move_source_abandon(struct move_source *source);
struct move_figures move_source_release(struct move_source *source);

#endif
