/* The builtin engine spreads block sets over its threads, under clients on loopback. The time
 * between two weighings is made up, so how fast the machine is does not matter. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/serve/control.h"
#include "cacheagent/engine/builtin/serve/spreader.h"
#include "common/quantity.h"
#include "tests/unit/loopback.h"

#define SETS 4
/* Dealt out in turn, these two start on one thread. The small one is the cheaper to shift. */
#define SMALL 0
#define LARGE 2
#define KEYS 1000
#define VALUE_BYTES 1000
#define LOAD_REQUESTS_SENT 20000
#define STEPS_MAX 10000

struct shift_rig {
    struct engine *engine;
    struct engine_block_set *sets[SETS];
    int clients[SETS];
    int64_t now_ms;
};

static void put(int fd, int key, int version)
{
    char text[2 * VALUE_BYTES];

    snprintf(text, sizeof text, "ms k%d %d F%d\r\n%0*d\r\n", key, VALUE_BYTES, key, VALUE_BYTES,
             version);
    loopback_say(fd, text);
    loopback_hear(fd, "HD\r\n");
}

static void ask(int fd, int key)
{
    char text[32];

    snprintf(text, sizeof text, "mg k%d v f\r\n", key);
    loopback_say(fd, text);
}

static void hear_value(int fd, int key, int version)
{
    char text[2 * VALUE_BYTES];

    snprintf(text, sizeof text, "VA %d f%d\r\n%0*d\r\n", VALUE_BYTES, key, VALUE_BYTES, version);
    loopback_hear(fd, text);
}

static void load(struct shift_rig *node, int set)
{
    struct buffer requests = {0};

    for (int i = 0; i < LOAD_REQUESTS_SENT; i++)
        buffer_append(&requests, SPAN("mg absent q\r\n"));
    buffer_append(&requests, span_of("mn\r\n", sizeof "mn\r\n"));
    loopback_say(node->clients[set], requests.data);
    loopback_hear(node->clients[set], "MN\r\n");
    buffer_free(&requests);
}

/* One call, when it is due. True while a shift is under way. */
static bool tend(struct shift_rig *node)
{
    int64_t before_ms = node->now_ms;

    node->now_ms = node->engine->ops->tend(node->engine, before_ms);
    return node->now_ms - before_ms == 1;
}

static bool load_and_weigh(struct shift_rig *node)
{
    load(node, SMALL);
    load(node, LARGE);
    return tend(node);
}

static unsigned thread_of(const struct shift_rig *node, int set)
{
    return serve_thread(builtin_serve_set(node->sets[set]));
}

static void finish_shift(struct shift_rig *node)
{
    for (int steps = 0; tend(node); steps++)
        assert_true(steps < STEPS_MAX);
}

static int set_up(void **state)
{
    struct workers_settings settings = {2, 64 * MIB, MIB, 1000, 64 * MIB, .io_uring = true};
    struct shift_rig *node = *state = calloc(1, sizeof *node);
    struct error error;

    node->engine = builtin_open(&settings, &error);
    assert_non_null(node->engine);
    node->engine->ops->set_lease(node->engine, &permit_for_ever);
    for (int i = 0; i < SETS; i++) {
        struct endpoint at = {INADDR_LOOPBACK, 0};

        node->sets[i] = node->engine->ops->open(node->engine, at, 7, &error);
        assert_int_equal(thread_of(node, i), i % 2);
        node->engine->ops->start(node->sets[i]);
        node->clients[i] = loopback_connect(node->sets[i], 0);
    }
    for (int key = 0; key < 3 * KEYS; key++)
        put(node->clients[key < KEYS ? SMALL : LARGE], key, 0);
    node->now_ms = SPREADER_WEIGH_MS;
    assert_false(tend(node));
    return 0;
}

static int tear_down(void **state)
{
    struct shift_rig *node = *state;

    for (int i = 0; i < SETS; i++) {
        if (node->sets[i])
            node->engine->ops->drop(node->sets[i]);
        close(node->clients[i]);
    }
    node->engine->ops->close(node->engine);
    free(node);
    return 0;
}

static void a_shift_under_writes_keeps_items_and_counts_and_then_rests(void **state)
{
    struct shift_rig *node = *state;
    int fd = node->clients[SMALL], versions[KEYS] = {0}, steps = 0;
    uint64_t counts[LOAD_COUNT];

    assert_true(load_and_weigh(node));
    do {
        assert_true(++steps < STEPS_MAX);
        for (int key = steps % 10; key < KEYS; key += 10)
            put(fd, key, versions[key] = steps);
    } while (tend(node));
    assert_true(steps > 3);
    assert_int_equal(thread_of(node, SMALL), 1);
    node->engine->ops->report(node->sets[SMALL], counts);
    assert_int_equal(counts[LOAD_ITEMS], KEYS);
    assert_int_equal(counts[LOAD_REQUESTS], KEYS + LOAD_REQUESTS_SENT + steps * KEYS / 10);
    for (int key = 0; key < KEYS; key++) {
        ask(fd, key);
        hear_value(fd, key, versions[key]);
    }
    for (int second = 0; second < 10; second++)
        assert_false(load_and_weigh(node));
    assert_int_equal(thread_of(node, LARGE), 0);
}

static void connections_go_on_from_where_they_were(void **state)
{
    struct shift_rig *node = *state;
    struct engine_block_set *set = node->sets[SMALL];
    int halfway = loopback_connect(set, 0), slow = loopback_connect(set, 0),
        ended = loopback_connect(set, 0), idle[100];
    char byte;

    for (size_t i = 0; i < COUNT_OF(idle); i++)
        idle[i] = loopback_connect(set, 0);
    loopback_say(halfway, "mn\r\nset a 0 0 4\r\nab");
    loopback_hear(halfway, "MN\r\n");
    for (int i = 0; i < 10 * KEYS; i++)
        ask(slow, i % KEYS);
    for (int key = 0; key < KEYS; key++)
        ask(ended, key);
    shutdown(ended, SHUT_WR);
    assert_true(load_and_weigh(node));
    finish_shift(node);
    assert_int_equal(thread_of(node, SMALL), 1);

    int late = loopback_connect(set, 0);

    loopback_say(halfway, "cd\r\n");
    loopback_hear(halfway, "STORED\r\n");
    loopback_say(late, "mg a v\r\n");
    loopback_hear(late, "VA 4\r\nabcd\r\n");
    for (int i = 0; i < 11 * KEYS; i++)
        hear_value(i < KEYS ? ended : slow, i % KEYS, 0);
    assert_int_equal(TEMP_FAILURE_RETRY(recv(ended, &byte, 1, 0)), 0);
    for (size_t i = 0; i < COUNT_OF(idle); i++) {
        loopback_say(idle[i], "mn\r\n");
        loopback_hear(idle[i], "MN\r\n");
        close(idle[i]);
    }
    close(halfway);
    close(slow);
    close(ended);
    close(late);
}

static void an_export_ends_a_shift_and_none_starts_meanwhile(void **state)
{
    struct shift_rig *node = *state;
    const struct engine_ops *ops = node->engine->ops;
    struct error error;

    assert_true(load_and_weigh(node));
    assert_true(tend(node));
    assert_non_null(ops->export_begin(node->sets[SMALL], &error));

    struct engine_follower *follower = ops->export_begin(node->sets[LARGE], &error);

    assert_non_null(follower);
    for (int second = 0; second < 3; second++)
        assert_false(load_and_weigh(node));
    ops->export_end(follower);
    assert_true(load_and_weigh(node));
    finish_shift(node);
    assert_int_equal(thread_of(node, SMALL), 0);
    assert_int_equal(thread_of(node, LARGE), 1);
}

static void a_stopped_block_set_stays_and_one_may_be_dropped_midway(void **state)
{
    struct shift_rig *node = *state;
    const struct engine_ops *ops = node->engine->ops;

    assert_true(load_and_weigh(node));
    ops->stop(node->sets[SMALL]);
    ops->stop(node->sets[LARGE]);
    for (int second = 0; second < 3; second++)
        assert_false(tend(node));
    assert_int_equal(thread_of(node, SMALL) + thread_of(node, LARGE), 0);
    ops->start(node->sets[SMALL]);
    ops->start(node->sets[LARGE]);
    assert_true(load_and_weigh(node));
    assert_true(tend(node));
    ops->drop(node->sets[SMALL]);
    node->sets[SMALL] = NULL;
    assert_false(tend(node));
    ask(node->clients[LARGE], KEYS);
    hear_value(node->clients[LARGE], KEYS, 0);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(a_shift_under_writes_keeps_items_and_counts_and_then_rests),
        TEST(connections_go_on_from_where_they_were),
        TEST(an_export_ends_a_shift_and_none_starts_meanwhile),
        TEST(a_stopped_block_set_stays_and_one_may_be_dropped_midway),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
