/* What goes wrong, and what operators ask for meanwhile. */
#include "common/span.h"
#include "tests/faults/world.h"

#define EVERYONE ((1U << HOSTS) - 1)
#define AGENTS ((1U << AGENTS_MAX) - 1)

static unsigned any_agent(struct world *world)
{
    return draw(world, world->agent_count);
}

static unsigned any_controller(struct world *world)
{
    return draw(world, 4) ? world->elected : AGENTS_MAX + draw(world, CONTROLLERS);
}

/* Half of the time, the victim is the source or the target of a move. */
static unsigned victim(struct world *world)
{
    unsigned host = any_agent(world);

    return world->agents[host].owner.moves ? host : any_agent(world);
}

static void freeze(struct world *world, unsigned host)
{
    TRACE(world, "host %u freezes", host);
    world->hosts[host].frozen = world->hosts[host].running;
}

/* Between the hosts in `side` and the rest. */
static void cut(struct world *world, unsigned side)
{
    TRACE(world, "hosts %#x are cut off", side);
    for (unsigned host = 0; host < HOSTS; host++)
        world->hosts[host].cut |= side & 1U << host ? EVERYONE & ~side : side;
}

/* Its clock goes on from where it stood. The wall clock is right again, as after a resume. */
static void thaw(struct world *world, unsigned number)
{
    struct sim_host *host = &world->hosts[number];

    host->frozen = false;
    if (!host->paused)
        return;
    host->paused = false;
    host->clock_offset -= host_clock(world, number) - host->paused_at;
    /* Clients may be quicker than the agent's control thread. */
    invariants_check(world, number);
}

static void heal(struct world *world)
{
    TRACE(world, "links are mended, hosts thaw");
    for (unsigned host = 0; host < HOSTS; host++) {
        world->hosts[host].cut = 0;
        thaw(world, host);
    }
    world->record_away = false;
    network_retry(world);
}

static void kill_controller(struct world *world)
{
    sim_controller_kill(world, any_controller(world));
}

static void elect(struct world *world)
{
    unsigned host = AGENTS_MAX + draw(world, CONTROLLERS);

    sim_controller_kill(world, host);
    sim_controller_start(world, host);
}

static void lose_state(struct world *world)
{
    for (unsigned host = AGENTS_MAX; host < HOSTS; host++)
        sim_controller_kill(world, host);
    cluster_record_free(&world->record);
    world->record_lost = true;
    elect(world);
}

static void stop_etcd(struct world *world)
{
    TRACE(world, "etcd is down");
    world->record_away = true;
}

static void freeze_controller(struct world *world)
{
    freeze(world, any_controller(world));
}

static void isolate_controller(struct world *world)
{
    cut(world, 1U << any_controller(world));
}

static void reset_connections(struct world *world)
{
    for (struct sim_socket *end = world->ends; end; end = end->next)
        if (end->open && (end->moving || end->feeding || world->scope == SCOPE_ANY) &&
            draw(world, end->moving ? 2 : 8) == 0)
            network_reset(world, end);
    TRACE(world, "connections are reset");
}

static void kill_agent(struct world *world)
{
    agent_kill(world, victim(world));
}

static void restart_agent(struct world *world)
{
    unsigned host = victim(world);

    agent_kill(world, host);
    agent_start(world, host);
}

static void start_agents(struct world *world)
{
    for (unsigned host = 0; host < world->agent_count; host++)
        if (!world->hosts[host].running)
            agent_start(world, host);
}

static void stop_agent(struct world *world)
{
    unsigned host = any_agent(world);

    TRACE(world, "%c gets SIGTERM", 'a' + host);
    world->agents[host].leaving = world->hosts[host].running;
}

static void freeze_agent(struct world *world)
{
    freeze(world, victim(world));
}

static void pause_agent(struct world *world)
{
    unsigned host = victim(world);

    freeze(world, host);
    world->hosts[host].paused_at = host_clock(world, host);
    world->hosts[host].paused = world->hosts[host].frozen;
}

static void set_wall_clock(struct world *world)
{
    unsigned host = any_agent(world);

    TRACE(world, "the wall clock of host %u is set ahead", host);
    world->hosts[host].wall_step += (int64_t)draw(world, 2 * LEASE_MS);
}

/* Each still reaches the controllers. */
static void cut_between_agents(struct world *world)
{
    unsigned host = victim(world), others = draw(world, 2) ? AGENTS : draw(world, AGENTS + 1);

    TRACE(world, "host %u is cut off from %#x", host, others);
    world->hosts[host].cut |= others;
    for (unsigned other = 0; other < AGENTS_MAX; other++)
        if (others & 1U << other)
            world->hosts[other].cut |= 1U << host;
}

static void isolate_agent(struct world *world)
{
    cut(world, 1U << victim(world));
}

static void partition(struct world *world)
{
    cut(world, draw(world, EVERYONE));
}

static void cut_one_way(struct world *world)
{
    unsigned host = draw(world, HOSTS);

    world->hosts[host].cut |= draw(world, EVERYONE);
    TRACE(world, "host %u does not reach %#x", host, world->hosts[host].cut);
}

/* NULL unless the host leads, and would hear an order. */
static struct cluster *cluster_for_orders(struct world *world, unsigned host)
{
    struct cluster *cluster = world->leaders[host - AGENTS_MAX].cluster;

    if (!cluster || cluster->phase != PHASE_LEADING || world->hosts[host].frozen)
        return NULL;
    world_wake(world, host, host_clock(world, host));
    return cluster;
}

void faults_order_moves(struct world *world)
{
    unsigned host = any_controller(world);
    struct cluster *cluster = cluster_for_orders(world, host);
    struct error refused;
    uint64_t id;

    for (uint64_t left = 1 + draw(world, 4); cluster && left > 0; left--) {
        uint32_t index = draw(world, world->set_count);

        cluster_ask_move(cluster, index, draw(world, cluster->node_count), 0, false,
                         host_clock(world, host), &id, &refused);
    }
}

static void order_drain(struct world *world)
{
    struct cluster *cluster = cluster_for_orders(world, any_controller(world));
    uint32_t node = cluster ? draw(world, cluster->node_count) : 0;
    struct error refused;

    if (cluster && cluster->nodes[node].entry.drained)
        cluster_undrain(cluster, node);
    else if (cluster)
        cluster_drain(cluster, node, &refused);
}

static void change_members(struct world *world)
{
    struct cluster *cluster = cluster_for_orders(world, any_controller(world));
    struct cluster_entry entry = sim_controller_entry(any_agent(world));
    struct error refused;

    if (!cluster)
        return;
    if (cluster_add_node(cluster, &entry, &refused) == 0) {
        TRACE(world, "%s is to be added", entry.name);
        world->agents[agent_named(entry.name)].listed = true;
    } else if (cluster_remove_node(cluster, cluster_find_node(cluster, entry.name), &refused) ==
               0) {
        TRACE(world, "%s is to be removed", entry.name);
    }
}

static void set_carrier(struct world *world, unsigned host, bool carrier)
{
    if (world->hosts[host].no_carrier != carrier)
        return;
    TRACE(world, "%c %s its carrier", 'a' + host, carrier ? "regains" : "loses");
    world->hosts[host].no_carrier = !carrier;
    if (world->hosts[host].running && !world->hosts[host].frozen)
        agent_check_link(world, host);
}

void faults_change_links(struct world *world)
{
    unsigned chosen = victim(world);
    bool all = draw(world, 6) == 0, carrier = world->hosts[chosen].no_carrier;

    for (unsigned host = 0; host < world->agent_count; host++)
        if (all || host == chosen)
            set_carrier(world, host, carrier);
}

void faults_repair_links(struct world *world)
{
    for (unsigned host = 0; host < world->agent_count; host++)
        set_carrier(world, host, true);
}

static void switch_standbys(struct world *world, bool off)
{
    world->standbys_off = off;
    for (unsigned host = AGENTS_MAX; host < HOSTS; host++) {
        struct cluster *cluster = world->leaders[host - AGENTS_MAX].cluster;
        struct cluster_settings settings;

        if (!cluster)
            continue;
        settings = cluster->settings;
        settings.standbys = !off;
        cluster_configure(cluster, &settings);
    }
}

/* The owner of some block set loses touch with its standby, which keeps the copy. */
static void cut_off_standby(struct world *world)
{
    unsigned host = any_agent(world);
    const struct owner_block_set *set =
        owner_find(&world->agents[host].owner, draw(world, world->set_count));
    unsigned standby = set && set->standby ? agent_named(set->standby->id.peer) : any_agent(world);

    if (draw(world, 2)) {
        cut(world, 1U << standby);
        return;
    }
    TRACE(world, "host %u does not reach host %u", host, standby);
    world->hosts[host].cut |= 1U << standby;
}

void faults_trouble_standbys(struct world *world)
{
    uint64_t pick = draw(world, 8);

    if (pick == 0) {
        TRACE(world, "standbys are turned %s", world->standbys_off ? "on" : "off");
        switch_standbys(world, !world->standbys_off);
    } else if (pick == 1 && world->scope != SCOPE_LINKS) {
        /* It then finds block sets vacant, and not their copies. */
        if (world->scope == SCOPE_ANY)
            restart_agent(world);
        elect(world);
        TRACE(world, "that controller knows nothing of standbys");
        world->leaders[world->elected - AGENTS_MAX].unaware = true;
    } else if (world->scope == SCOPE_ANY) {
        (pick < 6 ? cut_off_standby : restart_agent)(world);
    }
}

void faults_fail_one_node(struct world *world)
{
    unsigned host = any_agent(world), members = world->agents[host].owner.lease.view.count;
    const struct owner *owner = &world->agents[host].owner;
    uint64_t how = draw(world, 4);

    world->single_failure = true;
    for (size_t i = 0; i < owner->count; i++) {
        const struct standby_source *source = owner->sets[i]->standby;

        if (source && source->state == STANDBY_WHOLE && !standby_wants_arming(owner->sets[i]))
            world->must_stay_warm |= 1U << owner->sets[i]->index;
    }
    if (how < 2)
        agent_kill(world, host);
    if (how == 1)
        agent_start(world, host);
    else if (how == 2)
        freeze(world, host);
    else if (how == 3)
        cut(world, 1U << host);
    /* Of two nodes, the controller is one of the two witnesses. */
    if (members > 2 && draw(world, 2))
        (draw(world, 2) ? elect : lose_state)(world);
}

#define ONLY(scope) (1U << (scope) | 1U << SCOPE_ANY)
#define ALWAYS ((1U << SCOPE_COUNT) - 1)
#define OF_CONTROLLERS (ALWAYS & ~(1U << SCOPE_LINKS))

static const struct fault {
    void (*strike)(struct world *world);
    unsigned scopes; /* a bit for each in which it strikes */
    unsigned weight;
} faults[] = {
    {faults_order_moves, ALWAYS, 4},
    {order_drain, ALWAYS, 2},
    {change_members, OF_CONTROLLERS, 3},
    {heal, ALWAYS, 4},
    {kill_controller, OF_CONTROLLERS, 1},
    {elect, OF_CONTROLLERS, 4},
    {lose_state, OF_CONTROLLERS, 1},
    {stop_etcd, OF_CONTROLLERS, 1},
    {freeze_controller, OF_CONTROLLERS, 1},
    {isolate_controller, OF_CONTROLLERS, 1},
    {reset_connections, ONLY(SCOPE_MOVES) | 1U << SCOPE_LINKS, 6},
    {cut_between_agents, ONLY(SCOPE_LINKS), 4},
    {set_wall_clock, ONLY(SCOPE_LINKS), 1},
    {stop_agent, ONLY(SCOPE_ANY), 1},
    {kill_agent, ONLY(SCOPE_ANY), 2},
    {restart_agent, ONLY(SCOPE_ANY), 3},
    {start_agents, ONLY(SCOPE_ANY), 2},
    {freeze_agent, ONLY(SCOPE_ANY), 2},
    {pause_agent, ONLY(SCOPE_ANY), 2},
    {isolate_agent, ONLY(SCOPE_ANY), 3},
    {partition, ONLY(SCOPE_ANY), 3},
    {cut_one_way, ONLY(SCOPE_ANY), 2},
};

static unsigned weight_of(const struct world *world, const struct fault *fault)
{
    return fault->scopes & 1U << world->scope ? fault->weight : 0;
}

void faults_inject(struct world *world)
{
    const struct fault *fault = faults;
    uint64_t total = 0;

    for (size_t i = 0; i < COUNT_OF(faults); i++)
        total += weight_of(world, &faults[i]);
    for (uint64_t pick = draw(world, total); pick >= weight_of(world, fault); fault++)
        pick -= weight_of(world, fault);
    fault->strike(world);
    world->counts->faults++;
}

void faults_repair(struct world *world)
{
    heal(world);
    start_agents(world);
    for (unsigned host = 0; host < world->agent_count; host++)
        world->agents[host].leaving = false;
    if (world->with_standbys)
        switch_standbys(world, false);
    if (world->leaders[world->elected - AGENTS_MAX].unaware)
        sim_controller_kill(world, world->elected);
    if (!world->hosts[world->elected].running)
        sim_controller_start(world, world->elected);
}
