/* Carries out what cacheagent/rules decides, and runs a move's connection. */
#include <inttypes.h>

#include "tests/faults/world.h"

#define STALL_MS 4000
#define ASK_MS 300
#define COPY_MS 800

static void end_move(struct world *world, struct sim_copy *copy, bool moved)
{
    network_close(world, copy->move_socket);
    network_send(world, copy->ordered_on,
                 &(struct sim_message){
                     .kind = MESSAGE_MOVE, .reply = true, .id = copy->order, .refused = !moved},
                 0);
    copy->move_socket = copy->ordered_on = NULL;
}

static void ask_target(struct world *world, unsigned host, const struct owner_block_set *owner_set)
{
    struct sim_copy *copy = &world->agents[host].copies[owner_set->index];
    struct sim_message question = {
        .kind = MESSAGE_RESOLVE,
        .incarnation = owner_set->peer_incarnation,
        .move = {.index = owner_set->index, .new_epoch = owner_set->new_epoch}};

    if (copy->move_socket->open)
        agent_request_poll(world, host);
    network_close(world, copy->move_socket);
    network_send(world, network_connect(world, host, agent_named(owner_set->peer)), &question, 0);
    copy->give_up_at = host_clock(world, host) + ASK_MS;
}

static void say(struct world *world, const struct sim_copy *copy, enum message_kind kind)
{
    network_send(world, copy->move_socket,
                 &(struct sim_message){.kind = kind, .value = copy->value}, 0);
}

void agent_do(struct world *world, unsigned host, struct owner_block_set *owner_set,
              enum owner_action action)
{
    static const char *const names[] = {"",    "start",  "drop",    "cut",       "commit",
                                        "ask", "resume", "release", "say ready", "take over"};
    struct sim_copy *copy;

    if (action == OWNER_DO_NOTHING)
        return;
    TRACE(world, "%c: %s block set %u, epoch %" PRIu64 ", new %" PRIu64, 'a' + host, names[action],
          owner_set->index, owner_set->epoch, owner_set->new_epoch);
    copy = &world->agents[host].copies[owner_set->index];
    copy->owner_set = owner_set;
    if (action == OWNER_DO_START || action == OWNER_DO_RESUME || action == OWNER_DO_TAKE_OVER)
        copy->started = true;
    else if (action == OWNER_DO_CUT || action == OWNER_DO_DROP)
        copy->started = false;
    /* A source ends its helpers' leases before the cut. */
    if (action == OWNER_DO_CUT)
        world->lent[owner_set->index].until = 0;
    if (action == OWNER_DO_START || action == OWNER_DO_TAKE_OVER)
        copy->lends = false;
    if (action == OWNER_DO_CUT)
        say(world, copy, MESSAGE_LAST_CHANGES);
    else if (action == OWNER_DO_SAY_READY)
        say(world, copy, MESSAGE_READY);
    else if (action == OWNER_DO_COMMIT)
        say(world, copy, MESSAGE_COMMIT);
    else if (action == OWNER_DO_ASK)
        ask_target(world, host, owner_set);
    else if (action == OWNER_DO_TAKE_OVER)
        say(world, copy, MESSAGE_TAKEN);
    if (!owner_in_move(owner_set))
        end_move(world, copy, action == OWNER_DO_RELEASE);
    if (action == OWNER_DO_START || owner_set->state == BLOCK_SET_NONE)
        copy->value = 0;
    if (action == OWNER_DO_START && owner_set->copy && owner_set->copy->approved) {
        TRACE(world, "%c: promote the copy of block set %u", 'a' + host, owner_set->index);
        copy->value = copy->fed_value;
        world->counts->promotions++;
    }
    log_note(world, host, owner_set, action);
    if (action == OWNER_DO_CUT)
        world->strike_in_cut = false;
    world->counts->logged_copies +=
        action == OWNER_DO_TAKE_OVER && copy->takes_copy && world->logs[host].on;
    world->counts->moves += action == OWNER_DO_TAKE_OVER;
    agent_review_standby(world, host, owner_set);
}

void agent_handle(struct world *world, unsigned host, uint32_t index, enum owner_event event)
{
    struct owner *owner = &world->agents[host].owner;
    struct owner_block_set *owner_set = owner_find(owner, index);

    if (!owner_set)
        return;
    agent_do(world, host, owner_set,
             owner_handle(owner, owner_set, event, host_clock(world, host)));
    if (owner_set->cut_waits)
        agent_review_standby(world, host, owner_set);
}

static struct sim_copy *begin(struct world *world, struct sim_socket *move_socket,
                              const struct owner_block_set *owner_set)
{
    struct sim_copy *copy = &world->agents[move_socket->host].copies[owner_set->index];

    TRACE(world, "%c: %s block set %u, new epoch %" PRIu64, 'a' + move_socket->host,
          owner_claim_state(owner_set), owner_set->index, owner_set->new_epoch);
    copy->owner_set = owner_set;
    copy->move_socket = move_socket;
    copy->give_up_at = host_clock(world, move_socket->host) + STALL_MS;
    move_socket->moving = true;
    move_socket->index = owner_set->index;
    return copy;
}

int agent_send(struct world *world, struct sim_socket *ordered_on, const struct sim_message *order)
{
    unsigned host = ordered_on->host;
    struct owner *owner = &world->agents[host].owner;
    struct sim_message offer = {
        .kind = MESSAGE_OFFER, .move = order->move, .incarnation = order->move.peer_incarnation};
    struct error error;
    struct owner_block_set *owner_set =
        owner_send(owner, &order->move, host_clock(world, host), &error);
    struct sim_copy *copy;

    if (!owner_set) {
        TRACE(world, "%c refuses to send: %s", 'a' + host, error.text);
        return -1;
    }
    copy = begin(world, network_connect(world, host, agent_named(order->move.peer)), owner_set);
    copy->ordered_on = ordered_on;
    copy->order = order->id;
    offer.move.peer[0] = owner->lease.name[0];
    offer.move.peer_incarnation = owner->lease.incarnation;
    network_send(world, copy->move_socket, &offer, 0);
    return 0;
}

static void check_offer(struct world *world, struct sim_socket *end,
                        const struct sim_message *offer)
{
    struct error error;
    struct owner_block_set *owner_set =
        owner_receive(&world->agents[end->host].owner, &offer->move, offer->incarnation,
                      host_clock(world, end->host), &error);

    if (!owner_set) {
        TRACE(world, "%c refuses to receive: %s", 'a' + end->host, error.text);
        network_close(world, end);
        return;
    }

    struct sim_copy *copy = begin(world, end, owner_set);

    /* The log gets the copy's items now, and its changes by the take-over. */
    if ((copy->takes_copy = owner_set->copy && owner_set->copy->witnesses.count &&
                            copy->fed_socket && copy->fed_socket->open))
        copy->value = copy->fed_value;
    log_note(world, end->host, owner_set, OWNER_DO_NOTHING);
    network_send(world, end, &(struct sim_message){.kind = MESSAGE_CAUGHT_UP},
                 draw(world, 2) ? (int64_t)draw(world, COPY_MS) : 0);
}

/* The last changes come by the standby's link, and the copy is none from then on. False if it has
 * ended. */
static bool take_copy(struct world *world, unsigned host, uint32_t index)
{
    struct sim_agent *agent = &world->agents[host];
    struct owner_block_set *owner_set = owner_find(&agent->owner, index);

    if (!owner_set->copy || !agent->copies[index].fed_socket->open)
        return false;
    standby_lose_link(&agent->owner, owner_set, true);
    agent_review_standby(world, host, owner_set);
    return true;
}

void agent_follow_move(struct world *world, struct sim_socket *end,
                       const struct sim_message *message)
{
    static const enum owner_event events[] = {
        [MESSAGE_END] = OWNER_BROKEN,           [MESSAGE_CAUGHT_UP] = OWNER_COPIED,
        [MESSAGE_LAST_CHANGES] = OWNER_REBUILT, [MESSAGE_READY] = OWNER_HEARD_READY,
        [MESSAGE_COMMIT] = OWNER_HEARD_COMMIT,  [MESSAGE_TAKEN] = OWNER_HEARD_TAKEN,
    };

    if (message->kind == MESSAGE_OFFER) {
        check_offer(world, end, message);
        return;
    }
    if (message->kind == MESSAGE_LAST_CHANGES) {
        struct sim_copy *copy = &world->agents[end->host].copies[end->index];

        if (copy->takes_copy && !take_copy(world, end->host, end->index)) {
            agent_handle(world, end->host, end->index, OWNER_BROKEN);
            return;
        }
        copy->value = message->value;
    }
    agent_handle(world, end->host, end->index, events[message->kind]);
}
