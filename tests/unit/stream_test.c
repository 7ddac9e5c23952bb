/* Copies of a block set, made while it changes, between stores with unrelated clocks. */
#include "cacheagent/engine/builtin/store/stream.h"

#include <sys/param.h>

#include "cacheagent/engine/builtin/store/follow.h"
#include "tests/unit/store_model.h"

#define TARGET_AHEAD_MS 123456789
#define TRANSIT_MS 1 /* what a reader takes off every time to live */

struct stream_copy {
    struct store_rig *source, *target;
    struct buffer bytes;
    struct stream_writer *writer;
    struct stream_reader *reader;
    struct random random;
};

static void start(struct stream_copy *copy, struct store_rig *source, struct store_rig *target)
{
    struct error error;

    *copy = (struct stream_copy){.source = source, .target = target};
    copy->writer = stream_writer_new(source->set, &copy->bytes, &error);
    copy->reader = stream_reader_new(target->set, &error);
    assert_true(copy->writer && copy->reader);
}

/* Hands over what has been written, cut at random places. */
static void deliver(struct stream_copy *copy)
{
    struct error error;

    assert_false(copy->bytes.failed);
    while (buffer_length(&copy->bytes)) {
        struct span piece = buffer_span(&copy->bytes);
        size_t most = 1 + random_below(&copy->random, 2 << random_below(&copy->random, 15));

        piece.length = MIN(piece.length, most);
        if (stream_read(copy->reader, piece, &error) < 0)
            fail_msg("%s", error.text);
        buffer_consume(&copy->bytes, piece.length);
        assert_true(memory_used(copy->target->memory) <= copy->target->limit);
    }
}

static void free_copy(struct stream_copy *copy)
{
    stream_writer_free(copy->writer);
    stream_reader_free(copy->reader);
    buffer_free(&copy->bytes);
}

static void finish(struct stream_copy *copy)
{
    while (!stream_write_snapshot(copy->writer, 64 * KIB))
        deliver(copy);
    deliver(copy);
    assert_false(stream_reader_ended(copy->reader));
    stream_write_end(copy->writer);
    deliver(copy);
    assert_true(stream_reader_ended(copy->reader));
    free_copy(copy);
}

static void pass_time(struct store_rig *a, struct store_rig *b, int64_t ms)
{
    rig_advance(a, ms);
    rig_advance(b, ms);
    store_maintain(a->store);
    store_maintain(b->store);
}

static void run(struct model *model, const struct store_rig *rig, uint64_t steps)
{
    while (steps--)
        model_step(model, rig->now_ms);
}

static void move_under_load(struct model *model, struct store_rig *source, struct store_rig *target)
{
    struct stream_copy copy;

    start(&copy, source, target);
    for (int rounds_after = 0; rounds_after < 20;) {
        run(model, source, random_below(&model->random, 100));
        rounds_after += stream_write_snapshot(copy.writer, random_below(&model->random, 16 * KIB));
        if (random_below(&model->random, 3) == 0)
            deliver(&copy);
        pass_time(source, target, (int64_t)random_below(&model->random, 4));
    }
    finish(&copy);
    model_check(model, source->now_ms);
    assert_int_equal(rig_counter(target->set, COUNTER_TOTAL_ITEMS),
                     rig_counter(source->set, COUNTER_TOTAL_ITEMS));
    model_follow(model, target->set, target->now_ms - source->now_ms - TRANSIT_MS);
    model_check(model, target->now_ms);
    store_block_set_free(source->set);
    source->set = rig_add_set(source->store);
}

static void a_block_set_goes_back_and_forth_under_load(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 12; seed++) {
        struct store_rig rigs[] = {rig_new(64 * MIB, 1000), rig_new(32 * MIB, TARGET_AHEAD_MS)};
        struct model model = model_new(rigs[0].set, 10 << seed, seed);

        model.flush_one_in = seed % 2 ? 0 : 1500;
        for (int move = 0; move < 3; move++) {
            run(&model, &rigs[move % 2], model.keys);
            move_under_load(&model, &rigs[move % 2], &rigs[1 - move % 2]);
        }
        model_free(&model);
        rig_free(&rigs[0]);
        rig_free(&rigs[1]);
    }
}

static void what_the_source_evicts_meanwhile_leaves_the_copy_too(void **state)
{
    struct store_rig source = rig_new(2 * MIB, 0), target = rig_new(64 * MIB, TARGET_AHEAD_MS);
    struct model model = model_new(source.set, 40000, 1);
    struct stream_copy copy;

    (void)state;
    model.may_evict = true;
    run(&model, &source, 40000);
    start(&copy, &source, &target);
    while (!stream_write_snapshot(copy.writer, 8 * KIB))
        run(&model, &source, 200);
    finish(&copy);
    model_check(&model, source.now_ms);
    assert_true(model.lost > 1000);
    model.may_evict = false;
    model_follow(&model, target.set, TARGET_AHEAD_MS - TRANSIT_MS);
    model_check(&model, target.now_ms);
    model_free(&model);
    rig_free(&source);
    rig_free(&target);
}

static void a_copy_ends_in_small_steps_though_writes_outrun_it(void **state)
{
    struct store_rig source = rig_new(8 * MIB, 0), target = rig_new(16 * MIB, 0);
    uint64_t id = 100000;
    struct stream_copy copy;

    (void)state;
    rig_fill(source.set, 0, id, 100);
    start(&copy, &source, &target);
    for (int round = 0; !stream_write_snapshot(copy.writer, 32 * KIB); round++) {
        assert_true(round < 300);
        assert_true(buffer_length(&copy.bytes) <= 48 * KIB);
        deliver(&copy);
        rig_fill(source.set, id, 1000, 100);
        id += 1000;
        deliver(&copy);
    }
    finish(&copy);
    assert_int_equal(rig_count(target.set, 0, id, STORE_PEEK),
                     rig_counter(source.set, COUNTER_ITEMS));
    rig_free(&source);
    rig_free(&target);
}

static void a_full_target_makes_room_within_its_limit(void **state)
{
    struct store_rig source = rig_new(16 * MIB, 0), target = rig_new(4 * MIB, 0);
    struct store_block_set *resident = rig_add_set(target.store);
    struct stream_copy copy;

    (void)state;
    rig_fill(resident, 0, 10000, 1000);
    rig_fill(source.set, 0, 2000, 1000);
    start(&copy, &source, &target);
    finish(&copy);
    assert_int_equal(rig_count(target.set, 0, 2000, STORE_PEEK), 2000);

    store_block_set_free(target.set);
    target.set = rig_add_set(target.store);
    rig_fill(source.set, 2000, 8000, 1000);
    start(&copy, &source, &target);
    finish(&copy);
    assert_in_range(rig_counter(target.set, COUNTER_ITEMS), 3000, 4100);
    assert_int_equal(rig_count(target.set, 0, 10000, STORE_PEEK) +
                         rig_counter(target.set, COUNTER_EVICTIONS),
                     10000);
    store_block_set_free(resident);
    rig_free(&source);
    rig_free(&target);
}

static void time_spent_on_the_way_lengthens_no_life(void **state)
{
    struct store_rig source = rig_new(2 * MIB, 0), target = rig_new(2 * MIB, TARGET_AHEAD_MS);
    struct stream_copy copy;
    struct item item;

    (void)state;
    rig_put_until(source.set, 1, 10, 60000);
    start(&copy, &source, &target);
    assert_true(stream_write_snapshot(copy.writer, MIB));
    pass_time(&source, &target, 5000);
    finish(&copy);
    assert_true(store_get(target.set, rig_key(target.set, 1), STORE_PEEK, &item));
    assert_int_equal(item.expires_ms - target.now_ms, 55000 - TRANSIT_MS);
    rig_free(&source);
    rig_free(&target);
}

static void a_touch_that_arrives_after_the_old_expiry_keeps_the_item(void **state)
{
    struct store_rig source = rig_new(2 * MIB, 0), target = rig_new(2 * MIB, TARGET_AHEAD_MS);
    struct item touch = {.expires_ms = 60000};
    struct stream_copy copy;

    (void)state;
    rig_put_until(source.set, 1, 10, 1000);
    start(&copy, &source, &target);
    assert_true(stream_write_snapshot(copy.writer, MIB));
    deliver(&copy);
    pass_time(&source, &target, 900);
    assert_true(store_amend(source.set, rig_key(source.set, 1), &touch));
    pass_time(&source, &target, 5000);
    finish(&copy);
    assert_int_equal(rig_count(target.set, 1, 1, STORE_PEEK), 1);
    rig_free(&source);
    rig_free(&target);
}

static void counters_and_a_coming_flush_travel(void **state)
{
    struct store_rig source = rig_new(2 * MIB, 0), target = rig_new(2 * MIB, TARGET_AHEAD_MS);
    struct stream_copy copy;

    (void)state;
    rig_fill(source.set, 0, 10, 10);
    store_block_set_counters(source.set)[COUNTER_REQUESTS] = 77;
    store_flush(source.set, 500);
    start(&copy, &source, &target);
    finish(&copy);
    assert_memory_equal(store_block_set_counters(target.set), store_block_set_counters(source.set),
                        COUNTER_COUNT * sizeof(uint64_t));
    rig_advance(&target, 490);
    assert_int_equal(rig_count(target.set, 0, 10, STORE_PEEK), 10);
    rig_advance(&target, 10);
    assert_int_equal(rig_count(target.set, 0, 10, STORE_PEEK), 0);
    rig_free(&source);
    rig_free(&target);
}

struct flush_counter {
    struct store_follower follower; /* first, so that one converts to the other */
    int flushes;
};

static void count_flush(struct store_follower *follower, enum store_change change,
                        const struct item *item)
{
    (void)item;
    ((struct flush_counter *)follower)->flushes += change == CHANGE_FLUSHED;
}

/* As in a shift between threads. With the least delay, the flush is due in the copy on arrival. */
static void a_follower_that_is_handed_over_hears_of_a_coming_flush(void **state)
{
    (void)state;
    for (int64_t delay_ms = TRANSIT_MS; delay_ms < 4; delay_ms++) {
        struct store_rig source = rig_new(2 * MIB, 0), target = rig_new(2 * MIB, 0);
        struct flush_counter counter = {.follower = {.changed = count_flush, .has_all = true}};
        struct stream_copy copy;

        rig_fill(source.set, 0, 10, 10);
        store_follow(source.set, &counter.follower);
        store_flush(source.set, delay_ms);
        start(&copy, &source, &target);
        finish(&copy);
        store_hand_over_followers(source.set, target.set);
        rig_advance(&target, delay_ms);
        assert_int_equal(rig_count(target.set, 0, 10, STORE_PEEK), 0);
        assert_int_equal(counter.flushes, 1);
        store_unfollow(&counter.follower);
        rig_free(&source);
        rig_free(&target);
    }
}

static void a_writer_that_is_freed_hears_no_more(void **state)
{
    struct store_rig rig = rig_new(2 * MIB, 0);
    struct buffer out = {0};
    struct error error;

    (void)state;
    for (int attempt = 0; attempt < 2; attempt++) {
        struct stream_writer *writer = stream_writer_new(rig.set, &out, &error);

        assert_non_null(writer);
        assert_true(stream_write_snapshot(writer, MIB));
        stream_writer_free(writer);
        buffer_free(&out);
        rig_put(rig.set, attempt, 10);
        assert_int_equal(buffer_length(&out), 0);
    }
    rig_free(&rig);
}

/* The slowest copy starts first, so the others overtake it. One is given up on the way. */
static void copy_at_three_paces(uint64_t seed)
{
    struct store_rig source = rig_new(64 * MIB, 0), targets[3];
    struct model model = model_new(source.set, 4000, seed);
    struct stream_copy copies[COUNT_OF(targets)];
    size_t given_up = seed % COUNT_OF(copies);

    model.flush_one_in = seed % 2 ? 0 : 3000;
    run(&model, &source, model.keys);
    for (size_t round = 0; round < 60; round++) {
        for (size_t i = 0; i < COUNT_OF(copies); i++) {
            if (round == 5 * i) {
                targets[i] = rig_new(32 * MIB, 0);
                start(&copies[i], &source, &targets[i]);
            }
            if (round < 5 * i || (i == given_up && round > 20))
                continue;
            run(&model, &source, 50);
            stream_write_snapshot(copies[i].writer, KIB << 3 * i);
            deliver(&copies[i]);
            if (i == given_up && round == 20)
                free_copy(&copies[i]);
        }
    }
    model_check(&model, source.now_ms);
    for (size_t i = 0, checked = 0; i < COUNT_OF(copies); i++) {
        if (i != given_up) {
            finish(&copies[i]);
            model_follow(&model, targets[i].set, checked++ ? 0 : -TRANSIT_MS);
            model_check(&model, targets[i].now_ms);
        }
        rig_free(&targets[i]);
    }
    model_free(&model);
    rig_free(&source);
}

static void each_writer_has_a_position_of_its_own(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 6; seed++)
        copy_at_three_paces(seed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_block_set_goes_back_and_forth_under_load),
        cmocka_unit_test(what_the_source_evicts_meanwhile_leaves_the_copy_too),
        cmocka_unit_test(a_copy_ends_in_small_steps_though_writes_outrun_it),
        cmocka_unit_test(a_full_target_makes_room_within_its_limit),
        cmocka_unit_test(time_spent_on_the_way_lengthens_no_life),
        cmocka_unit_test(a_touch_that_arrives_after_the_old_expiry_keeps_the_item),
        cmocka_unit_test(counters_and_a_coming_flush_travel),
        cmocka_unit_test(a_follower_that_is_handed_over_hears_of_a_coming_flush),
        cmocka_unit_test(a_writer_that_is_freed_hears_no_more),
        cmocka_unit_test(each_writer_has_a_position_of_its_own),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
