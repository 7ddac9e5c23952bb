/* Expiry times in a copy whose clock drifts from the writer's, or whose frames are held up. */
#include "cacheagent/engine/builtin/store/stream.h"
#include "tests/unit/store_rig.h"

#define SECOND_MS ((int64_t)1000)
#define MINUTE_MS (60 * SECOND_MS)
#define HOUR_MS (60 * MINUTE_MS)
#define DAY_MS (24 * HOUR_MS)
#define COPY_AHEAD_MS 123456789
#define DRIFT_PPM 20
#define EARLY_MS_MAX 300

/* An owner and its standby. */
struct pair {
    struct store_rig owner, copy;
    int64_t ppm; /* by how much the copy's clock runs fast */
    struct buffer bytes;
    struct stream_writer *writer;
    struct stream_reader *reader;
};

static struct error error;

static void pass_time(struct pair *pair, int64_t ms)
{
    int64_t now_ms = pair->owner.now_ms + ms;

    rig_advance(&pair->owner, ms);
    rig_advance(&pair->copy,
                COPY_AHEAD_MS + now_ms + now_ms * pair->ppm / 1000000 - pair->copy.now_ms);
}

/* Sends the changes and a checkpoint, which arrive after the delay. */
static void send_changes(struct pair *pair, int64_t delay_ms)
{
    stream_write_checkpoint(pair->writer, 0, false);
    pass_time(pair, delay_ms);
    assert_int_equal(stream_read(pair->reader, buffer_span(&pair->bytes), &error), 0);
    buffer_consume(&pair->bytes, buffer_length(&pair->bytes));
}

static void open_pair(struct pair *pair, int64_t ppm)
{
    *pair = (struct pair){
        .owner = rig_new(8 * MIB, 0), .copy = rig_new(8 * MIB, COPY_AHEAD_MS), .ppm = ppm};
    pair->writer = stream_writer_new_2(pair->owner.set, &pair->bytes, &error);
    pair->reader = stream_reader_new(pair->copy.set, &error);
    assert_true(pair->writer && pair->reader);
    stream_reader_follow_drift(pair->reader);
    assert_true(stream_write_snapshot(pair->writer, MIB));
}

static void close_pair(struct pair *pair)
{
    stream_writer_free(pair->writer);
    stream_reader_free(pair->reader);
    buffer_free(&pair->bytes);
    rig_free(&pair->owner);
    rig_free(&pair->copy);
}

static int64_t time_left(struct store_rig *rig, uint64_t id)
{
    struct item item;

    assert_true(store_get(rig->set, rig_key(rig->set, id), STORE_PEEK, &item));
    return item.expires_ms - rig->now_ms;
}

/* Writes an item, and returns how much sooner it expires in the copy. */
static int64_t write_item(struct pair *pair, int64_t delay_ms)
{
    rig_put_until(pair->owner.set, 0, 10, pair->owner.now_ms + HOUR_MS);
    send_changes(pair, delay_ms);
    return time_left(&pair->owner, 0) - time_left(&pair->copy, 0);
}

static void a_copy_keeps_up_with_a_clock_that_drifts(void **state)
{
    (void)state;
    for (int64_t ppm = -DRIFT_PPM; ppm <= DRIFT_PPM; ppm += DRIFT_PPM) {
        struct pair pair;

        open_pair(&pair, ppm);
        rig_put_until(pair.owner.set, 1, 10, 30 * DAY_MS);
        for (int64_t i = 0; pair.owner.now_ms < 14 * DAY_MS; i++) {
            assert_in_range(write_item(&pair, i % 2 * 600), 0, EARLY_MS_MAX);
            pass_time(&pair, 20 * SECOND_MS);
        }
        /* An old item loses only what the copy's own clock has gained. */
        assert_in_range(time_left(&pair.owner, 1) - time_left(&pair.copy, 1) + 1, 0,
                        EARLY_MS_MAX + (ppm > 0 ? 14 * DAY_MS * ppm / 1000000 : 0));
        close_pair(&pair);
    }
}

static void a_copy_catches_up_after_weeks_without_a_frame(void **state)
{
    struct pair pair;

    (void)state;
    open_pair(&pair, DRIFT_PPM);
    send_changes(&pair, 0);
    pass_time(&pair, 14 * DAY_MS);
    /* One frame alone may have been held up. */
    assert_true(write_item(&pair, 2 * SECOND_MS) >= 0);
    for (int i = 0; i < 3 * 60; i++) {
        pass_time(&pair, SECOND_MS);
        assert_true(write_item(&pair, 0) >= 0);
    }
    assert_in_range(write_item(&pair, 0), 0, EARLY_MS_MAX);
    close_pair(&pair);
}

static void a_slow_link_is_not_taken_for_drift(void **state)
{
    struct pair pair;

    (void)state;
    open_pair(&pair, 0);
    send_changes(&pair, 0);
    while (pair.owner.now_ms < HOUR_MS)
        assert_int_equal(write_item(&pair, 200), 1);
    for (int i = 0; i < 1000; i++)
        assert_int_equal(write_item(&pair, i % 20 ? 2 * SECOND_MS : 0), 1);

    /* Even if no frame is quick for minutes, the error is a thousandth of that time at most. */
    for (int64_t began_ms = pair.owner.now_ms; pair.owner.now_ms < began_ms + 5 * MINUTE_MS;) {
        int64_t early_ms = write_item(&pair, 2 * SECOND_MS);

        assert_true(-early_ms <= MINUTE_MS / 1000 + (pair.owner.now_ms - began_ms) / 1000);
    }
    assert_int_equal(write_item(&pair, 0), 1);
    close_pair(&pair);
}

static void items_are_reclaimed_at_their_corrected_time(void **state)
{
    const uint64_t count = 3000;
    struct pair pair;

    (void)state;
    open_pair(&pair, 0);
    for (uint64_t id = 0; id < count; id++)
        rig_put_until(pair.owner.set, id, 1000, MINUTE_MS);
    send_changes(&pair, 5 * SECOND_MS);
    rig_settle(pair.copy.store);
    send_changes(&pair, 0);
    pass_time(&pair, 54 * SECOND_MS);
    rig_settle(pair.copy.store);
    assert_int_equal(rig_counter(pair.copy.set, COUNTER_ITEMS), count);
    pass_time(&pair, SECOND_MS);
    rig_settle(pair.copy.store);
    assert_int_equal(rig_counter(pair.copy.set, COUNTER_ITEMS), 0);
    close_pair(&pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_copy_keeps_up_with_a_clock_that_drifts),
        cmocka_unit_test(a_copy_catches_up_after_weeks_without_a_frame),
        cmocka_unit_test(a_slow_link_is_not_taken_for_drift),
        cmocka_unit_test(items_are_reclaimed_at_their_corrected_time),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
