#include "cacheagent/rules/helper_lease.h"

#include <string.h>
#include <sys/param.h>

void helper_lease_extend(struct helper_lease *lease, struct helper_time asked, int64_t granted_ms)
{
    if (granted_ms > 0 && asked.now_ms + granted_ms > lease->until.now_ms)
        lease->until = (struct helper_time){asked.now_ms + granted_ms, asked.wall_ms + granted_ms};
}

/* The node's own clock stands still while a virtual machine is paused. On waking, the helper would
 * answer from copies that the owner has long since given up on, but the wall clock has moved on. */
bool helper_lease_holds(const struct helper_lease *lease, struct helper_time time)
{
    return time.now_ms < lease->until.now_ms && time.wall_ms < lease->until.wall_ms;
}

/* Once the owner's permit has ended, another node may take writes that this helper never hears of.
 */
int64_t helper_grants_give(struct helper_grants *grants, uint64_t position,
                           const struct permit *permit, int64_t flush_ms, struct helper_time time)
{
    if (permit_check(permit, time.wall_ms, time.now_ms) != PERMIT_SERVE)
        return 0;

    int64_t limit_ms = MIN(permit_until(permit), flush_ms);
    int64_t until_ms = MIN(time.now_ms + HELPER_LEASE_MS + HELPER_MARGIN_MS, limit_ms);

    helper_grants_lapse(grants, time.now_ms);

    bool joins_last = grants->count && grants->each[grants->count - 1].position == position;

    if (until_ms <= time.now_ms + HELPER_MARGIN_MS ||
        (!joins_last && grants->count == HELPER_GRANTS_MAX))
        return 0;
    if (!joins_last) {
        grants->each[grants->count].position = position;
        grants->each[grants->count++].until_ms = until_ms;
    } else if (until_ms > grants->each[grants->count - 1].until_ms) {
        grants->each[grants->count - 1].until_ms = until_ms;
    }
    return until_ms - time.now_ms - HELPER_MARGIN_MS;
}

/* A change waits only for the grants that came before it. So a helper that keeps asking, but is
 * slow to confirm, delays a write no longer than one that is dead. */
uint64_t helper_grants_lapse(struct helper_grants *grants, int64_t now_ms)
{
    size_t over = 0;

    while (over < grants->count && now_ms >= grants->each[over].until_ms)
        over++;
    grants->count -= over;
    if (over)
        memmove(grants->each, grants->each + over, grants->count * sizeof grants->each[0]);
    return grants->count ? grants->each[0].position : UINT64_MAX;
}
