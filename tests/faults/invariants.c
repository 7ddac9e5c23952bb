/*
 * The promises, checked after each step of an agent. Clients reach every agent, whatever is cut.
 * At each step they read every block set that it serves, and then overwrite it. Values only rise,
 * and one whose reply was never sent may be served after a failover, or not.
 */
#include <inttypes.h>
#include <sys/param.h>

#include "cacheagent/rules/helper_lease.h"
#include "controller/core/standby.h"
#include "tests/faults/world.h"

#define HOLD_MAX_MS 250

/* As a worker decides it: the block set was started, and the permit allows. */
static bool serves(const struct world *world, unsigned host, uint32_t index)
{
    const struct sim_agent *agent = &world->agents[host];

    return agent->copies[index].started &&
           permit_check(&agent->permit, host_wall_clock(world, host), host_clock(world, host)) ==
               PERMIT_SERVE;
}

void invariants_expose(struct world *world, unsigned host)
{
    for (unsigned holder = 0; holder < world->agent_count; holder++) {
        const struct owner *owner = &world->agents[holder].owner;

        for (size_t i = 0; i < owner->count; i++) {
            const struct owner_block_set *owner_set = owner->sets[i];

            if (holder == host ? owner_set->state != BLOCK_SET_NONE
                               : owner_in_move(owner_set) && agent_named(owner_set->peer) == host)
                world->expected[owner_set->index].exposed = true;
        }
    }
}

unsigned invariants_exposed(const struct world *world)
{
    unsigned bits = 0;

    for (uint32_t i = 0; i < SETS_MAX; i++)
        bits |= (unsigned)world->expected[i].exposed << i;
    return bits;
}

/* Of a node that a controller has begun to fence, or has left out. */
static bool is_fenced(const struct world *world, unsigned host)
{
    const struct lease *lease = &world->agents[host].owner.lease;

    for (const struct sim_controller *each = world->leaders; each < world->leaders + CONTROLLERS;
         each++) {
        if (!each->cluster || each->cluster->phase != PHASE_LEADING)
            continue;

        uint32_t node = cluster_find_node(each->cluster, lease->name);

        if (node == CLUSTER_NONE ||
            each->cluster->nodes[node].entry.incarnation != lease->incarnation)
            return true;
    }
    return false;
}

void invariants_note_fences(struct world *world)
{
    for (unsigned host = 0; host < world->agent_count; host++)
        if (is_fenced(world, host))
            invariants_expose(world, host);
}

void invariants_acknowledge(struct world *world, uint32_t index, uint64_t value, int64_t held_ms)
{
    if (world->expected[index].value < value)
        world->expected[index].value = value;
    if (world->single_failure && held_ms > HOLD_MAX_MS)
        error_format(&world->broken, "stall: a write to block set %u waited %" PRId64 " ms", index,
                     held_ms);
}

/* The longest lease that the owner can give now. */
static void lend(struct world *world, unsigned host, uint32_t index)
{
    struct sim_lending *lent = &world->lent[index];
    int64_t left_ms = permit_until(&world->agents[host].permit) - host_clock(world, host);

    *lent = (struct sim_lending){world->now + MIN(left_ms, HELPER_LEASE_MS + HELPER_MARGIN_MS), 0};
    for (unsigned other = 0; other < world->agent_count; other++)
        lent->helpers |= (unsigned)(other != host && world->hosts[other].running) << other;
    world->agents[host].copies[index].lends = true;
}

void invariants_note_end(struct world *world, unsigned host)
{
    for (uint32_t index = 0; index < world->set_count; index++) {
        if (!world->hosts[host].frozen && serves(world, host, index))
            lend(world, host, index);
        world->lent[index].helpers &= ~(1U << host);
    }
    invariants_expose(world, host);
}

/* A node that gets the block set stops helping it. */
static void check_helpers(struct world *world, unsigned host, uint32_t index)
{
    const struct sim_lending *lent = &world->lent[index];

    if (!world->agents[host].copies[index].lends && world->now < lent->until &&
        lent->helpers & ~(1U << host))
        error_format(&world->broken,
                     "stale helper: %c serves block set %u within a lease of the owner before",
                     'a' + host, index);
    lend(world, host, index);
}

static void read_and_write(struct world *world, unsigned host, uint32_t index)
{
    struct sim_copy *copy = &world->agents[host].copies[index];
    struct expected_state *expected = &world->expected[index];
    struct error *broken = &world->broken;
    uint64_t epoch = copy->owner_set->epoch;

    if (copy->value && copy->value < expected->value)
        error_format(broken, "stale read: %c serves an old value of block set %u", 'a' + host,
                     index);
    if (!copy->value && expected->served && (world->scope != SCOPE_ANY || !expected->exposed))
        error_format(broken, "loss: block set %u is empty, though no node that held it failed",
                     index);
    if (!copy->value && world->must_stay_warm >> index & 1)
        error_format(broken, "loss: block set %u is empty, though it had a standby or a log",
                     index);
    /* With the record goes the last term, unless an agent that knows it answers. */
    if (epoch < expected->epoch && !world->record_lost)
        error_format(broken, "old epoch: %c serves block set %u at %" PRIu64 ", after %" PRIu64,
                     'a' + host, index, epoch, expected->epoch);
    for (unsigned other = 0; other < world->agent_count; other++)
        if (other != host && serves(world, other, index))
            error_format(broken, "two owners: %c and %c serve block set %u", 'a' + other,
                         'a' + host, index);
    check_helpers(world, host, index);
    world->counts->failovers += !copy->value && expected->served;
    *expected = (struct expected_state){expected->value, epoch, true, false};
    if (copy->value && !agent_may_write(world, host, index))
        return;
    copy->value = ++world->writes;
    log_write_value(world, host, index);
    if (!agent_hold_write(world, host, index))
        invariants_acknowledge(world, index, copy->value, 0);
}

void invariants_check(struct world *world, unsigned host)
{
    const struct sim_agent *agent = &world->agents[host];

    for (uint32_t index = 0; agent->owner.held && index < world->set_count; index++) {
        if (serves(world, host, index))
            read_and_write(world, host, index);
        else if (world->scope == SCOPE_CONTROLLERS && agent->copies[index].value &&
                 !owner_in_move(agent->copies[index].owner_set))
            error_format(&world->broken,
                         "outage: %c's lease lapsed, though only controllers failed", 'a' + host);
    }
}

static const char *await_standby(const struct world *world, const struct cluster *cluster,
                                 uint32_t index)
{
    const struct cluster_block_set *set = &cluster->sets[index];
    bool room = false;

    for (uint32_t node = 0; node < cluster->node_count; node++)
        room |= node != set->owner && cluster_may_hold_copies(&cluster->nodes[node]);
    if (room && !cluster_has_standby(cluster, index))
        return "a block set has no standby";
    for (unsigned host = 0; host < world->agent_count; host++) {
        const struct owner_block_set *held = owner_find(&world->agents[host].owner, index);

        if (held && held->copy && set->copy.node != cluster_find_node(cluster, agent_name(host)))
            return "an agent keeps a copy that is no standby";
        if (held && held->standby && held->standby->state == STANDBY_ENDING)
            return "a copy is being revoked";
    }
    return NULL;
}

static const char *await_block_set(const struct world *world, const struct cluster *cluster,
                                   uint32_t index)
{
    const struct cluster_block_set *set = &cluster->sets[index];
    unsigned owner;

    if (set->state != SET_OWNED || set->moves)
        return "a block set is not at rest";
    owner = agent_named(cluster->nodes[set->owner].entry.name);
    if (!serves(world, owner, index))
        return "a block set is not served by its owner";
    for (unsigned host = 0; host < world->agent_count; host++) {
        const struct owner_block_set *owner_set = world->agents[host].copies[index].owner_set;

        if (owner_set && owner_set->state != (host == owner ? BLOCK_SET_SERVING : BLOCK_SET_NONE))
            return "an agent keeps a copy that it does not own";
    }
    return world->with_standbys ? await_standby(world, cluster, index) : NULL;
}

/* This goes by the carriers themselves, and not by what the controller has made of them. */
static const char *await_links(const struct world *world, const struct cluster *cluster)
{
    bool reachable = false, cut_off = false;

    for (const struct cluster_node *node = cluster->nodes;
         node < cluster->nodes + cluster->node_count; node++) {
        bool carrier = !world->hosts[agent_named(node->entry.name)].no_carrier;

        if (node->entry.membership == MEMBERSHIP_REMOVED)
            continue;
        if (carrier && node->link != LINK_UP)
            return "a link that works is not used";
        reachable |= carrier && !node->removing;
        cut_off |= !carrier && node->held;
    }
    return reachable && cut_off ? "a node without a link keeps block sets" : NULL;
}

const char *invariants_await_rest(const struct world *world)
{
    const struct cluster *cluster = world->leaders[world->elected - AGENTS_MAX].cluster;
    const char *amiss = NULL;
    bool room = false, stranded = false;

    if (cluster->phase != PHASE_LEADING)
        return "no controller leads";
    for (const struct cluster_node *node = cluster->nodes;
         node < cluster->nodes + cluster->node_count; node++) {
        if (node->entry.membership != MEMBERSHIP_REMOVED && !cluster_is_up(node))
            return "a node is not up";
        room |= cluster_may_receive(node);
        stranded |= cluster_is_draining(node) && node->held;
    }
    if (room && stranded)
        return "a drain has not ended";
    amiss = await_links(world, cluster);
    for (uint32_t index = 0; !amiss && index < world->set_count; index++)
        amiss = await_block_set(world, cluster, index);
    return amiss;
}
