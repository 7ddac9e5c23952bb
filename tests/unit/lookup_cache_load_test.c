/*
 * Counts the requests that reach the builtin engine from clients with caches, on cluster52's shape.
 * The clients' clock advances with their requests, so the counts do not depend on the machine.
 *
 *     lookup_cache_load_test [CLIENTS REQUESTS_A_SECOND SECONDS LEASE_MS MEGABYTES]
 *
 * The rate and the size are each client's. The caches start empty, and that is part of the count.
 */
#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "lookup/client.h"
#include "netns-lab/workload/shape.h"
#include "netns-lab/workload/zipf.h"
#include "tests/unit/engine_pool.h"

#define KEYS 1000000
#define CLIENTS_MAX 256
#define PATIENT_MS 30000

static unsigned long clients = 2, rate = 5000, seconds = 8, lease_ms = 1000, megabytes = 16;
static int64_t now_ms;
static const struct shape *shape;
static const char filler[1024];

static int64_t test_clock(void)
{
    return now_ms;
}

static const char *key_of(uint64_t rank, char key[SHAPE_KEY_MAX + 1])
{
    key[shape_key(random_mix(rank), key, shape->key_bytes).length] = '\0';
    return key;
}

/* Stores the key straight into the engine at its first use, as if all had been there before. */
static void preload(const struct engine_pool *rig, const char *key)
{
    struct serve_block_set *set =
        engine_pool_set(rig, nal_key_block_set(&rig->pool, key, strlen(key)));
    struct item item;

    worker_lock(set->worker);
    struct store_key hashed = store_key(set->store_set, span_of(key, strlen(key)));

    if (!store_get(set->store_set, hashed, STORE_PEEK, &item))
        store_put(
            set->store_set, hashed,
            &(struct item){.value = span_of(filler, shape->value_bytes),
                           .expires_ms = set->worker->context.now_ms + shape->ttl_s * 1000LL});
    worker_unlock(set->worker);
}

/* A `cas` is preceded by the shape's `gets`, which bypasses the cache so that the `cas` succeeds.
 * Returns how many requests this would be without a cache. */
static unsigned carry_out(struct nal_client *client, enum shape_op op, const char *key)
{
    int32_t ttl_s = (int32_t)shape->ttl_s;
    struct nal_value value;

    if (op == SHAPE_GETS)
        return 0;
    if (op == SHAPE_SET || op == SHAPE_ADD) {
        assert_true((op == SHAPE_SET ? nal_set : nal_add)(client, key, filler, shape->value_bytes,
                                                          0, ttl_s) >= 0);
        return 1;
    }
    if (op == SHAPE_CAS)
        nal_cache_forget(client, key);
    assert_int_equal(nal_get(client, key, &value), NAL_OK);
    free(value.data);
    if (op != SHAPE_CAS)
        return 1;
    assert_int_equal(nal_cas(client, key, filler, shape->value_bytes, 0, ttl_s, value.cas), NAL_OK);
    return 2;
}

static void the_servers_see_a_third_of_the_requests_at_most(void **state)
{
    const struct engine_pool *rig = *state;
    struct nal_client *each[CLIENTS_MAX] = {0};
    struct random random = random_seeded(52);
    uint64_t asked = 0, served = 0, renewals = 0;
    struct zipf zipf;

    shape = shape_find("cluster52", &(struct error){0});
    zipf_init(&zipf, KEYS, shape->alpha);
    for (size_t i = 0; i < clients; i++) {
        assert_non_null(each[i] = nal_client_new(&rig->pool, 0, PATIENT_MS));
        assert_int_equal(nal_cache_enable(each[i], megabytes << 20, lease_ms, NAL_CACHE_INVALIDATE),
                         0);
        each[i]->cache->clock_ms = test_clock;
    }
    for (; now_ms < (int64_t)seconds * 1000; now_ms = (int64_t)(asked * 1000 / (clients * rate))) {
        char key[SHAPE_KEY_MAX + 1];

        preload(rig, key_of(zipf_draw(&zipf, &random), key));
        asked +=
            carry_out(each[random_below(&random, clients)], shape_draw_op(shape, &random), key);
    }
    for (size_t i = 0; i < clients; i++) {
        renewals += nal_cache_count(each[i], NAL_CACHE_RENEWALS);
        nal_client_free(each[i]);
    }
    for (uint32_t i = 0; i < ENGINE_POOL_SIZE; i++)
        served += engine_pool_counter(rig, i, COUNTER_REQUESTS);
    printf("%" PRIu64 " requests became %" PRIu64 ", with %" PRIu64 " renewals: %.2f times fewer\n",
           asked, served, renewals, (double)asked / (double)served);
    assert_true(renewals && 3 * served <= asked);
}

int main(int count, char **words)
{
    unsigned long *settings[] = {&clients, &rate, &seconds, &lease_ms, &megabytes};
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(the_servers_see_a_third_of_the_requests_at_most,
                                        engine_pool_up, engine_pool_down),
    };

    for (int i = 1; i < count && i <= 5; i++)
        *settings[i - 1] = strtoul(words[i], NULL, 10);
    if (!clients || clients > CLIENTS_MAX || !rate) {
        fprintf(stderr, "give 1 to %d clients, and a rate above 0\n", CLIENTS_MAX);
        return 2;
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
