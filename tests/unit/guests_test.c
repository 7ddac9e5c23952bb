/* The agent's side of guest requests, with real sockets and a confirmer that the test drives. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/serve/client_loads.h"
#include "cacheagent/engine/builtin/serve/control.h"
#include "cacheagent/engine/builtin/serve/shift.h"
#include "common/quantity.h"
#include "common/wire.h"
#include "tests/unit/engine_pool.h"
#include "tests/unit/loopback.h"

/* The first three share a worker. */
enum {
    HOME = 0,
    TARGET = 2,
    BYSTANDER = 4,
    ELSEWHERE = 1,
};

static struct engine_pool *rig;
static int home;
static struct confirmer confirmers[TARGET + 1];

static void say_get(int fd, uint32_t index, const char *key)
{
    char text[300];

    snprintf(text, sizeof text, "ng1 %s %08x\r\n", key, nal_pool_address(&rig->pool, index));
    loopback_say(fd, text);
}

static void say_write(int fd, uint32_t index, const char *write)
{
    char text[300];

    snprintf(text, sizeof text, "ms nw1 %zu @%08x\r\n%s\r\n", strlen(write),
             nal_pool_address(&rig->pool, index), write);
    loopback_say(fd, text);
}

static void check_get(int fd, uint32_t index, const char *key, const char *reply)
{
    say_get(fd, index, key);
    loopback_hear(fd, reply);
}

static void check_write(uint32_t index, const char *write, const char *reply)
{
    say_write(home, index, write);
    loopback_hear(home, reply);
}

static void check_at_address(uint32_t index, const char *request, const char *reply)
{
    int fd = loopback_connect(rig->sets[index], 0);

    loopback_say(fd, request);
    loopback_hear(fd, reply);
    close(fd);
}

static bool confirms_all(struct confirmer *confirmer, enum store_change change,
                         const struct item *item, uint64_t position)
{
    (void)confirmer, (void)change, (void)item, (void)position;
    return true;
}

static void never_answers(struct confirmer *confirmer)
{
    (void)confirmer;
}

static void add_confirmer(uint32_t index)
{
    struct serve_block_set *set = engine_pool_set(rig, index);

    confirmers[index] = (struct confirmer){.must_confirm = confirms_all, .ask = never_answers};
    worker_lock(set->worker);
    assert_int_equal(hold_add(set, &confirmers[index], &(struct error){0}), 0);
    worker_unlock(set->worker);
}

static void confirm(uint32_t index)
{
    struct serve_block_set *set = confirmers[index].set;

    worker_lock(set->worker);
    hold_confirm(&confirmers[index], hold_position(set));
    worker_unlock(set->worker);
}

static void remove_confirmer(uint32_t index)
{
    struct serve_block_set *set = confirmers[index].set;

    if (!set)
        return;
    worker_lock(set->worker);
    hold_remove(&confirmers[index]);
    worker_unlock(set->worker);
}

/* Waits until so many replies are held for the block set, and checks that `fd` has none. */
static void await_held(uint32_t index, int count, int fd)
{
    struct serve_block_set *set = engine_pool_set(rig, index);

    for (int found = 0; found != count; usleep(200)) {
        found = 0;
        worker_lock(set->worker);
        for (struct hold_waiter *each = TAILQ_FIRST(&set->holds.waiters); each;
             each = TAILQ_NEXT(each, link))
            found++;
        worker_unlock(set->worker);
    }
    assert_int_equal(recv(fd, &(char){0}, 1, MSG_PEEK | MSG_DONTWAIT), -1);
}

static void assert_hung_up(int fd)
{
    assert_true(TEMP_FAILURE_RETRY(recv(fd, &(char){0}, 1, 0)) == 0 || errno == ECONNRESET);
}

static int set_up(void **state)
{
    int result = engine_pool_up(state);

    rig = *state;
    home = loopback_connect(rig->sets[HOME], 0);
    check_at_address(TARGET, "ms k 1 F5 E9\r\n1\r\n", "HD\r\n");
    return result;
}

static int tear_down(void **state)
{
    close(home);
    remove_confirmer(HOME);
    remove_confirmer(TARGET);
    return engine_pool_down(state);
}

static void the_list_has_the_workers_running_block_sets(void **state)
{
    char list[(ENGINE_POOL_SIZE / ENGINE_POOL_WORKERS - 1) * 4];
    bool listed[ENGINE_POOL_SIZE] = {0};

    (void)state;
    rig->engine->ops->stop(rig->sets[BYSTANDER]);
    loopback_say(home, "nl1\r\n");
    loopback_hear(home, "NL 396\r\n");
    assert_int_equal(recv(home, list, sizeof list, MSG_WAITALL), sizeof list);
    loopback_hear(home, "\r\n");
    for (struct wire_reader reader = {.rest = span_of(list, sizeof list)}; reader.rest.length;)
        listed[nal_pool_block_set(&rig->pool, wire_get(&reader, 4))] = true;
    for (int i = 0; i < ENGINE_POOL_SIZE; i++)
        assert_int_equal(listed[i], i % 2 == 0 && i != BYSTANDER);
}

static void a_guest_is_served_and_counted_by_its_target(void **state)
{
    uint64_t read = engine_pool_counter(rig, TARGET, COUNTER_BYTES_READ),
             written = engine_pool_counter(rig, TARGET, COUNTER_BYTES_WRITTEN);

    (void)state;
    check_get(home, TARGET, "k", "NV 5 1 9\r\n1\r\n");
    assert_int_equal(engine_pool_counter(rig, TARGET, COUNTER_BYTES_READ) - read, 16);
    assert_int_equal(engine_pool_counter(rig, TARGET, COUNTER_BYTES_WRITTEN) - written, 13);
    check_get(home, TARGET, "HTTP/1.1", "EN\r\n");
    check_write(TARGET, "incr k 4\r\n", "NW 5\r\n");
    check_write(TARGET, "add k 0 0 1\r\nx\r\n", "NW NOT_STORED\r\n");
    check_write(TARGET, "append k 0 0 1 noreply\r\n0\r\n", "NW \r\n");
    assert_int_equal(serve_counter(engine_pool_set(rig, TARGET), COUNTER_REQUESTS), 6);
    assert_int_equal(engine_pool_counter(rig, HOME, COUNTER_REQUESTS), 0);
    assert_int_equal(engine_pool_counter(rig, HOME, COUNTER_BYTES_WRITTEN), 0);
    check_at_address(TARGET, "mg k v\r\n", "VA 2\r\n50\r\n");
    check_get(home, HOME, "k", "EN\r\n");
    check_get(home, BYSTANDER, "k", "EN\r\n");
}

static void only_a_running_block_set_of_this_worker_is_served(void **state)
{
    (void)state;
    check_get(home, ELSEWHERE, "k", "NH\r\n");
    check_get(home, ENGINE_POOL_SIZE, "k", "NH\r\n");
    rig->engine->ops->stop(rig->sets[TARGET]);
    check_get(home, TARGET, "k", "NH\r\n");
    check_write(TARGET, "delete k\r\n", "NH\r\n");
    rig->engine->ops->start(rig->sets[TARGET]);
    check_get(home, TARGET, "k", "NV 5 1 9\r\n1\r\n");
    engine_pool_drop(rig, TARGET);
    check_get(home, TARGET, "k", "NH\r\n");

    static const struct permit none;

    rig->engine->ops->set_lease(rig->engine, &none);
    say_get(home, BYSTANDER, "k");
    assert_hung_up(home);
}

static void a_watched_block_set_is_asked_at_its_own_address(void **state)
{
    (void)state;
    client_loads_watch(engine_pool_set(rig, TARGET), true);
    check_get(home, TARGET, "k", "NH\r\n");
    check_at_address(TARGET, "nl1\r\n", "NL 0\r\n\r\n");
    client_loads_watch(engine_pool_set(rig, TARGET), false);
    check_get(home, TARGET, "k", "NV 5 1 9\r\n1\r\n");
    client_loads_watch(engine_pool_set(rig, HOME), true);
    check_get(home, TARGET, "k", "NH\r\n");
}

static void a_write_is_one_whole_classic_write(void **state)
{
    static const char *const bad[] = {"",
                                      "flush_all\r\n",
                                      "quit\r\n",
                                      "get k\r\n",
                                      "md k\r\n",
                                      "delete k",
                                      "delete k\r\ndelete k\r\n",
                                      "set k 0 0 2\r\nx\r\n"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        check_write(TARGET, bad[i], "NW CLIENT_ERROR bad command line format\r\n");
    check_get(home, TARGET, "k", "NV 5 1 9\r\n1\r\n");
}

static void a_connection_that_shifts_in_mid_request_is_refused(void **state)
{
    char text[64];

    (void)state;
    snprintf(text, sizeof text, "mn\r\nms nw1 10 @%08x\r\nincr k",
             nal_pool_address(&rig->pool, TARGET));
    loopback_say(home, text);
    loopback_hear(home, "MN\r\n");
    engine_pool_shift(rig, HOME);
    loopback_say(home, " 1\r\n\r\n");
    loopback_hear(home, "NH\r\n");
    check_get(home, ELSEWHERE, "k", "EN\r\n");
    check_at_address(TARGET, "mg k v\r\n", "VA 1\r\n1\r\n");
}

static void a_full_backlog_turns_guests_away(void **state)
{
    struct serve_follower *follower =
        serve_follow(engine_pool_set(rig, TARGET), &(struct error){0});
    struct buffer taken = {0};

    (void)state;
    while (!follower_take(follower, MIB, &taken))
        buffer_free(&taken);
    buffer_free(&taken);
    follower->backlog_max = 1;
    check_write(TARGET, "incr k 1\r\n", "NW 2\r\n");
    check_write(TARGET, "incr k 1\r\n", "NN\r\n");
    check_get(home, BYSTANDER, "k", "EN\r\n");
    while (!buffer_length(&taken))
        follower_take(follower, 0, &taken);
    buffer_free(&taken);
    check_write(TARGET, "incr k 1\r\n", "NW 3\r\n");
}

static void replies_wait_for_the_targets_followers(void **state)
{
    int reader = loopback_connect(rig->sets[BYSTANDER], 0);

    (void)state;
    add_confirmer(TARGET);
    say_write(home, TARGET, "delete k\r\n");
    loopback_say(home, "mn\r\n");
    await_held(TARGET, 1, home);
    check_get(reader, TARGET, "other", "EN\r\n");
    say_get(reader, TARGET, "k");
    await_held(TARGET, 2, reader);

    /* The cuts of two moves begin. The home's must wait, and the target's ends the wait. */
    rig->engine->ops->stop(rig->sets[HOME]);
    rig->engine->ops->stop(rig->sets[TARGET]);
    assert_false(serve_settle(engine_pool_set(rig, HOME)));
    confirm(TARGET);
    loopback_hear(reader, "EN\r\n");
    while (!serve_settle(engine_pool_set(rig, HOME)))
        usleep(200);
    rig->engine->ops->start(rig->sets[HOME]);
    loopback_hear(home, "NW DELETED\r\nMN\r\n");
    close(reader);
}

static void replies_wait_for_the_home_too(void **state)
{
    (void)state;
    add_confirmer(HOME);
    add_confirmer(TARGET);
    loopback_say(home, "set own 0 0 1 noreply\r\nx\r\n");
    say_write(home, TARGET, "delete k\r\n");
    await_held(TARGET, 1, home);
    confirm(TARGET);
    await_held(HOME, 1, home);
    confirm(HOME);
    loopback_hear(home, "NW DELETED\r\n");
}

static void a_reply_that_was_never_confirmed_is_never_sent(void **state)
{
    (void)state;
    add_confirmer(TARGET);
    say_write(home, TARGET, "delete k\r\n");
    await_held(TARGET, 1, home);
    rig->engine->ops->stop(rig->sets[TARGET]);
    remove_confirmer(TARGET);
    engine_pool_drop(rig, TARGET);
    assert_hung_up(home);
}

static void a_home_may_be_dropped_while_it_waits(void **state)
{
    (void)state;
    add_confirmer(TARGET);
    say_write(home, TARGET, "delete k\r\n");
    await_held(TARGET, 1, home);
    engine_pool_drop(rig, HOME);
    assert_hung_up(home);
    confirm(TARGET);
    check_at_address(TARGET, "mg k v\r\n", "EN\r\n");
}

static void check_shift_waits(uint32_t index)
{
    struct serve_block_set *set = engine_pool_set(rig, index);
    struct shift shift = {0};
    struct error error;

    add_confirmer(TARGET);
    say_write(home, TARGET, "delete k\r\n");
    await_held(TARGET, 1, home);
    shift_begin(&shift, set, set->worker->workers->each[1]);
    while (!set->guests.paused_until_ms)
        assert_int_equal(shift_step(&shift, &error), 0);
    await_held(TARGET, 1, home);
    confirm(TARGET);
    loopback_hear(home, "NW DELETED\r\n");
    while (shift.set)
        assert_true(shift_step(&shift, &error) >= 0);
    check_get(home, TARGET, "k", "NH\r\n");
}

static void the_homes_shift_waits_for_held_replies(void **state)
{
    (void)state;
    check_shift_waits(HOME);
}

static void the_targets_shift_waits_for_held_replies(void **state)
{
    (void)state;
    check_shift_waits(TARGET);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(the_list_has_the_workers_running_block_sets),
        TEST(a_guest_is_served_and_counted_by_its_target),
        TEST(only_a_running_block_set_of_this_worker_is_served),
        TEST(a_watched_block_set_is_asked_at_its_own_address),
        TEST(a_write_is_one_whole_classic_write),
        TEST(a_connection_that_shifts_in_mid_request_is_refused),
        TEST(a_full_backlog_turns_guests_away),
        TEST(replies_wait_for_the_targets_followers),
        TEST(replies_wait_for_the_home_too),
        TEST(a_reply_that_was_never_confirmed_is_never_sent),
        TEST(a_home_may_be_dropped_while_it_waits),
        TEST(the_homes_shift_waits_for_held_replies),
        TEST(the_targets_shift_waits_for_held_replies),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
