#include "tests/unit/steering_rig.h"

#include <math.h>

#define OTHER_VALUE_BYTES 100

uint32_t steering_rig_owner(const struct steering_rig *rig)
{
    return rig->core.cluster->sets[0].owner;
}

static uint32_t node_of(const struct steering_rig *rig, const struct policy_host *host)
{
    return host->helper == POLICY_NO_NODE ? steering_rig_owner(rig) : host->helper;
}

unsigned steering_rig_hosts_at(const struct steering_rig *rig, uint32_t node)
{
    unsigned count = 0;

    for (unsigned h = 0; h < HOSTS; h++)
        count += node_of(rig, &rig->hosts[h]) == node;
    return count;
}

unsigned steering_rig_helpers(const struct steering_rig *rig)
{
    unsigned count = 0;

    for (uint32_t n = 0; n < NODES; n++)
        count += n != steering_rig_owner(rig) && steering_rig_hosts_at(rig, n);
    return count;
}

/* Clients that wait for each reply share what their node's link carries. */
static double rate_of(const struct steering_rig *rig, const struct policy_host *host)
{
    return rig->link_rate ? (double)rig->link_rate / steering_rig_hosts_at(rig, node_of(rig, host))
                          : (double)host->requests;
}

double steering_rig_busiest(const struct steering_rig *rig)
{
    double loads[NODES] = {0}, total = 0, busiest = 0;

    for (uint32_t i = 1; i < SETS; i++)
        loads[rig->core.cluster->sets[i].owner] += (double)rig->core.rates[i];
    for (unsigned h = 0; h < HOSTS; h++)
        loads[node_of(rig, &rig->hosts[h])] += rate_of(rig, &rig->hosts[h]);
    for (uint32_t n = 0; n < NODES; n++) {
        total += loads[n];
        busiest = fmax(busiest, loads[n]);
    }
    return busiest * NODES / total;
}

/* As an agent does, the owner takes its hosts back before the block set leaves it. */
static void follow_epoch(struct steering_rig *rig)
{
    for (unsigned h = 0; h < HOSTS && rig->epoch != rig->core.cluster->sets[0].epoch; h++)
        rig->hosts[h].helper = POLICY_NO_NODE;
    rig->epoch = rig->core.cluster->sets[0].epoch;
}

static void note_action(struct core_rig *core, const struct cluster_action *action)
{
    struct steering_rig *rig = (struct steering_rig *)core;

    if (action->kind == ACTION_STEER) {
        assert_true(core->helps[action->node] && core->helps[action->steer->to]);
        assert_int_equal(action->node, steering_rig_owner(rig));
        assert_int_equal(action->steer->index, 0);
        rig->order = *action->steer;
    }
    if (action->kind != ACTION_POLL)
        return;
    assert_true(core->helps[action->node] || !action->watch_count);
    rig->watching_polls += action->watch_count > 0;
    if (action->node == steering_rig_owner(rig)) {
        rig->watched = false;
        for (size_t i = 0; i < action->watch_count; i++)
            rig->watched |= action->watch[i] == 0;
    }
}

static void obey(struct core_rig *core)
{
    struct steering_rig *rig = (struct steering_rig *)core;
    struct policy_hosts *set;
    bool fails = rig->refuses[rig->order.to];

    rig->steers++;
    if (rig->ignores_orders)
        return;
    set = test_calloc(1, sizeof *set);
    set->count = HOSTS;
    memcpy(set->hosts, rig->hosts, sizeof rig->hosts);
    for (uint32_t h = 0; h < rig->order.host_count; h++)
        assert_false(policy_hosts_find(set, rig->order.hosts[h])->fixed);
    if (!fails)
        policy_steer_apply(&rig->order, set);
    memcpy(rig->hosts, set->hosts, sizeof rig->hosts);
    test_free(set);
    cluster_on_steer(core->cluster, 0, fails, core->now);
}

/* Returns the requests that reached the owner, itself or through a helper. */
static uint64_t report_hosts(struct steering_rig *rig, uint32_t node, uint32_t ms)
{
    struct cluster_hosts_report *report = &rig->report;
    uint64_t at_owner = 0;

    *report = (struct cluster_hosts_report){.epoch = rig->epoch,
                                            .from_helper = node != steering_rig_owner(rig),
                                            .loads = rig->loads,
                                            .steered = rig->steered};
    for (const struct policy_host *host = rig->hosts; host < rig->hosts + HOSTS; host++) {
        struct policy_host load = *host;
        uint64_t passed;

        load.requests = (uint64_t)lround(rate_of(rig, host) * ms / 1000);
        load.fixed |= host->address == rig->core.cluster->nodes[node].entry.address.address;
        load.traffic = load.requests * rig->value_bytes;
        passed = (uint64_t)lround(rig->passed_part * (double)load.requests);
        at_owner += host->helper == POLICY_NO_NODE ? load.requests : passed;
        if (node_of(rig, host) == node && load.requests)
            rig->loads[report->load_count++] = load;
        if (host->helper != POLICY_NO_NODE && !rig->unlisted[host - rig->hosts] &&
            !report->from_helper)
            rig->steered[report->steered_count++] = *host;
        if (host->helper == node) {
            report->answered += load.requests - passed;
            report->passed += passed;
            report->updates = rig->updates * ms / 1000;
            report->link_traffic += passed * rig->value_bytes;
        }
    }
    return at_owner;
}

static void amend_report(struct core_rig *core, uint32_t node, struct cluster_load *loads,
                         struct cluster_report *report)
{
    struct steering_rig *rig = (struct steering_rig *)core;
    bool owns = node == steering_rig_owner(rig);
    uint64_t at_owner;

    follow_epoch(rig);
    at_owner = report_hosts(rig, node, report->ms);
    for (size_t i = 0; i < report->load_count; i++) {
        if (loads[i].index == 0)
            loads[i].requests = at_owner;
        rig->traffic[i] = (struct cluster_traffic){
            loads[i].index,
            loads[i].requests * (loads[i].index ? OTHER_VALUE_BYTES : rig->value_bytes)};
    }
    if (core->helps[node])
        report->help = (struct cluster_help_report){rig->traffic, report->load_count, &rig->report,
                                                    owns ? rig->watched || steering_rig_helpers(rig)
                                                         : steering_rig_hosts_at(rig, node) > 0};
}

void steering_rig_run(struct steering_rig *rig, int64_t ms)
{
    rig->steers = rig->watching_polls = 0;
    core_rig_run(&rig->core, ms);
    follow_epoch(rig);
}

void steering_rig_set_able(struct steering_rig *rig, uint32_t node, bool able)
{
    rig->core.helps[node] = able;
    cluster_on_hang_up(rig->core.cluster, node, rig->core.now);
}

void steering_rig_set_rate(struct steering_rig *rig, uint64_t each_host)
{
    for (unsigned h = 0; h < HOSTS; h++)
        rig->hosts[h].requests = each_host;
}

void steering_rig_set_up(struct steering_rig *rig, uint64_t background)
{
    static const struct core_rig_hooks hooks = {note_action, obey, amend_report};

    *rig = (struct steering_rig){.value_bytes = OTHER_VALUE_BYTES, .passed_part = 0.05};
    core_rig_set_up(&rig->core, POLICY_BALANCED, MIB);
    rig->core.hooks = &hooks;
    for (uint32_t n = 0; n < NODES; n++)
        rig->core.cluster->nodes[n].entry.address.address = HOSTS + 1 + n; /* no client host's */
    for (uint32_t h = 0; h < HOSTS; h++)
        rig->hosts[h] = (struct policy_host){.address = h + 1, .helper = POLICY_NO_NODE};
    steering_rig_set_rate(rig, background / HOSTS);
    for (uint32_t i = 0; i < SETS; i++)
        rig->core.rates[i] = background;
    for (uint32_t n = 0; n < NODES; n++)
        steering_rig_set_able(rig, n, true);
    steering_rig_run(rig, 20000);
    assert_int_equal(rig->steers + rig->watching_polls, 0);
}
