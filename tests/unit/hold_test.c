/*
 * Held replies, with real sockets and a confirmer that the test drives. That a reply is held is
 * seen without waiting: the worker has served the request, and the connection is a waiter.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/serve/shift.h"
#include "common/quantity.h"
#include "tests/unit/loopback.h"

#define ALARM_S 120

/* The alarm is the deadline. */
#define WAIT_UNTIL(condition)                                                                      \
    while (!(condition))                                                                           \
    usleep(200)

struct test_confirmer {
    struct confirmer confirmer;
    char initial; /* it must confirm only the keys that start with this, unless it is 0 */
    bool at_once; /* it confirms when it is asked */
    _Atomic int asks, shifts;
};

static struct engine *engine;
static struct engine_block_set *set;
static struct serve_block_set *served;
static struct test_confirmer first, second;
static int writer, reader;
static struct error error;

static bool must_confirm(struct confirmer *confirmer, enum store_change change,
                         const struct item *item, uint64_t position)
{
    char initial = ((struct test_confirmer *)confirmer)->initial;

    (void)position;
    return change != CHANGE_ADDED && (!item || !initial || item->key.data[0] == initial);
}

static void ask(struct confirmer *confirmer)
{
    struct test_confirmer *own = (struct test_confirmer *)confirmer;

    own->asks++;
    if (own->at_once)
        hold_confirm(confirmer, hold_position(confirmer->set));
}

static void shifted(struct confirmer *confirmer, struct worker *from)
{
    ((struct test_confirmer *)confirmer)->shifts += from != confirmer->set->worker;
}

static void add(struct test_confirmer *own, char initial)
{
    *own = (struct test_confirmer){
        .confirmer = {.must_confirm = must_confirm, .ask = ask, .shifted = shifted},
        .initial = initial};
    worker_lock(served->worker);
    assert_int_equal(hold_add(served, &own->confirmer, &error), 0);
    worker_unlock(served->worker);
}

static void remove_confirmer(struct test_confirmer *own)
{
    worker_lock(served->worker);
    if (own->confirmer.set)
        hold_remove(&own->confirmer);
    worker_unlock(served->worker);
}

static uint64_t position(void)
{
    worker_lock(served->worker);
    uint64_t last = hold_position(served);
    worker_unlock(served->worker);
    return last;
}

static void confirm(struct test_confirmer *own)
{
    hold_post(&own->confirmer, position());
}

static int waiter_count(void)
{
    int count = 0;

    worker_lock(served->worker);
    for (struct hold_waiter *each = TAILQ_FIRST(&served->holds.waiters); each;
         each = TAILQ_NEXT(each, link))
        count++;
    worker_unlock(served->worker);
    return count;
}

static void assert_silent(int fd)
{
    assert_int_equal(recv(fd, &(char){0}, 1, MSG_PEEK | MSG_DONTWAIT), -1);
}

static void say_held(int fd, const char *request)
{
    int before = waiter_count();

    loopback_say(fd, request);
    WAIT_UNTIL(waiter_count() > before);
    assert_silent(fd);
}

static void say_answered(int fd, const char *request, const char *reply)
{
    loopback_say(fd, request);
    loopback_hear(fd, reply);
}

static int set_up(void **state)
{
    struct workers_settings settings = {2, 64 * MIB, MIB, 1000, 64 * MIB, .io_uring = true};

    (void)state;
    alarm(ALARM_S);
    engine = builtin_open(&settings, &error);
    assert_non_null(engine);
    engine->ops->set_lease(engine, &permit_for_ever);
    set = engine->ops->open(engine, (struct endpoint){INADDR_LOOPBACK, 0}, 7, &error);
    assert_non_null(set);
    set->ops->start(set);
    served = builtin_serve_set(set);
    writer = loopback_connect(set, 0);
    reader = loopback_connect(set, 0);
    add(&first, 0);
    say_answered(writer, "ms a 1\r\n1\r\nms b 1\r\n1\r\n", "HD\r\nHD\r\n");
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    remove_confirmer(&first);
    remove_confirmer(&second);
    set->ops->drop(set);
    engine->ops->close(engine);
    close(writer);
    close(reader);
    return 0;
}

static void a_write_and_its_readers_wait_while_other_keys_are_served(void **state)
{
    (void)state;
    say_held(writer, "ms a 1\r\n2\r\n");
    loopback_say(writer, "mg b v\r\n");
    say_answered(reader, "mg b v\r\n", "VA 1\r\n1\r\n");
    say_held(reader, "mg a v\r\n");
    assert_silent(writer);
    assert_int_equal(first.asks, 1);
    confirm(&first);
    loopback_hear(writer, "HD\r\nVA 1\r\n1\r\n");
    loopback_hear(reader, "VA 1\r\n2\r\n");
}

static void every_kind_of_write_waits(void **state)
{
    static const char *const cases[][2] = {
        {"set a 0 0 2\r\n10\r\n", "STORED\r\n"},
        {"incr a 1\r\n", "11\r\n"},
        {"append a 0 0 1\r\n0\r\n", "STORED\r\n"},
        {"touch a 100\r\n", "TOUCHED\r\n"},
        {"gat 200 a\r\n", "VALUE a 0 3\r\n110\r\nEND\r\n"},
        {"mg a T300\r\n", "HD\r\n"},
        {"md a I\r\n", "HD\r\n"},
        {"delete a\r\n", "DELETED\r\n"},
        {"flush_all 1000\r\n", "OK\r\n"},
        {"flush_all\r\n", "OK\r\n"},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        say_held(writer, cases[i][0]);
        confirm(&first);
        loopback_hear(writer, cases[i][1]);
    }
}

static void what_follows_a_write_without_a_reply_waits(void **state)
{
    (void)state;
    loopback_say(writer, "delete a noreply\r\n");
    loopback_say(reader, "delete b noreply\r\n");
    WAIT_UNTIL(position() == 4 && first.asks);
    say_held(writer, "version\r\n");
    say_held(reader, "quit\r\n");
    confirm(&first);
    loopback_hear(writer, "VERSION");
    assert_int_equal(recv(reader, &(char){0}, 1, 0), 0);
}

static void every_key_waits_for_a_flush(void **state)
{
    (void)state;
    say_held(writer, "flush_all\r\n");
    say_held(reader, "ms a 1\r\n2\r\n");
    remove_confirmer(&first);
    loopback_hear(writer, "OK\r\n");
    loopback_hear(reader, "HD\r\n");
}

/* The second changes nothing, unless the rounding of the clocks gives it another millisecond. */
static void a_flush_for_the_same_time_waits_too(void **state)
{
    (void)state;
    for (int i = 0; i < 20; i++) {
        const char *request = i % 2 ? "flush_all 4000000000\r\n" : "flush_all 4000000009\r\n";

        say_held(writer, request);
        loopback_say(reader, request);
        WAIT_UNTIL(waiter_count() == 2 || recv(reader, &(char){0}, 1, MSG_PEEK | MSG_DONTWAIT) > 0);
        assert_silent(reader);
        confirm(&first);
        loopback_hear(writer, "OK\r\n");
        loopback_hear(reader, "OK\r\n");
    }
}

/* Takes the key away as an eviction does: outside any request. */
static void evict(const char *key)
{
    worker_lock(served->worker);
    store_delete(served->store_set, store_key(served->store_set, span_of_string(key)));
    worker_unlock(served->worker);
}

static void a_key_that_was_evicted_may_still_be_held_elsewhere(void **state)
{
    (void)state;
    evict("a");
    say_answered(writer, "ms c 1\r\n1\r\n", "HD\r\n");
    assert_int_equal(first.asks, 0);
    say_held(writer, "delete a\r\n");
    say_held(reader, "ms a 1\r\n2\r\n");
    confirm(&first);
    loopback_hear(writer, "NOT_FOUND\r\n");
    loopback_hear(reader, "HD\r\n");
}

static void a_reply_waits_only_for_the_confirmers_of_its_keys(void **state)
{
    (void)state;
    add(&second, 'a');
    first.at_once = true;
    say_held(writer, "md a\r\n");
    say_answered(reader, "md b\r\n", "HD\r\n");
    assert_silent(writer);
    confirm(&second);
    loopback_hear(writer, "HD\r\n");
}

static void no_key_is_forgotten_however_many_are_unconfirmed(void **state)
{
    char request[64];

    (void)state;
    for (int i = 0; i < 3 * UNCONFIRMED_KEYS_MAX; i++) {
        struct item item = {.value = SPAN("1"), .expires_ms = ITEM_NEVER};

        snprintf(request, sizeof request, "k%d", i);
        worker_lock(served->worker);
        store_put(served->store_set, store_key(served->store_set, span_of_string(request)), &item);
        worker_unlock(served->worker);
        evict(request);
        if (i == 1000) {
            say_answered(writer, "mg a\r\n", "HD\r\n");
            say_held(writer, "mg k0\r\n");
        }
    }
    say_held(reader, "mg k1\r\n");
    confirm(&first);
    loopback_hear(writer, "EN\r\n");
    loopback_hear(reader, "EN\r\n");
}

static void a_stopped_block_set_settles_and_sends_nothing(void **state)
{
    (void)state;
    evict("b");
    say_held(writer, "md a\r\n");
    set->ops->stop(set);
    assert_false(set->ops->connections->settle(set));
    confirm(&first);
    WAIT_UNTIL(set->ops->connections->settle(set) && !waiter_count());
    assert_silent(writer);
    set->ops->start(set);
    loopback_hear(writer, "HD\r\n");
}

static void replies_stay_held_through_a_shift(void **state)
{
    struct workers *workers = served->worker->workers;
    struct shift shift = {0};

    (void)state;
    say_held(writer, "md a\r\n");
    shift_begin(&shift, served, workers->each[!served->worker->number]);
    WAIT_UNTIL(shift_step(&shift, &error) == 1);
    assert_int_equal(first.shifts, 1);
    say_held(reader, "mg a\r\n");
    assert_silent(writer);
    confirm(&first);
    loopback_hear(writer, "HD\r\n");
    loopback_hear(reader, "EN\r\n");
    say_held(writer, "md b\r\n");
}

static void a_confirmer_hears_of_what_a_shift_evicts(void **state)
{
    struct worker *from = served->worker, *to = from->workers->each[!from->number];
    struct shift shift = {0};
    bool settled;

    (void)state;
    /* A guest's reply would keep the shift from its cut, as this pretence does. */
    struct hold_waiter guest;

    worker_lock(from);
    TAILQ_INSERT_TAIL(&served->guests.held, &guest, link);
    worker_unlock(from);
    shift_begin(&shift, served, to);
    while (!shift.complete || buffer_length(&shift.piece))
        assert_int_equal(shift_step(&shift, &error), 0);
    worker_lock(to);
    store_block_set_counters(shift.copy)[COUNTER_EVICTIONS]++;
    assert_true(store_delete(shift.copy, store_key(shift.copy, SPAN("a"))));
    worker_unlock(to);
    worker_lock(from);
    TAILQ_REMOVE(&served->guests.held, &guest, link);
    settled = hold_settle(served);
    worker_unlock(from);
    assert_true(settled);
    WAIT_UNTIL(shift_step(&shift, &error) == 1);
    say_held(writer, "md a\r\n");
    confirm(&first);
    loopback_hear(writer, "NF\r\n");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_write_and_its_readers_wait_while_other_keys_are_served),
        TEST(every_kind_of_write_waits),
        TEST(what_follows_a_write_without_a_reply_waits),
        TEST(every_key_waits_for_a_flush),
        TEST(a_flush_for_the_same_time_waits_too),
        TEST(a_key_that_was_evicted_may_still_be_held_elsewhere),
        TEST(a_reply_waits_only_for_the_confirmers_of_its_keys),
        TEST(no_key_is_forgotten_however_many_are_unconfirmed),
        TEST(a_stopped_block_set_settles_and_sends_nothing),
        TEST(replies_stay_held_through_a_shift),
        TEST(a_confirmer_hears_of_what_a_shift_evicts),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
