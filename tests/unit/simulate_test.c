/* The parts of the simulator that its figures rest on. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>

#include <cmocka.h>
#include <libmemcached/memcached.h>

#include "netns-lab/simulate/caches.h"
#include "netns-lab/simulate/ring.h"
#include "netns-lab/simulate/score.h"

static void the_ring_is_libmemcacheds(void **state)
{
    static const double shares[] = {0.25, 0.25, 0.25, 0.25};
    memcached_st *handle = memcached_create(NULL);
    struct error error;
    struct ring ring;
    char text[32];

    (void)state;
    memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_KETAMA_WEIGHTED, 1);
    for (int n = 1; n <= 4; n++) {
        snprintf(text, sizeof(text), "node%d", n);
        memcached_server_add(handle, text, 11211);
    }
    assert_int_equal(ring_init(&ring, shares, 4, 160, &error), 0);
    for (int i = 0; i < 5000; i++) {
        size_t length = snprintf(text, sizeof(text), "key%d", i);

        assert_int_equal(ring_node(&ring, span_of(text, length)),
                         memcached_generate_hash(handle, text, length));
    }
    ring_free(&ring);
    memcached_free(handle);
}

static double best_of_all_placements(const struct simulate_settings *settings, const double *loads)
{
    double best = INFINITY;

    for (int choice = 0; choice < 3 * 3 * 3 * 3 * 3 * 3 * 3; choice++) {
        double nodes[3] = {0};

        for (int i = 0, rest = choice; i < 7; i++, rest /= 3)
            nodes[rest % 3] += loads[i];
        best = fmin(best, score_busiest(settings, nodes, nodes[0] + nodes[1] + nodes[2]));
    }
    return best;
}

static void no_placement_beats_the_lower_bound(void **state)
{
    static struct simulate_settings settings = {.nodes = 3, .addresses = 7};
    struct random random = random_seeded(1);
    double loads[7], scratch[7];
    unsigned met = 0;

    (void)state;
    for (int round = 0; round < 200; round++) {
        for (int n = 0; n < 3; n++)
            settings.shares[n] = round % 2 ? 1 / 3.0 : (n + 1) / 6.0;
        for (int i = 0; i < 7; i++)
            loads[i] = pow(random_real(&random), round % 5);
        double bound = score_lower_bound(&settings, loads, scratch);
        double best = best_of_all_placements(&settings, loads);

        assert_true(bound >= 1 && bound <= best + 1e-9);
        met += bound > 1.01 && best < bound + 1e-9;
    }
    assert_true(met > 50);
}

/* Returns whether it was a hit. Each item takes 100 bytes. */
static bool get(struct caches *caches, uint32_t id, uint32_t block_set)
{
    struct trace_request request = {SPAN("four"), TRACE_GET, 80, 0};
    uint64_t hits = caches->sets[block_set].hits;
    struct error error;

    assert_int_equal(caches_request(caches, id, block_set, &request, &error), 0);
    return caches->sets[block_set].hits > hits;
}

static void a_ghost_hit_is_a_miss_that_twice_the_memory_would_save(void **state)
{
    (void)state;
    for (uint32_t cycle = 10; cycle <= 30; cycle += 10) {
        struct policy_block_set set = {0};
        struct caches caches;
        struct error error;

        assert_int_equal(
            caches_init(&caches, &(struct policy_node){.memory = 1000}, 1, &set, &error), 0);
        for (uint32_t i = 0; i < 2 * cycle; i++)
            get(&caches, 1 + i % cycle, 0);
        assert_int_equal(set.hits, cycle == 10 ? cycle : 0);
        assert_int_equal(set.ghost_hits, cycle == 20 ? cycle : 0);
        assert_int_equal(set.bytes, 1000);
        caches_free(&caches);
    }
}

static void moved_items_keep_their_age(void **state)
{
    struct policy_node nodes[] = {{.memory = 400}, {.memory = 400}};
    struct policy_block_set sets[] = {{.node = 0}, {.node = 1}};
    struct caches caches;
    struct error error;

    (void)state;
    assert_int_equal(caches_init(&caches, nodes, 2, sets, &error), 0);
    for (uint32_t id = 1; id <= 6; id++)
        get(&caches, id, id % 2);
    caches_move(&caches, 0, 1);
    assert_true(sets[0].evictions == 1 && sets[1].evictions == 1);
    for (uint32_t id = 6; id >= 1; id--)
        assert_int_equal(get(&caches, id, id % 2), id > 2);
    caches_free(&caches);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_ring_is_libmemcacheds),
        cmocka_unit_test(no_placement_beats_the_lower_bound),
        cmocka_unit_test(a_ghost_hit_is_a_miss_that_twice_the_memory_would_save),
        cmocka_unit_test(moved_items_keep_their_age),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
