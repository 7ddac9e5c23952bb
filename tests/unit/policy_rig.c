#include "tests/unit/policy_rig.h"

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

struct policy_rig *rig_make(enum policy_kind kind, uint32_t nodes, uint32_t block_sets,
                            uint64_t seed)
{
    static const char *const names[] = {"node1", "node2", "node3", "node4", "another"};
    struct policy_rig *rig = calloc(1, sizeof(*rig));
    struct error error;

    if (!rig)
        abort();
    policy_set_defaults(&rig->settings);
    rig->settings.kind = kind;
    rig->policy = policy_new(&rig->settings, block_sets, &error);
    rig->nodes = calloc(nodes, sizeof(*rig->nodes));
    rig->sets = calloc(block_sets, sizeof(*rig->sets));
    rig->rates = calloc(block_sets, sizeof(*rig->rates));
    if (!rig->policy || !rig->nodes || !rig->sets || !rig->rates)
        abort();
    for (uint32_t n = 0; n < nodes; n++)
        rig->nodes[n] = (struct policy_node){.name = names[n < 4 ? n : 4],
                                             .capacity = 1,
                                             .memory = RIG_MEMORY,
                                             .interval_ms = 1000,
                                             .may_receive = true};
    for (uint32_t i = 0; i < block_sets; i++)
        rig->sets[i] = (struct policy_block_set){.node = i % nodes,
                                                 .bytes = RIG_MEMORY / 2 * nodes / block_sets};
    rig->cluster = (struct policy_cluster){.nodes = rig->nodes,
                                           .node_count = nodes,
                                           .block_sets = rig->sets,
                                           .block_set_count = block_sets};
    rig->random = random_seeded(seed);
    return rig;
}

void rig_release(struct policy_rig *rig)
{
    policy_free(rig->policy);
    policy_plan_free(&rig->plan);
    free(rig->nodes);
    free(rig->sets);
    free(rig->rates);
    free(rig);
}

void rig_set_zipf(struct policy_rig *rig, double alpha, uint32_t keys, double requests_per_s)
{
    uint32_t count = rig->cluster.block_set_count;
    double sum = 0;

    for (uint32_t i = 0; i < count; i++)
        rig->rates[i] = 0;
    for (uint32_t rank = 1; rank <= keys; rank++) {
        double weight = pow(rank, -alpha);

        rig->rates[random_below(&rig->random, count)] += weight;
        sum += weight;
    }
    for (uint32_t i = 0; i < count; i++)
        rig->rates[i] *= requests_per_s / sum;
}

unsigned rig_poll(struct policy_rig *rig)
{
    struct error error;

    rig->cluster.now_ms += 1000;
    policy_observe(rig->policy, &rig->cluster);
    assert_int_equal(policy_decide(rig->policy, &rig->cluster, &rig->plan, &error), 0);
    for (size_t i = 0; i < rig->plan.move_count; i++) {
        const struct policy_move *move = &rig->plan.moves[i];
        struct policy_block_set *set = &rig->sets[move->index];

        assert_int_equal(move->from, set->node);
        assert_int_not_equal(move->from, move->to);
        assert_true(rig->nodes[move->from].may_receive && rig->nodes[move->to].may_receive);
        assert_false(set->pinned || set->moving);
        assert_true(move->reason[0] && isfinite(move->gain));
        set->node = move->to;
    }
    rig->moves += rig->plan.move_count;
    return rig->plan.move_count;
}

/* Close to Poisson's distribution, for a mean above 10 or so. */
static uint64_t draw_count(struct random *random, double mean)
{
    double radius = sqrt(-2 * log(1 - random_real(random)));
    double normal = radius * cos(2 * M_PI * random_real(random));

    return (uint64_t)fmax(0, round(mean + normal * sqrt(mean)));
}

unsigned rig_run(struct policy_rig *rig, unsigned polls)
{
    unsigned moves = 0;

    while (polls--) {
        for (uint32_t i = 0; i < rig->cluster.block_set_count; i++)
            rig->sets[i].requests = draw_count(&rig->random, rig->rates[i]);
        moves += rig_poll(rig);
    }
    return moves;
}

double rig_usage(const struct policy_rig *rig, uint32_t node)
{
    double own = 0, total = 0, capacity = 0;

    for (uint32_t i = 0; i < rig->cluster.block_set_count; i++) {
        own += rig->sets[i].node == node ? rig->rates[i] : 0;
        total += rig->rates[i];
    }
    for (uint32_t n = 0; n < rig->cluster.node_count; n++)
        capacity += rig->nodes[n].capacity;
    return own / total * capacity / rig->nodes[node].capacity;
}

double rig_busiest(const struct policy_rig *rig)
{
    double busiest = 0;

    for (uint32_t n = 0; n < rig->cluster.node_count; n++)
        busiest = fmax(busiest, rig_usage(rig, n));
    return busiest;
}
