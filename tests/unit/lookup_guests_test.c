/* libnal's client against the builtin engine, while block sets change their workers. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/serve/client_loads.h"
#include "lookup/routing.h"
#include "tests/unit/engine_pool.h"
#include "tests/unit/stock_pool.h"

#define PATIENT_MS 30000

static struct engine_pool *rig;
static struct nal_client *client;
/* One key in each block set, which holds a counter. */
static struct stock_key keys[ENGINE_POOL_SIZE];
static uint64_t counts[ENGINE_POOL_SIZE];

static void check_all(void)
{
    struct nal_read reads[ENGINE_POOL_SIZE];

    for (size_t i = 0; i < ENGINE_POOL_SIZE; i++)
        reads[i].key = keys[i].text;
    assert_int_equal(nal_get_many(client, reads, ENGINE_POOL_SIZE), NAL_OK);
    for (size_t i = 0; i < ENGINE_POOL_SIZE; i++) {
        assert_int_equal(reads[i].status, NAL_OK);
        assert_int_equal(strtoull(reads[i].value.data, NULL, 10), counts[i]);
        assert_int_equal(reads[i].value.flags, i);
        free(reads[i].value.data);
    }
}

static void raise_counter(uint32_t index)
{
    uint64_t count;

    assert_int_equal(nal_incr(client, keys[index].text, 1, &count), NAL_OK);
    assert_int_equal(count, ++counts[index]);
}

static uint64_t sum_of(enum counter counter)
{
    uint64_t sum = 0;

    for (uint32_t i = 0; i < ENGINE_POOL_SIZE; i++)
        sum += rig->sets[i] ? engine_pool_counter(rig, i, counter) : 0;
    return sum;
}

static void renew_client(uint32_t max_connections)
{
    nal_client_free(client);
    client = nal_client_new(&rig->pool, max_connections, PATIENT_MS);
    assert_non_null(client);
}

static int set_up(void **state)
{
    int result = engine_pool_up(state);

    rig = *state;
    renew_client(0);
    for (uint32_t i = 0; i < ENGINE_POOL_SIZE; i++) {
        keys[i] = stock_pool_key(&(struct stock_pool){.pool = rig->pool}, i, 0);
        counts[i] = 0;
        assert_int_equal(nal_set(client, keys[i].text, "0", 1, i, 0), NAL_OK);
    }
    return result;
}

static void one_connection_for_each_worker_serves_all_calls(void **state)
{
    (void)state;
    check_all();
    assert_int_equal(sum_of(COUNTER_TOTAL_CONNECTIONS), ENGINE_POOL_WORKERS);
    for (uint32_t i = 0; i < ENGINE_POOL_SIZE; i++)
        assert_int_equal(engine_pool_counter(rig, i, COUNTER_REQUESTS), 2);

    /* A new client asks one address, and then two. */
    renew_client(0);
    check_all();
    assert_int_equal(client->connections.count, ENGINE_POOL_WORKERS);
    assert_int_equal(sum_of(COUNTER_TOTAL_CONNECTIONS), ENGINE_POOL_WORKERS + 3);

    renew_client(1);
    check_all();
    assert_int_equal(client->connections.count, 1);
}

static void guests_have_every_outcome(void **state)
{
    static char large[2000000];
    const char *key = keys[10].text;
    struct nal_value value;

    (void)state;
    assert_int_equal(nal_add(client, key, "x", 1, 0, 0), NAL_EXISTS);
    assert_int_equal(nal_get(client, key, &value), NAL_OK);
    free(value.data);
    assert_int_equal(nal_cas(client, key, "a\r\nb", 4, 0, 0, value.cas), NAL_OK);
    assert_int_equal(nal_cas(client, key, NULL, 0, 0, 0, value.cas), NAL_EXISTS);
    assert_int_equal(nal_decr(client, key, 1, NULL), NAL_REFUSED);
    assert_int_equal(nal_touch(client, key, 100), NAL_OK);
    assert_int_equal(nal_delete(client, key), NAL_OK);
    assert_int_equal(nal_delete(client, key), NAL_NOT_FOUND);
    memset(large, 'x', sizeof large);
    assert_int_equal(nal_set(client, key, large, 1000000, 0, 0), NAL_OK);
    assert_int_equal(nal_get(client, key, &value), NAL_OK);
    assert_int_equal(strspn(value.data, "x"), 1000000);
    free(value.data);
    assert_int_equal(engine_pool_counter(rig, 10, COUNTER_TOTAL_CONNECTIONS), 0);

    assert_int_equal(nal_set(client, key, large, (1U << 30) + 1, 0, 0), NAL_TOO_LARGE);
    assert_int_equal(nal_set(client, key, large, sizeof large, 0, 0), NAL_TOO_LARGE);
    assert_int_equal(nal_get(client, key, &value), NAL_NOT_FOUND);
}

static void a_wrong_hint_costs_one_retry_at_the_address(void **state)
{
    (void)state;
    engine_pool_shift(rig, 10);
    raise_counter(10);
    check_all();
    engine_pool_shift(rig, 11);
    check_all();
    raise_counter(10);
    raise_counter(11);
    assert_int_equal(engine_pool_counter(rig, 10, COUNTER_TOTAL_CONNECTIONS), 1);
    assert_int_equal(sum_of(COUNTER_TOTAL_CONNECTIONS), ENGINE_POOL_WORKERS + 2);
    assert_int_equal(client->connections.count, ENGINE_POOL_WORKERS);
}

static void entries_may_shift_too(void **state)
{
    (void)state;
    for (uint32_t round = 0; round < 40; round++) {
        engine_pool_shift(rig, TAILQ_FIRST(&client->connections.by_use)->block_set);
        if (round % 2)
            check_all();
        for (uint32_t i = round % 7; i < ENGINE_POOL_SIZE; i += 7)
            raise_counter(i);
        check_all();
    }
    /* What is left over closes once it has been idle. */
    for (struct nal_connection *each = TAILQ_FIRST(&client->connections.by_use); each;
         each = TAILQ_NEXT(each, by_use))
        each->used_s -= 10;
    client->now_s--;
    check_all();
    assert_int_equal(client->connections.count, ENGINE_POOL_WORKERS);
    assert_true(sum_of(COUNTER_TOTAL_CONNECTIONS) <= ENGINE_POOL_WORKERS + 40 * 3);
}

/* The first of the two is the entry. */
static void watched_block_sets_get_their_own_connections_for_a_while(void **state)
{
    (void)state;
    for (int watched = 1; watched >= 0; watched--) {
        client_loads_watch(engine_pool_set(rig, 0), watched);
        client_loads_watch(engine_pool_set(rig, 11), watched);
        /* As if the time for which they are asked directly had passed. */
        for (uint32_t i = 0; i <= 11 && !watched; i += 11)
            nal_hints_set_direct(&client->hints, i, client->now_s);
        check_all();
        raise_counter(0);
        raise_counter(11);
        check_all();
        assert_int_equal(client->connections.count, ENGINE_POOL_WORKERS + 2 * watched);
    }
    assert_int_equal(engine_pool_counter(rig, 11, COUNTER_TOTAL_CONNECTIONS), 1);
}

static void a_guest_does_not_share_its_entrys_fate(void **state)
{
    struct nal_value value;

    (void)state;
    engine_pool_drop(rig, 0);
    raise_counter(10);
    assert_int_equal(nal_get(client, keys[0].text, &value), NAL_DISCONNECTED);

    /* An entry that does not answer. */
    rig->engine->ops->stop(rig->sets[1]);
    client->timeout_ms = 3000;
    assert_int_equal(nal_get(client, keys[11].text, &value), NAL_OK);
    free(value.data);
}

/* With room for one connection, the client connects to the entry anew, and finds memcached. */
static void a_server_without_the_extension_carries_out_nothing(void **state)
{
    static const char value[] = "x\r\nflush_all\r\n";
    struct nal_value found;

    (void)state;
    engine_pool_drop(rig, 0);
    pid_t server = stock_server_start(
        (struct endpoint){nal_pool_address(&rig->pool, 0), rig->pool.port}, NULL);

    renew_client(1);
    assert_int_equal(nal_set(client, keys[0].text, "0", 1, 0, 0), NAL_OK);
    for (int writes = 0; writes < 2; writes++) {
        nal_hints_set_entry(&client->hints, 0);
        nal_hints_set_guest(&client->hints, 10, 0);
        assert_int_equal(writes ? nal_set(client, keys[10].text, value, strlen(value), 0, 0)
                                : nal_get(client, keys[10].text, &found),
                         NAL_OK);
        assert_int_equal(nal_routing_route(client, 0).way, NAL_WAY_DIRECT);
    }
    free(found.data);
    raise_counter(0);
    stock_server_kill(server);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, engine_pool_down)
    const struct CMUnitTest tests[] = {
        TEST(one_connection_for_each_worker_serves_all_calls),
        TEST(guests_have_every_outcome),
        TEST(a_wrong_hint_costs_one_retry_at_the_address),
        TEST(entries_may_shift_too),
        TEST(watched_block_sets_get_their_own_connections_for_a_while),
        TEST(a_guest_does_not_share_its_entrys_fate),
        TEST(a_server_without_the_extension_carries_out_nothing),
    };
    int failed = cmocka_run_group_tests(tests, NULL, NULL);

    nal_client_free(client);
    return failed;
}
