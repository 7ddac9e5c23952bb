/*
 * Which block sets this node owns, and the state machine of a move. Pure: an order or an event goes
 * in, with the time, and one action comes out, which the caller must carry out.
 *
 *   source:  SERVING -> COPYING -> CUT -> IN_DOUBT -> NONE
 *                          offer |   end |  ^ ready | commit  ^ taken
 *   target:           NONE -> RECEIVING -> READY -> SERVING
 *
 * Until it sends the commit the source can always go back to serving, as the target never starts
 * without it. Afterwards only the target's word lets it: the target may have taken writes.
 */
#ifndef NAL_RULES_OWNER_H
#define NAL_RULES_OWNER_H

#include "cacheagent/rules/lease.h"
#include "cacheagent/rules/witnesses.h"

#define OWNER_MOVES_MAX 8
#define OWNER_BLOCK_SETS_MAX 16384

enum owner_state {
    BLOCK_SET_NONE,
    BLOCK_SET_SERVING,
    BLOCK_SET_COPYING,
    BLOCK_SET_CUT,
    BLOCK_SET_IN_DOUBT,
    BLOCK_SET_RECEIVING,
    BLOCK_SET_READY,
};

/* One block set that this node has, or has had. It stays at its address until owner_free. */
struct owner_block_set {
    uint32_t index;
    enum owner_state state;
    uint64_t epoch;
    uint64_t incarnation; /* of this node, when the block set came */
    uint64_t floor;       /* the highest epoch seen; nothing at or below it is accepted */
    uint64_t declined;    /* the new epoch of the last move to here that was given up */
    uint64_t taken;       /* the new epoch of the last move to here that was completed */
    /* During a move. */
    uint64_t new_epoch;
    char peer[CONFIG_NAME_MAX];
    uint64_t peer_incarnation;
    bool asking;    /* in doubt, and the move's connection is lost */
    bool cut_waits; /* the target has caught up, and the standby's copy is being revoked */
    /* Kept by standby.c. */
    struct standby_source *standby; /* this node is the owner, and has a copy elsewhere; or NULL */
    uint64_t standby_incarnation;   /* of the node that has that copy, or 0 */
    struct standby_copy *copy;      /* this node is the standby; or NULL */
    uint64_t revoked, revoked_seed; /* as a witness: the highest number of a revoked copy */
    void *data;                     /* the caller's */
};

/* All zero but lease.name is a node that has just started. */
struct owner {
    struct lease lease;
    uint64_t term;
    uint64_t claims_version;
    struct owner_block_set **sets; /* by index */
    size_t count;
    size_t held;   /* those not in BLOCK_SET_NONE */
    size_t moves;  /* those in a move */
    size_t copies; /* those of which it is the standby */
    struct witness_controller controller;
};

/* A move, as the controller orders it from the source and the source offers it to the target. */
struct owner_move {
    uint32_t index;
    uint64_t epoch;
    uint64_t new_epoch;
    char peer[CONFIG_NAME_MAX]; /* the other node */
    uint64_t peer_incarnation;
};

enum owner_event {
    OWNER_COPIED,      /* source: the target has caught up */
    OWNER_HEARD_READY, /* source */
    OWNER_HEARD_TAKEN, /* source: on the move's connection or from `resolve`, as are the next two */
    OWNER_HEARD_REFUSED,
    OWNER_HEARD_UNKNOWN,
    OWNER_REBUILT,      /* target: it has all items and connections */
    OWNER_HEARD_COMMIT, /* target */
    OWNER_BROKEN,       /* either: the connection or a step failed or timed out, or a cancel */
    OWNER_LOST,         /* any state: the node cannot keep the block set */
};

enum owner_action {
    OWNER_DO_NOTHING,
    OWNER_DO_START,     /* drop what is there, and serve an empty block set */
    OWNER_DO_DROP,      /* free the block set and end its move */
    OWNER_DO_CUT,       /* stop serving; send the last changes and the connections */
    OWNER_DO_COMMIT,    /* tell the target to take over */
    OWNER_DO_ASK,       /* call `resolve` on the target until it answers; tell the controller */
    OWNER_DO_RESUME,    /* end the move and serve on */
    OWNER_DO_RELEASE,   /* free the block set and forward its packets */
    OWNER_DO_SAY_READY, /* tell the source */
    OWNER_DO_TAKE_OVER, /* serve, and tell the source */
};

/* `set` is NULL only with OWNER_DO_NOTHING. */
struct owner_step {
    struct owner_block_set *set;
    enum owner_action action;
};

void owner_free(struct owner *owner);
struct owner_block_set *owner_find(const struct owner *owner, uint32_t index);
/* Finds it too, if it is there. NULL if out of memory. */
struct owner_block_set *owner_add(struct owner *owner, uint32_t index, struct error *error);
/* The state's name in a claim; NULL for BLOCK_SET_NONE. */
const char *owner_claim_state(const struct owner_block_set *set);
bool owner_in_move(const struct owner_block_set *set);

/* Notes a controller's term, and fails if a later one has been seen. */
int owner_check_term(struct owner *owner, uint64_t term, struct error *error);
/* Fails unless this is the node's present incarnation. */
int owner_check_incarnation(const struct owner *owner, uint64_t incarnation, struct error *error);
int owner_assign(struct owner *owner, uint64_t incarnation, uint32_t index, uint64_t epoch,
                 struct owner_step *step, struct error *error);
int owner_drop(struct owner *owner, uint32_t index, uint64_t epoch, struct owner_step *step,
               struct error *error);

/* Begin a move, at the source and at the target. `incarnation` is what the source takes this node's
 * to be. */
struct owner_block_set *owner_send(struct owner *owner, const struct owner_move *move,
                                   int64_t now_ms, struct error *error);
struct owner_block_set *owner_receive(struct owner *owner, const struct owner_move *move,
                                      uint64_t incarnation, int64_t now_ms, struct error *error);
/* An event that does not fit the state does nothing. */
enum owner_action owner_handle(struct owner *owner, struct owner_block_set *set,
                               enum owner_event event, int64_t now_ms);
/* The target's side of `resolve`. Returns the event for the source: one of the three outcomes. */
enum owner_event owner_resolve(struct owner *owner, uint32_t index, uint64_t new_epoch,
                               uint64_t incarnation, struct owner_step *step);
/* An outcome as the control protocol spells it, and back. An unknown name is OWNER_HEARD_UNKNOWN.
 */
const char *owner_outcome_name(enum owner_event outcome);
enum owner_event owner_outcome(const char *name);
/* The source's side: `outcome` is the target's answer about the move with that new epoch, which
 * the controller has passed on. An answer about any other move does nothing. */
struct owner_step owner_hear_outcome(struct owner *owner, uint32_t index, uint64_t new_epoch,
                                     enum owner_event outcome, int64_t now_ms);
/* Call it on every block set after each lease_take_view and lease_hear, and when the lease lapses.
 */
enum owner_action owner_review(struct owner *owner, struct owner_block_set *set, int64_t now_ms);

#endif
