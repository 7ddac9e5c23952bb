#include "netns-lab/chaos/schedule.h"

/* A fault may end well before the default lease has run out, or well after the failover. */
#define FAULT_MAX_MS 7000
#define IDLE_MAX_MS 4000
#define SPARSE_IDLE_MAX_MS 12000
/* No fault begins late in a minute. Otherwise a small lab would seldom have a healthy node, and
 * some fault would explain nearly any fence. */
#define CYCLE_MS 60000
#define QUIET_MS 15000

struct fault_type {
    enum lab_role role;
    enum lab_fault fault, repair;
    unsigned weight;
};

static const struct fault_type fault_types[] = {
    {LAB_NODE, LAB_FAULT_KILL, LAB_FAULT_RESTART, 3},
    {LAB_NODE, LAB_FAULT_FREEZE, LAB_FAULT_THAW, 4},
    {LAB_NODE, LAB_FAULT_ISOLATE, LAB_FAULT_HEAL, 5},
    {LAB_CONTROLLER, LAB_FAULT_KILL, LAB_FAULT_RESTART, 2},
    {LAB_CONTROLLER, LAB_FAULT_FREEZE, LAB_FAULT_THAW, 1},
    {LAB_CONTROLLER, LAB_FAULT_ISOLATE, LAB_FAULT_HEAL, 1},
    {LAB_ETCD, LAB_FAULT_KILL, LAB_FAULT_RESTART, 1},
    {LAB_ETCD, LAB_FAULT_FREEZE, LAB_FAULT_THAW, 1},
    {LAB_CLIENT, LAB_FAULT_DROP_GARP, LAB_FAULT_HEAL, 3},
    /* These make routes late or lose them, which excuses no stale read and no fence. */
    {LAB_ROUTER, LAB_FAULT_KILL, LAB_FAULT_RESTART, 3},
    {LAB_ROUTER, LAB_FAULT_FREEZE, LAB_FAULT_THAW, 3},
    {LAB_BIRD, LAB_FAULT_KILL, LAB_FAULT_RESTART, 2},
    {LAB_BIRD, LAB_FAULT_FREEZE, LAB_FAULT_THAW, 2},
    {LAB_FABRIC, LAB_FAULT_FREEZE, LAB_FAULT_THAW, 2},
};

static void make_idle(struct schedule *schedule, struct schedule_event *lane)
{
    lane->host = NULL;
    lane->at_ms += (int64_t)random_below(&schedule->random,
                                         schedule->is_sparse ? SPARSE_IDLE_MAX_MS : IDLE_MAX_MS);
    if (lane->at_ms % CYCLE_MS >= CYCLE_MS - QUIET_MS)
        lane->at_ms += QUIET_MS;
}

void schedule_init(struct schedule *schedule, const struct lab *lab, uint64_t seed, bool is_sparse)
{
    *schedule =
        (struct schedule){.lab = lab, .random = random_seeded(seed), .is_sparse = is_sparse};
    for (size_t i = 0; i < SCHEDULE_LANES; i++)
        make_idle(schedule, &schedule->lanes[i]);
}

/* A fault that the network cannot have takes no share of the draw. */
static unsigned weight_of(const struct fault_type *type, enum lab_network network)
{
    if (type->role == LAB_ROUTER)
        return network == LAB_NETWORK_CLOUD ? type->weight : 0;
    if (type->role == LAB_BIRD || type->role == LAB_FABRIC)
        return network == LAB_NETWORK_ROUTED ? type->weight : 0;
    return type->fault == LAB_FAULT_DROP_GARP && lab_network_has_subnets(network) ? 0
                                                                                  : type->weight;
}

static const struct fault_type *draw_type(struct random *random, enum lab_network network)
{
    const struct fault_type *type = fault_types;
    uint64_t total = 0, drawn;

    for (size_t i = 0; i < COUNT_OF(fault_types); i++)
        total += weight_of(&fault_types[i], network);
    for (drawn = random_below(random, total); drawn >= weight_of(type, network); type++)
        drawn -= weight_of(type, network);
    return type;
}

struct schedule_event *schedule_repair_of(struct schedule *schedule, const struct lab_host *host)
{
    for (size_t i = 0; i < SCHEDULE_LANES; i++)
        if (schedule->lanes[i].host == host)
            return &schedule->lanes[i];
    return NULL;
}

/* NULL if the lab has no such host, or the one drawn is broken already. */
static const struct lab_host *draw_host(struct schedule *schedule, enum lab_role role)
{
    const struct lab_host *host = lab_host_of(
        schedule->lab, role, 1 + random_below(&schedule->random, lab_count(schedule->lab, role)));

    return schedule_repair_of(schedule, host) ? NULL : host;
}

bool schedule_next(struct schedule *schedule, int64_t now_ms, struct schedule_event *event)
{
    struct schedule_event *lane = schedule->lanes;

    for (size_t i = 1; i < SCHEDULE_LANES; i++)
        if (schedule->lanes[i].at_ms < lane->at_ms)
            lane = &schedule->lanes[i];
    if (lane->at_ms > now_ms)
        return false;
    *event = *lane;
    if (lane->host) {
        make_idle(schedule, lane);
        return true;
    }
    /* Every lab has a node, a controller and a client, so one is free. */
    while (!lane->host) {
        const struct fault_type *type = draw_type(&schedule->random, schedule->lab->network);

        event->host = lane->host = draw_host(schedule, type->role);
        event->fault = type->fault;
        lane->fault = type->repair;
    }
    lane->at_ms += (int64_t)random_below(&schedule->random, FAULT_MAX_MS);
    return true;
}

bool schedule_next_repair(struct schedule *schedule, struct schedule_event *event)
{
    for (size_t i = 0; i < SCHEDULE_LANES; i++) {
        if (schedule->lanes[i].host) {
            *event = schedule->lanes[i];
            schedule->lanes[i].host = NULL;
            return true;
        }
    }
    return false;
}
