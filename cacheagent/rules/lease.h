/*
 * When a node may serve. It may while, within the lease time, the controller has granted it that,
 * or more than half of the nodes, itself included, have vouched for its incarnation. Both are timed
 * from when this node asked, so a delayed answer cannot stretch the lease. Pure: time is passed in.
 *
 * The clock of a paused virtual machine stands still, so on waking it may believe in a lease that
 * ended long ago. Any sign of that suspends the lease until a grant, or enough vouches, that were
 * asked for after the sign confirm it.
 */
#ifndef NAL_RULES_LEASE_H
#define NAL_RULES_LEASE_H

#include "common/config.h"
#include "common/endpoint.h"

/* A step of the wall clock up to this is no sign of a pause. A fence's margin covers it. */
#define LEASE_WALL_STEP_MS 25

struct lease_member {
    char name[CONFIG_NAME_MAX];
    struct endpoint endpoint;
    uint64_t incarnation;
    uint32_t zone; /* members of one zone have one number; 0 for none */
    /* Kept by the lease, and 0 in a view that is passed in. */
    int64_t vouches_until_ms; /* its word for this node */
    int64_t vouched_ms;       /* when this node last vouched for it */
};

struct lease_view {
    uint64_t term;
    uint64_t version;
    uint64_t seed;
    int64_t lease_ms;
    size_t count;
    struct lease_member *members;
};

/* All zero but the name is a node that has just started. */
struct lease {
    char name[CONFIG_NAME_MAX];
    struct lease_view view; /* lease_ms is 0 until there is one */
    uint64_t incarnation;
    uint64_t retired; /* the last incarnation lost, which a late view must not bring back */
    int64_t since_ms; /* only what was asked for from then on extends the lease */
    int64_t until_ms;
    /* After this, it has vouched for no incarnation that its view lacks. A fence counts from here.
     */
    int64_t vouched_former_ms;
    bool suspended;
    int64_t wall_lead_ms; /* by how much the wall clock is ahead of the node's, at most */
};

/* What a peer says when asked to vouch. */
struct lease_answer {
    bool vouched;
    bool fenced;
    uint64_t term;
    uint64_t version;
};

void lease_free(struct lease *lease);
bool lease_holds(const struct lease *lease, int64_t now_ms);
/* NULL if the view has no such member. */
struct lease_member *lease_member(const struct lease *lease, const char *name);

/* Whether that view lacks an incarnation of the present one, so that connections may have lost
 * their server. A member that is not admitted has none. */
bool lease_view_loses_member(const struct lease *lease, const struct lease_view *view);
/* Copies the view. The incarnation may change. */
int lease_take_view(struct lease *lease, const struct lease_view *view, int64_t now_ms,
                    struct error *error);
/* Gives the incarnation up for good, as a fence would. */
void lease_resign(struct lease *lease, int64_t now_ms);
/* `at_ms` is when this node sent the poll reply that is being granted. The controller sent the
 * grant at least `after_ms` later, and the lease counts from then. If less time than that has
 * passed here, this node's clock has stood still: the lease is suspended, and the result is false.
 */
bool lease_grant(struct lease *lease, int64_t at_ms, int64_t after_ms, int64_t now_ms);
void lease_suspend(struct lease *lease, int64_t now_ms);
/* `wall_ms` was read between the other two. If the wall clock has jumped ahead, the lease is
 * suspended, and the result is false. */
bool lease_compare_clocks(struct lease *lease, int64_t before_ms, int64_t wall_ms, int64_t now_ms);

/* Call it often. True while the peers should be asked to vouch: the grants are late, or the lease
 * is suspended. */
bool lease_tick(struct lease *lease, int64_t now_ms);
struct lease_answer lease_answer(const struct lease *lease, const char *name, uint64_t incarnation);
/* The answer to a peer that asks for itself, and may extend its lease by it. */
struct lease_answer lease_vouch(struct lease *lease, const char *name, uint64_t incarnation,
                                int64_t now_ms);
/* `peer` answered a question sent at `asked_ms` about `incarnation`. That may be lost by it. */
void lease_hear(struct lease *lease, const char *peer, uint64_t incarnation, int64_t asked_ms,
                struct lease_answer answer);

#endif
