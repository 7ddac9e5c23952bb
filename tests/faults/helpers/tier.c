/* The schedule: what clients ask, and what goes wrong. */
#include "tests/faults/helpers/tier.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>

#define SCHEDULE_MS 2000
#define PERMIT_MS 300
#define RENEWAL_MS 50
/* Each clock is up to 0.5% fast or slow. */
#define DRIFT_MILLIONTHS 5000
/* Far less than a real fence allows for that. */
#define FENCE_MARGIN_MS 4
#define DEEP_DEBT ((int64_t)COPY_DECLINED_FOR * COPY_UPDATE_COST)

static int64_t below(struct tier *tier, int64_t bound)
{
    return (int64_t)random_below(&tier->random, bound);
}

static struct tier_clock any_clock(struct tier *tier)
{
    return (struct tier_clock){.offset_ms = 10000 + below(tier, 10000),
                               .rate = 1000000 - DRIFT_MILLIONTHS +
                                       below(tier, 2) * 2 * DRIFT_MILLIONTHS};
}

static void renew_permit(struct tier *tier)
{
    tier->owner->permit.until_ms = tier_time(tier, &tier->owner->clock).now_ms + PERMIT_MS;
}

/* With no `values` it starts empty, and each key's miss counts as a new value. */
static void start_owner(struct tier *tier, const uint64_t *values)
{
    struct tier_owner *owner = tier->owner ? tier->owner + 1 : tier->owners;

    tier_trace(tier, "owner %d starts", (int)(owner - tier->owners));
    owner->clock = any_clock(tier);
    owner->permit.wall_lead_max_ms = INT64_MAX;
    owner->running = true;
    for (size_t key = 0; key < TIER_KEYS; key++)
        owner->values[key] = values ? values[key] : ++tier->last_value;
    tier->owner = owner;
    tier->moving = false;
    tier->failover_ms = 0;
    renew_permit(tier);
}

/* The helper starts afresh. The owner keeps one link for it, so it waits for the last to end. */
static void link_helper(struct tier *tier, struct tier_helper *helper)
{
    assert(tier->owner);

    struct tier_lender *lender = &tier->owner->lenders[helper - tier->helpers];

    if (tier->moving || lender->grants.count)
        return;
    tier_trace(tier, "helper %d joins", (int)(helper - tier->helpers));
    for (struct tier_client *each = tier->clients; each < tier->clients + TIER_CLIENTS; each++)
        if (each->helper == helper)
            each->phase = TIER_IDLE;
    *lender = (struct tier_lender){.confirmed = tier->owner->position};
    *helper = (struct tier_helper){.clock = any_clock(tier), .owner = tier->owner};
}

static void upset_helper(struct tier *tier, struct tier_helper *helper)
{
    static const int64_t delays_ms[] = {0, 2, 10, 40, 150, 400};
    int number = (int)(helper - tier->helpers);
    int64_t kind = below(tier, 10);

    if (kind < 5) {
        helper->delay_ms = delays_ms[below(tier, COUNT_OF(delays_ms))];
        tier_trace(tier, "helper %d has a delay of %d ms", number, (int)helper->delay_ms);
    } else if (kind < 8 && tier->now_ms >= helper->clock.frozen_until_ms) {
        helper->clock.frozen_until_ms = tier->now_ms + below(tier, 400);
        helper->clock.paused = below(tier, 2);
        tier_trace(tier, "helper %d is %s until %d ms", number,
                   helper->clock.paused ? "paused" : "frozen", (int)helper->clock.frozen_until_ms);
    } else if (kind == 8) {
        helper->cut = true;
        tier_trace(tier, "the link of helper %d is cut", number);
    } else if (helper->owner) {
        helper->owner->lenders[number].ended = true;
        tier_trace(tier, "the owner finds the link of helper %d broken", number);
    }
}

static void upset_owner(struct tier *tier)
{
    struct tier_owner *owner = tier->owner;
    bool replaceable =
        owner + 1 < tier->owners + TIER_OWNERS && !tier->moving && !tier->failover_ms;
    int64_t kind = below(tier, 4);

    if (kind == 0) {
        owner->clock.frozen_until_ms = tier->now_ms + below(tier, 300);
        tier_trace(tier, "the owner is frozen until %d ms", (int)owner->clock.frozen_until_ms);
    } else if (kind == 1 && replaceable) {
        tier->moving = true;
        tier_trace(tier, "a move begins");
    } else if (kind == 2 && replaceable) {
        int64_t left_ms = owner->permit.until_ms - tier_time(tier, &owner->clock).now_ms;

        tier->failover_ms = tier->now_ms + left_ms + FENCE_MARGIN_MS;
        tier_trace(tier, "the owner is fenced, but still reaches its helpers");
    } else {
        tier_owner_flush(tier, owner);
    }
}

static void change_owner(struct tier *tier)
{
    if (tier->failover_ms && tier->now_ms >= tier->failover_ms) {
        tier->counts->failovers++;
        start_owner(tier, NULL);
    } else if (tier->moving && tier_owner_end_links(tier, tier->owner)) {
        tier->counts->moves++;
        tier->owner->running = false;
        start_owner(tier, tier->owner->values);
    } else if (!tier->failover_ms && tier->now_ms % RENEWAL_MS == 0) {
        renew_permit(tier);
    }
}

static void request(struct tier *tier, struct tier_client *client, int64_t write_odds)
{
    bool writes = below(tier, write_odds) == 0;
    int64_t node = below(tier, TIER_HELPERS + 1);

    *client = (struct tier_client){.key = below(tier, TIER_KEYS), .writes = writes};
    client->least = tier->seen[client->key];
    if (node == TIER_HELPERS) {
        tier_owner_serve(tier, tier->owner, client, writes);
    } else if (tier->helpers[node].owner && !tier->helpers[node].halted) {
        client->helper = &tier->helpers[node];
        client->phase = TIER_AT_HELPER;
    }
}

static void step(struct tier *tier, int64_t write_odds)
{
    struct tier_helper *helper = &tier->helpers[below(tier, TIER_HELPERS)];
    struct tier_client *client = &tier->clients[below(tier, TIER_CLIENTS)];
    bool useless = helper->owner != tier->owner || helper->halted || helper->cut ||
                   helper->owner->lenders[helper - tier->helpers].ended;

    if (useless && below(tier, helper->owner ? 100 : 1) == 0)
        link_helper(tier, helper);
    if (below(tier, 150) == 0)
        upset_helper(tier, helper);
    if (below(tier, 500) == 0)
        upset_owner(tier);
    if (helper->owner && !helper->halted && below(tier, 40) == 0)
        tier_helper_forget(tier, helper, below(tier, TIER_KEYS));
    /* Its store evicts a value. */
    if (below(tier, 40) == 0)
        helper_copy_invalidate(&helper->copies[below(tier, TIER_KEYS)]);
    /* No balance may be unsafe. So keys are declined and tried again within one round trip. */
    if (below(tier, 20) == 0)
        helper->copies[below(tier, TIER_KEYS)].balance = below(tier, 4) ? 0 : -DEEP_DEBT;
    change_owner(tier);
    if (client->phase == TIER_IDLE)
        request(tier, client, write_odds);
    for (struct tier_owner *each = tier->owners; each <= tier->owner; each++)
        tier_owner_step(tier, each);
    for (size_t i = 0; i < TIER_HELPERS; i++)
        tier_helper_step(tier, &tier->helpers[i]);
}

int tier_run(uint64_t seed, bool tracing, struct tier_counts *counts, struct error *error)
{
    struct tier *tier = calloc(1, sizeof *tier);
    int result = 0;

    if (!tier)
        return error_set(error, "out of memory");
    tier->random = random_seeded(seed);
    tier->tracing = tracing;
    tier->counts = counts;
    start_owner(tier, NULL);
    for (int64_t write_odds = 2 << below(tier, 6); !tier->broken && tier->now_ms < SCHEDULE_MS;
         tier->now_ms++)
        step(tier, write_odds);
    if (tier->broken)
        result = error_set(error, "seed %" PRIu64 ", at %" PRId64 " ms: %s", seed, tier->now_ms - 1,
                           tier->broken);
    free(tier);
    return result;
}
