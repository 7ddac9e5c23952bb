#include "cacheagent/rules/switch.h"

/* A write to a server in doubt deletes first, or an `incr` or an `append` would carry an old value
 * on into a new one. */
static unsigned route_through(enum switch_request request, bool in_doubt)
{
    if (request == SWITCH_DISCARDS)
        return ROUTE_DELETE;
    if (!in_doubt)
        return ROUTE_PASS;
    return request == SWITCH_READS ? 0 : ROUTE_DELETE | ROUTE_PASS;
}

unsigned switch_route(enum switch_step step, enum switch_request request, bool held_here,
                      bool in_doubt)
{
    if (step == SWITCH_THROUGH)
        return route_through(request, in_doubt);

    bool needs_value = request == SWITCH_READS || request == SWITCH_CHANGES;
    bool fetches = step == SWITCH_WARM && needs_value && !held_here && !in_doubt;
    bool deletes = step != SWITCH_DONE && request != SWITCH_READS;

    return (fetches ? ROUTE_FETCH : 0) | (deletes ? ROUTE_DELETE : 0);
}

bool switch_empties(enum switch_step step)
{
    return step == SWITCH_THROUGH;
}

enum switch_step switch_follow(enum switch_step present, enum switch_step ordered)
{
    return present == SWITCH_DONE ? SWITCH_DONE : ordered;
}

struct switch_conduct switch_conduct_in(enum switch_step step, uint64_t in_doubt)
{
    if (step == SWITCH_WAITING)
        return (struct switch_conduct){SWITCH_THROUGH, UINT64_MAX};
    return (struct switch_conduct){step, in_doubt};
}

/* After a change of step, a write may have been served without a delete that follows this fetch. */
bool switch_keeps_fetch(struct switch_moment asked, struct switch_moment answered, bool held_here)
{
    return !held_here && asked.round == answered.round && asked.flushes == answered.flushes &&
           answered.now_ms < asked.flush_ms;
}

int64_t switch_fetched_expiry(int64_t asked_ms, int64_t seconds)
{
    if (seconds == -1)
        return INT64_MAX;
    return seconds > 0 && seconds <= UINT32_MAX ? asked_ms + (seconds - 1) * 1000 : asked_ms;
}

/* The controller gives a lost incarnation's debt to another node, and forgets it once that has
 * paid. So what was recorded for it says nothing of the next one's. */
void switch_debt_note(struct switch_debt *debt, uint64_t owed, uint64_t incarnation)
{
    debt->serial += owed != debt->owed || incarnation != debt->incarnation;
    debt->recorded = incarnation == debt->incarnation ? debt->recorded & owed : 0;
    debt->owed = owed;
    debt->incarnation = incarnation;
}

/* Since an earlier report, the node may have said that it has paid, and then come to owe again. */
void switch_debt_hear(struct switch_debt *debt, uint64_t serial)
{
    if (serial == debt->serial)
        debt->recorded = debt->owed;
}

bool switch_may_answer(uint64_t failed, uint64_t owed, uint64_t recorded)
{
    return !(failed & owed & ~recorded);
}
