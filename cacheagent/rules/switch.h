/*
 * The rules of a warm switch: where a request goes in each step, and what a node does about a
 * delete that an old server has not confirmed. Pure.
 *
 * They keep one invariant. Each of the two tiers has either a key's current value or none, except
 * on an old server that is *in doubt*, and no node reads from such a server. So a write deletes in
 * the old tier first, and takes effect here only afterwards. Evictions, moves and failovers then
 * need no rule: whenever a written value is lost, the old one has gone already.
 *
 * A node that cannot get a delete confirmed has a *debt*. The write waits until the controller has
 * recorded that (controller/core/switch.h), and the node repeats the delete until it is confirmed.
 */
#ifndef NAL_RULES_SWITCH_H
#define NAL_RULES_SWITCH_H

#include "common/switch_step.h"

enum switch_request {
    SWITCH_READS,
    SWITCH_REPLACES, /* its outcome does not depend on the present value */
    SWITCH_CHANGES,  /* add, cas, incr, append, touch, delete and the like */
    SWITCH_DISCARDS, /* it is refused, but drops the present value */
};

/* What is asked of the key's old server, in this order and on one connection. A fetch can then not
 * cross a write: it is either answered before that write's delete, or finds nothing. Unless the
 * request is passed on, it is served here afterwards. */
enum switch_route {
    ROUTE_FETCH = 1,
    ROUTE_DELETE = 2,
    ROUTE_PASS = 4,
};

/* `step` and `in_doubt` are from the node's conduct, below. */
unsigned switch_route(enum switch_step step, enum switch_request request, bool held_here,
                      bool in_doubt);

/* Whether block sets are emptied when the node takes this step, and when they start in it. Clients
 * of the old tier may write then, so the items here would be old in the next SWITCH_WARM. */
bool switch_empties(enum switch_step step);

/* The step that a node takes when a view names `ordered`. Once it has left the old tier alone, that
 * has old values, whatever a controller without its state may say. */
enum switch_step switch_follow(enum switch_step present, enum switch_step ordered);

/* How a node serves in a step, where the view has those servers in doubt. */
struct switch_conduct {
    enum switch_step step; /* never SWITCH_WAITING */
    uint64_t in_doubt;
};

/* A node that waits cannot know whether the old tier has missed writes, nor whether clients still
 * write there. So it keeps nothing itself, passes writes on, and reads from no old server. */
struct switch_conduct switch_conduct_in(enum switch_step step, uint64_t in_doubt);

/* A block set's state at one end of a fetch. */
struct switch_moment {
    uint32_t round;   /* counts the node's changes of step */
    uint64_t flushes; /* counts the block set's flush commands */
    int64_t flush_ms; /* when a flush is to come, or INT64_MAX */
    int64_t now_ms;
};

/* Whether a fetched value may be stored. */
bool switch_keeps_fetch(struct switch_moment asked, struct switch_moment answered, bool held_here);

/* When a fetched item expires, if the old server gave it `seconds`. That figure is rounded up, and
 * the copy must not outlive the original. */
int64_t switch_fetched_expiry(int64_t asked_ms, int64_t seconds);

/* The old servers on which a node has unconfirmed deletes. All zero is no debt. */
struct switch_debt {
    uint64_t incarnation;
    uint64_t serial; /* counts the changes to `owed` */
    uint64_t owed;
    uint64_t recorded; /* those of them that every node is known not to read from */
};

/* Brings the debt up to date, before it is reported. */
void switch_debt_note(struct switch_debt *debt, uint64_t owed, uint64_t incarnation);
/* The controller has recorded the report with this serial. */
void switch_debt_hear(struct switch_debt *debt, uint64_t serial);
/* Whether a write may be answered although its deletes on the servers in `failed` were not. */
bool switch_may_answer(uint64_t failed, uint64_t owed, uint64_t recorded);

#endif
