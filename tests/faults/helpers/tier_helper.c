/* A helper: it keeps its lease and its copies, and answers its clients' reads. */
#include "tests/faults/helpers/tier.h"

#define REPORTED_READS_MAX 8
#define VALUE_BYTES 100

static void tell(struct tier *tier, struct tier_helper *helper, struct tier_message message)
{
    tier_send(tier, helper, &helper->up, message);
}

void tier_helper_forget(struct tier *tier, struct tier_helper *helper, unsigned key)
{
    if (!helper->held[key] || helper->copies[key].state == COPY_AWAITED)
        return;
    helper->held[key] = false;
    tell(tier, helper, (struct tier_message){.type = RELAY_FORGET, .key = key});
}

static void call(struct tier *tier, struct tier_helper *helper, struct tier_client *client,
                 bool has_reply)
{
    client->phase = TIER_CALLING;
    tell(tier, helper,
         (struct tier_message){.type = RELAY_CALL,
                               .client = client - tier->clients,
                               .key = client->key,
                               .sequence = helper->heard,
                               .writes = client->writes,
                               .flag = has_reply});
}

static void read_key(struct tier *tier, struct tier_helper *helper, struct tier_client *client)
{
    struct helper_copy *copy = &helper->copies[client->key];
    bool leased = helper_lease_holds(&helper->lease, tier_time(tier, &helper->clock));

    if (!helper->held[client->key])
        *copy = (struct helper_copy){0};
    helper->held[client->key] = true;
    client->value = helper->values[client->key];
    client->unsettled = copy->unsettled;
    switch (helper_copy_read(copy, leased, helper->settled, &helper->tickets)) {
    case COPY_ANSWER:
        helper_copy_note_read(copy);
        tier->counts->answered++;
        tier_reply(tier, client);
        break;
    case COPY_ANSWER_WHEN_SETTLED:
        helper_copy_note_read(copy);
        client->phase = TIER_SETTLING;
        break;
    case COPY_ANSWER_IF_CURRENT:
        helper_copy_note_read(copy);
        call(tier, helper, client, true);
        break;
    case COPY_FETCH:
        tell(
            tier, helper,
            (struct tier_message){.type = RELAY_FETCH, .key = client->key, .ticket = copy->ticket});
        break;
    case COPY_WAIT:
        break;
    case COPY_PASS_ON:
        call(tier, helper, client, false);
        break;
    }
}

static void serve(struct tier *tier, struct tier_helper *helper)
{
    for (struct tier_client *each = tier->clients; each < tier->clients + TIER_CLIENTS; each++) {
        if (each->helper == helper && each->phase == TIER_AT_HELPER) {
            if (each->writes)
                call(tier, helper, each, false);
            else
                read_key(tier, helper, each);
        } else if (each->helper == helper && each->phase == TIER_SETTLING &&
                   each->unsettled <= helper->settled) {
            tier->counts->settled++;
            tier_reply(tier, each);
        }
    }
}

static void hear(struct tier *tier, struct tier_helper *helper, const struct tier_message *message)
{
    struct helper_copy *copy = &helper->copies[message->key];

    if (message->type == RELAY_GRANT) {
        helper->heard = message->sequence;
        helper_lease_extend(&helper->lease, message->asked, (int64_t)message->count);
    } else if (message->type == RELAY_VALUE) {
        helper->heard = message->sequence;
        if (helper->held[message->key] &&
            helper_copy_fill(copy, message->ticket, message->sequence, message->flag, VALUE_BYTES))
            helper->values[message->key] = message->value;
        serve(tier, helper);
    } else if (message->type == RELAY_INVALIDATE) {
        helper->heard = message->sequence;
        if (helper->held[message->key] && !helper_copy_change(copy, message->flag)) {
            tier->counts->declined++;
            tell(tier, helper, (struct tier_message){.type = RELAY_FORGET, .key = message->key});
        }
        tier->counts->pushed += message->flag;
        tell(tier, helper,
             (struct tier_message){.type = RELAY_CONFIRM, .position = message->position});
    } else if (message->type == RELAY_SETTLED) {
        helper->settled = message->sequence;
    } else if (message->type == RELAY_ANSWER) {
        tier_reply(tier, &tier->clients[message->client]);
    } else {
        helper->halted = true;
        tell(tier, helper, (struct tier_message){.type = RELAY_END});
    }
}

/* Clients come first: a worker that wakes may well look at their sockets before its link's. */
void tier_helper_step(struct tier *tier, struct tier_helper *helper)
{
    struct helper_time time = tier_time(tier, &helper->clock);
    struct tier_message message;

    if (tier->now_ms < helper->clock.frozen_until_ms) {
        helper->clock.offset_ms -= helper->clock.paused;
        return;
    }
    if (!helper->owner || helper->halted)
        return;
    serve(tier, helper);
    while (!helper->halted && tier_receive(tier, &helper->down, &message))
        hear(tier, helper, &message);
    if (helper->halted || time.now_ms < helper->ask_ms)
        return;
    helper->ask_ms = time.now_ms + HELPER_ASK_MS;
    tell(tier, helper, (struct tier_message){.type = RELAY_ASK, .asked = time});
    tell(tier, helper,
         (struct tier_message){.type = RELAY_USED,
                               .key = random_below(&tier->random, TIER_KEYS),
                               .count = random_below(&tier->random, REPORTED_READS_MAX)});
}
