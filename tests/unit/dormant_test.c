/* The engine's books of dormant connections. No socket is put in repair mode here, which only the
 * tests of whole moves can do. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/dormant_ops.h"
#include "common/quantity.h"
#include "tests/unit/loopback.h"

#define ALARM_S 120
/* More than are woken at a time. */
#define CLIENTS 100

static struct engine *engine;
static struct engine_block_set *set;
static const struct engine_dormant_ops *dormant;
static int clients[CLIENTS];
static struct buffer woken;

static void assert_served(int client)
{
    loopback_say(client, "mn\r\n");
    loopback_hear(client, "MN\r\n");
}

static bool accept_any(const struct engine_connection *connection, void *count)
{
    (void)connection;
    ++*(size_t *)count;
    return true;
}

/* Returns how many were sent. The alarm is the deadline. */
static size_t offer_all(void)
{
    size_t count = 0;

    while (!dormant->offer(set, CLIENTS, accept_any, &count, &woken))
        usleep(200);
    return count;
}

static void assert_woken(const uint32_t *numbers, size_t count)
{
    assert_int_equal(buffer_length(&woken), count * sizeof *numbers);
    assert_memory_equal(buffer_span(&woken).data, numbers, count * sizeof *numbers);
    buffer_free(&woken);
}

static int connect_clients(void **state)
{
    struct workers_settings settings = {1, 64 * MIB, MIB, 1000, 64 * MIB, .io_uring = true};
    struct error error;

    (void)state;
    alarm(ALARM_S);
    assert_non_null(engine = builtin_open(&settings, &error));
    engine->ops->set_lease(engine, &permit_for_ever);
    set = engine->ops->open(engine, (struct endpoint){INADDR_LOOPBACK, 0}, 7, &error);
    assert_non_null(set);
    dormant = set->ops->connections->dormant;
    set->ops->start(set);
    for (int i = 0; i < CLIENTS; i++)
        assert_served(clients[i] = loopback_connect(set, 0));
    return 0;
}

static int close_clients(void **state)
{
    (void)state;
    set->ops->drop(set);
    engine->ops->close(engine);
    for (int i = 0; i < CLIENTS; i++)
        close(clients[i]);
    buffer_free(&woken);
    return 0;
}

static void one_that_wakes_is_reported_once_and_gets_a_new_number(void **state)
{
    (void)state;
    assert_int_equal(offer_all(), CLIENTS);
    assert_served(clients[7]);
    assert_served(clients[7]);
    assert_int_equal(offer_all(), 1);
    assert_woken((uint32_t[]){7}, 1);
    assert_served(clients[7]);
    set->ops->stop(set);
    dormant->check(set, &woken);
    assert_woken((uint32_t[]){CLIENTS}, 1);
    assert_int_equal(dormant->count(set), CLIENTS - 1);
}

static void one_in_mid_request_stays_awake(void **state)
{
    (void)state;
    loopback_say(clients[3], "mn\r\nget ke");
    loopback_hear(clients[3], "MN\r\n");
    assert_int_equal(offer_all(), CLIENTS - 1);
}

static void the_check_finds_what_the_worker_has_not_handled(void **state)
{
    (void)state;
    assert_int_equal(offer_all(), CLIENTS);
    set->ops->stop(set);
    loopback_say(clients[2], "mn\r\n");
    shutdown(clients[50], SHUT_WR);
    /* Connecting to no address resets it. */
    assert_int_equal(connect(clients[99], &(struct sockaddr){AF_UNSPEC}, sizeof(struct sockaddr)),
                     0);
    while (dormant->count(set) > CLIENTS - 3)
        dormant->check(set, &woken);
    assert_woken((uint32_t[]){2, 50, 99}, 3);
}

static void a_request_that_came_while_it_was_stopped_is_served(void **state)
{
    struct serve_block_set *served = builtin_serve_set(set);

    (void)state;
    assert_int_equal(offer_all(), CLIENTS);
    set->ops->stop(set);
    loopback_say(clients[0], "mn\r\n");
    for (bool held = false; !held; usleep(200)) {
        worker_lock(served->worker);
        held = !TAILQ_EMPTY(&served->held);
        worker_unlock(served->worker);
    }
    set->ops->start(set);
    loopback_hear(clients[0], "MN\r\n");
}

static void the_next_move_numbers_them_afresh(void **state)
{
    (void)state;
    assert_int_equal(offer_all(), CLIENTS);
    assert_served(clients[0]);
    dormant->release(set);
    assert_int_equal(offer_all(), CLIENTS);
    assert_int_equal(buffer_length(&woken), 0);
    dormant->wake(set, 0);
    dormant->wake(set, 0);
    dormant->wake(set, CLIENTS);
    assert_int_equal(offer_all(), 1);
    assert_woken((uint32_t[]){0}, 1);
}

static void a_cut_takes_those_of_an_earlier_move_as_awake(void **state)
{
    (void)state;
    assert_int_equal(offer_all(), CLIENTS);
    set->ops->stop(set);
    dormant->release(set);
    dormant->check(set, &woken);
    assert_int_equal(dormant->count(set), 0);
    assert_int_equal(buffer_length(&woken), 0);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, connect_clients, close_clients)
    const struct CMUnitTest tests[] = {
        TEST(one_that_wakes_is_reported_once_and_gets_a_new_number),
        TEST(one_in_mid_request_stays_awake),
        TEST(the_check_finds_what_the_worker_has_not_handled),
        TEST(a_request_that_came_while_it_was_stopped_is_served),
        TEST(the_next_move_numbers_them_afresh),
        TEST(a_cut_takes_those_of_an_earlier_move_as_awake),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
