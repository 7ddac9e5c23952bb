/* An owner: it stores values, holds replies, and runs its end of each link. */
#include <sys/param.h>

#include "tests/faults/helpers/tier.h"

/* The promise is 200 ms, and a real worker may take 10 more to notice. */
#define HELD_MAX_MS 190

static void tell(struct tier *tier, struct tier_owner *owner, size_t to,
                 struct tier_message message)
{
    struct tier_helper *helper = &tier->helpers[to];

    if (helper->owner == owner && !owner->lenders[to].ended)
        tier_send(tier, helper, &helper->down, message);
}

/* A bit for each helper that has yet to confirm. */
static uint64_t unconfirmed(const struct tier_owner *owner, struct tier_dependency dependency)
{
    uint64_t bits = 0;

    for (size_t i = 0; i < TIER_HELPERS; i++)
        bits |= (uint64_t)(owner->lenders[i].confirmed < dependency.owed[i]) << i;
    return bits;
}

/* For what is sent to the helper `to`. */
static bool is_met(const struct tier_owner *owner, struct tier_dependency dependency, size_t to)
{
    return !lent_key_awaited(unconfirmed(owner, dependency), (uint64_t)1 << to);
}

static bool may_serve(const struct tier *tier, const struct tier_owner *owner)
{
    struct helper_time time = tier_time(tier, &owner->clock);

    return owner->running && tier->now_ms >= owner->clock.frozen_until_ms &&
           permit_check(&owner->permit, time.wall_ms, time.now_ms) == PERMIT_SERVE;
}

static void change(struct tier *tier, struct tier_owner *owner, unsigned key)
{
    owner->values[key] = ++tier->last_value;
    owner->position++;
    tier_trace(tier, "owner %d stores %d in key %u", (int)(owner - tier->owners),
               (int)tier->last_value, key);
    for (size_t i = 0; i < TIER_HELPERS; i++) {
        struct tier_lender *lender = &owner->lenders[i];

        if (!lender->lent[key] || !lent_key_change(&lender->keys[key]))
            continue;
        tell(tier, owner, i,
             (struct tier_message){.type = RELAY_INVALIDATE,
                                   .key = key,
                                   .sequence = ++lender->sequence,
                                   .position = owner->position,
                                   .flag = lender->keys[key].state == LENT_DUE});
        if (lender->grants.count)
            owner->pending[key].owed[i] = owner->position;
    }
}

static void hold(struct tier_owner *owner, struct tier_client *client)
{
    client->phase = TIER_HELD;
    client->owner = owner;
    client->dependency = owner->pending[client->key];
    client->held_ms = 0;
}

void tier_owner_serve(struct tier *tier, struct tier_owner *owner, struct tier_client *client,
                      bool writes)
{
    if (!may_serve(tier, owner))
        return;
    if (writes)
        change(tier, owner, client->key);
    client->value = owner->values[client->key];
    hold(owner, client);
}

/* The miss that it leaves counts as a value. */
void tier_owner_flush(struct tier *tier, struct tier_owner *owner)
{
    for (unsigned key = 0; key < TIER_KEYS && may_serve(tier, owner); key++)
        change(tier, owner, key);
}

static void serve_call(struct tier *tier, struct tier_owner *owner, struct tier_lender *lender,
                       const struct tier_message *call)
{
    struct tier_client *client = &tier->clients[call->client];

    if (client->phase != TIER_CALLING)
        return;
    if (!may_serve(tier, owner)) {
        client->phase = TIER_IDLE;
    } else if (call->flag && lender->lent[call->key] &&
               lent_key_is_current(&lender->keys[call->key], call->sequence)) {
        tier->counts->vouched++;
        hold(owner, client);
    } else {
        tier_owner_serve(tier, owner, client, call->writes);
    }
}

static void hear(struct tier *tier, struct tier_owner *owner, size_t from,
                 struct tier_message message)
{
    struct tier_lender *lender = &owner->lenders[from];

    if (message.type == RELAY_END) {
        lender->grants = (struct helper_grants){0};
        lender->ended = true;
    } else if (lender->ended) {
        return;
    } else if (message.type == RELAY_ASK) {
        message.type = RELAY_GRANT;
        message.sequence = lender->sequence;
        if (owner->running)
            message.count = helper_grants_give(&lender->grants, owner->position, &owner->permit,
                                               INT64_MAX, tier_time(tier, &owner->clock));
        tell(tier, owner, from, message);
    } else if (message.type == RELAY_FETCH) {
        lender->lent[message.key] = true;
        lent_key_fetch(&lender->keys[message.key], message.ticket);
    } else if (message.type == RELAY_FORGET) {
        lender->lent[message.key] = false;
        lender->keys[message.key] = (struct lent_key){0};
    } else if (message.type == RELAY_USED) {
        lent_key_note_reads(&lender->keys[message.key], message.count);
    } else if (message.type == RELAY_CONFIRM) {
        lender->confirmed = MAX(lender->confirmed, message.position);
    } else {
        serve_call(tier, owner, lender, &message);
    }
}

static void send_values(struct tier *tier, struct tier_owner *owner, size_t to)
{
    struct tier_lender *lender = &owner->lenders[to];

    for (unsigned key = 0; key < TIER_KEYS && may_serve(tier, owner); key++) {
        bool settled = is_met(owner, owner->pending[key], to);

        /* A value waits while the link has no room. */
        if (!lender->lent[key] || lender->keys[key].state != LENT_DUE ||
            random_below(&tier->random, 3))
            continue;
        lent_key_send(&lender->keys[key], ++lender->sequence);
        tell(tier, owner, to,
             (struct tier_message){.type = RELAY_VALUE,
                                   .key = key,
                                   .sequence = lender->sequence,
                                   .ticket = lender->keys[key].ticket,
                                   .value = owner->values[key],
                                   .flag = settled});
        if (settled)
            continue;
        lender->unsettled = lender->sequence;
        for (size_t i = 0; i < TIER_HELPERS; i++)
            lender->settling.owed[i] = MAX(lender->settling.owed[i], owner->pending[key].owed[i]);
    }
    if (lender->unsettled && is_met(owner, lender->settling, to)) {
        tell(tier, owner, to,
             (struct tier_message){.type = RELAY_SETTLED, .sequence = lender->unsettled});
        lender->unsettled = 0;
    }
}

static void release(struct tier *tier, struct tier_owner *owner, struct tier_client *client)
{
    bool met = client->helper ? is_met(owner, client->dependency, client->helper - tier->helpers)
                              : !unconfirmed(owner, client->dependency);

    if (!met) {
        if (++client->held_ms > HELD_MAX_MS && !tier->broken)
            tier->broken = "slow write";
    } else if (client->helper) {
        client->phase = TIER_CALLING;
        tell(tier, owner, client->helper - tier->helpers,
             (struct tier_message){.type = RELAY_ANSWER, .client = client - tier->clients});
    } else {
        tier_reply(tier, client);
    }
}

void tier_owner_step(struct tier *tier, struct tier_owner *owner)
{
    struct tier_message message;

    if (tier->now_ms < owner->clock.frozen_until_ms)
        return;
    for (size_t i = 0; i < TIER_HELPERS; i++) {
        struct tier_helper *helper = &tier->helpers[i];
        struct tier_lender *lender = &owner->lenders[i];

        while (helper->owner == owner && tier_receive(tier, &helper->up, &message))
            hear(tier, owner, i, message);

        uint64_t lapsed =
            helper_grants_lapse(&lender->grants, tier_time(tier, &owner->clock).now_ms);

        lapsed = MIN(lapsed, owner->position);
        for (unsigned key = 0; key < TIER_KEYS; key++)
            tier->counts->lapsed += lender->confirmed < owner->pending[key].owed[i] &&
                                    owner->pending[key].owed[i] <= lapsed;
        lender->confirmed = MAX(lender->confirmed, lapsed);
        send_values(tier, owner, i);
    }
    for (struct tier_client *each = tier->clients; each < tier->clients + TIER_CLIENTS; each++)
        if (each->phase == TIER_HELD && each->owner == owner)
            release(tier, owner, each);
}

bool tier_owner_end_links(struct tier *tier, struct tier_owner *owner)
{
    bool done = true;

    for (size_t i = 0; i < TIER_HELPERS; i++) {
        tell(tier, owner, i, (struct tier_message){.type = RELAY_END});
        owner->lenders[i].ended = true;
        done &= !owner->lenders[i].grants.count;
    }
    return done;
}
