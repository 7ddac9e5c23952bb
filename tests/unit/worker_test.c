/*
 * No client starves a worker, and no worker starves the control thread, which is the test's own.
 * Followers hold up neither each other nor, within their limits, the clients.
 * A worker is made stuck by holding its lock, so a step that waited for it would never end, and the
 * alarm would fail the test. Nothing here depends on how fast the machine is.
 */
#include <errno.h>
#include <linux/sockios.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "common/clock.h"
#include "common/quantity.h"
#include "tests/unit/loopback.h"

#define ALARM_S 120
#define VALUE_BYTES 900000
#define FOLLOWED_KEYS 1000
#define APPEND "append log 0 0 0 noreply\r\n\r\n"
/* With two workers, block sets are dealt out in turn: the first and the third share one. */
#define SETS 3

/* The alarm is the deadline. */
#define WAIT_UNTIL(condition)                                                                      \
    while (!(condition))                                                                           \
    usleep(200)

static struct engine *engine;
static const struct engine_ops *ops;
static struct engine_block_set *sets[SETS];
static struct engine_follower *follower; /* the newest of the first block set */
static struct serve_block_set *served;   /* the first block set's */
static int client;                       /* of that, which has stored "log" */
static struct error error;
static _Thread_local int queue_looks;

/* In place of the C library's, to count how often a thread asks what a socket has yet to send. */
int ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;

    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    queue_looks += request == SIOCOUTQ;
    return (int)syscall(SYS_ioctl, fd, request, argument);
}

static struct engine_block_set *open_block_set(void)
{
    struct engine_block_set *set =
        ops->open(engine, (struct endpoint){INADDR_LOOPBACK, 0}, 7, &error);

    assert_non_null(set);
    return set;
}

static void put(int fd, const char *key, int length)
{
    char *text;

    assert_true(asprintf(&text, "set %s 0 0 %d\r\n%*s\r\n", key, length, length, "") > 0);
    loopback_say(fd, text);
    loopback_hear(fd, "STORED\r\n");
    free(text);
}

/* The last is followed by a no-op, whose reply tells that all were served. */
static void say_many(int fd, const char *request, int count)
{
    struct buffer all = {0};

    while (count--)
        buffer_append(&all, span_of_string(request));
    buffer_append(&all, span_of("mn\r\n", sizeof "mn\r\n"));
    loopback_say(fd, all.data);
    buffer_free(&all);
}

static bool has_reply(int fd)
{
    return recv(fd, &(char){0}, 1, MSG_PEEK | MSG_DONTWAIT) == 1;
}

static uint64_t load_of(struct engine_block_set *set, enum engine_load kind)
{
    uint64_t load[LOAD_COUNT];

    ops->report(set, load);
    return load[kind];
}

static int set_up(void **state)
{
    struct workers_settings settings = {2, 64 * MIB, MIB, 1000, 64 * MIB, .io_uring = true};

    (void)state;
    alarm(ALARM_S);
    engine = builtin_open(&settings, &error);
    assert_non_null(engine);
    ops = engine->ops;
    ops->set_lease(engine, &permit_for_ever);
    for (int i = 0; i < SETS; i++)
        ops->start(sets[i] = open_block_set());
    served = builtin_serve_set(sets[0]);
    client = loopback_connect(sets[0], 0);
    put(client, "log", VALUE_BYTES);
    /* So that its last request is not a costly one. */
    loopback_say(client, "mn\r\n");
    loopback_hear(client, "MN\r\n");
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    for (int i = 0; i < SETS; i++)
        ops->drop(sets[i]);
    ops->close(engine);
    close(client);
    return 0;
}

/* Adds what the follower takes to `stream`. */
static enum engine_progress take_from(struct engine_follower *from, size_t bytes,
                                      struct buffer *stream)
{
    struct buffer piece = {0};
    enum engine_progress progress = ops->export_take(from, bytes, &piece, &error);

    assert_int_not_equal(progress, ENGINE_FAILED);
    if (buffer_length(&piece))
        buffer_append(stream, buffer_span(&piece));
    buffer_free(&piece);
    return progress;
}

static enum engine_progress take(size_t bytes, struct buffer *stream)
{
    return take_from(follower, bytes, stream);
}

static void export_snapshot(size_t backlog_max, struct buffer *stream)
{
    follower = ops->export_begin(sets[0], &error);
    assert_non_null(follower);
    ops->export_limit(follower, backlog_max);
    WAIT_UNTIL(take(MIB, stream) == ENGINE_DONE);
}

/* Waits until a connection is held back, and returns the length of `follower`'s backlog then. */
static size_t backlog_when_full(void)
{
    size_t bytes = 0;

    while (!bytes) {
        usleep(5000);
        worker_lock(served->worker);
        bytes =
            TAILQ_EMPTY(&served->held) ? 0 : buffer_length(&builtin_follower(follower)->backlog);
        worker_unlock(served->worker);
    }
    return bytes;
}

static void a_move_keeps_its_backlog_within_the_limit_and_loses_no_request(void **state)
{
    struct buffer stream = {0};
    int greedy[4];

    (void)state;
    export_snapshot(256 * KIB, &stream);
    for (size_t i = 0; i < COUNT_OF(greedy); i++)
        say_many(greedy[i] = loopback_connect(sets[0], 0), APPEND, 10);
    for (size_t i = 0; i < COUNT_OF(greedy); i++) {
        while (!has_reply(greedy[i])) {
            buffer_consume(&stream, buffer_length(&stream));
            take(0, &stream);
            assert_in_range(buffer_length(&stream), 0, 256 * KIB + VALUE_BYTES + 100);
        }
        close(greedy[i]);
    }
    assert_int_equal(load_of(sets[0], LOAD_REQUESTS), 1 + 10 * COUNT_OF(greedy));
    buffer_free(&stream);
}

static void a_greedy_client_leaves_room_in_the_backlog_for_others(void **state)
{
    struct buffer stream = {0};
    int greedy = loopback_connect(sets[0], 0);

    (void)state;
    export_snapshot(4 * MIB, &stream);

    uint64_t snapshot = ops->export_snapshot_bytes(follower);

    say_many(greedy, APPEND, 20);
    assert_in_range(backlog_when_full(), 2 * MIB, 3 * MIB);
    for (int i = 0; i < 20; i++)
        put(client, "other", 10);
    /* The changes that come with a slice are not counted against the copy's rate. */
    WAIT_UNTIL(take(KIB, &stream) == ENGINE_DONE);
    assert_int_equal(ops->export_snapshot_bytes(follower), snapshot);
    ops->export_end(follower);
    loopback_hear(greedy, "MN\r\n");
    close(greedy);
    buffer_free(&stream);
}

/* A version of 0 deletes the key. */
static void write_version(int key, int version)
{
    char text[200];

    if (version)
        snprintf(text, sizeof text, "ms k%d 100 q\r\n%0100d\r\nmn\r\n", key, version);
    else
        snprintf(text, sizeof text, "delete k%d noreply\r\nmn\r\n", key);
    loopback_say(client, text);
    loopback_hear(client, "MN\r\n");
}

/* Ends the follower's stream, and reads every key from a block set that is made of it. */
static void check_copy(struct engine_follower *from, struct buffer *stream, const int *versions)
{
    struct engine_block_set *copy = open_block_set();
    struct buffer rest = {0};
    char text[200];

    WAIT_UNTIL(ops->export_finish(from, &rest, &error) == ENGINE_DONE);
    buffer_append(stream, buffer_span(&rest));
    assert_int_equal(ops->import(copy, buffer_span(stream), &error), 0);
    WAIT_UNTIL(ops->import_reached(copy, IMPORT_ENDED, &error) != ENGINE_PENDING);
    assert_int_equal(ops->import_reached(copy, IMPORT_ENDED, &error), ENGINE_DONE);
    ops->start(copy);

    int reader = loopback_connect(copy, 0);

    for (int key = 0; key < FOLLOWED_KEYS; key++) {
        snprintf(text, sizeof text, "mg k%d v\r\n", key);
        loopback_say(reader, text);
        snprintf(text, sizeof text, "VA 100\r\n%0100d\r\n", versions[key]);
        loopback_hear(reader, versions[key] ? text : "EN\r\n");
    }
    close(reader);
    ops->drop(copy);
    buffer_free(&rest);
}

/* The first follower is the fastest. With `quitter`, a third one ends during its snapshot. */
static void follow_at_different_paces(bool quitter)
{
    const size_t slices[] = {16 * KIB, KIB, 2 * KIB};
    struct engine_follower *followers[COUNT_OF(slices)];
    struct buffer streams[COUNT_OF(slices)] = {0};
    int versions[FOLLOWED_KEYS], done_in_round[COUNT_OF(slices)] = {0}, version = 0;
    size_t count = 2 + quitter;

    for (int key = 0; key < FOLLOWED_KEYS; key++)
        write_version(key, versions[key] = ++version);
    for (size_t i = 0; i < count; i++)
        assert_non_null(followers[i] = ops->export_begin(sets[0], &error));
    for (int round = 1; !done_in_round[0] || !done_in_round[1]; round++) {
        for (size_t i = 0; i < count; i++) {
            for (int writes = 0; writes < 5; writes++) {
                int key = ++version * 37 % FOLLOWED_KEYS;

                write_version(key, versions[key] = version % 7 ? version : 0);
            }
            if (take_from(followers[i], slices[i], &streams[i]) == ENGINE_DONE && !done_in_round[i])
                done_in_round[i] = round;
        }
        if (count == 3 && buffer_length(&streams[2]) > 8 * KIB) {
            assert_int_equal(done_in_round[2], 0);
            ops->export_end(followers[--count]);
        }
    }
    assert_int_equal(count, 2);
    assert_true(done_in_round[0] < done_in_round[1]);
    ops->stop(sets[0]);
    check_copy(followers[0], &streams[0], versions);
    /* The other one goes on after the first has finished. */
    ops->start(sets[0]);
    write_version(0, versions[0] = ++version);
    ops->stop(sets[0]);
    check_copy(followers[1], &streams[1], versions);
    for (size_t i = 0; i < COUNT_OF(streams); i++)
        buffer_free(&streams[i]);
}

static void two_followers_at_different_paces_get_whole_copies(void **state)
{
    (void)state;
    follow_at_different_paces(false);
}

static void a_third_follower_that_ends_early_disturbs_neither(void **state)
{
    (void)state;
    follow_at_different_paces(true);
}

static void each_follower_has_its_own_limit(void **state)
{
    struct engine_follower *followers[3];
    struct buffer stream = {0};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(followers); i++) {
        export_snapshot(i == 1 ? 256 * KIB : 64 * MIB, &stream);
        followers[i] = follower;
    }
    follower = followers[1];
    say_many(client, APPEND, 10);

    size_t backlog = backlog_when_full();

    assert_in_range(backlog, 256 * KIB, 256 * KIB + VALUE_BYTES + 100);
    /* What the others take neither shortens the full backlog nor lets requests through. */
    for (size_t i = 0; i < COUNT_OF(followers); i += 2) {
        buffer_consume(&stream, buffer_length(&stream));
        WAIT_UNTIL(take_from(followers[i], KIB, &stream) == ENGINE_DONE);
        assert_int_equal(buffer_length(&stream), backlog);
    }
    assert_int_equal(backlog_when_full(), backlog);
    assert_false(has_reply(client));
    /* The others have room for all the rest. */
    ops->export_end(followers[1]);
    loopback_hear(client, "MN\r\n");
    buffer_free(&stream);
}

static void the_number_of_followers_is_limited(void **state)
{
    (void)state;
    for (int i = 0; i < FOLLOWERS_MAX; i++)
        assert_non_null(follower = ops->export_begin(sets[0], &error));
    assert_null(ops->export_begin(sets[0], &error));
    assert_string_equal(error.text, "the block set already has 16 followers, which is the limit");
    assert_non_null(ops->export_begin(sets[2], &error));
    ops->export_end(follower);
    assert_non_null(ops->export_begin(sets[0], &error));
}

static void a_shift_keeps_its_backlog_short_and_carries_deferred_work(void **state)
{
    struct shift *shift = &((struct builtin *)engine)->spreader.shift;
    int result = 0;

    (void)state;
    shift_begin(shift, served, builtin_serve_set(sets[1])->worker);
    follower = (struct engine_follower *)shift->follower;
    /* While the new worker is stuck, nothing more is taken after the snapshot. */
    worker_lock(shift->to);
    while (buffer_length(&shift->piece) < VALUE_BYTES)
        assert_int_equal(shift_step(shift, &error), 0);
    worker_unlock(shift->to);
    say_many(client, APPEND, 100);
    assert_in_range(backlog_when_full(), 1, 512 * KIB + VALUE_BYTES + 100);
    assert_false(has_reply(client));
    WAIT_UNTIL((result = shift_step(shift, &error)) != 0);
    assert_int_equal(result, 1);
    assert_int_equal(serve_thread(served), 1);
    loopback_hear(client, "MN\r\n");
    assert_int_equal(load_of(sets[0], LOAD_REQUESTS), 1 + 100);
}

static void watching_needs_no_worker(void **state)
{
    struct hot_key keys[1];

    (void)state;
    do {
        say_many(client, "mg hot q\r\n", 1000);
        loopback_hear(client, "MN\r\n");
    } while (!ops->hot_keys(sets[0], keys, 1));
    worker_lock(served->worker);
    assert_int_equal(ops->hot_keys(sets[0], keys, 1), 1);
    assert_memory_equal(keys[0].key, "hot", 3);
    assert_int_equal(ops->hot_keys(sets[2], keys, 1), 0);
    assert_int_equal(load_of(sets[0], LOAD_ITEMS), 1);
    assert_int_equal(serve_counter(served, COUNTER_CONNECTIONS), 1);
    ops->set_lease(engine, &permit_for_ever);
    worker_unlock(served->worker);
}

static void expiry_is_published_without_a_request(void **state)
{
    (void)state;
    loopback_say(client, "touch log -1\r\n");
    loopback_hear(client, "TOUCHED\r\n");
    WAIT_UNTIL(load_of(sets[0], LOAD_ITEMS) == 0);
}

static void an_export_and_an_import_wait_for_no_worker(void **state)
{
    struct engine_block_set *target = open_block_set();
    struct buffer stream = {0}, rest = {0};
    enum engine_progress progress;

    (void)state;
    worker_lock(served->worker);
    follower = ops->export_begin(sets[0], &error);
    assert_non_null(follower);
    ops->export_limit(follower, MIB);
    assert_int_equal(take(MIB, &stream), ENGINE_PENDING);
    worker_unlock(served->worker);
    WAIT_UNTIL(take(MIB, &stream) == ENGINE_DONE);
    ops->stop(sets[0]);
    worker_lock(served->worker);
    assert_int_equal(ops->export_finish(follower, &rest, &error), ENGINE_PENDING);
    worker_unlock(served->worker);
    WAIT_UNTIL(ops->export_finish(follower, &rest, &error) == ENGINE_DONE);

    worker_lock(builtin_serve_set(target)->worker);
    assert_int_equal(ops->import(target, buffer_span(&stream), &error), 0);
    for (enum import_mark mark = IMPORT_HAS_ROOM; mark <= IMPORT_ENDED; mark++)
        assert_int_equal(ops->import_reached(target, mark, &error), ENGINE_PENDING);
    assert_int_equal(serve_adopt(builtin_serve_set(target), socket(AF_INET, SOCK_STREAM, 0),
                                 (struct endpoint){0}, &(struct conversation){0}, NULL),
                     0);
    worker_unlock(builtin_serve_set(target)->worker);
    assert_int_equal(ops->import(target, buffer_span(&rest), &error), 0);
    WAIT_UNTIL((progress = ops->import_reached(target, IMPORT_ENDED, &error)) != ENGINE_PENDING);
    assert_int_equal(progress, ENGINE_DONE);
    assert_int_equal(load_of(target, LOAD_BYTES), load_of(sets[0], LOAD_BYTES));
    ops->drop(target);
    buffer_free(&stream);
    buffer_free(&rest);
}

static void the_spreader_waits_for_no_worker_and_gives_up_on_a_stuck_one(void **state)
{
    struct shift *shift = &((struct builtin *)engine)->spreader.shift;
    struct worker *from = served->worker, *to = builtin_serve_set(sets[1])->worker;
    int64_t now_ms = SPREADER_WEIGH_MS;

    (void)state;
    worker_lock(from);
    shift_begin(shift, served, to);
    for (int i = 0; i < 5; i++)
        ops->tend(engine, now_ms += SPREADER_WEIGH_MS);
    worker_unlock(from);

    worker_lock(to);
    say_many(client, APPEND, 5);
    while (served->follower_count)
        ops->tend(engine, ++now_ms);
    loopback_hear(client, "MN\r\n");
    worker_unlock(to);
    while (shift->set)
        ops->tend(engine, ++now_ms);
    assert_ptr_equal(served->worker, from);
}

/* How many requests the worker serves between getting a client's `stats` and answering it. */
static uint64_t requests_ahead(void)
{
    char reply[4096] = "";

    worker_lock(served->worker);
    uint64_t before = served->counters[COUNTER_REQUESTS];

    loopback_say(client, "stats\r\n");
    WAIT_UNTIL(has_reply(TAILQ_FIRST(&served->connections)->watch.fd));
    worker_unlock(served->worker);
    for (size_t have = 0; !strstr(reply, "END\r\n");) {
        ssize_t count = TEMP_FAILURE_RETRY(recv(client, reply + have, sizeof reply - have - 1, 0));

        assert_true(count > 0);
        have += count;
    }
    return strtoull(strstr(reply, "STAT requests ") + strlen("STAT requests "), NULL, 10) - before;
}

static void a_client_waits_for_a_turn_however_many_are_greedy(void **state)
{
    int greedy[100];

    (void)state;
    for (size_t i = 0; i < COUNT_OF(greedy); i++) {
        say_many(greedy[i] = loopback_connect(sets[0], 0), APPEND, 1);
        loopback_hear(greedy[i], "MN\r\n");
    }
    worker_lock(served->worker);
    for (size_t i = 0; i < COUNT_OF(greedy); i++)
        say_many(greedy[i], APPEND, 500);
    worker_unlock(served->worker);
    WAIT_UNTIL(load_of(sets[0], LOAD_REQUESTS) > 2 * COUNT_OF(greedy));
    for (int i = 0; i < 10; i++)
        assert_in_range(requests_ahead(), 0, 6);
    for (size_t i = 0; i < COUNT_OF(greedy); i++)
        close(greedy[i]);
}

/* Steps that the machine's other work has pulled apart are no series, and are not counted. */
static void a_series_of_control_steps_does_not_wait_for_a_turn_at_each(void **state)
{
    int series = 0, interrupted = 0;

    (void)state;
    say_many(client, APPEND, 2000);
    WAIT_UNTIL(load_of(sets[0], LOAD_REQUESTS) > 2);
    while (series < 50) {
        int64_t began_us = clock_now_us();

        ops->stop(sets[2]);

        uint64_t before = load_of(sets[0], LOAD_REQUESTS);

        usleep(50); /* as long as adding an alias may take */
        ops->start(sets[2]);

        bool went_on = load_of(sets[0], LOAD_REQUESTS) > before;

        if (clock_now_us() - began_us < 1000) {
            series++;
            interrupted += went_on;
        }
    }
    /* The greedy client does get a turn every 100 ms. */
    assert_in_range(interrupted, 0, series / 2);
}

static size_t count_closing(struct worker *worker)
{
    size_t count = 0;

    worker_lock(worker);
    for (struct connection *each = TAILQ_FIRST(&worker->closing); each;
         each = TAILQ_NEXT(each, queue))
        count++;
    count = worker->closing_added ? 0 : count;
    worker_unlock(worker);
    return count;
}

static void closing_connections_are_looked_at_a_few_at_a_time(void **state)
{
    struct worker *worker = served->worker;
    int deaf[300];

    (void)state;
    put(client, "k", 8000);
    for (size_t i = 0; i < COUNT_OF(deaf); i++)
        loopback_say(deaf[i] = loopback_connect(sets[0], 1), "get k\r\nquit\r\n");
    WAIT_UNTIL(count_closing(worker) == COUNT_OF(deaf));
    worker_lock(worker);
    queue_looks = 0;
    connection_reap_closing(worker);
    worker_unlock(worker);
    assert_in_range(queue_looks, 1, 64);
    for (size_t i = 0; i < COUNT_OF(deaf); i++)
        close(deaf[i]);
    WAIT_UNTIL(serve_counter(served, COUNTER_CONNECTIONS) == 1);
}

int main(int argc, char **argv)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(a_move_keeps_its_backlog_within_the_limit_and_loses_no_request),
        TEST(a_greedy_client_leaves_room_in_the_backlog_for_others),
        TEST(two_followers_at_different_paces_get_whole_copies),
        TEST(a_third_follower_that_ends_early_disturbs_neither),
        TEST(each_follower_has_its_own_limit),
        TEST(the_number_of_followers_is_limited),
        TEST(a_shift_keeps_its_backlog_short_and_carries_deferred_work),
        TEST(watching_needs_no_worker),
        TEST(expiry_is_published_without_a_request),
        TEST(an_export_and_an_import_wait_for_no_worker),
        TEST(the_spreader_waits_for_no_worker_and_gives_up_on_a_stuck_one),
        TEST(a_client_waits_for_a_turn_however_many_are_greedy),
        TEST(a_series_of_control_steps_does_not_wait_for_a_turn_at_each),
        TEST(closing_connections_are_looked_at_a_few_at_a_time),
    };

    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
