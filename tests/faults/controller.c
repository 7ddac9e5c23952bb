/*
 * A controller around controller/core. Starting one elects it, whether or not the other still runs
 * and believes that it leads. Only the elected one's saves complete.
 */
#include <inttypes.h>

#include "tests/faults/world.h"

#define SAVE_MS 20

struct cluster_entry sim_controller_entry(unsigned agent)
{
    return (struct cluster_entry){
        .name = {(char)('a' + agent)}, .address = {agent + 1, 1}, .capacity = 1};
}

static void hang_up(struct sim_controller *leader, uint32_t node)
{
    network_close(leader->world, leader->links[node].end);
    leader->links[node] = (struct sim_link){0};
}

static void describe_view(const struct cluster *cluster, struct sim_message *call)
{
    call->view = (struct cluster_view){cluster->term, cluster->version, cluster->settings.lease_ms,
                                       cluster->seed, .node_count = 0};
    for (const struct cluster_node *node = cluster->nodes;
         node < cluster->nodes + cluster->node_count; node++) {
        call->members |= (unsigned)cluster_is_member(node) << agent_named(node->entry.name);
        call->incarnations[agent_named(node->entry.name)] = node->entry.incarnation;
    }
}

static void call_agent(struct sim_controller *leader, const struct cluster_action *action)
{
    static const enum message_kind kinds[] = {
        [ACTION_HELLO] = MESSAGE_HELLO,
        [ACTION_VIEW] = MESSAGE_VIEW,
        [ACTION_POLL] = MESSAGE_POLL,
        [ACTION_GRANT] = MESSAGE_GRANT,
        [ACTION_ASSIGN] = MESSAGE_ASSIGN,
        [ACTION_DROP] = MESSAGE_DROP,
        [ACTION_MOVE] = MESSAGE_MOVE,
        [ACTION_CANCEL] = MESSAGE_CANCEL,
        [ACTION_RESOLVE] = MESSAGE_RESOLVE,
        [ACTION_OUTCOME] = MESSAGE_OUTCOME,
        [ACTION_BEGIN_COPIES] = MESSAGE_BEGIN_COPIES,
        [ACTION_END_COPIES] = MESSAGE_END_COPIES,
        [ACTION_DISCARD] = MESSAGE_DISCARD,
        [ACTION_TESTIFY] = MESSAGE_TESTIFY,
        [ACTION_HEARTBEAT] = MESSAGE_HEARTBEAT,
    };
    const struct cluster_node *node = &leader->cluster->nodes[action->node];
    const struct cluster_move *move = action->move;
    struct sim_link *line = &leader->links[action->node];
    struct sim_message call = {.kind = kinds[action->kind],
                               .term = node->hello_term,
                               .grants = action->grants,
                               .restoring = node->log.kept,
                               .at = action->at,
                               .after_ms = action->after_ms,
                               .incarnation = node->entry.incarnation,
                               .claims_version = action->all_claims ? 0 : line->claims_version};

    if (!line->end && action->kind != ACTION_HELLO)
        error_format(&leader->world->broken, "the controller made a call with no connection");
    if (!line->end)
        line->end = network_connect(leader->world, leader->host, agent_named(node->entry.name));
    if (action->kind == ACTION_HELLO && !leader->unaware)
        call.id = leader->cluster->standbys.run;
    sim_controller_describe_copies(leader->cluster, action, &call);
    if (action->kind == ACTION_VIEW)
        describe_view(leader->cluster, &call);
    for (; call.count < action->pair_count; call.count++)
        call.claims[call.count] =
            (struct cluster_claim){.index = action->pairs[call.count].index,
                                   .epoch = action->pairs[call.count].epoch,
                                   .new_epoch = action->pairs[call.count].logged_epoch};
    /* A drop answers the claims of a poll. A source that claimed to be in doubt about a fenced
     * target may have resumed since, and then loses its copy all the same. */
    if (action->kind == ACTION_DROP)
        call.exposed = leader->exposed_at_poll | invariants_exposed(leader->world);
    if (move) {
        const struct cluster_entry *target = &leader->cluster->nodes[move->to].entry;

        call.id = move->id;
        call.move = (struct owner_move){
            move->index, move->epoch, move->new_epoch, {target->name[0]}, target->incarnation};
    }
    if (action->query) {
        call.query = *action->query;
        call.move =
            (struct owner_move){.index = call.query.index, .new_epoch = call.query.new_epoch};
        call.incarnation = call.query.target_incarnation;
        call.outcome = (enum owner_event)(OWNER_HEARD_TAKEN + action->outcome);
    }
    if (action->kind != ACTION_GRANT && action->kind != ACTION_MOVE && line->calls++ == 0)
        line->give_up_at = leader->cluster->now + CALL_MS;
    network_send(leader->world, line->end, &call, 0);
}

static void act(const struct cluster_action *action, void *data)
{
    struct sim_controller *leader = data;
    struct world *world = leader->world;

    if (action->kind < ACTION_HANG_UP) {
        call_agent(leader, action);
    } else if (action->kind == ACTION_HANG_UP) {
        hang_up(leader, action->node);
    } else if (action->kind == ACTION_SAVE) {
        cluster_take_record(leader->cluster, &leader->unsaved, &world->broken);
        leader->write_at = leader->cluster->now + (int64_t)draw(world, SAVE_MS);
    } else if (action->text) {
        TRACE(world, "controller %u: %s", leader->host, action->text);
    }
}

void sim_controller_start(struct world *world, unsigned host)
{
    struct sim_controller *leader = &world->leaders[host - AGENTS_MAX];
    struct cluster_settings settings = {
        world->set_count, 1000, LEASE_MS, LEASE_MS * 2 / 5, 0, 2, .policy = {.kind = POLICY_OFF}};
    struct cluster_entry nodes[AGENTS_MAX];
    struct cluster_start start = {&settings,
                                  nodes,
                                  0,
                                  world->record.view.nodes ? &world->record : NULL,
                                  random_next(&world->random),
                                  act,
                                  leader};

    settings.policy.balanced =
        (struct balanced_settings){0.02, 0.5, 180000, 50, .request_bytes = 2048};
    settings.restore_wait_ms = RESTORE_WAIT_MS;
    settings.standbys = world->with_standbys && !world->standbys_off;
    for (unsigned i = 0; i < world->agent_count; i++)
        if (world->agents[i].listed)
            nodes[start.node_count++] = sim_controller_entry(i);
    *leader = (struct sim_controller){
        .world = world, .host = host, .write_at = NEVER, .confirm_at = NEVER};
    leader->cluster = must(cluster_new(&start, host_clock(world, host), &world->broken));
    world->hosts[host].running = true;
    world->elected = host;
    world->counts->takeovers++;
    world_wake(world, host, host_clock(world, host));
    TRACE(world, "controller %u starts, with term %" PRIu64 " saved", host,
          world->record.view.term);
}

void sim_controller_kill(struct world *world, unsigned host)
{
    struct sim_controller *leader = &world->leaders[host - AGENTS_MAX];

    if (!world->hosts[host].running)
        return;
    world->hosts[host].running = world->hosts[host].frozen = false;
    world->hosts[host].wake_at = NEVER;
    network_close_host(world, host);
    cluster_record_free(&leader->unsaved);
    cluster_free(leader->cluster);
    leader->cluster = NULL;
    TRACE(world, "controller %u ends", host);
}

static void hear_hello(struct sim_controller *leader, uint32_t node,
                       const struct sim_message *reply, int64_t now)
{
    struct cluster_entry nodes[AGENTS_MAX];
    struct cluster_view view = reply->view;
    const struct cluster_view *known = view.lease_ms ? &view : NULL;

    view.nodes = nodes;
    for (unsigned i = 0; i < AGENTS_MAX; i++) {
        if (!(reply->members & 1U << i))
            continue;
        nodes[view.node_count] = sim_controller_entry(i);
        nodes[view.node_count++].incarnation = reply->incarnations[i];
    }
    cluster_on_hello(leader->cluster, node,
                     &(struct cluster_hello){
                         .term = reply->term,
                         .incarnation = reply->incarnation,
                         .memory = 1 << 20,
                         .handover = true,
                         .unaware_term = reply->value,
                         .takes_heartbeats = !leader->unaware,
                         .standbys = leader->unaware ? STANDBYS_UNKNOWN_TO_IT : STANDBYS_KEPT,
                         .log = {reply->has_log, false, reply->view_is_logged ? known : NULL,
                                 reply->offers, reply->count},
                         .view = reply->view_is_logged ? NULL : known},
                     now);
}

/* The simulation takes the worst case, in which a mandate lasts until the very moment of the next
 * election. */
static bool has_mandate(const struct sim_controller *leader)
{
    return leader->world->elected == leader->host && !leader->world->record_away;
}

static void hear_poll(struct sim_controller *leader, uint32_t node, const struct sim_message *reply,
                      int64_t now)
{
    struct cluster_copy_claim standbys[SETS_MAX], copies[SETS_MAX];
    struct cluster_report report = {.at = reply->at,
                                    .leaving = reply->leaving,
                                    .link = reply->link,
                                    .has_claims = reply->has_claims,
                                    .incarnation = reply->incarnation,
                                    .claims = reply->claims,
                                    .claim_count = reply->count};

    if (!leader->unaware)
        sim_controller_read_copies(reply, &report, standbys, copies);
    cluster_on_mandate(leader->cluster, has_mandate(leader) ? now + 1 : now);
    leader->exposed_at_poll = reply->exposed;
    leader->links[node].claims_version = reply->claims_version;
    cluster_on_poll(leader->cluster, node, &report, now);
}

/* Returns whether a step is needed. */
static bool hear(struct sim_controller *leader, uint32_t node, const struct sim_message *reply,
                 int64_t now)
{
    static const struct cluster_move_stats stats;
    struct cluster *cluster = leader->cluster;

    if (reply->kind == MESSAGE_MOVE) {
        cluster_on_move(cluster, reply->id, &stats, reply->refused ? "move failed" : NULL, now);
    } else if (reply->kind == MESSAGE_ASSIGN) {
        cluster_on_assign(cluster, node, reply->refused ? "refused" : NULL, now);
    } else if (reply->kind == MESSAGE_POLL_ME) {
        cluster_on_poll_request(cluster, node, now);
    } else if (reply->kind == MESSAGE_RESOLVE) {
        cluster_on_resolve(cluster, &reply->query,
                           (enum move_outcome)(reply->outcome - OWNER_HEARD_TAKEN), now);
    } else if (reply->kind == MESSAGE_REVOKE) {
        sim_controller_witness(leader, node, *reply);
    } else if (reply->kind == MESSAGE_DROP ||
               (reply->kind >= MESSAGE_BEGIN_COPIES && reply->kind <= MESSAGE_DISCARD) ||
               reply->kind == MESSAGE_CANCEL || reply->kind == MESSAGE_OUTCOME) {
        return true;
    } else if (reply->kind == MESSAGE_END || reply->refused) {
        hang_up(leader, node);
        cluster_on_hang_up(cluster, node, now);
    } else if (reply->kind == MESSAGE_HELLO) {
        hear_hello(leader, node, reply, now);
    } else if (reply->kind == MESSAGE_VIEW) {
        cluster_on_view(cluster, node, reply->incarnation, reply->unvouched_ms, now);
    } else if (reply->kind == MESSAGE_TESTIFY) {
        sim_controller_hear_testimony(cluster, node, reply, now);
    } else if (reply->kind == MESSAGE_HEARTBEAT) {
        cluster_on_mandate(cluster, has_mandate(leader) ? now + 1 : now);
        return cluster_on_heartbeat(cluster, node, reply->incarnation, reply->at, now);
    } else {
        hear_poll(leader, node, reply, now);
    }
    return true;
}

/* As in the daemon, several events may come before the next step. */
void sim_controller_receive(struct world *world, struct sim_socket *end,
                            const struct sim_message *message)
{
    struct sim_controller *leader = &world->leaders[end->host - AGENTS_MAX];
    int64_t now = host_clock(world, end->host);
    uint32_t node = 0;

    while (leader->links[node].end != end)
        node++;
    if (message->kind != MESSAGE_MOVE && message->kind != MESSAGE_POLL_ME &&
        message->kind != MESSAGE_REVOKE) {
        leader->links[node].calls--;
        leader->links[node].give_up_at = now + CALL_MS;
    }
    if (hear(leader, node, message, now))
        world_wake(world, end->host, now + (int64_t)draw(world, 2));
}

static void go_on_saving(struct world *world, struct sim_controller *leader, int64_t now)
{
    if (leader->write_at <= now && world->record_away) {
        leader->write_at = now + LEASE_MS / 5;
    } else if (leader->write_at <= now) {
        leader->write_at = NEVER;
        if (world->elected == leader->host) {
            cluster_record_free(&world->record);
            world->record = leader->unsaved;
            leader->unsaved = (struct cluster_record){0};
            leader->confirm_at = now + (int64_t)draw(world, SAVE_MS);
        }
    }
    if (leader->confirm_at <= now) {
        leader->confirm_at = NEVER;
        cluster_on_saved(leader->cluster);
    }
}

void sim_controller_tick(struct world *world, unsigned host)
{
    struct sim_controller *leader = &world->leaders[host - AGENTS_MAX];
    int64_t now = host_clock(world, host);

    go_on_saving(world, leader, now);
    for (uint32_t node = 0; node < AGENTS_MAX; node++)
        if (leader->links[node].calls && leader->links[node].give_up_at <= now)
            hear(leader, node, &(struct sim_message){.kind = MESSAGE_END}, now);
    cluster_on_mandate(leader->cluster, has_mandate(leader) ? now + 1 : now);
    world_wake(world, host, cluster_step(leader->cluster, now));
    world_wake(world, host, leader->write_at);
    world_wake(world, host, leader->confirm_at);
    for (uint32_t node = 0; node < AGENTS_MAX; node++)
        if (leader->links[node].calls)
            world_wake(world, host, leader->links[node].give_up_at);
    if (leader->cluster->phase != PHASE_DEPOSED)
        return;
    sim_controller_kill(world, host);
    if (world->elected == host)
        sim_controller_start(world, host);
}
