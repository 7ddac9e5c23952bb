/*
 * Standbys at the agents: the link that feeds a copy, the writes that wait for it, and the calls
 * that arm and revoke it. One write at a time waits. What was on its way to a standby is lost when
 * the owner ends, as on any connection here.
 */
#include <inttypes.h>

#include "tests/faults/world.h"

#define LATE_MS 150
#define ASK_AGAIN_MS 300
#define FILL_MS 800
#define WRITE_EVERY_MS 1500

static struct sim_feed *feed_of(struct world *world, unsigned host, uint32_t index)
{
    return &world->agents[host].copies[index].feed;
}

static void acknowledge(struct world *world, unsigned host, uint32_t index)
{
    struct sim_feed *feed = feed_of(world, host, index);

    if (feed->unconfirmed)
        invariants_acknowledge(world, index, feed->unconfirmed,
                               host_clock(world, host) - feed->written_at);
    feed->unconfirmed = 0;
}

static void send_write(struct world *world, unsigned host, uint32_t index)
{
    struct sim_copy *copy = &world->agents[host].copies[index];

    copy->feed.written_at = host_clock(world, host);
    network_send(world, copy->feed.socket,
                 &(struct sim_message){.kind = MESSAGE_CHANGE, .value = copy->value}, 0);
}

bool agent_may_write(struct world *world, unsigned host, uint32_t index)
{
    const struct sim_feed *feed = feed_of(world, host, index);

    return !feed->waited_for ||
           (!feed->unconfirmed && host_clock(world, host) >= feed->written_at + WRITE_EVERY_MS);
}

bool agent_hold_write(struct world *world, unsigned host, uint32_t index)
{
    struct sim_copy *copy = &world->agents[host].copies[index];

    if (!copy->feed.waited_for)
        return false;
    copy->feed.unconfirmed = copy->value;
    send_write(world, host, index);
    world_wake(world, host, copy->feed.written_at + LATE_MS);
    return true;
}

static void send_revocations(struct world *world, unsigned host, const struct owner_block_set *set)
{
    const struct owner *owner = &world->agents[host].owner;
    struct sim_message call = {.kind = MESSAGE_REVOKE,
                               .id = owner->controller.greeted,
                               .incarnation = owner->lease.incarnation,
                               .copy = set->standby->id};

    for (unsigned other = 0; other < world->agent_count; other++)
        if (standby_wants_record(owner, set, agent_name(other)))
            network_send(world, network_connect(world, host, other), &call, 0);
    if (standby_wants_record(owner, set, ""))
        agent_tell_controller(world, host, &call);
}

static void send_arming(struct world *world, unsigned host, const struct standby_source *source)
{
    struct sim_message call = {.kind = MESSAGE_ARM,
                               .id = source->serial,
                               .copy = source->id,
                               .count = source->offered.count};

    for (size_t i = 0; i < call.count; i++)
        call.witnesses[i] = source->offered.each[i].id;
    network_send(world, network_connect(world, host, agent_named(source->id.peer)), &call, 0);
}

static void make_calls(struct world *world, unsigned host, const struct owner_block_set *set)
{
    struct sim_feed *feed = feed_of(world, host, set->index);
    bool ending = set->standby->state == STANDBY_ENDING;
    uint64_t subject = ending ? UINT64_MAX : set->standby->serial;

    if (!ending && !standby_wants_arming(set))
        return;
    if (subject != feed->asked_about || host_clock(world, host) >= feed->ask_again_at) {
        feed->asked_about = subject;
        feed->ask_again_at = host_clock(world, host) + ASK_AGAIN_MS;
        if (ending)
            send_revocations(world, host, set);
        else
            send_arming(world, host, set->standby);
    }
    world_wake(world, host, feed->ask_again_at);
}

void agent_review_standby(struct world *world, unsigned host, struct owner_block_set *set)
{
    struct owner *owner = &world->agents[host].owner;
    struct sim_copy *copy = &world->agents[host].copies[set->index];
    uint64_t claims_version = owner->claims_version;
    enum standby_action action;

    if (!set->standby && !set->copy)
        return;
    if (copy->feed.unconfirmed && host_clock(world, host) >= copy->feed.written_at + LATE_MS)
        standby_end(owner, set);
    else if (copy->feed.unconfirmed)
        world_wake(world, host, copy->feed.written_at + LATE_MS);
    while ((action = standby_review(owner, set, host_clock(world, host)))) {
        TRACE(world, "%c: %s the copy of block set %u", 'a' + host,
              action == STANDBY_DO_DISCARD ? "discard" : "release", set->index);
        if (action == STANDBY_DO_DISCARD) {
            network_close(world, copy->fed_socket);
            copy->fed_socket = NULL;
            continue;
        }
        if (copy->started && copy->value >= copy->feed.unconfirmed)
            acknowledge(world, host, set->index);
        network_close(world, copy->feed.socket);
        copy->feed = (struct sim_feed){0};
        if (claims_version != owner->claims_version)
            agent_request_poll(world, host);
    }
    if (set->standby)
        make_calls(world, host, set);
    else if (set->cut_waits)
        agent_handle(world, host, set->index, OWNER_COPIED);
}

static void begin(struct world *world, unsigned host, const struct sim_copy_claim *order)
{
    struct owner *owner = &world->agents[host].owner;
    struct sim_message offer = {.kind = MESSAGE_COPY_OFFER,
                                .incarnation = order->incarnation,
                                .copy = {order->index,
                                         order->epoch,
                                         order->number,
                                         {(char)('a' + order->node)},
                                         order->incarnation}};
    struct sim_socket *socket;
    struct error refused;

    if (!standby_begin(owner, &offer.copy, host_clock(world, host), &refused))
        return;
    TRACE(world, "%c: copy %" PRIu64 " of block set %u to %c", 'a' + host, order->number,
          order->index, 'a' + order->node);
    socket = feed_of(world, host, order->index)->socket = network_connect(world, host, order->node);
    socket->feeding = true;
    socket->index = order->index;
    offer.copy.peer[0] = owner->lease.name[0];
    offer.copy.peer_incarnation = owner->lease.incarnation;
    network_send(world, socket, &offer, 0);
}

static void record(struct world *world, unsigned host, uint32_t index, uint64_t number)
{
    agent_review_standby(
        world, host,
        must(standby_record(&world->agents[host].owner, index, number, &world->broken)));
}

void agent_follow_copy_orders(struct world *world, unsigned host, const struct sim_message *call)
{
    struct owner *owner = &world->agents[host].owner;

    for (const struct sim_copy_claim *order = call->copies; order < call->copies + call->copy_count;
         order++) {
        struct owner_block_set *set = owner_find(owner, order->index);

        if (call->kind == MESSAGE_BEGIN_COPIES) {
            begin(world, host, order);
        } else if (call->kind == MESSAGE_DISCARD) {
            record(world, host, order->index, order->number);
        } else if (set && set->standby && set->standby->id.number == order->number) {
            standby_end(owner, set);
            agent_review_standby(world, host, set);
        }
    }
}

static void accept_offer(struct world *world, struct sim_socket *end,
                         const struct sim_message *offer)
{
    struct sim_agent *agent = &world->agents[end->host];
    struct owner_block_set *set = owner_find(&agent->owner, offer->copy.index);
    struct error refused;

    standby_make_way(&agent->owner, &offer->copy);
    if (set)
        agent_review_standby(world, end->host, set);
    if (!standby_accept(&agent->owner, &offer->copy, offer->incarnation, &refused)) {
        TRACE(world, "%c refuses a copy: %s", 'a' + end->host, refused.text);
        network_close(world, end);
        return;
    }
    end->feeding = true;
    end->index = offer->copy.index;
    agent->copies[end->index].fed_socket = end;
    agent->copies[end->index].fed_value = 0;
    network_send(world, end, &(struct sim_message){.kind = MESSAGE_CAUGHT_UP},
                 draw(world, 2) ? (int64_t)draw(world, FILL_MS) : 0);
}

static void follow_as_standby(struct world *world, struct sim_socket *end,
                              const struct sim_message *message)
{
    struct sim_agent *agent = &world->agents[end->host];

    if (message->kind == MESSAGE_END) {
        network_close(world, end);
        standby_lose_link(&agent->owner, owner_find(&agent->owner, end->index), false);
        return;
    }
    agent->copies[end->index].fed_value = message->value;
    network_send(world, end,
                 &(struct sim_message){.kind = MESSAGE_CONFIRM, .value = message->value}, 0);
}

static void follow_as_owner(struct world *world, struct sim_socket *end,
                            const struct sim_message *message)
{
    struct owner *owner = &world->agents[end->host].owner;
    struct owner_block_set *set = owner_find(owner, end->index);
    struct sim_feed *feed = feed_of(world, end->host, end->index);

    if (message->kind == MESSAGE_END) {
        network_close(world, end);
        standby_end(owner, set);
    } else if (message->kind == MESSAGE_CAUGHT_UP) {
        feed->waited_for = true;
        send_write(world, end->host, end->index);
    } else {
        standby_note_whole(set);
        if (message->value == feed->unconfirmed)
            acknowledge(world, end->host, end->index);
    }
}

static void answer(struct world *world, struct sim_socket *end, struct sim_message reply)
{
    struct owner *owner = &world->agents[end->host].owner;
    struct witnesses witnesses = {.count = reply.count};
    struct error fenced;

    for (size_t i = 0; i < reply.count; i++)
        witnesses.each[i].id = reply.witnesses[i];
    if (reply.kind == MESSAGE_ARM)
        reply.refused =
            !standby_arm(owner, reply.copy.index, reply.copy.number, reply.id, &witnesses);
    else if (!(reply.refused = standby_check_revoker(owner, agent_name(end->peer->host),
                                                     reply.incarnation, &fenced) < 0))
        record(world, end->host, reply.copy.index, reply.copy.number);
    reply.reply = true;
    network_send(world, end, &reply, 0);
    end->open = false;
}

static void hear(struct world *world, struct sim_socket *end, const struct sim_message *reply)
{
    struct owner *owner = &world->agents[end->host].owner;
    struct owner_block_set *set = owner_find(owner, reply->copy.index);
    bool of_agent = end->peer->host < AGENTS_MAX;

    if (of_agent)
        network_close(world, end);
    if (!set->standby || set->standby->id.number != reply->copy.number)
        return;
    if (reply->kind == MESSAGE_REVOKE && !reply->refused) {
        TRACE(world, "%c: host %u has recorded the copy of block set %u as revoked",
              'a' + end->host, end->peer->host, set->index);
        standby_hear_recorded(set, reply->copy.number, of_agent ? agent_name(end->peer->host) : "",
                              reply->id);
        world->counts->revocations++;
    } else if (reply->kind == MESSAGE_ARM && reply->refused) {
        standby_end(owner, set);
    } else if (reply->kind == MESSAGE_ARM) {
        standby_hear_armed(owner, set, reply->copy.number, reply->id);
    }
}

bool agent_follow_standby(struct world *world, struct sim_socket *end,
                          const struct sim_message *message)
{
    struct sim_agent *agent = &world->agents[end->host];
    uint32_t index = end->feeding ? end->index : message->copy.index;

    if (message->kind == MESSAGE_COPY_OFFER)
        accept_offer(world, end, message);
    else if (end->feeding && end == agent->copies[index].fed_socket)
        follow_as_standby(world, end, message);
    else if (end->feeding)
        follow_as_owner(world, end, message);
    else if (message->kind != MESSAGE_ARM && message->kind != MESSAGE_REVOKE)
        return false;
    else if (message->reply)
        hear(world, end, message);
    else
        answer(world, end, *message);
    if (owner_find(&agent->owner, index))
        agent_review_standby(world, end->host, owner_find(&agent->owner, index));
    return true;
}

void agent_claim_copies(const struct owner *owner, struct sim_message *reply)
{
    for (size_t i = 0; i < owner->count; i++) {
        const struct owner_block_set *set = owner->sets[i];
        const struct standby_source *source = set->standby;

        if (source)
            reply->copies[reply->copy_count++] = (struct sim_copy_claim){
                set->index, agent_named(source->id.peer), .number = source->id.number,
                .state = source->state == STANDBY_ENDING ? COPY_ENDING
                         : source->armed.count           ? COPY_READY
                                                         : COPY_FILLING};
        else if (set->copy)
            reply->copies[reply->copy_count++] =
                (struct sim_copy_claim){set->index, .number = set->copy->id.number};
    }
}

void agent_testify(const struct owner *owner, struct sim_message *reply)
{
    for (size_t i = 0; i < owner->count; i++)
        reply->copies[reply->copy_count++] = (struct sim_copy_claim){
            owner->sets[i]->index, .number = standby_recorded(owner, owner->sets[i]->index)};
}
