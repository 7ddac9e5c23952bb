/*
 * The data path of standbys: two engines in one process, with a real link between them. The test's
 * thread is the control thread of both. A standby is frozen by holding its workers' locks.
 */
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/serve/shift.h"
#include "cacheagent/engine/builtin/standby/copy.h"
#include "cacheagent/engine/builtin/standby/sender.h"
#include "cacheagent/standby/standby.h"
#include "common/clock.h"
#include "common/quantity.h"
#include "tests/unit/loopback.h"

#define ALARM_S 120
#define INDEX 3
#define MANY 300
#define VALUE_BYTES 10000

/* The alarm is the deadline. */
#define RUN_UNTIL(condition)                                                                       \
    while (!(condition) && event_base_loop(base, EVLOOP_NONBLOCK) >= 0)                            \
    usleep(200)

struct test_node {
    struct engine *engine;
    struct workers *workers;
    struct tls *tls;
    struct move_listener *listener;
    struct endpoint at;
    struct standbys *standbys;
    int wholes, failures, ends;
    bool damaged, refuses;
    struct error cause;
};

static struct event_base *base;
static struct keyring keyring = {.count = 1};
static struct test_node owner, standby;
static struct engine_block_set *set, *successor;
static struct copy_id id;
static int client;
static struct error error;

static void on_whole(const struct copy_id *which, void *node)
{
    (void)which;
    ((struct test_node *)node)->wholes++;
}

static void on_failed(const struct copy_id *which, const char *cause, void *data)
{
    struct test_node *node = data;

    (void)which;
    node->failures++;
    error_format(&node->cause, "%s", cause);
}

static int on_offered(const struct copy_id *which, void *node, struct error *refusal)
{
    assert_string_equal(which->owner, "owner");
    return ((struct test_node *)node)->refuses ? error_set(refusal, "not today") : 0;
}

static void on_ended(const struct copy_id *which, bool damaged, const char *cause, void *data)
{
    struct test_node *node = data;

    (void)which, (void)cause;
    node->ends++;
    node->damaged = damaged;
}

/* On a loopback address that only this process uses. */
static struct endpoint own_endpoint(void)
{
    static uint16_t port = 20000;

    return (struct endpoint){0x7f400000 | (uint32_t)getpid(), port++};
}

static void start_node(struct test_node *node, uint64_t memory)
{
    static const struct standby_handlers handlers = {on_whole, on_failed, on_offered, on_ended};
    struct workers_settings settings = {.threads = 2,
                                        .memory = memory,
                                        .item_max = 64 << 10,
                                        .max_connections = 1000,
                                        .buffer_memory = 64 * MIB};

    *node = (struct test_node){.engine = builtin_open(&settings, &error),
                               .tls = tls_new(&keyring, TLS_MOVE_PROTOCOL, &error),
                               .at = own_endpoint()};
    assert_true(node->engine && node->tls);
    node->workers = ((struct builtin *)node->engine)->workers;
    node->engine->ops->set_lease(node->engine, &permit_for_ever);
    node->listener = move_listener_open(base, node->tls, node->at, NULL, NULL, &error);
    assert_non_null(node->listener);
    node->standbys = standbys_new(&(struct standby_context){base, node->tls, node->listener, 0,
                                                            node->engine, &handlers, node},
                                  &error);
    assert_non_null(node->standbys);
}

static void stop_node(struct test_node *node)
{
    move_listener_close(node->listener);
    standbys_free(node->standbys);
    node->engine->ops->close(node->engine);
    tls_free(node->tls);
}

static struct engine_block_set *open_on(struct test_node *node)
{
    struct engine_block_set *opened =
        node->engine->ops->open(node->engine, (struct endpoint){INADDR_LOOPBACK, 0}, 7, &error);

    assert_non_null(opened);
    return opened;
}

static int set_up(void **state)
{
    (void)state;
    alarm(ALARM_S);
    base = event_base_new();
    assert_int_equal(key_generate(&keyring.keys[0], &error), 0);
    start_node(&owner, 64 * MIB);
    start_node(&standby, 16 * MIB);
    id = (struct copy_id){INDEX, 5, 1, 11, 12, "owner"};
    set = open_on(&owner);
    set->ops->start(set);
    successor = open_on(&standby);
    client = loopback_connect(set, 0);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    close(client);
    set->ops->drop(set);
    successor->ops->drop(successor);
    stop_node(&owner);
    stop_node(&standby);
    event_base_free(base);
    return 0;
}

static void begin(struct engine_block_set *from, struct copy_id which, uint64_t rate)
{
    struct sender_order order = {which, standby.at, rate};

    assert_int_equal(standby_sender_begin(owner.standbys, from, &order, &error), 0);
}

static void make_whole(void)
{
    int before = owner.wholes;

    begin(set, id, 0);
    RUN_UNTIL(owner.wholes > before || owner.failures);
    assert_string_equal(owner.cause.text, "");
}

static void ask(int fd, const char *request, const char *reply)
{
    loopback_say(fd, request);
    loopback_hear(fd, reply);
}

static uint64_t token_of(int fd, const char *key)
{
    char text[64] = {0};

    snprintf(text, sizeof text, "mg %s c\r\n", key);
    ask(fd, text, "HD c");
    for (size_t i = 0; i == 0 || text[i - 1] != '\n'; i++)
        assert_int_equal(recv(fd, &text[i], 1, 0), 1);
    return strtoull(text, NULL, 10);
}

static void put_many(int first, int count)
{
    for (int i = first; i < first + count; i++) {
        char *text;

        assert_true(asprintf(&text, "ms k%d %d\r\n%*s\r\n", i, VALUE_BYTES, VALUE_BYTES, "") > 0);
        ask(client, text, "HD\r\n");
        free(text);
    }
}

static void freeze(struct test_node *node)
{
    for (size_t i = 0; i < node->workers->count; i++)
        worker_lock(node->workers->each[i]);
}

static void thaw(struct test_node *node)
{
    for (size_t i = 0; i < node->workers->count; i++)
        worker_unlock(node->workers->each[i]);
}

static bool has_reply(int fd)
{
    return recv(fd, &(char){0}, 1, MSG_PEEK | MSG_DONTWAIT) == 1;
}

static struct copy_figures copied(void)
{
    struct copy_figures figures = {0};

    standby_copy_report(standby.standbys, INDEX, &figures);
    return figures;
}

/* Returns a client of the promoted copy. */
static int promote(void)
{
    assert_int_equal(standby_copy_promote(standby.standbys, &id, successor, &error), 0);
    successor->ops->start(successor);
    return loopback_connect(successor, 0);
}

static void a_promoted_copy_has_every_answered_change(void **state)
{
    (void)state;
    ask(client, "ms early 1 F7\r\n1\r\nms gone 1\r\n1\r\nms n 1\r\n1\r\n", "HD\r\nHD\r\nHD\r\n");
    make_whole();
    ask(client, "ms late 1 T1000\r\n1\r\nms late 2 T100000\r\n22\r\nmd gone\r\nma n\r\n",
        "HD\r\nHD\r\nHD\r\nHD\r\n");

    uint64_t token = token_of(client, "late");
    int next = promote();

    ask(next, "mg early v f t\r\nmg gone v\r\nmg n v\r\n",
        "VA 1 f7 t-1\r\n1\r\nEN\r\nVA 1\r\n2\r\n");
    assert_int_equal(token_of(next, "late"), token);
    loopback_say(next, "mg late t\r\n");

    char reply[32] = {0};

    assert_true(recv(next, reply, sizeof reply - 1, 0) > 4);
    assert_in_range(strtol(reply + 4, NULL, 10), 100000 - ALARM_S, 100000);
    close(next);
}

/* It waits longer than other changes, and must not hold back one that follows it. */
static void the_mark_of_a_first_read_leaves_with_the_next_write(void **state)
{
    (void)state;
    ask(client, "ms read 1\r\n1\r\nms unread 1\r\n1\r\nms n 1\r\n1\r\n", "HD\r\nHD\r\nHD\r\n");
    make_whole();
    ask(client, "mg read h\r\n", "HD h0\r\n");
    ask(client, "md n\r\n", "HD\r\n");

    int next = promote();

    ask(next, "mg read h\r\nmg unread h\r\nmg n\r\n", "HD h1\r\nHD h0\r\nEN\r\n");
    close(next);
}

static void a_flush_that_is_to_come_comes_after_a_promotion(void **state)
{
    (void)state;
    make_whole();
    ask(client, "ms a 1\r\n1\r\nflush_all 1000\r\n", "HD\r\nOK\r\n");

    int next = promote();
    struct serve_block_set *served = builtin_serve_set(successor);

    ask(next, "mg a\r\n", "HD\r\n");
    worker_lock(served->worker);
    int64_t left_ms = store_block_set_state(served->store_set).flush_ms - clock_now_ms();
    worker_unlock(served->worker);
    assert_in_range(left_ms, (1000 - ALARM_S) * 1000, 1000 * 1000);
    close(next);
}

static void a_frozen_standby_holds_writes_until_its_sender_is_ended(void **state)
{
    int other = loopback_connect(set, 0);

    (void)state;
    ask(client, "ms a 1\r\n1\r\nms b 1\r\n1\r\n", "HD\r\nHD\r\n");
    make_whole();
    freeze(&standby);
    ask(client, "ms new 1\r\n1\r\nmg a v\r\n", "HD\r\nVA 1\r\n1\r\n");
    loopback_say(client, "ms a 1\r\n2\r\n");
    RUN_UNTIL(owner.failures);
    assert_string_equal(owner.cause.text, "it has not confirmed a write within 150 ms");
    ask(other, "mg b v\r\n", "VA 1\r\n1\r\n");
    thaw(&standby);
    RUN_UNTIL(standby.ends);
    assert_false(standby.damaged);
    assert_false(has_reply(client));
    standby_sender_end(owner.standbys, INDEX);
    loopback_hear(client, "HD\r\n");
    close(other);
}

static void a_promoted_copy_confirms_nothing_and_repeats_no_token(void **state)
{
    (void)state;
    ask(client, "ms a 1\r\n1\r\n", "HD\r\n");
    make_whole();

    int next = promote();

    ask(client, "ms lost 1\r\n1\r\n", "HD\r\n");

    uint64_t lost = token_of(client, "lost");

    loopback_say(client, "md a\r\n");
    ask(next, "ms lost 1\r\n2\r\n", "HD\r\n");
    assert_true(token_of(next, "lost") > lost);
    RUN_UNTIL(owner.failures && standbys_figures(owner.standbys).bytes_received);
    assert_string_equal(owner.cause.text, "it gave up the copy: it has been promoted");
    assert_false(has_reply(client));
    close(next);
}

static void a_copy_that_is_not_whole_holds_nothing_and_is_not_promoted(void **state)
{
    (void)state;
    put_many(0, MANY);
    begin(set, id, 1000);
    RUN_UNTIL(copied().items);
    freeze(&standby);
    put_many(0, 10);
    thaw(&standby);
    assert_int_equal(owner.wholes, 0);
    assert_int_equal(standby_copy_promote(standby.standbys, &id, successor, &error), -1);
    assert_int_equal(serve_counter(builtin_serve_set(successor), COUNTER_ITEMS), 0);
}

static void a_refusal_and_an_unreachable_node_fail_the_sender(void **state)
{
    (void)state;
    standby.refuses = true;
    begin(set, id, 0);
    RUN_UNTIL(owner.failures);
    assert_string_equal(owner.cause.text, "it gave up the copy: not today");
    standby_sender_end(owner.standbys, INDEX);
    standby.at = own_endpoint();
    begin(set, id, 0);
    RUN_UNTIL(owner.failures == 2);
    assert_non_null(strstr(owner.cause.text, "refused"));
}

static void a_standby_that_lags_is_dropped_and_slows_no_writer(void **state)
{
    (void)state;
    make_whole();
    freeze(&standby);
    for (int i = 0; !owner.failures; i += MANY) {
        put_many(i, MANY);
        event_base_loop(base, EVLOOP_NONBLOCK);
    }
    thaw(&standby);
    /* On a slow machine its silence is noticed first. */
    assert_true(strstr(owner.cause.text, "lags") || strstr(owner.cause.text, "silent"));
    standby_sender_end(owner.standbys, INDEX);
    ask(client, "flush_all\r\nms a 1\r\n1\r\n", "OK\r\nHD\r\n");
    owner.failures = 0;
    owner.cause = (struct error){0};
    id.number++;
    make_whole();
    assert_int_equal(copied().items, 1);
}

static void many_block_sets_share_one_link(void **state)
{
    struct engine_block_set *sets[MANY];

    (void)state;
    for (int i = 0; i < MANY; i++) {
        sets[i] = open_on(&owner);
        id.index = 100 + i;
        begin(sets[i], id, MIB);
    }
    RUN_UNTIL(owner.wholes == MANY);
    assert_int_equal(standby.workers->standbys->links_made, 1);
    assert_int_equal(standbys_figures(standby.standbys).copies, MANY);
    for (int i = 0; i < MANY; i++)
        sets[i]->ops->drop(sets[i]);
    RUN_UNTIL(standby.ends == MANY);
    assert_false(standby.damaged);
}

static void a_quiet_owner_is_not_taken_for_silent_by_a_busy_standby(void **state)
{
    (void)state;
    make_whole();

    struct copy *copy = standby.workers->standbys->copies[INDEX];
    struct link_end *link = copy->link;

    /* Each report of an eviction has the link checked ahead of its time. */
    worker_lock(copy->worker);
    for (int i = 0; i < MANY; i++)
        link->check.run(&link->check);
    worker_unlock(copy->worker);
    assert_false(copy->ended);
}

static void a_block_set_shifts_with_its_standby(void **state)
{
    struct serve_block_set *served = builtin_serve_set(set);
    struct shift shift = {0};

    (void)state;
    ask(client, "ms a 1\r\n1\r\nms b 1\r\n1\r\n", "HD\r\nHD\r\n");
    make_whole();
    shift_begin(&shift, served, owner.workers->each[!served->worker->number]);
    RUN_UNTIL(shift_step(&shift, &error) == 1);
    ask(client, "ms a 1\r\n2\r\nmd b\r\n", "HD\r\nHD\r\n");

    int next = promote();

    ask(next, "mg a v\r\nmg b v\r\n", "VA 1\r\n2\r\nEN\r\n");
    close(next);
}

/* Has the standby's node evict from the copy, and then gives the memory back. */
static void squeeze_copy(void)
{
    static const char value[VALUE_BYTES];
    struct copy *copy = standby.workers->standbys->copies[INDEX];
    char key[16];

    worker_lock(copy->worker);

    struct store_block_set *rival = store_block_set_new(copy->worker->store, 1, 1, &error);

    for (int i = 0; copy->evictions < MANY / 2; i++) {
        struct item item = {.key = span_of(key, snprintf(key, sizeof key, "%d", i)),
                            .value = span_of(value, sizeof value),
                            .expires_ms = ITEM_NEVER};

        assert_int_equal(store_import(rival, &item), STORE_OK);
    }
    store_block_set_free(rival);
    while (store_maintain(copy->worker->store))
        continue;
    worker_unlock(copy->worker);
}

static size_t missing_count(void)
{
    struct worker *worker = builtin_serve_set(set)->worker;

    worker_lock(worker);
    size_t count = owner.workers->standbys->senders[INDEX]->missing.count;
    worker_unlock(worker);
    return count;
}

static void a_read_brings_back_what_the_copy_has_evicted(void **state)
{
    char request[32];

    (void)state;
    put_many(0, MANY);
    make_whole();
    squeeze_copy();

    uint64_t evicted = copied().evictions;

    RUN_UNTIL(missing_count() == evicted);
    for (int i = 0; i < MANY; i++) {
        snprintf(request, sizeof request, "mg k%d\r\n", i);
        ask(client, request, "HD\r\n");
    }
    RUN_UNTIL(copied().items == MANY);
    assert_int_equal(standbys_figures(owner.standbys).resent, evicted);
}

/* As the two ends of a move do. Returns how many items were sent again. */
static uint64_t hand_over(void)
{
    const struct engine_standby_ops *ops = set->ops->standbys;
    struct copy_figures figures;

    assert_int_equal(ops->copy_at(set, INDEX, id.standby_incarnation + 1), 0);
    assert_int_equal(ops->copy_at(set, INDEX, id.standby_incarnation), id.number);
    assert_true(ops->has_copy(successor, &id, &figures));
    RUN_UNTIL(ops->complete_copy(set, INDEX, id.number, &error) == ENGINE_DONE);
    set->ops->stop(set);
    assert_int_equal(ops->take_copy(successor, &id, 6, &error), ENGINE_PENDING);
    RUN_UNTIL(ops->seal_copy(set, INDEX, id.number, 6, &error) == ENGINE_DONE);
    RUN_UNTIL(ops->take_copy(successor, &id, 6, &error) == ENGINE_DONE);
    successor->ops->start(successor);
    assert_int_equal(serve_counter(builtin_serve_set(successor), COUNTER_ITEMS),
                     serve_counter(builtin_serve_set(set), COUNTER_ITEMS));
    assert_int_equal(serve_counter(builtin_serve_set(successor), COUNTER_REQUESTS),
                     serve_counter(builtin_serve_set(set), COUNTER_REQUESTS));
    return standbys_figures(owner.standbys).resent;
}

static void a_move_takes_the_copy_with_its_tokens_and_counters(void **state)
{
    (void)state;
    put_many(0, MANY);
    make_whole();
    ask(client, "ms last 1\r\n1\r\n", "HD\r\n");

    uint64_t last = token_of(client, "last");

    assert_int_equal(hand_over(), 0);

    int next = loopback_connect(successor, 0);

    ask(next, "ms next 1\r\n1\r\n", "HD\r\n");
    assert_int_equal(token_of(next, "next"), last + 1);
    close(next);
}

static void a_copy_that_a_move_has_taken_is_lost_only_if_the_move_fails(void **state)
{
    (void)state;
    make_whole();
    hand_over();
    RUN_UNTIL(owner.workers->standbys->senders[INDEX]->failed && standby.ends);
    event_base_loop(base, EVLOOP_NONBLOCK);
    assert_true(standby.damaged);
    assert_int_equal(owner.failures, 0);
    set->ops->standbys->keep_copy(set, INDEX);
    RUN_UNTIL(owner.failures);
}

static void a_move_sends_only_what_the_copy_has_evicted(void **state)
{
    (void)state;
    put_many(0, MANY);
    make_whole();
    squeeze_copy();

    uint64_t evicted = copied().evictions;

    assert_int_equal(hand_over(), evicted);
}

static void a_move_sends_everything_if_the_missing_keys_are_forgotten(void **state)
{
    (void)state;
    put_many(0, MANY);
    make_whole();
    owner.workers->standbys->missing_room = 0;
    squeeze_copy();
    assert_int_equal(hand_over(), MANY);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_promoted_copy_has_every_answered_change),
        TEST(the_mark_of_a_first_read_leaves_with_the_next_write),
        TEST(a_flush_that_is_to_come_comes_after_a_promotion),
        TEST(a_frozen_standby_holds_writes_until_its_sender_is_ended),
        TEST(a_promoted_copy_confirms_nothing_and_repeats_no_token),
        TEST(a_copy_that_is_not_whole_holds_nothing_and_is_not_promoted),
        TEST(a_refusal_and_an_unreachable_node_fail_the_sender),
        TEST(a_standby_that_lags_is_dropped_and_slows_no_writer),
        TEST(many_block_sets_share_one_link),
        TEST(a_quiet_owner_is_not_taken_for_silent_by_a_busy_standby),
        TEST(a_block_set_shifts_with_its_standby),
        TEST(a_read_brings_back_what_the_copy_has_evicted),
        TEST(a_move_takes_the_copy_with_its_tokens_and_counters),
        TEST(a_copy_that_a_move_has_taken_is_lost_only_if_the_move_fails),
        TEST(a_move_sends_only_what_the_copy_has_evicted),
        TEST(a_move_sends_everything_if_the_missing_keys_are_forgotten),
    };

    signal(SIGPIPE, SIG_IGN);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
