/*
 * For how long a helper may answer from its copies, and how long the owner must therefore wait for
 * it. The helper asks often, and the owner grants. Their link keeps its order, so a helper that has
 * a grant has also heard of every change before it. Pure: time is passed in.
 */
#ifndef NAL_RULES_HELPER_LEASE_H
#define NAL_RULES_HELPER_LEASE_H

#include "cacheagent/rules/permit.h"

/* With the margin, and two idle rounds of the owner's worker, this stays below 200 ms. */
#define HELPER_LEASE_MS 160
/* Covers the rounding of both clocks, and rates that differ by 1%. */
#define HELPER_MARGIN_MS 5
#define HELPER_ASK_MS 20
#define HELPER_GRANTS_MAX 16

/* A moment on both of a node's clocks. */
struct helper_time {
    int64_t now_ms;
    int64_t wall_ms;
};

/* The helper's side. All zero permits nothing. */
struct helper_lease {
    struct helper_time until;
};

/* The lease counts from when it was `asked` for, so a late grant cannot lengthen it. */
void helper_lease_extend(struct helper_lease *lease, struct helper_time asked, int64_t granted_ms);
/* Call it after the request has been read. */
bool helper_lease_holds(const struct helper_lease *lease, struct helper_time time);

/* The owner's side: the grants that may still be in force, oldest first. All zero is none. */
struct helper_grants {
    size_t count;
    struct {
        uint64_t position; /* of the last change that was reported before it */
        int64_t until_ms;
    } each[HELPER_GRANTS_MAX];
};

/* Returns the milliseconds to grant, perhaps 0. `time` was read after the helper's question.
 * `flush_ms` is when a delayed flush is due. */
int64_t helper_grants_give(struct helper_grants *grants, uint64_t position,
                           const struct permit *permit, int64_t flush_ms, struct helper_time time);
/* Up to which position the changes need no confirmation any more, because the helper has either
 * heard of them or lost its lease. UINT64_MAX if it has no lease at all. */
uint64_t helper_grants_lapse(struct helper_grants *grants, int64_t now_ms);

#endif
