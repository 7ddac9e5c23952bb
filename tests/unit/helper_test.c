/*
 * What helpers promise in ordinary serving, beyond giving the right replies: what they spare the
 * owner, how long their copies last, and what memory they take.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/helper/copies.h"
#include "cacheagent/engine/builtin/serve/shift.h"
#include "cacheagent/engine/builtin/store/memory.h"
#include "common/clock.h"
#include "tests/unit/helper_trio.h"
#include "tests/unit/loopback.h"

#define READERS 20

static struct error error;

static void a_hot_key_crosses_the_link_once_and_shows_at_the_owner(void **state)
{
    struct hot_key key;

    (void)state;
    trio_put_hot(LARGE, 1);

    uint64_t before = rig_figure(trio.other.link, LINK_BYTES_RECEIVED);

    for (int i = 0; i < 300; i++)
        assert_int_equal(trio_get(trio.at_other, "hot", LARGE), 1);
    assert_true(rig_figure(trio.other.link, LINK_BYTES_RECEIVED) - before < LARGE);
    WAIT_FOR(serve_counter(trio.owner.served, COUNTER_GET_HITS) >= 300);
    assert_true(serve_counter(trio.owner.served, COUNTER_REQUESTS) < 100);
    WAIT_FOR(serve_hot_keys(trio.owner.served, &key, 1) == 1);
    assert_memory_equal(key.key, "hot", key.length);
    /* Once it has cooled, both ends let it go. */
    WAIT_FOR(rig_figure(trio.other.owners_link, LINK_KEYS) == 0);
    WAIT_FOR(serve_counter(trio.other.served, COUNTER_BYTES) == 0);
}

static void an_absent_key_is_answered_too(void **state)
{
    (void)state;
    while (!rig_figure(trio.other.link, LINK_ANSWERED))
        trio_ask(trio.at_other, "get hot\r\n", "END\r\n");
    trio_put(trio.at_owner, "hot", 1, 5);
    assert_int_equal(trio_get(trio.at_other, "hot", 1), 5);
}

/* The owner's own reads would not keep the item: it has none while its memory turns over. */
static void a_hot_key_stays_warm_at_the_owner(void **state)
{
    char key[32];

    (void)state;
    trio_put_hot(100, 1);
    for (int i = 0; i < 4 * (int)(MEMORY / LARGE); i++) {
        snprintf(key, sizeof key, "filler%d", i);
        trio_put(trio.at_owner, key, LARGE, i);
        trio_get(trio.at_owner, key, LARGE);
        if (i % 160)
            continue;
        for (uint64_t before = rig_figure(trio.other.owners_link, LINK_ANSWERED);
             rig_figure(trio.other.owners_link, LINK_ANSWERED) == before; usleep(1000))
            assert_int_equal(trio_get(trio.at_other, "hot", 100), 1);
    }
    assert_true(serve_counter(trio.owner.served, COUNTER_EVICTIONS) > 2 * MEMORY / LARGE);
    assert_int_equal(trio_get(trio.at_owner, "hot", 100), 1);
}

static void a_key_that_is_often_written_costs_one_value_a_write(void **state)
{
    int readers[READERS], writes = 50;

    (void)state;
    trio_put_hot(LARGE, 0);
    for (int i = 0; i < READERS; i++)
        readers[i] = loopback_connect(trio.other.set, 0);

    uint64_t before = rig_figure(trio.other.link, LINK_BYTES_RECEIVED);

    for (int number = 1; number <= writes; number++) {
        trio_put(number % 2 ? trio.at_owner : trio.at_helper, "hot", LARGE, number);
        for (int i = 0; i < READERS; i++)
            loopback_say(readers[i], "mg hot v\r\n");
        for (int i = 0; i < READERS; i++)
            assert_int_equal(trio_hear_number(readers[i], LARGE), number);
    }
    assert_true(rig_figure(trio.other.link, LINK_BYTES_RECEIVED) - before < (writes + 10U) * LARGE);
    /* The first helper has had no reads since the start, and so gets next to no values. */
    assert_true(rig_figure(trio.helper.link, LINK_VALUES) < writes / 2U);
    for (int i = 0; i < READERS; i++)
        close(readers[i]);
}

/* Returns the invalidations that the second helper has had meanwhile. */
static uint64_t write_and_read(int writes, int reads_each, int length)
{
    uint64_t before = rig_figure(trio.other.link, LINK_INVALIDATIONS);

    for (int number = 1; number <= writes; number++) {
        trio_put(trio.at_owner, "hot", length, number);
        for (int i = 0; i < reads_each; i++)
            assert_int_equal(trio_get(trio.at_other, "hot", length), number);
    }
    return rig_figure(trio.other.link, LINK_INVALIDATIONS) - before;
}

static void a_short_value_is_passed_on_for_as_long_as_it_is_often_written(void **state)
{
    (void)state;
    trio_put_hot(10, 0);
    assert_in_range(write_and_read(400, 2, 10), 1, 200);
    trio_heat(&trio.other, trio.at_other, 10);
    assert_in_range(write_and_read(200, 6, 10), 100, 200);
}

static void a_long_value_is_kept_though_it_is_as_often_written(void **state)
{
    (void)state;
    trio_put_hot(LARGE, 0);
    assert_in_range(write_and_read(60, 2, LARGE), 30, 60);
}

/* The owner has forgotten the key by then, so a read that waited for that value would hang. */
static void a_value_that_was_promised_before_a_key_was_declined_is_not_awaited(void **state)
{
    struct helper_copy copy = {0};
    uint64_t tickets = 0;
    enum copy_verdict verdict = helper_copy_read(&copy, true, 0, &tickets);

    (void)state;
    assert_int_equal(verdict, COPY_FETCH);
    do
        assert_true(helper_copy_fill(&copy, tickets, 1, true, 10));
    while (helper_copy_change(&copy, true));
    do {
        assert_false(helper_copy_fill(&copy, tickets, 1, true, 10));
        assert_true(helper_copy_change(&copy, true));
    } while ((verdict = helper_copy_read(&copy, true, 0, &tickets)) == COPY_PASS_ON);
    assert_int_equal(verdict, COPY_FETCH);
}

static void a_new_value_is_sent_unasked_to_a_helper_that_reads_much(void **state)
{
    (void)state;
    trio_put_hot(10, 0);
    for (bool pushed = false; !pushed;) {
        for (int i = 0; i < 100; i++)
            trio_get(trio.at_other, "hot", 10);

        uint64_t before = rig_figure(trio.other.owners_link, LINK_VALUES);

        trio_put(trio.at_owner, "hot", 10, 1);
        trio_ask(trio.at_other, "version\r\n", "VERSION ");
        while (TEMP_FAILURE_RETRY(recv(trio.at_other, error.text, 1, 0)) == 1 &&
               error.text[0] != '\n')
            ;
        pushed = rig_figure(trio.other.owners_link, LINK_VALUES) > before;
    }
}

static void a_copy_ends_with_its_item(void **state)
{
    static const char *const endings[] = {"touch hot 1\r\n", "flush_all 1\r\n"};
    static const char *const replies[] = {"TOUCHED\r\n", "OK\r\n"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        char code[4] = "HD";
        bool over = false;

        trio_put_hot(1, 1);
        trio_ask(trio.at_helper, endings[i], replies[i]);
        for (int64_t end_ms = clock_now_ms() + 1000; !over; usleep(500)) {
            over = clock_now_ms() >= end_ms;
            loopback_say(trio.at_other, "mg hot\r\n");
            trio_hear_bytes(trio.at_other, code, sizeof code);
        }
        assert_memory_equal(code, "EN\r\n", sizeof code);
    }
}

static void a_copy_has_its_items_time_left(void **state)
{
    char reply[sizeof "HD t1000\r\n"] = "";
    int64_t before_ms = clock_now_ms();

    (void)state;
    trio_ask(trio.at_owner, "ms hot 1 T9000\r\n1\r\n", "HD\r\n");
    trio_heat(&trio.other, trio.at_other, 1);
    loopback_say(trio.at_other, "mg hot t\r\n");
    trio_hear_bytes(trio.at_other, reply, sizeof reply - 1);
    assert_in_range(strtol(reply + 4, NULL, 10), 8999 - (clock_now_ms() - before_ms) / 1000, 9000);
}

/* After one question from a clock that is ahead, the real ones look as they do after a pause. */
static void a_new_copy_gains_no_time_from_a_pause_of_its_helper(void **state)
{
    struct engine_link *link = trio.other.link;
    char reply[sizeof "HD t1000\r\n"] = "";
    const int64_t pause_ms = 900000;

    (void)state;
    worker_lock(trio.other.served->worker);

    struct helper_time time = relay_link_time(link);

    relay_link_send(link, &(struct relay_frame){.type = RELAY_ASK,
                                                .time_ms = time.now_ms + pause_ms,
                                                .wall_ms = time.wall_ms + pause_ms});
    relay_link_send(link, &(struct relay_frame){
                              .type = RELAY_ASK, .time_ms = time.now_ms, .wall_ms = time.wall_ms});
    worker_unlock(trio.other.served->worker);
    trio_ask(trio.at_other, "ms hot 1 T9000\r\n1\r\n", "HD\r\n");
    trio_heat(&trio.other, trio.at_other, 1);
    loopback_say(trio.at_other, "mg hot t\r\n");
    trio_hear_bytes(trio.at_other, reply, sizeof reply - 1);
    assert_in_range(strtol(reply + 4, NULL, 10), 9000 - ALARM_S, 9000);
}

static void copies_stay_within_their_share_of_memory(void **state)
{
    struct memory *memory = trio.other.served->worker->workers->memory;
    uint64_t before = memory_used(memory), share = MEMORY / COPIES_MEMORY_DIVISOR, most = 0;
    char key[32];

    (void)state;
    for (int i = 0; i < 3 * (int)(share / LARGE); i++) {
        snprintf(key, sizeof key, "large%d", i);
        trio_put(trio.at_owner, key, LARGE, i);
        for (int j = 0; j < 2 * COPIES_READS_MIN; j++)
            assert_int_equal(trio_get(trio.at_other, key, LARGE), i);
        assert_true(serve_counter(trio.other.served, COUNTER_BYTES) <= share + KIB);
        if (memory_used(memory) > most)
            most = memory_used(memory);
    }
    assert_true(most > before + LARGE);
}

static void a_links_buffers_count_towards_memory_up_to_a_quarter(void **state)
{
    struct memory *memory = trio.other.served->worker->workers->memory;
    uint64_t idle;

    (void)state;
    trio_put(trio.at_owner, "cold", LARGE, 1);
    idle = memory_used(memory);
    assert_int_equal(trio_get(trio.at_other, "cold", LARGE), 1);
    WAIT_FOR(memory_used(memory) >= idle + LARGE / 2);
    assert_int_equal(serve_counter(trio.other.served, COUNTER_ITEMS), 0);

    memory_charge_buffers(memory, 10 * MEMORY);
    assert_in_range(memory_used(memory), MEMORY / 8, idle + MEMORY / 4);
    memory_charge_buffers(memory, -10 * (int64_t)MEMORY);
    trio.other.engine->ops->helpers->end(trio.other.link);
    trio.other.link = NULL;
    assert_int_equal(memory->buffer_bytes, 0);
}

static void the_table_of_keys_has_a_limit(void **state)
{
    (void)state;
    for (int i = 0; rig_figure(trio.other.link, LINK_KEYS) < RELAY_KEYS_MAX * 3 / 4 || i < 60;
         i++) {
        struct buffer line = {0};

        buffer_printf(&line, "get");
        for (int j = 0; j < 1000; j++)
            buffer_printf(&line, " k%d", i * 100 + j % 100);
        buffer_printf(&line, "\r\n%c", '\0');
        trio_ask(trio.at_other, line.data, "END\r\n");
        buffer_free(&line);
        assert_true(rig_figure(trio.other.link, LINK_KEYS) <= RELAY_KEYS_MAX);
        /* A line that arrives in two reads is still split into its keys. */
        assert_true(rig_figure(trio.other.link, LINK_BYTES_SENT) < (i + 1U) * 100000);
    }
    assert_int_equal(builtin_helper_ops.check(trio.other.link, &error), 0);
}

static void the_owner_can_shift_to_another_thread(void **state)
{
    struct worker *from = trio.owner.served->worker;
    struct shift shift = {0};
    int result = 0;

    (void)state;
    trio_put_hot(4, 0);
    shift_begin(&shift, trio.owner.served, from->workers->each[!from->number]);
    for (int number = 1, after = 0; after < 20; number++, after += result) {
        if (!result)
            assert_true((result = shift_step(&shift, &error)) >= 0);
        trio_put(trio.at_helper, "hot", 4, number);
        assert_int_equal(trio_get(trio.at_other, "hot", 4), number);
    }
    assert_ptr_not_equal(trio.owner.served->worker, from);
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

        int number = trio_hear_number(racer->fd, 4);

        racer->stale = number < least;
        while (number > least && !atomic_compare_exchange_weak(&highest, &least, number))
            ;
    }
    return NULL;
}

static void no_read_is_older_than_one_that_has_ended(void **state)
{
    struct rig_node *nodes[RACERS] = {&trio.owner, &trio.helper, &trio.other, &trio.other};
    struct racer racers[RACERS];

    (void)state;
    trio_put_hot(4, 0);
    rig_delay(&trio.helper, 1);
    for (int i = 0; i < RACERS; i++) {
        racers[i] = (struct racer){.fd = loopback_connect(nodes[i]->set, 0)};
        assert_int_equal(pthread_create(&racers[i].thread, NULL, race, &racers[i]), 0);
    }
    for (int number = 1; number <= RACED_WRITES; number++) {
        trio_put(number % 2 ? trio.at_owner : trio.at_other, "hot", 4, number);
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
        loopback_say(trio.at_owner, request);
    }
    trio_ask(trio.at_owner, "mn\r\n", "MN\r\n");
    for (int pipelined = 0; pipelined < 2; pipelined++) {
        trio_ask(trio.at_other,
                 pipelined ? "lru_crawler mgdump all\r\nmn\r\n" : "lru_crawler mgdump all\r\n",
                 "OK\r\n");
        trio_hear_bytes(trio.at_other, (char *)lines, sizeof lines);
        loopback_hear(trio.at_other, pipelined ? "EN\r\nMN\r\n" : "EN\r\n");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TRIO_TEST(a_hot_key_crosses_the_link_once_and_shows_at_the_owner),
        TRIO_TEST(an_absent_key_is_answered_too),
        TRIO_TEST(a_hot_key_stays_warm_at_the_owner),
        TRIO_TEST(a_key_that_is_often_written_costs_one_value_a_write),
        TRIO_TEST(a_short_value_is_passed_on_for_as_long_as_it_is_often_written),
        TRIO_TEST(a_long_value_is_kept_though_it_is_as_often_written),
        cmocka_unit_test(a_value_that_was_promised_before_a_key_was_declined_is_not_awaited),
        TRIO_TEST(a_new_value_is_sent_unasked_to_a_helper_that_reads_much),
        TRIO_TEST(a_copy_ends_with_its_item),
        TRIO_TEST(a_copy_has_its_items_time_left),
        TRIO_TEST(a_new_copy_gains_no_time_from_a_pause_of_its_helper),
        TRIO_TEST(copies_stay_within_their_share_of_memory),
        TRIO_TEST(a_links_buffers_count_towards_memory_up_to_a_quarter),
        TRIO_TEST(the_table_of_keys_has_a_limit),
        TRIO_TEST(the_owner_can_shift_to_another_thread),
        TRIO_TEST(no_read_is_older_than_one_that_has_ended),
        TRIO_TEST(a_long_listing_comes_whole_through_a_helper),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
