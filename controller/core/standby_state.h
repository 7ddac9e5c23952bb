/* What a leading controller knows of standbys. It learns all of it from the agents, and saves none.
 */
#ifndef NAL_CONTROLLER_CORE_STANDBY_STATE_H
#define NAL_CONTROLLER_CORE_STANDBY_STATE_H

#include <stdbool.h>
#include <stdint.h>

/* Term T numbers a block set's copies from T times this upwards, so that a new leader's numbers are
 * above all earlier ones. */
#define CLUSTER_COPIES_PER_TERM ((uint64_t)1 << 31)

enum cluster_copy_state {
    COPY_NONE,
    COPY_FILLING,
    COPY_READY, /* it can be promoted */
    COPY_ENDING,
};

/* A block set's latest copy. No earlier one can be promoted. */
struct cluster_copy {
    enum cluster_copy_state state;
    uint32_t node; /* CLUSTER_NONE if there is no copy, or its node's fence is complete */
    uint64_t number;
    uint64_t ordered_tick; /* a poll sent before this says nothing about it */
    uint64_t seen_tick;    /* of the last poll in which the owner claimed it, or else its node */
    uint64_t revoked;      /* the highest number that we or another witness have recorded */
};

enum standby_support {
    STANDBYS_UNKNOWN_TO_IT, /* the agent is too old to be a witness */
    STANDBYS_WITNESSED,     /* its engine keeps no copies */
    STANDBYS_KEPT,
};

struct cluster_node_standbys {
    enum standby_support support;
    bool warned; /* the log has said that it keeps none */
    /* The copies that it holds, as of the last plan. */
    uint32_t copies;
    uint64_t bytes;
    uint32_t failures; /* of copies to it, in a row */
    int64_t no_copies_until;
    int64_t no_respread_until; /* the copies of its own block sets stay where they are */
    uint64_t question_tick;    /* of the call `testify` that is unanswered, or 0 */
    uint64_t testified_tick;   /* of the last that it answered */
    uint64_t testified_as;     /* its incarnation then */
};

struct cluster_standbys {
    uint64_t run;    /* this controller's name as a witness */
    uint32_t copies; /* the block sets whose copy is in any state but COPY_NONE */
    bool wants_plan; /* after each change of a copy or an owner, and each poll cycle */
    /* When a block set that has a copy last became vacant. Only a witness that was asked after this
     * has spoken after the owner stopped. */
    uint64_t vacated_tick;
    int64_t vacated_at;
    uint64_t revoked_floor; /* no copy up to this number may be promoted */
    uint64_t promoted, lost;
};

/* In a poll's reply: a copy of one of the agent's block sets, or one that it holds for another. */
struct cluster_copy_claim {
    uint32_t index;
    uint64_t number;
    enum cluster_copy_state state; /* these two only from the owner */
    const char *node;
};

/* A copy's number, in an order or in a witness's record. */
struct cluster_copy_number {
    uint32_t index;
    uint64_t number;
};

#endif
