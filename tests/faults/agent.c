/* An agent's life, its timer, and its questions to other agents. */
#include "tests/faults/world.h"

#define TICK_MS (LEASE_MS / 8)

void agent_start(struct world *world, unsigned host)
{
    struct sim_agent *agent = &world->agents[host];

    *agent = (struct sim_agent){.owner.lease.name = {(char)('a' + host)}, .listed = agent->listed};
    world->hosts[host].running = true;
    lease_compare_clocks(&agent->owner.lease, host_clock(world, host), host_wall_clock(world, host),
                         host_clock(world, host));
    link_damping_start(&agent->link, !world->hosts[host].no_carrier, host_clock(world, host));
    log_start(world, host);
    TRACE(world, "%c starts", 'a' + host);
}

void agent_kill(struct world *world, unsigned host)
{
    struct sim_agent *agent = &world->agents[host];

    if (!world->hosts[host].running)
        return;
    invariants_note_end(world, host);
    world->hosts[host].running = world->hosts[host].frozen = world->hosts[host].paused = false;
    world->hosts[host].wake_at = NEVER;
    network_close_host(world, host);
    owner_free(&agent->owner);
    *agent = (struct sim_agent){.listed = agent->listed};
    TRACE(world, "%c ends", 'a' + host);
}

void agent_review(struct world *world, unsigned host)
{
    struct owner *owner = &world->agents[host].owner;

    permit_follow(&world->agents[host].permit, &owner->lease);
    if (world->agents[host].incarnation != owner->lease.incarnation)
        invariants_expose(world, host);
    world->agents[host].incarnation = owner->lease.incarnation;
    for (size_t i = 0; i < owner->count; i++) {
        agent_do(world, host, owner->sets[i],
                 owner_review(owner, owner->sets[i], host_clock(world, host)));
        agent_review_standby(world, host, owner->sets[i]);
    }
}

void agent_tell_controller(struct world *world, unsigned host, const struct sim_message *message)
{
    for (struct sim_socket *end = world->ends; end; end = end->next)
        if (end->host == host && end->greeted)
            network_send(world, end, message, 0);
}

void agent_request_poll(struct world *world, unsigned host)
{
    agent_tell_controller(world, host, &(struct sim_message){.kind = MESSAGE_POLL_ME});
}

void agent_check_link(struct world *world, unsigned host)
{
    struct link_damping *link = &world->agents[host].link;
    uint64_t failures = link->failures;

    if (!link_damping_observe(link, !world->hosts[host].no_carrier, host_clock(world, host)))
        return;
    TRACE(world, "%c's link is %s", 'a' + host, link_state_name(link->state));
    world->counts->link_failures += link->failures - failures;
    agent_request_poll(world, host);
}

void agent_seek_confirmation(struct world *world, unsigned host)
{
    if (!world->agents[host].owner.lease.suspended)
        return;
    TRACE(world, "%c suspends its lease", 'a' + host);
    world->counts->suspensions++;
    agent_request_poll(world, host);
    world_wake(world, host, host_clock(world, host) + 1);
}

static void ask_peers(struct world *world, unsigned host)
{
    const struct lease *lease = &world->agents[host].owner.lease;
    struct sim_message question = {
        .kind = MESSAGE_VOUCH, .incarnation = lease->incarnation, .at = host_clock(world, host)};

    for (size_t i = 0; i < lease->view.count; i++) {
        const struct lease_member *member = &lease->view.members[i];

        if (agent_named(member->name) != host && member->vouches_until_ms <= lease->until_ms)
            network_send(world, network_connect(world, host, agent_named(member->name)), &question,
                         0);
    }
}

void agent_tick(struct world *world, unsigned host)
{
    struct sim_agent *agent = &world->agents[host];
    struct owner *owner = &agent->owner;
    int64_t now = host_clock(world, host), next = owner->lease.until_ms - LEASE_MS / 2 + 1;

    agent_check_link(world, host);
    if (!lease_compare_clocks(&owner->lease, now, host_wall_clock(world, host), now))
        agent_seek_confirmation(world, host);
    if (lease_tick(&owner->lease, now))
        ask_peers(world, host);
    agent_review(world, host);
    for (uint32_t i = 0; owner->moves && i < world->set_count; i++)
        if (agent->copies[i].give_up_at <= now)
            agent_handle(world, host, i, OWNER_BROKEN);
    if (owner->lease.incarnation)
        world_wake(world, host, owner->moves || next <= now ? now + TICK_MS : next);
}

enum owner_event agent_resolve(struct world *world, unsigned host,
                               const struct sim_message *question)
{
    struct owner_step step;
    enum owner_event outcome =
        owner_resolve(&world->agents[host].owner, question->move.index, question->move.new_epoch,
                      question->incarnation, &step);

    agent_do(world, host, step.set, step.action);
    world->counts->resolves++;
    return outcome;
}

bool agent_hear_outcome(struct world *world, unsigned host, const struct sim_message *answer)
{
    struct owner_step step =
        owner_hear_outcome(&world->agents[host].owner, answer->move.index, answer->move.new_epoch,
                           answer->outcome, host_clock(world, host));

    agent_do(world, host, step.set, step.action);
    return step.action != OWNER_DO_NOTHING;
}

static void answer_peer(struct world *world, struct sim_socket *end, struct sim_message reply)
{
    struct owner *owner = &world->agents[end->host].owner;
    const char *asker = agent_name(end->peer->host);

    reply.reply = true;
    if (reply.kind == MESSAGE_VOUCH)
        reply.answer =
            lease_vouch(&owner->lease, asker, reply.incarnation, host_clock(world, end->host));
    else
        reply.outcome = agent_resolve(world, end->host, &reply);
    network_send(world, end, &reply, 0);
    end->open = false;
}

static void hear_peer(struct world *world, struct sim_socket *end, const struct sim_message *reply)
{
    struct owner *owner = &world->agents[end->host].owner;
    const char *peer = agent_name(end->peer->host);

    if (reply->kind == MESSAGE_VOUCH) {
        lease_hear(&owner->lease, peer, reply->incarnation, reply->at, reply->answer);
        agent_review(world, end->host);
    } else {
        agent_hear_outcome(world, end->host, reply);
    }
    network_close(world, end);
}

static void hang_up(struct world *world, struct sim_socket *end)
{
    network_close(world, end);
    if (!end->greeted)
        return;
    standby_note_hang_up(&world->agents[end->host].owner);
    agent_review(world, end->host);
}

static void dispatch(struct world *world, struct sim_socket *end, const struct sim_message *message)
{
    if (agent_follow_standby(world, end, message))
        return;
    if (end->moving || message->kind == MESSAGE_OFFER)
        agent_follow_move(world, end, message);
    else if (message->kind == MESSAGE_END)
        hang_up(world, end);
    else if (end->peer->host >= AGENTS_MAX)
        agent_handle_call(world, end, message);
    else if (message->reply)
        hear_peer(world, end, message);
    else
        answer_peer(world, end, *message);
}

void agent_receive(struct world *world, struct sim_socket *end, const struct sim_message *message)
{
    struct sim_agent *agent = &world->agents[end->host];

    dispatch(world, end, message);
    if (agent->owner.lease.incarnation && world->hosts[end->host].wake_at == NEVER)
        world_wake(world, end->host, host_clock(world, end->host) + TICK_MS);
    if (agent->leaving && !agent->owner.held) {
        agent_kill(world, end->host);
        agent_start(world, end->host);
    }
}
