#include "tests/unit/core_rig.h"

#include "controller/core/standby.h"

static void act(const struct cluster_action *action, void *data)
{
    struct core_rig *rig = data;

    assert_true(rig->call_count < CALLS_MAX);
    rig->calls[rig->call_count++] = *action;
    if (rig->hooks)
        rig->hooks->note_action(rig, action);
}

static void answer_poll(struct core_rig *rig, uint32_t node)
{
    struct cluster_claim claims[SETS];
    struct cluster_load loads[SETS];
    struct cluster_copy_claim standbys[SETS];
    uint32_t ms = (uint32_t)(rig->now - rig->polled_at[node]);
    struct cluster_report report;
    size_t count = 0, standby_count = 0;

    for (uint32_t i = 0; i < SETS; i++) {
        const struct cluster_block_set *set = &rig->cluster->sets[i];

        if (set->owner != node || (set->state != SET_OWNED && set->state != SET_UNKNOWN))
            continue;
        claims[count] = (struct cluster_claim){.index = i, .epoch = set->epoch};
        loads[count++] = (struct cluster_load){i, rig->rates[i] * ms / 1000, .bytes = rig->bytes};
        if ((set->copy.state == COPY_FILLING || set->copy.state == COPY_READY) &&
            set->copy.node != CLUSTER_NONE)
            standbys[standby_count++] = (struct cluster_copy_claim){
                i, set->copy.number, COPY_READY, rig->cluster->nodes[set->copy.node].entry.name};
    }
    rig->polled_at[node] = rig->now;
    rig->polls += node == 0;
    report = (struct cluster_report){rig->now,
                                     ms,
                                     false,
                                     false,
                                     true,
                                     rig->incarnations[node],
                                     claims,
                                     count,
                                     loads,
                                     count,
                                     .link = rig->links[node],
                                     .standbys = standbys,
                                     .standby_count = standby_count};
    if (rig->hooks)
        rig->hooks->amend_report(rig, node, loads, &report);
    cluster_on_poll(rig->cluster, node, &report, rig->now);
}

static void answer(struct core_rig *rig, const struct cluster_action *call)
{
    struct cluster *cluster = rig->cluster;
    uint32_t node = call->node;

    if (node < NODES && rig->silent[node] && call->kind != ACTION_SAVE)
        return;
    if (call->kind == ACTION_HELLO) {
        struct cluster_hello hello = {cluster->nodes[node].hello_term,
                                      rig->incarnations[node],
                                      64 * GIB,
                                      .handover = true,
                                      .helps = rig->helps[node],
                                      .takes_heartbeats = true,
                                      .standbys = STANDBYS_KEPT};

        cluster_on_hello(cluster, node, &hello, rig->now);
    } else if (call->kind == ACTION_VIEW) {
        rig->incarnations[node] = cluster->nodes[node].entry.incarnation;
        cluster_on_view(cluster, node, rig->incarnations[node], rig->unvouched_ms, rig->now);
    } else if (call->kind == ACTION_POLL) {
        answer_poll(rig, node);
    } else if (call->kind == ACTION_HEARTBEAT) {
        rig->heartbeats += node == 0;
        cluster_on_heartbeat(cluster, node, rig->incarnations[node], rig->now, rig->now);
    } else if (call->kind == ACTION_TESTIFY) {
        cluster_on_testimony(cluster, node,
                             &(struct cluster_testimony){.incarnation = rig->incarnations[node]},
                             rig->now);
    } else if (call->kind == ACTION_ASSIGN) {
        cluster_on_assign(cluster, node, NULL, rig->now);
    } else if (call->kind == ACTION_MOVE) {
        rig->moves++;
        cluster_on_move(cluster, call->move->id, &(struct cluster_move_stats){0},
                        rig->moves_fail ? "it failed" : NULL, rig->now);
    } else if (call->kind == ACTION_STEER) {
        rig->hooks->obey_steer(rig);
    } else if (call->kind == ACTION_SAVE) {
        cluster_on_saved(cluster);
    }
}

void core_rig_run(struct core_rig *rig, int64_t ms)
{
    rig->polls = rig->heartbeats = rig->moves = 0;
    for (int64_t end = rig->now + ms; rig->now < end; rig->now++) {
        cluster_step(rig->cluster, rig->now);
        for (size_t i = 0; i < rig->call_count; i++)
            answer(rig, &rig->calls[i]);
        rig->call_count = 0;
    }
}

void core_rig_set_up(struct core_rig *rig, enum policy_kind kind, uint64_t bytes)
{
    struct cluster_settings settings = {SETS, 1000, 2500, 1000, 100 * MIB, .moves_per_node = 2};
    struct cluster_entry nodes[NODES];
    struct error error;

    *rig = (struct core_rig){.bytes = bytes};
    policy_set_defaults(&settings.policy);
    settings.policy.kind = kind;
    for (uint32_t n = 0; n < NODES; n++)
        nodes[n] = (struct cluster_entry){{(char)('a' + n)}, {n + 1, 1}, .capacity = 1};
    for (uint32_t i = 0; i < SETS; i++)
        rig->rates[i] = 1000;
    rig->cluster =
        cluster_new(&(struct cluster_start){&settings, nodes, NODES, NULL, 1, act, rig}, 0, &error);
    assert_non_null(rig->cluster);
    cluster_on_mandate(rig->cluster, CLUSTER_NEVER);
    core_rig_run(rig, 20500);
    assert_int_equal(rig->cluster->in_state[SET_OWNED], SETS);
    assert_int_equal(rig->moves, 0);
}
