/* An agent's side of docs/control.md. */
#include "tests/faults/world.h"

static void greet(struct world *world, struct sim_socket *end, const struct sim_message *call,
                  struct sim_message *reply)
{
    struct owner *owner = &world->agents[end->host].owner;
    const struct lease_view *view = &owner->lease.view;
    struct error lower;

    if (owner_check_term(owner, call->term, &lower) == 0) {
        for (struct sim_socket *other = world->ends; other; other = other->next)
            if (other->host == end->host)
                other->greeted = false;
        end->greeted = true;
        standby_note_greeting(owner, call->id);
        agent_review(world, end->host);
    }
    end->term = call->term;
    reply->term = owner->term;
    reply->value = owner->controller.unaware_term;
    reply->view = (struct cluster_view){view->term, view->version, view->lease_ms, view->seed,
                                        .node_count = 0};
    for (size_t i = 0; i < view->count; i++) {
        reply->members |= 1U << agent_named(view->members[i].name);
        reply->incarnations[agent_named(view->members[i].name)] = view->members[i].incarnation;
    }
}

static int take_view(struct world *world, unsigned host, const struct sim_message *call)
{
    struct lease *lease = &world->agents[host].owner.lease;
    struct lease_member members[AGENTS_MAX];
    struct lease_view view = {
        call->view.term, call->view.version, call->view.seed, (int64_t)call->view.lease_ms, 0,
        members};
    uint64_t seed = lease->view.seed, incarnation = lease->incarnation;
    struct error older;

    for (unsigned i = 0; i < AGENTS_MAX; i++)
        if (call->members & 1U << i)
            members[view.count++] = (struct lease_member){.name = {(char)('a' + i)},
                                                          .incarnation = call->incarnations[i]};
    if (lease_take_view(lease, &view, host_clock(world, host), &older) < 0)
        return -1;
    if (incarnation && incarnation == lease->incarnation && seed != view.seed)
        error_format(&world->broken, "the hash seed changed under %c's items", 'a' + host);
    agent_review(world, host);
    return 0;
}

static void take_grant(struct world *world, unsigned host, const struct sim_message *call)
{
    struct sim_agent *agent = &world->agents[host];

    if (!lease_grant(&agent->owner.lease, call->at, call->after_ms, host_clock(world, host)))
        agent_seek_confirmation(world, host);
    permit_follow(&agent->permit, &agent->owner.lease);
    if (standby_note_grant(&agent->owner))
        agent_review(world, host);
}

static void beat(struct world *world, unsigned host, const struct sim_message *call,
                 struct sim_message *reply)
{
    if (call->grants)
        take_grant(world, host, call);
    reply->at = host_clock(world, host);
}

static void report(struct world *world, unsigned host, const struct sim_message *call,
                   struct sim_message *reply)
{
    static const enum cluster_claim_state states[] = {
        [BLOCK_SET_SERVING] = CLAIMED_SERVING,     [BLOCK_SET_COPYING] = CLAIMED_SENDING,
        [BLOCK_SET_CUT] = CLAIMED_SENDING,         [BLOCK_SET_IN_DOUBT] = CLAIMED_IN_DOUBT,
        [BLOCK_SET_RECEIVING] = CLAIMED_RECEIVING, [BLOCK_SET_READY] = CLAIMED_RECEIVING,
    };
    const struct owner *owner = &world->agents[host].owner;

    beat(world, host, call, reply);
    agent_check_link(world, host);
    reply->link = world->agents[host].link.state;
    reply->exposed = invariants_exposed(world);
    reply->leaving = world->agents[host].leaving;
    reply->claims_version = 1 + owner->claims_version + (owner->lease.incarnation << 12);
    reply->has_claims = reply->claims_version != call->claims_version;
    if (reply->has_claims)
        agent_claim_copies(owner, reply);
    for (size_t i = 0; reply->has_claims && i < owner->count; i++) {
        const struct owner_block_set *owner_set = owner->sets[i];

        if (owner_set->state != BLOCK_SET_NONE)
            reply->claims[reply->count++] =
                (struct cluster_claim){owner_set->index,
                                       states[owner_set->state],
                                       owner_set->epoch,
                                       owner_in_move(owner_set) ? owner_set->new_epoch : 0,
                                       owner_set->peer_incarnation,
                                       owner_set->asking};
    }
}

static int change_block_sets(struct world *world, unsigned host, const struct sim_message *call)
{
    struct owner *owner = &world->agents[host].owner;
    struct owner_step step;
    struct error error;

    for (const struct cluster_claim *pair = call->claims; pair < call->claims + call->count;
         pair++) {
        world->expected[pair->index].exposed |= call->exposed >> pair->index & 1;
        world->logs[host].ordered_epoch = pair->new_epoch;
        standby_judge(owner, pair->index,
                      &(struct standby_testimony){call->copies[pair - call->claims].number,
                                                  call->witnesses, call->witness_count});
        if ((call->kind == MESSAGE_ASSIGN
                 ? owner_assign(owner, call->incarnation, pair->index, pair->epoch, &step, &error)
                 : owner_drop(owner, pair->index, pair->epoch, &step, &error)) < 0) {
            TRACE(world, "%c refuses: %s", 'a' + host, error.text);
            return -1;
        }
        agent_do(world, host, step.set, step.action);
    }
    return 0;
}

void agent_handle_call(struct world *world, struct sim_socket *end, const struct sim_message *call)
{
    struct owner *owner = &world->agents[end->host].owner;
    struct sim_message reply = {
        .kind = call->kind, .reply = true, .id = call->id, .query = call->query};

    if (call->kind == MESSAGE_HELLO)
        greet(world, end, call, &reply);
    else if (call->kind == MESSAGE_RESOLVE)
        reply.outcome = agent_resolve(world, end->host, call);
    else if (!end->greeted || end->term < owner->term)
        reply.refused = true;
    else if (call->kind == MESSAGE_VIEW)
        reply.refused = take_view(world, end->host, call) < 0;
    else if (call->kind == MESSAGE_POLL)
        report(world, end->host, call, &reply);
    else if (call->kind == MESSAGE_HEARTBEAT)
        beat(world, end->host, call, &reply);
    else if (call->kind == MESSAGE_GRANT)
        take_grant(world, end->host, call);
    else if (call->kind == MESSAGE_MOVE)
        reply.refused = agent_send(world, end, call) < 0;
    else if (call->kind == MESSAGE_OUTCOME)
        world->counts->relayed += agent_hear_outcome(world, end->host, call);
    else if (call->kind == MESSAGE_TESTIFY)
        agent_testify(owner, &reply);
    else if (call->kind >= MESSAGE_BEGIN_COPIES && call->kind <= MESSAGE_DISCARD)
        agent_follow_copy_orders(world, end->host, call);
    else if (call->kind == MESSAGE_CANCEL)
        agent_handle(world, end->host, call->move.index, OWNER_BROKEN);
    else
        reply.refused = change_block_sets(world, end->host, call) < 0;
    log_follow_call(world, end->host, call, &reply);
    reply.incarnation = owner->lease.incarnation;
    reply.unvouched_ms = host_clock(world, end->host) - owner->lease.vouched_former_ms;
    if (call->kind != MESSAGE_GRANT && (call->kind != MESSAGE_MOVE || reply.refused))
        network_send(world, end, &reply, 0);
}
