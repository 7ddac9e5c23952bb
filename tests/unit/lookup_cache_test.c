/* libnal's cache against the builtin engine and stock memcached. The tests move its clock. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/serve/client_loads.h"
#include "cacheagent/engine/builtin/serve/subscriptions.h"
#include "common/clock.h"
#include "lookup/routing.h"
#include "tests/unit/engine_pool.h"
#include "tests/unit/stock_pool.h"

#define PATIENT_MS 30000
#define LEASE_MS 500
#define MANY 100

static struct engine_pool *rig;
static struct nal_pool pool;
static struct nal_client *client, *other; /* only the first has a cache */
static int64_t now_ms;

static int64_t test_clock(void)
{
    return now_ms;
}

static void enable(size_t bytes, enum nal_cache_mode mode)
{
    assert_int_equal(nal_cache_enable(client, bytes, LEASE_MS, mode), 0);
    client->cache->clock_ms = test_clock;
}

static void open_clients(struct nal_pool with)
{
    pool = with;
    client = nal_client_new(&pool, 0, PATIENT_MS);
    other = nal_client_new(&pool, 0, PATIENT_MS);
    assert_true(client && other);
    enable(0, NAL_CACHE_INVALIDATE);
}

static int set_up(void **state)
{
    int result = engine_pool_up(state);

    rig = *state;
    open_clients(rig->pool);
    return result;
}

static int tear_down(void **state)
{
    nal_client_free(client);
    nal_client_free(other);
    return engine_pool_down(state);
}

static struct stock_key key_in(uint32_t block_set, unsigned n)
{
    return stock_pool_key(&(struct stock_pool){.pool = pool}, block_set, n);
}

static void put(struct nal_client *by, const char *key, const char *text)
{
    assert_int_equal(nal_set(by, key, text, strlen(text), 7, 0), NAL_OK);
}

/* NULL stands for a miss. */
static void expect(const char *key, const char *text)
{
    struct nal_value value;

    assert_int_equal(nal_get(client, key, &value), text ? NAL_OK : NAL_NOT_FOUND);
    if (text)
        assert_string_equal(value.data, text);
    free(value.data);
}

static void warm(const char *key, const char *text)
{
    put(other, key, text);
    expect(key, text);
}

static uint64_t count(enum nal_cache_figure figure)
{
    return nal_cache_count(client, figure);
}

static uint64_t agent_count(enum subscription_figure figure)
{
    uint64_t figures[SUBSCRIPTION_FIGURES];

    rig->engine->ops->subscriptions(rig->engine, figures);
    return figures[figure];
}

/* Sends a request that libnal has no function for, and compares the reply's first line. */
static void say(uint32_t block_set, const char *request, const char *reply)
{
    struct nal_connection *connection =
        nal_connections_get(&other->connections, block_set, other->now_s);
    struct iovec bytes = {(void *)request, strlen(request)};
    struct nal_span line;

    nal_transfer_begin(&other->transfer, connection->fd, PATIENT_MS);
    assert_int_equal(nal_transfer_send(&other->transfer, &bytes, 1), NAL_OK);
    assert_int_equal(nal_transfer_line(&other->transfer, &line), NAL_OK);
    assert_int_equal(line.length, strlen(reply));
    assert_memory_equal(line.data, reply, line.length);
}

static void a_value_is_behind_by_one_lease_at_most(void **state)
{
    (void)state;
    warm("a", "1");
    put(other, "a", "2");
    now_ms += LEASE_MS - 1;
    expect("a", "1");
    assert_int_equal(agent_count(SUBSCRIPTION_READS), 1);
    now_ms++;
    expect("a", "2");
    assert_int_equal(nal_delete(other, "a"), NAL_OK);
    now_ms += LEASE_MS;
    expect("a", NULL);
    assert_int_equal(count(NAL_CACHE_INVALIDATIONS), 2);
    assert_int_equal(count(NAL_CACHE_ITEMS), 0);
}

static void one_renewal_for_each_worker_keeps_all_block_sets(void **state)
{
    struct stock_key keys[ENGINE_POOL_SIZE];
    struct nal_read reads[ENGINE_POOL_SIZE];

    (void)state;
    for (uint32_t i = 0; i < ENGINE_POOL_SIZE; i++) {
        keys[i] = key_in(i, 0);
        put(other, reads[i].key = keys[i].text, keys[i].text);
    }
    for (int round = 0; round < 3; round++, now_ms += 20LL * LEASE_MS) {
        assert_int_equal(nal_get_many(client, reads, ENGINE_POOL_SIZE), NAL_OK);
        for (uint32_t i = 0; i < ENGINE_POOL_SIZE; i++) {
            assert_string_equal(reads[i].value.data, keys[i].text);
            assert_int_equal(reads[i].value.flags, 7);
            free(reads[i].value.data);
        }
    }
    assert_int_equal(agent_count(SUBSCRIPTION_READS), ENGINE_POOL_SIZE);
    assert_int_equal(agent_count(SUBSCRIPTION_RENEWALS), 2 * ENGINE_POOL_WORKERS);
    assert_int_equal(client->connections.count, ENGINE_POOL_WORKERS);
}

static void a_client_sees_each_of_its_own_writes(void **state)
{
    struct nal_value old;

    (void)state;
    warm("a", "1");
    put(client, "a", "2");
    expect("a", "2");
    assert_int_equal(nal_incr(client, "a", 1, NULL), NAL_OK);
    expect("a", "3");

    assert_int_equal(nal_get(client, "a", &old), NAL_OK);
    free(old.data);
    put(other, "a", "4");
    assert_int_equal(nal_cas(client, "a", "5", 1, 0, 0, old.cas), NAL_EXISTS);
    expect("a", "4");

    assert_int_equal(nal_delete(other, "a"), NAL_OK);
    assert_int_equal(nal_add(client, "a", "6", 1, 0, 0), NAL_OK);
    expect("a", "6");
    put(other, "a", "7");
    nal_cache_forget(client, "a");
    expect("a", "7");
    assert_int_equal(nal_touch(client, "a", -1), NAL_OK);
    expect("a", NULL);
}

static void an_item_ends_on_time_in_the_cache(void **state)
{
    struct stock_key flushed = key_in(3, 0);

    (void)state;
    assert_int_equal(nal_set(other, "a", "1", 1, 0, 30), NAL_OK);
    expect("a", "1");
    put(other, flushed.text, "1");
    say(3, "flush_all 30\r\n", "OK");
    expect(flushed.text, "1");
    now_ms += 31000 - 1;
    expect("a", "1");
    expect(flushed.text, "1");
    assert_int_equal(count(NAL_CACHE_RENEWALS) + count(NAL_CACHE_HITS), 0);
}

static void touches_flushes_and_evictions_are_changes(void **state)
{
    struct stock_key touched = key_in(0, 0), flushed = key_in(2, 0), planned = key_in(4, 0);
    static char large[500 << 10];

    (void)state;
    warm(touched.text, "1");
    warm(flushed.text, "1");
    warm(planned.text, "1");
    assert_int_equal(nal_touch(other, touched.text, -1), NAL_OK);
    say(2, "flush_all\r\n", "OK");
    say(4, "flush_all 30\r\n", "OK");
    now_ms += LEASE_MS;
    expect(touched.text, NULL);
    expect(flushed.text, NULL);
    expect(planned.text, "1");
    assert_int_equal(count(NAL_CACHE_HITS), 0);

    /* The filling is read, so that it pushes out even an item that has been read. */
    struct stock_key evicted = key_in(6, 0);
    struct nal_value value;

    warm(evicted.text, "1");
    for (unsigned n = 0; engine_pool_counter(rig, 6, COUNTER_ITEMS); n++) {
        char key[40];

        assert_true(n < 5000);
        snprintf(key, sizeof key, "{%s}%u", touched.text, n);
        assert_int_equal(nal_set(other, key, large, sizeof large, 0, 0), NAL_OK);
        nal_get(other, key, &value);
        free(value.data);
    }
    assert_int_equal(nal_delete(other, evicted.text), NAL_NOT_FOUND);
    now_ms += LEASE_MS;
    expect(evicted.text, NULL);
}

static void a_token_that_a_writer_keeps_hides_no_change(void **state)
{
    uint32_t at = nal_key_block_set(&pool, "a", 1);
    struct nal_value value;

    (void)state;
    say(at, "ms a 1 E9\r\n1\r\n", "HD");
    expect("a", "1");
    say(at, "ms a 1 E9\r\n2\r\n", "HD");
    now_ms += LEASE_MS;
    expect("a", "2");
    say(at, "ms a 1 E9 F5\r\n2\r\n", "HD");
    now_ms += LEASE_MS;
    assert_int_equal(nal_get(client, "a", &value), NAL_OK);
    assert_int_equal(value.flags, 5);
    assert_int_equal(count(NAL_CACHE_UNCHANGED), 1);
    free(value.data);
}

static int ascending(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

    return (a > b) - (a < b);
}

static void counters_with_nearby_tokens_have_different_digests(void **state)
{
    static uint64_t digests[MANY * MANY];
    const size_t all = sizeof digests / sizeof *digests;

    (void)state;
    for (size_t i = 0; i < all; i++) {
        char text[8];
        int length = snprintf(text, sizeof text, "%zu", MANY + i % MANY);

        digests[i] = nal_value_digest(text, (size_t)length, 1 + i / MANY);
    }
    qsort(digests, all, sizeof *digests, ascending);
    for (size_t i = 1; i < all; i++)
        assert_true(digests[i - 1] != digests[i]);
}

static void warm_many(uint32_t block_set)
{
    for (unsigned n = 0; n < MANY; n++)
        warm(key_in(block_set, n).text, "1");
}

/* Of the keys of warm_many, the last has changed since. One read must recover the others. */
static void expect_recovery(uint32_t block_set)
{
    uint64_t misses = count(NAL_CACHE_MISSES), unchanged = count(NAL_CACHE_UNCHANGED);

    for (unsigned n = 0; n < MANY; n++)
        expect(key_in(block_set, n).text, n == MANY - 1 ? "2" : "1");
    assert_int_equal(count(NAL_CACHE_MISSES) - misses, 1);
    assert_int_equal(count(NAL_CACHE_UNCHANGED) - unchanged, MANY - 1);
}

/* Block set 0 is the entry, whose connection goes along, and 2 is a guest. */
static void a_shift_keeps_what_is_still_fresh(void **state)
{
    (void)state;
    warm_many(0);
    warm_many(2);
    warm(key_in(4, 0).text, "1");
    for (int block_set = 2; block_set >= 0; block_set -= 2) {
        engine_pool_shift(rig, block_set);
        put(other, key_in(block_set, MANY - 1).text, "2");
        now_ms += LEASE_MS;
        expect_recovery(block_set);
    }
    put(other, key_in(4, 0).text, "2");
    now_ms += LEASE_MS;
    expect(key_in(4, 0).text, "2");
}

static void a_long_rest_keeps_what_is_still_fresh(void **state)
{
    (void)state;
    warm_many(0);
    put(other, key_in(0, MANY - 1).text, "2");
    now_ms += 3600LL * 1000;
    expect_recovery(0);
}

static void a_stalled_client_is_overrun_and_recovers(void **state)
{
    struct serve_block_set *set = engine_pool_set(rig, 0);

    (void)state;
    warm_many(0);
    put(other, key_in(0, MANY - 1).text, "2");
    worker_lock(set->worker);
    for (int i = 0; i < NAL_NOTICES_MAX; i++)
        store_flush(set->store_set, clock_now_ms() + 1000000 + i);
    worker_unlock(set->worker);
    now_ms += LEASE_MS;
    expect_recovery(0);
    assert_int_equal(agent_count(SUBSCRIPTION_OVERRUNS), 1);
}

static void a_block_set_that_restarts_empty_is_not_remembered(void **state)
{
    struct error error;

    (void)state;
    warm(key_in(0, 0).text, "1");
    warm(key_in(2, 0).text, "1");
    engine_pool_drop(rig, 2);
    rig->sets[2] = rig->engine->ops->open(
        rig->engine, (struct endpoint){nal_pool_address(&pool, 2), pool.port}, 7, &error);
    assert_non_null(rig->sets[2]);
    rig->engine->ops->start(rig->sets[2]);
    now_ms += LEASE_MS;
    expect(key_in(2, 0).text, NULL);
}

static void updates_come_with_the_renewal(void **state)
{
    (void)state;
    enable(0, NAL_CACHE_UPDATE);
    warm_many(0);
    for (int round = 0; round < 2; round++) {
        for (unsigned n = 1; n < MANY; n++)
            put(other, key_in(0, n).text, round ? "3" : "2");
        now_ms += LEASE_MS;
        expect(key_in(0, 0).text, "1");
        expect(key_in(0, 1).text, round ? "3" : "2");
    }
    assert_int_equal(count(NAL_CACHE_MISSES), MANY);
    /* In the second round, only one of them has been read since its update. */
    assert_int_equal(count(NAL_CACHE_REFRESHES), MANY - 1 + 1);
}

static void a_watched_block_set_is_cached_at_its_own_address(void **state)
{
    struct serve_block_set *set = engine_pool_set(rig, 0);
    struct stock_key key = key_in(0, 0);

    (void)state;
    client_loads_watch(set, true);
    warm(key.text, "1");
    now_ms += LEASE_MS;
    expect(key.text, "1");
    assert_int_equal(count(NAL_CACHE_HITS), 1);
}

static void a_key_that_a_call_repeats_is_not_kept(void **state)
{
    struct nal_read reads[] = {{.key = "a"}, {.key = "b"}, {.key = "a"}};

    (void)state;
    put(other, "a", "1");
    put(other, "b", "1");
    assert_int_equal(nal_get_many(client, reads, 3), NAL_OK);
    for (size_t i = 0; i < 3; i++) {
        assert_string_equal(reads[i].value.data, "1");
        free(reads[i].value.data);
    }
    assert_int_equal(count(NAL_CACHE_ITEMS), 1);
}

/* The second pass confirms values that the same call's other replies keep evicting. */
static void the_cache_keeps_to_its_size(void **state)
{
    static char text[NAL_CACHE_BYTES_MIN / 10];
    struct stock_key keys[MANY];
    struct nal_read reads[MANY];

    (void)state;
    enable(NAL_CACHE_BYTES_MIN, NAL_CACHE_INVALIDATE);
    memset(text, 'x', sizeof text - 1);
    warm("too-large", text);
    assert_int_equal(count(NAL_CACHE_ITEMS), 0);
    text[5000] = '\0';
    for (unsigned n = 0; n < MANY; n++) {
        keys[n] = key_in(0, n);
        put(other, reads[n].key = keys[n].text, text);
    }
    for (int pass = 0; pass < 2; pass++, now_ms += NAL_SUBSCRIPTION_MS) {
        assert_int_equal(nal_get_many(client, reads, MANY), NAL_OK);
        for (unsigned n = 0; n < MANY; n++) {
            assert_string_equal(reads[n].value.data, text);
            free(reads[n].value.data);
        }
        assert_in_range(count(NAL_CACHE_BYTES), NAL_CACHE_BYTES_MIN - 6000, NAL_CACHE_BYTES_MIN);
    }
    assert_true(count(NAL_CACHE_EVICTIONS) > MANY);
}

static void the_agent_keeps_nothing_once_nobody_caches(void **state)
{
    struct worker *worker = engine_pool_set(rig, 0)->worker;

    (void)state;
    put(other, key_in(0, 0).text, "1");
    assert_int_equal(agent_count(SUBSCRIPTION_BLOCK_SETS), 0);
    expect(key_in(0, 0).text, "1");
    assert_int_equal(agent_count(SUBSCRIPTION_BLOCK_SETS), 1);

    worker_lock(worker);
    bool scheduled = worker->subscription_sweep.scheduled;
    worker->context.now_ms += NAL_SUBSCRIPTION_MS + 1;
    worker->subscription_sweep.run(&worker->subscription_sweep);
    bool freed = !worker->subscriptions.journal;
    worker_unlock(worker);
    assert_true(scheduled && freed);

    put(other, key_in(0, 0).text, "2");
    now_ms += LEASE_MS;
    expect(key_in(0, 0).text, "2");
}

static void bad_arguments_and_requests_are_refused(void **state)
{
    (void)state;
    warm("a", "1");
    assert_int_equal(nal_cache_enable(client, NAL_CACHE_BYTES_MIN - 1, 0, NAL_CACHE_UPDATE), -1);
    assert_int_equal(nal_cache_enable(client, 0, NAL_CACHE_LEASE_MS_MAX + 1, NAL_CACHE_UPDATE), -1);
    assert_int_equal(errno, EINVAL);
    nal_cache_forget(client, NULL);
    assert_int_equal(count(NAL_CACHE_ITEMS), 1);
    nal_cache_disable(client);
    put(other, "a", "2");
    expect("a", "2");
    assert_int_equal(count(NAL_CACHE_MISSES), 0);

    say(0, "nc1 a 0a000001\r\n", "CLIENT_ERROR bad command line format");
    say(0, "nc1 a 0a000001 0\r\n", "NH");
    say(0, "nr1 1\r\n", "CLIENT_ERROR bad command line format");
    say(0, "nr1 2 0\r\n", "NH");
}

static void memcached_gives_no_lease(void **state)
{
    const struct stock_pool *stock = *state;

    /* A pool of one address asks for no list, so there the read itself is refused. */
    for (uint32_t addresses = STOCK_POOL_SIZE; addresses; addresses /= STOCK_POOL_SIZE) {
        open_clients((struct nal_pool){stock->pool.network, addresses, stock->pool.port,
                                       stock->pool.prefix_length});
        for (unsigned n = 0; n < 2 * addresses; n++)
            warm(key_in(n % addresses, 0).text, n < addresses ? "1" : "2");
        assert_int_equal(count(NAL_CACHE_NO_LEASE), 2 * addresses);
        assert_int_equal(count(NAL_CACHE_ITEMS), 0);
        nal_client_free(client);
        nal_client_free(other);
    }
}

#define ON_ENGINE(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_ENGINE(a_value_is_behind_by_one_lease_at_most),
        ON_ENGINE(one_renewal_for_each_worker_keeps_all_block_sets),
        ON_ENGINE(a_client_sees_each_of_its_own_writes),
        ON_ENGINE(an_item_ends_on_time_in_the_cache),
        ON_ENGINE(touches_flushes_and_evictions_are_changes),
        ON_ENGINE(a_token_that_a_writer_keeps_hides_no_change),
        cmocka_unit_test(counters_with_nearby_tokens_have_different_digests),
        ON_ENGINE(a_shift_keeps_what_is_still_fresh),
        ON_ENGINE(a_long_rest_keeps_what_is_still_fresh),
        ON_ENGINE(a_stalled_client_is_overrun_and_recovers),
        ON_ENGINE(a_block_set_that_restarts_empty_is_not_remembered),
        ON_ENGINE(updates_come_with_the_renewal),
        ON_ENGINE(a_watched_block_set_is_cached_at_its_own_address),
        ON_ENGINE(a_key_that_a_call_repeats_is_not_kept),
        ON_ENGINE(the_cache_keeps_to_its_size),
        ON_ENGINE(the_agent_keeps_nothing_once_nobody_caches),
        ON_ENGINE(bad_arguments_and_requests_are_refused),
        cmocka_unit_test_setup_teardown(memcached_gives_no_lease, stock_pool_up, stock_pool_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
