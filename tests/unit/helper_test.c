/*
 * What helpers promise beyond giving the right replies: what they spare the owner, and how they
 * behave when a node is frozen, a link is slow or broken, or a client is slow. A node is frozen by
 * holding its worker's lock.
 */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/helper/copies.h"
#include "cacheagent/engine/builtin/serve/parking.h"
#include "cacheagent/engine/builtin/serve/shift.h"
#include "common/clock.h"
#include "common/quantity.h"
#include "tests/unit/helper_rig.h"
#include "tests/unit/loopback.h"

#define ALARM_S 240
#define MEMORY (32 * MIB)
#define LARGE 100000
#define READERS 20

/* The alarm is the deadline. */
#define WAIT_FOR(condition) for (; !(condition); usleep(200))

/* The first helper's link goes through a wire. */
static struct rig_node owner, helper, other;
static int at_owner, at_helper, at_other;
static struct error error;

static void ask(int fd, const char *request, const char *reply)
{
    loopback_say(fd, request);
    loopback_hear(fd, reply);
}

static void hear_bytes(int fd, char *bytes, size_t length)
{
    for (size_t have = 0; have < length;) {
        ssize_t count = TEMP_FAILURE_RETRY(recv(fd, bytes + have, length - have, 0));

        assert_true(count > 0);
        have += count;
    }
}

/* A value is a number, padded with zeros. */
static void put(int fd, const char *key, int length, int number)
{
    struct buffer request = {0};

    buffer_printf(&request, "ms %s %d\r\n%0*d\r\n%c", key, length, length, number, '\0');
    ask(fd, request.data, "HD\r\n");
    buffer_free(&request);
}

static int hear_number(int fd, int length)
{
    char line[32], *value = calloc(1, length + 3);

    assert_non_null(value);
    snprintf(line, sizeof line, "VA %d\r\n", length);
    loopback_hear(fd, line);
    hear_bytes(fd, value, length + 2);

    int number = (int)strtol(value, NULL, 10);

    free(value);
    return number;
}

static int get(int fd, const char *key, int length)
{
    char line[64];

    snprintf(line, sizeof line, "mg %s v\r\n", key);
    loopback_say(fd, line);
    return hear_number(fd, length);
}

/* Reads until the helper answers one read with no call, for which it needs a lease. */
static void heat(struct rig_node *node, int fd, int length)
{
    for (uint64_t before = 0, after = 1; after != before;) {
        before = serve_counter(owner.served, COUNTER_BYTES_READ);
        get(fd, "hot", length);
        worker_lock(owner.served->worker);
        worker_unlock(owner.served->worker);
        after = serve_counter(owner.served, COUNTER_BYTES_READ);
    }
    assert_true(rig_figure(node->link, LINK_KEYS) > 0);
}

static void put_hot(int length, int number)
{
    put(at_owner, "hot", length, number);
    heat(&helper, at_helper, length);
    heat(&other, at_other, length);
}

static bool is_silent(int fd)
{
    return recv(fd, &(char){0}, 1, MSG_DONTWAIT | MSG_PEEK) < 0 && errno == EAGAIN;
}

static int set_up(void **state)
{
    (void)state;
    alarm(ALARM_S);
    rig_open_owner(&owner, MEMORY);
    rig_open_helper(&helper, &owner, MEMORY, true);
    rig_open_helper(&other, &owner, MEMORY, false);
    at_owner = loopback_connect(owner.set, 0);
    at_helper = loopback_connect(helper.set, 0);
    at_other = loopback_connect(other.set, 0);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    rig_close(&helper);
    rig_close(&other);
    rig_close(&owner);
    close(at_owner);
    close(at_helper);
    close(at_other);
    return 0;
}

static void a_hot_key_crosses_the_link_once_and_shows_at_the_owner(void **state)
{
    struct hot_key key;

    (void)state;
    put_hot(LARGE, 1);

    uint64_t before = rig_figure(other.link, LINK_BYTES_RECEIVED);

    for (int i = 0; i < 300; i++)
        assert_int_equal(get(at_other, "hot", LARGE), 1);
    assert_true(rig_figure(other.link, LINK_BYTES_RECEIVED) - before < LARGE);
    WAIT_FOR(serve_counter(owner.served, COUNTER_GET_HITS) >= 300);
    assert_true(serve_counter(owner.served, COUNTER_REQUESTS) < 100);
    WAIT_FOR(serve_hot_keys(owner.served, &key, 1) == 1);
    assert_memory_equal(key.key, "hot", key.length);
    /* Once it has cooled, both ends let it go. */
    WAIT_FOR(rig_figure(other.owners_link, LINK_KEYS) == 0);
    WAIT_FOR(serve_counter(other.served, COUNTER_BYTES) == 0);
}

static void an_absent_key_is_answered_too(void **state)
{
    (void)state;
    while (!rig_figure(other.link, LINK_ANSWERED))
        ask(at_other, "get hot\r\n", "END\r\n");
    put(at_owner, "hot", 1, 5);
    assert_int_equal(get(at_other, "hot", 1), 5);
}

/* The owner's own reads would not keep the item: it has none while its memory turns over. */
static void a_hot_key_stays_warm_at_the_owner(void **state)
{
    char key[32];

    (void)state;
    put_hot(100, 1);
    for (int i = 0; i < 4 * (int)(MEMORY / LARGE); i++) {
        snprintf(key, sizeof key, "filler%d", i);
        put(at_owner, key, LARGE, i);
        get(at_owner, key, LARGE);
        if (i % 160)
            continue;
        for (uint64_t before = rig_figure(other.owners_link, LINK_ANSWERED);
             rig_figure(other.owners_link, LINK_ANSWERED) == before; usleep(1000))
            assert_int_equal(get(at_other, "hot", 100), 1);
    }
    assert_true(serve_counter(owner.served, COUNTER_EVICTIONS) > 2 * MEMORY / LARGE);
    assert_int_equal(get(at_owner, "hot", 100), 1);
}

static void a_key_that_is_often_written_costs_one_value_a_write(void **state)
{
    int readers[READERS], writes = 50;

    (void)state;
    put_hot(LARGE, 0);
    for (int i = 0; i < READERS; i++)
        readers[i] = loopback_connect(other.set, 0);

    uint64_t before = rig_figure(other.link, LINK_BYTES_RECEIVED);

    for (int number = 1; number <= writes; number++) {
        put(number % 2 ? at_owner : at_helper, "hot", LARGE, number);
        for (int i = 0; i < READERS; i++)
            loopback_say(readers[i], "mg hot v\r\n");
        for (int i = 0; i < READERS; i++)
            assert_int_equal(hear_number(readers[i], LARGE), number);
    }
    assert_true(rig_figure(other.link, LINK_BYTES_RECEIVED) - before < (writes + 10U) * LARGE);
    /* The first helper has had no reads since the start, and so gets next to no values. */
    assert_true(rig_figure(helper.link, LINK_VALUES) < writes / 2U);
    for (int i = 0; i < READERS; i++)
        close(readers[i]);
}

static void a_new_value_is_sent_unasked_to_a_helper_that_reads_much(void **state)
{
    (void)state;
    put_hot(10, 0);
    for (bool pushed = false; !pushed;) {
        for (int i = 0; i < 100; i++)
            get(at_other, "hot", 10);

        uint64_t before = rig_figure(other.owners_link, LINK_VALUES);

        put(at_owner, "hot", 10, 1);
        ask(at_other, "version\r\n", "VERSION ");
        while (TEMP_FAILURE_RETRY(recv(at_other, error.text, 1, 0)) == 1 && error.text[0] != '\n')
            ;
        pushed = rig_figure(other.owners_link, LINK_VALUES) > before;
    }
}

/* The second helper has confirmed the write at once, and has the new value. */
static void nobody_sees_a_write_until_a_frozen_helper_has_lost_its_lease(void **state)
{
    (void)state;
    put_hot(1, 1);

    int64_t asked_ms = clock_now_ms();

    /* Its next question comes after this moment, and is granted. */
    for (uint64_t sent = rig_figure(helper.link, LINK_BYTES_RECEIVED), i = 0; i < 4; i++) {
        WAIT_FOR(rig_figure(helper.link, LINK_BYTES_RECEIVED) > sent);
        sent = rig_figure(helper.link, LINK_BYTES_RECEIVED);
    }
    heat(&helper, at_helper, 1);
    worker_lock(helper.served->worker);
    loopback_say(at_helper, "mg hot v\r\n");
    loopback_say(at_owner, "ms hot 1\r\n2\r\n");
    while (get(at_other, "hot", 1) == 1)
        ;
    assert_true(clock_now_ms() - asked_ms >= HELPER_LEASE_MS);
    loopback_hear(at_owner, "HD\r\n");
    put(at_owner, "hot", 1, 3);
    worker_unlock(helper.served->worker);
    assert_int_equal(hear_number(at_helper, 1), 3);
    assert_int_equal(builtin_helper_ops.check(helper.link, &error), 0);
}

static void a_slow_helper_keeps_its_clients_and_its_copies(void **state)
{
    (void)state;
    put_hot(LARGE, 1);
    rig_delay(&helper, HELPER_LEASE_MS * 3 / 4);

    uint64_t lapses = rig_figure(helper.link, LINK_LAPSES);
    uint64_t values = rig_figure(helper.link, LINK_VALUES);

    while (rig_figure(helper.link, LINK_LAPSES) == lapses)
        get(at_helper, "hot", LARGE);

    uint64_t bytes = rig_figure(helper.link, LINK_BYTES_RECEIVED);
    uint64_t asked = serve_counter(owner.served, COUNTER_BYTES_READ);

    assert_int_equal(get(at_helper, "hot", LARGE), 1);
    assert_true(serve_counter(owner.served, COUNTER_BYTES_READ) > asked);
    assert_true(rig_figure(helper.link, LINK_BYTES_RECEIVED) - bytes < LARGE);
    assert_int_equal(rig_figure(helper.link, LINK_VALUES), values);
    put(at_owner, "hot", LARGE, 2);
    assert_int_equal(get(at_helper, "hot", LARGE), 2);
    rig_delay(&helper, 0);
    heat(&helper, at_helper, LARGE);
}

static void a_helper_answers_nothing_after_its_owners_permit(void **state)
{
    (void)state;
    put_hot(1, 1);
    owner.permit.until_ms = clock_now_ms() + HELPER_LEASE_MS + 2L * HELPER_ASK_MS;
    WAIT_FOR(clock_now_ms() >= owner.permit.until_ms);
    loopback_say(at_other, "mg hot v\r\n");
    WAIT_FOR(builtin_helper_ops.check(other.link, &error) < 0);
    assert_true(is_silent(at_other));
    assert_int_equal(builtin_helper_ops.check(other.owners_link, &error), -1);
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
    struct worker *worker = owner.served->worker;
    bool gives_way = true;

    (void)state;
    worker_lock(worker);
    owner.permit.is_challenged = is_challenged;
    worker_unlock(worker);
    /* A worker leaves its deferred connections alone just after the control thread had its lock. */
    while (gives_way) {
        worker_begin_turn(worker);
        gives_way = worker_gives_way(worker);
        worker_unlock(worker);
    }
    challenged = true;
    loopback_say(at_owner, "mn\r\n");
    WAIT_FOR(challenges_seen > 500);
    worker_lock(worker);
    worker_unlock(worker);
    assert_true(is_silent(at_owner));
    challenged = false;
    loopback_hear(at_owner, "MN\r\n");
}

static void a_copy_ends_with_its_item(void **state)
{
    static const char *const endings[] = {"touch hot 1\r\n", "flush_all 1\r\n"};
    static const char *const replies[] = {"TOUCHED\r\n", "OK\r\n"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        char code[4] = "HD";
        bool over = false;

        put_hot(1, 1);
        ask(at_helper, endings[i], replies[i]);
        for (int64_t end_ms = clock_now_ms() + 1000; !over; usleep(500)) {
            over = clock_now_ms() >= end_ms;
            loopback_say(at_other, "mg hot\r\n");
            hear_bytes(at_other, code, sizeof code);
        }
        assert_memory_equal(code, "EN\r\n", sizeof code);
    }
}

static void a_copy_has_its_items_time_left(void **state)
{
    char reply[sizeof "HD t1000\r\n"] = "";
    int64_t before_ms = clock_now_ms();

    (void)state;
    ask(at_owner, "ms hot 1 T9000\r\n1\r\n", "HD\r\n");
    heat(&other, at_other, 1);
    loopback_say(at_other, "mg hot t\r\n");
    hear_bytes(at_other, reply, sizeof reply - 1);
    assert_in_range(strtol(reply + 4, NULL, 10), 8999 - (clock_now_ms() - before_ms) / 1000, 9000);
}

static void a_client_that_takes_no_replies_holds_up_nobody(void **state)
{
    int slow = loopback_connect(other.set, 4096), count = 2000;

    (void)state;
    put(at_owner, "large", LARGE, 1);
    /* `u` has each read passed on. */
    for (int i = 0; i < count; i++)
        loopback_say(slow, "mg large u v\r\n");
    for (int i = 0; i < 200; i++)
        put(at_other, "small", 3, i);
    assert_true(rig_figure(other.link, LINK_BYTES_RECEIVED) < 16 * MIB);
    for (int i = 0; i < 100; i++)
        assert_int_equal(hear_number(slow, LARGE), 1);
    close(slow);
    assert_int_equal(get(at_other, "small", 3), 199);
}

static void copies_stay_within_their_share_of_memory(void **state)
{
    struct memory *memory = other.served->worker->workers->memory;
    uint64_t before = memory_used(memory), share = MEMORY / COPIES_MEMORY_DIVISOR, most = 0;
    char key[32];

    (void)state;
    for (int i = 0; i < 3 * (int)(share / LARGE); i++) {
        snprintf(key, sizeof key, "large%d", i);
        put(at_owner, key, LARGE, i);
        for (int j = 0; j < 2 * COPIES_READS_MIN; j++)
            assert_int_equal(get(at_other, key, LARGE), i);
        assert_true(serve_counter(other.served, COUNTER_BYTES) <= share + KIB);
        if (memory_used(memory) > most)
            most = memory_used(memory);
    }
    assert_true(most > before + LARGE);
}

static void the_table_of_keys_has_a_limit(void **state)
{
    (void)state;
    for (int i = 0; rig_figure(other.link, LINK_KEYS) < RELAY_KEYS_MAX * 3 / 4 || i < 60; i++) {
        struct buffer line = {0};

        buffer_printf(&line, "get");
        for (int j = 0; j < 1000; j++)
            buffer_printf(&line, " k%d", i * 100 + j % 100);
        buffer_printf(&line, "\r\n%c", '\0');
        ask(at_other, line.data, "END\r\n");
        buffer_free(&line);
        assert_true(rig_figure(other.link, LINK_KEYS) <= RELAY_KEYS_MAX);
        /* A line that arrives in two reads is still split into its keys. */
        assert_true(rig_figure(other.link, LINK_BYTES_SENT) < (i + 1U) * 100000);
    }
    assert_int_equal(builtin_helper_ops.check(other.link, &error), 0);
}

static void a_break_closes_only_the_connections_whose_writes_are_in_doubt(void **state)
{
    int reader = loopback_connect(helper.set, 0);
    size_t planned = 0;

    (void)state;
    ask(reader, "get cold\r\n", "END\r\n");
    rig_delay(&helper, 1000L * ALARM_S);
    loopback_say(reader, "get cold\r\n");
    ask(at_helper, "mn\r\nincr cold 1\r\n", "MN\r\n");
    while (planned < 2) {
        worker_lock(helper.served->worker);
        planned = !!TAILQ_FIRST(&helper.served->connections)->plan +
                  !!TAILQ_LAST(&helper.served->connections, connection_list)->plan;
        worker_unlock(helper.served->worker);
    }
    rig_cut(&helper, true);
    assert_int_equal(TEMP_FAILURE_RETRY(recv(at_helper, &(char){0}, 1, 0)), 0);
    assert_int_equal(builtin_helper_ops.check(helper.link, &error), -1);
    assert_int_equal(builtin_helper_ops.end(helper.link), ENGINE_DONE);
    assert_true(parking_park(helper.served, client_list_everyone()));
    assert_true(is_silent(reader));

    const struct connection *kept = TAILQ_LAST(&helper.served->connections, connection_list);

    assert_true(span_equal(buffer_span(&kept->conversation.input), SPAN("get cold\r\n")));
    close(reader);
}

/* The helper has heard nothing of the reset, and answers until its lease runs out. */
static void a_reset_at_the_owner_does_not_end_the_lease(void **state)
{
    (void)state;
    put_hot(1, 1);
    heat(&helper, at_helper, 1);
    rig_cut(&helper, false);
    WAIT_FOR(builtin_helper_ops.check(helper.owners_link, &error) < 0);
    WAIT_FOR(builtin_helper_ops.end(helper.owners_link) == ENGINE_DONE);

    uint64_t sent = serve_counter(helper.served, COUNTER_BYTES_READ);

    loopback_say(at_helper, "mg hot v\r\n");
    WAIT_FOR(serve_counter(helper.served, COUNTER_BYTES_READ) > sent);
    worker_lock(helper.served->worker);
    worker_unlock(helper.served->worker);
    assert_true(is_silent(at_helper));
}

static void a_silent_peer_breaks_the_link(void **state)
{
    (void)state;
    worker_lock(other.served->worker);
    worker_lock(owner.served->worker);
    other.owners_link->settings.silence_ms = 50;
    worker_unlock(owner.served->worker);
    WAIT_FOR(builtin_helper_ops.check(other.owners_link, &error) < 0);
    assert_string_equal(error.text, "no word for 50 ms");
    worker_unlock(other.served->worker);
    WAIT_FOR(builtin_helper_ops.check(other.link, &error) < 0);
    assert_string_equal(error.text, "the owner has ended the link");
}

static void the_owner_can_shift_to_another_thread(void **state)
{
    struct worker *from = owner.served->worker;
    struct shift shift = {0};
    int result = 0;

    (void)state;
    put_hot(4, 0);
    shift_begin(&shift, owner.served, from->workers->each[!from->number]);
    for (int number = 1, after = 0; after < 20; number++, after += result) {
        if (!result)
            assert_true((result = shift_step(&shift, &error)) >= 0);
        put(at_helper, "hot", 4, number);
        assert_int_equal(get(at_other, "hot", 4), number);
    }
    assert_ptr_not_equal(owner.served->worker, from);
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
    put_hot(1, 1);
    stuck_log = (struct confirmer){.must_confirm = owes_every_change, .ask = is_asked};
    worker_lock(owner.served->worker);
    assert_int_equal(hold_add(owner.served, &stuck_log, &error), 0);
    worker_unlock(owner.served->worker);

    uint64_t told = rig_figure(other.link, LINK_INVALIDATIONS);
    uint64_t values = rig_figure(other.link, LINK_VALUES);

    loopback_say(at_helper, "ms hot 1\r\n2\r\n");
    WAIT_FOR(rig_figure(other.link, LINK_INVALIDATIONS) > told);
    loopback_say(at_other, "mg hot v\r\n");
    WAIT_FOR(rig_figure(other.link, LINK_VALUES) > values);
}

static void end_stuck_log(void)
{
    worker_lock(owner.served->worker);
    hold_remove(&stuck_log);
    worker_unlock(owner.served->worker);
}

static void a_helper_shows_no_value_before_the_owners_log_has_it(void **state)
{
    int bystander = loopback_connect(other.set, 0);

    (void)state;
    write_past_a_stuck_log();
    ask(bystander, "get cold\r\n", "END\r\n");
    assert_true(is_silent(at_helper) && is_silent(at_other));
    end_stuck_log();
    loopback_hear(at_helper, "HD\r\n");
    assert_int_equal(hear_number(at_other, 1), 2);
    close(bystander);
}

/* An agent that exits ends its log first. Its next run would bring the old value back. */
static void what_a_stopped_owners_log_never_had_is_never_answered(void **state)
{
    (void)state;
    write_past_a_stuck_log();
    owner.set->ops->stop(owner.set);
    end_stuck_log();
    WAIT_FOR(!is_silent(at_helper));
    assert_int_equal(recv(at_helper, &(char){0}, 1, 0), 0);
    WAIT_FOR(!is_silent(at_other) || builtin_helper_ops.check(other.link, &error) < 0);
    /* If its read had been passed on by then, the connection is closed. */
    assert_true(recv(at_other, &(char){0}, 1, MSG_DONTWAIT) <= 0);
}

#define RACERS 4
#define RACED_WRITES 400

struct racer {
    pthread_t thread;
    int fd;
    bool stale;
};

static _Atomic int highest; /* that any client has been told of */

/* The first key is passed on, so that half of the reads are checked by the owner. */
static void *race(void *data)
{
    struct racer *racer = data;

    for (int i = 0, least = 0; least < RACED_WRITES && !racer->stale; i++) {
        least = highest;
        loopback_say(racer->fd, i % 2 ? "mg hot v\r\n" : "mg cold u q\r\nmg hot v\r\n");

        int number = hear_number(racer->fd, 4);

        racer->stale = number < least;
        while (number > least && !atomic_compare_exchange_weak(&highest, &least, number))
            ;
    }
    return NULL;
}

static void no_read_is_older_than_one_that_has_ended(void **state)
{
    struct rig_node *nodes[RACERS] = {&owner, &helper, &other, &other};
    struct racer racers[RACERS];

    (void)state;
    put_hot(4, 0);
    rig_delay(&helper, 1);
    for (int i = 0; i < RACERS; i++) {
        racers[i] = (struct racer){.fd = loopback_connect(nodes[i]->set, 0)};
        assert_int_equal(pthread_create(&racers[i].thread, NULL, race, &racers[i]), 0);
    }
    for (int number = 1; number <= RACED_WRITES; number++) {
        put(number % 2 ? at_owner : at_other, "hot", 4, number);
        highest = number;
    }
    for (int i = 0; i < RACERS; i++) {
        pthread_join(racers[i].thread, NULL);
        close(racers[i].fd);
        assert_false(racers[i].stale);
    }
}

static void a_long_listing_comes_whole_through_a_helper(void **state)
{
    static char lines[5000][sizeof "mg k0000\r\n" - 1];
    char request[32];

    (void)state;
    for (size_t id = 0; id < COUNT_OF(lines); id++) {
        snprintf(request, sizeof request, "ms k%04zu 0 q\r\n\r\n", id);
        loopback_say(at_owner, request);
    }
    ask(at_owner, "mn\r\n", "MN\r\n");
    for (int pipelined = 0; pipelined < 2; pipelined++) {
        ask(at_other, pipelined ? "lru_crawler mgdump all\r\nmn\r\n" : "lru_crawler mgdump all\r\n",
            "OK\r\n");
        hear_bytes(at_other, (char *)lines, sizeof lines);
        loopback_hear(at_other, pipelined ? "EN\r\nMN\r\n" : "EN\r\n");
    }
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(a_hot_key_crosses_the_link_once_and_shows_at_the_owner),
        TEST(an_absent_key_is_answered_too),
        TEST(a_long_listing_comes_whole_through_a_helper),
        TEST(a_hot_key_stays_warm_at_the_owner),
        TEST(a_key_that_is_often_written_costs_one_value_a_write),
        TEST(a_new_value_is_sent_unasked_to_a_helper_that_reads_much),
        TEST(nobody_sees_a_write_until_a_frozen_helper_has_lost_its_lease),
        TEST(a_slow_helper_keeps_its_clients_and_its_copies),
        TEST(a_helper_answers_nothing_after_its_owners_permit),
        TEST(a_worker_that_awaits_its_lease_holds_no_lock),
        TEST(a_copy_ends_with_its_item),
        TEST(a_copy_has_its_items_time_left),
        TEST(a_client_that_takes_no_replies_holds_up_nobody),
        TEST(copies_stay_within_their_share_of_memory),
        TEST(the_table_of_keys_has_a_limit),
        TEST(a_break_closes_only_the_connections_whose_writes_are_in_doubt),
        TEST(a_reset_at_the_owner_does_not_end_the_lease),
        TEST(a_silent_peer_breaks_the_link),
        TEST(no_read_is_older_than_one_that_has_ended),
        TEST(the_owner_can_shift_to_another_thread),
        TEST(a_helper_shows_no_value_before_the_owners_log_has_it),
        TEST(what_a_stopped_owners_log_never_had_is_never_answered),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
