/*
 * How helpers behave when a node is frozen, a link is slow or broken, the owner's log is stuck, or
 * a client is slow. A node is frozen by holding its worker's lock.
 */
#include <errno.h>
#include <poll.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/helper/copies.h"
#include "cacheagent/engine/builtin/serve/batch.h"
#include "cacheagent/engine/builtin/serve/parking.h"
#include "cacheagent/engine/builtin/serve/request_path.h"
#include "common/clock.h"
#include "tests/unit/helper_trio.h"
#include "tests/unit/loopback.h"

static struct error error;

/* The second helper has confirmed the write at once, and has the new value. */
static bool is_silent(int fd)
{
    return recv(fd, &(char){0}, 1, MSG_DONTWAIT | MSG_PEEK) < 0 && errno == EAGAIN;
}

static void nobody_sees_a_write_until_a_frozen_helper_has_lost_its_lease(void **state)
{
    (void)state;
    trio_put_hot(1, 1);

    int64_t asked_ms = clock_now_ms();

    /* Its next question comes after this moment, and is granted. */
    for (uint64_t sent = rig_figure(trio.helper.link, LINK_BYTES_RECEIVED), i = 0; i < 4; i++) {
        WAIT_FOR(rig_figure(trio.helper.link, LINK_BYTES_RECEIVED) > sent);
        sent = rig_figure(trio.helper.link, LINK_BYTES_RECEIVED);
    }
    trio_heat(&trio.helper, trio.at_helper, 1);
    worker_lock(trio.helper.served->worker);
    loopback_say(trio.at_helper, "mg hot v\r\n");
    loopback_say(trio.at_owner, "ms hot 1\r\n2\r\n");
    while (trio_get(trio.at_other, "hot", 1) == 1)
        ;
    assert_true(clock_now_ms() - asked_ms >= HELPER_LEASE_MS);
    loopback_hear(trio.at_owner, "HD\r\n");
    trio_put(trio.at_owner, "hot", 1, 3);
    worker_unlock(trio.helper.served->worker);
    assert_int_equal(trio_hear_number(trio.at_helper, 1), 3);
    assert_int_equal(builtin_helper_ops.check(trio.helper.link, &error), 0);
}

static void a_slow_helper_keeps_its_clients_and_its_copies(void **state)
{
    (void)state;
    trio_put_hot(LARGE, 1);
    rig_delay(&trio.helper, HELPER_LEASE_MS * 3 / 4);

    uint64_t lapses = rig_figure(trio.helper.link, LINK_LAPSES);
    uint64_t values = rig_figure(trio.helper.link, LINK_VALUES);

    while (rig_figure(trio.helper.link, LINK_LAPSES) == lapses)
        trio_get(trio.at_helper, "hot", LARGE);

    uint64_t bytes = rig_figure(trio.helper.link, LINK_BYTES_RECEIVED);
    uint64_t asked = serve_counter(trio.owner.served, COUNTER_BYTES_READ);

    assert_int_equal(trio_get(trio.at_helper, "hot", LARGE), 1);
    assert_true(serve_counter(trio.owner.served, COUNTER_BYTES_READ) > asked);
    assert_true(rig_figure(trio.helper.link, LINK_BYTES_RECEIVED) - bytes < LARGE);
    assert_int_equal(rig_figure(trio.helper.link, LINK_VALUES), values);
    trio_put(trio.at_owner, "hot", LARGE, 2);
    assert_int_equal(trio_get(trio.at_helper, "hot", LARGE), 2);
    rig_delay(&trio.helper, 0);
    trio_heat(&trio.helper, trio.at_helper, LARGE);
}

static void a_helper_answers_nothing_after_its_owners_permit(void **state)
{
    (void)state;
    trio_put_hot(1, 1);
    trio.owner.permit.until_ms = clock_now_ms() + HELPER_LEASE_MS + 2L * HELPER_ASK_MS;
    WAIT_FOR(clock_now_ms() >= trio.owner.permit.until_ms);
    loopback_say(trio.at_other, "mg hot v\r\n");
    WAIT_FOR(builtin_helper_ops.check(trio.other.link, &error) < 0);
    assert_true(is_silent(trio.at_other));
    assert_int_equal(builtin_helper_ops.check(trio.other.owners_link, &error), -1);
    assert_string_equal(error.text, "this node has no lease");
}

static atomic_bool challenged;
static atomic_uint challenges_seen;

static bool is_challenged(const void *data)
{
    (void)data;
    challenges_seen += challenged;
    return challenged;
}

/* The control thread may need that lock, to end a link, before it can confirm the lease. */
static void a_worker_that_awaits_its_lease_holds_no_lock(void **state)
{
    struct worker *worker = trio.owner.served->worker;
    bool gives_way = true;

    (void)state;
    worker_lock(worker);
    trio.owner.permit.is_challenged = is_challenged;
    worker_unlock(worker);
    /* A worker leaves its deferred connections alone just after the control thread had its lock. */
    while (gives_way) {
        worker_begin_turn(worker);
        gives_way = worker_gives_way(worker);
        worker_unlock(worker);
    }
    challenged = true;
    loopback_say(trio.at_owner, "mn\r\n");
    WAIT_FOR(challenges_seen > 500);
    worker_lock(worker);
    worker_unlock(worker);
    assert_true(is_silent(trio.at_owner));
    challenged = false;
    loopback_hear(trio.at_owner, "MN\r\n");
}

static void a_client_that_takes_no_replies_holds_up_nobody(void **state)
{
    int slow = loopback_connect(trio.other.set, 4096), count = 2000;

    (void)state;
    trio_put(trio.at_owner, "large", LARGE, 1);
    /* `u` has each read passed on. */
    for (int i = 0; i < count; i++)
        loopback_say(slow, "mg large u v\r\n");
    for (int i = 0; i < 200; i++)
        trio_put(trio.at_other, "small", 3, i);
    assert_true(rig_figure(trio.other.link, LINK_BYTES_RECEIVED) < 16 * MIB);
    for (int i = 0; i < 100; i++)
        assert_int_equal(trio_hear_number(slow, LARGE), 1);
    close(slow);
    assert_int_equal(trio_get(trio.at_other, "small", 3), 199);
}

/* Stands in for the helper's worker, whose lock the caller has. */
static void run_helpers_link(void)
{
    relay_link_flush(trio.helper.link);
    trio.helper.link->watch.ready(&trio.helper.link->watch);
}

/* Stands in for both workers, whose locks the caller has. The helper's round, in which it would
 * confirm changes, is left out. So is the part of the owner's that releases held replies. */
static void ask_without_confirming(const char *request, const char *reply)
{
    struct connection *connection = TAILQ_FIRST(&trio.helper.served->connections);
    struct engine_link *owners = trio.helper.owners_link;

    loopback_say(trio.at_helper, request);
    while (is_silent(trio.at_helper)) {
        if (!connection->plan)
            request_path_resume(connection);
        run_helpers_link();
        owners->watch.ready(&owners->watch);
        owners->task.run(&owners->task);
        usleep(200);
    }
    loopback_hear(trio.at_helper, reply);
}

static void a_helper_never_waits_for_its_own_confirmation(void **state)
{
    (void)state;
    trio_put(trio.at_owner, "hot", 1, 1);
    trio_heat(&trio.helper, trio.at_helper, 1);
    worker_lock(trio.helper.served->worker);
    worker_lock(trio.owner.served->worker);
    ask_without_confirming("ms hot 1\r\n2\r\n", "HD\r\n");
    ask_without_confirming("mg hot v\r\n", "VA 1\r\n2\r\n");
    worker_unlock(trio.owner.served->worker);
    worker_unlock(trio.helper.served->worker);
}

/* A listing waits for the owner with nothing in its buffers. Here one round has the client's reset,
 * and then the owner's answer, which finds the connection dead and frees it. */
static void a_client_that_leaves_during_a_listing_is_not_left_in_the_batch(void **state)
{
    struct serve_block_set *served = trio.helper.served;
    int fd = loopback_connect(trio.helper.set, 0);
    static char listed[1 << 20];

    (void)state;
    for (int i = 0; i < 5000; i++) {
        snprintf(listed, sizeof listed, "ms %0200d 1 q\r\n1\r\n", i);
        loopback_say(trio.at_owner, listed);
    }
    trio_put(trio.at_owner, "last", 1, 1);
    trio_put(fd, "last", 1, 2);
    worker_lock(served->worker);

    struct connection *connection = TAILQ_LAST(&served->connections, connection_list);
    size_t connections = served->connection_count;

    loopback_say(fd, "lru_crawler metadump all\r\n");
    while (!connection->plan || connection->conversation.session.phase != SESSION_LISTING) {
        if (connection->plan)
            run_helpers_link();
        else
            request_path_resume(connection);
        recv(fd, listed, sizeof listed, MSG_DONTWAIT);
    }
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
    close(fd);
    poll(&(struct pollfd){.fd = connection->watch.fd}, 1, -1);
    if (!batch_add(served->worker, &connection->watch))
        request_path_resume(connection);
    WAIT_FOR((run_helpers_link(), served->connection_count < connections));

    size_t left = served->worker->batch->count;

    served->worker->batch->count = 0;
    worker_unlock(served->worker);
    assert_int_equal(left, 0);
}

static void a_break_closes_only_the_connections_whose_writes_are_in_doubt(void **state)
{
    int reader = loopback_connect(trio.helper.set, 0);
    size_t planned = 0;

    (void)state;
    trio_ask(reader, "get cold\r\n", "END\r\n");
    rig_delay(&trio.helper, 1000L * ALARM_S);
    loopback_say(reader, "get cold\r\n");
    trio_ask(trio.at_helper, "mn\r\nincr cold 1\r\n", "MN\r\n");
    while (planned < 2) {
        worker_lock(trio.helper.served->worker);
        planned = !!TAILQ_FIRST(&trio.helper.served->connections)->plan +
                  !!TAILQ_LAST(&trio.helper.served->connections, connection_list)->plan;
        worker_unlock(trio.helper.served->worker);
    }
    rig_cut(&trio.helper, true);
    assert_int_equal(TEMP_FAILURE_RETRY(recv(trio.at_helper, &(char){0}, 1, 0)), 0);
    assert_int_equal(builtin_helper_ops.check(trio.helper.link, &error), -1);
    assert_int_equal(builtin_helper_ops.end(trio.helper.link), ENGINE_DONE);
    assert_true(parking_park(trio.helper.served, client_list_everyone()));
    assert_true(is_silent(reader));

    const struct connection *kept = TAILQ_LAST(&trio.helper.served->connections, connection_list);

    assert_true(span_equal(buffer_span(&kept->conversation.input), SPAN("get cold\r\n")));
    close(reader);
}

/* The helper has heard nothing of the reset, and answers until its lease runs out. */
static void a_reset_at_the_owner_does_not_end_the_lease(void **state)
{
    (void)state;
    trio_put_hot(1, 1);
    trio_heat(&trio.helper, trio.at_helper, 1);
    rig_cut(&trio.helper, false);
    WAIT_FOR(builtin_helper_ops.check(trio.helper.owners_link, &error) < 0);
    WAIT_FOR(builtin_helper_ops.end(trio.helper.owners_link) == ENGINE_DONE);

    uint64_t sent = serve_counter(trio.helper.served, COUNTER_BYTES_READ);

    loopback_say(trio.at_helper, "mg hot v\r\n");
    WAIT_FOR(serve_counter(trio.helper.served, COUNTER_BYTES_READ) > sent);
    worker_lock(trio.helper.served->worker);
    worker_unlock(trio.helper.served->worker);
    assert_true(is_silent(trio.at_helper));
}

static void a_silent_peer_breaks_the_link(void **state)
{
    (void)state;
    worker_lock(trio.other.served->worker);
    worker_lock(trio.owner.served->worker);
    trio.other.owners_link->settings.silence_ms = 50;
    worker_unlock(trio.owner.served->worker);
    WAIT_FOR(builtin_helper_ops.check(trio.other.owners_link, &error) < 0);
    assert_string_equal(error.text, "no word for 50 ms");
    worker_unlock(trio.other.served->worker);
    WAIT_FOR(builtin_helper_ops.check(trio.other.link, &error) < 0);
    assert_string_equal(error.text, "the owner has ended the link");
}

static bool owes_every_change(struct confirmer *confirmer, enum store_change change,
                              const struct item *item, uint64_t position)
{
    (void)confirmer, (void)change, (void)item, (void)position;
    return true;
}

static void is_asked(struct confirmer *confirmer)
{
    (void)confirmer;
}

/* It stands for a log whose disk does not answer. */
static struct confirmer stuck_log;

/* Leaves a write by `helper` unconfirmed, and its value at `other` with a reader that waits. */
static void write_past_a_stuck_log(void)
{
    trio_put_hot(1, 1);
    stuck_log = (struct confirmer){.must_confirm = owes_every_change, .ask = is_asked};
    worker_lock(trio.owner.served->worker);
    assert_int_equal(hold_add(trio.owner.served, &stuck_log, &error), 0);
    worker_unlock(trio.owner.served->worker);

    uint64_t told = rig_figure(trio.other.link, LINK_INVALIDATIONS);
    uint64_t values = rig_figure(trio.other.link, LINK_VALUES);

    loopback_say(trio.at_helper, "ms hot 1\r\n2\r\n");
    WAIT_FOR(rig_figure(trio.other.link, LINK_INVALIDATIONS) > told);
    loopback_say(trio.at_other, "mg hot v\r\n");
    WAIT_FOR(rig_figure(trio.other.link, LINK_VALUES) > values);
}

static void end_stuck_log(void)
{
    worker_lock(trio.owner.served->worker);
    hold_remove(&stuck_log);
    worker_unlock(trio.owner.served->worker);
}

static void a_helper_shows_no_value_before_the_owners_log_has_it(void **state)
{
    int bystander = loopback_connect(trio.other.set, 0);

    (void)state;
    write_past_a_stuck_log();
    trio_ask(bystander, "get cold\r\n", "END\r\n");
    assert_true(is_silent(trio.at_helper) && is_silent(trio.at_other));
    end_stuck_log();
    loopback_hear(trio.at_helper, "HD\r\n");
    assert_int_equal(trio_hear_number(trio.at_other, 1), 2);
    close(bystander);
}

/* An agent that exits ends its log first. Its next run would bring the old value back. */
static void what_a_stopped_owners_log_never_had_is_never_answered(void **state)
{
    (void)state;
    write_past_a_stuck_log();
    trio.owner.set->ops->stop(trio.owner.set);
    end_stuck_log();
    WAIT_FOR(!is_silent(trio.at_helper));
    assert_int_equal(recv(trio.at_helper, &(char){0}, 1, 0), 0);
    WAIT_FOR(!is_silent(trio.at_other) || builtin_helper_ops.check(trio.other.link, &error) < 0);
    /* If its read had been passed on by then, the connection is closed. */
    assert_true(recv(trio.at_other, &(char){0}, 1, MSG_DONTWAIT) <= 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TRIO_TEST(nobody_sees_a_write_until_a_frozen_helper_has_lost_its_lease),
        TRIO_TEST(a_slow_helper_keeps_its_clients_and_its_copies),
        TRIO_TEST(a_helper_answers_nothing_after_its_owners_permit),
        TRIO_TEST(a_worker_that_awaits_its_lease_holds_no_lock),
        TRIO_TEST(a_client_that_takes_no_replies_holds_up_nobody),
        TRIO_TEST(a_helper_never_waits_for_its_own_confirmation),
        TRIO_TEST(a_client_that_leaves_during_a_listing_is_not_left_in_the_batch),
        TRIO_TEST(a_break_closes_only_the_connections_whose_writes_are_in_doubt),
        TRIO_TEST(a_reset_at_the_owner_does_not_end_the_lease),
        TRIO_TEST(a_silent_peer_breaks_the_link),
        TRIO_TEST(a_helper_shows_no_value_before_the_owners_log_has_it),
        TRIO_TEST(what_a_stopped_owners_log_never_had_is_never_answered),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
