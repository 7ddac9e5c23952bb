/* The order of a log's records, since a kill may cut it off after any, and its files' removal. */
#include <netinet/in.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/log/change_log.h"
#include "cacheagent/log/folder.h"
#include "cacheagent/log/reader.h"
#include "cacheagent/log/writer.h"
#include "cacheagent/stream/decoder.h"
#include "cacheagent/stream/encoder.h"
#include "common/clock.h"
#include "common/quantity.h"

#define ALARM_S 120
#define IDENTITY "the test"
#define BOOT "one boot"
#define VALUE "the last change"
#define TTL_MS 1000000
#define DELAY_MS 50

struct sightings {
    bool value, owner;
    int64_t expires_ms;        /* the item's, at its source */
    int64_t logged_expires_ms; /* on this host's clock too */
};

static struct error error;

/* The stream's first frame is held up, and a later one is not. Returns when the item expires. */
static int64_t import_one_item(struct engine_block_set *set)
{
    int64_t began_ms = clock_now_ms();
    struct item item = {
        .key = SPAN("key"), .value = SPAN(VALUE), .cas = 1, .expires_ms = began_ms + TTL_MS};
    struct buffer stream = {0};
    enum engine_progress progress;

    encode_begin(&stream, began_ms, 1, 0);
    encode_item(&stream, &item);
    while (clock_now_ms() < began_ms + DELAY_MS)
        usleep(1000);
    encode_clock(&stream, clock_now_ms());
    encode_end(&stream, 2, ITEM_NEVER, NULL, 0);
    assert_int_equal(set->ops->import(set, buffer_span(&stream), &error), 0);
    while ((progress = set->ops->import_reached(set, IMPORT_ENDED, &error)) == ENGINE_PENDING)
        usleep(200);
    assert_int_equal(progress, ENGINE_DONE);
    buffer_free(&stream);
    return item.expires_ms;
}

static int64_t log_a_move(const struct log_settings *settings)
{
    struct workers_settings workers = {.memory = 4 * MIB,
                                       .threads = 1,
                                       .item_max = KIB,
                                       .max_connections = 1,
                                       .buffer_memory = MIB};
    struct engine *engine = builtin_open(&workers, &error);

    assert_non_null(engine);

    struct change_log_start start = {.settings = settings,
                                     .memory = workers.memory,
                                     .identity = IDENTITY,
                                     .boot = BOOT,
                                     .block_sets = 1,
                                     .engine = engine};
    struct change_log *log = change_log_open(&start, &error);
    struct engine_block_set *set =
        builtin_open_fixed(engine, (struct endpoint){INADDR_LOOPBACK, 0}, 0, &error);

    assert_true(log && set);
    change_log_follow(log, 0, set);
    change_log_note(log, 0, &(struct restore_entry){LOG_ROLE_TARGET, 1, 1, 2}, true);

    int64_t expires_ms = import_one_item(set);

    change_log_note(log, 0, &(struct restore_entry){LOG_ROLE_OWNER, 1, 2, 0}, true);
    change_log_close(log);
    set->ops->drop(set);
    engine->ops->close(engine);
    return expires_ms;
}

static int note_expiry(struct stream_frame *frame, void *data, struct error *cause)
{
    (void)cause;
    if (frame->type == STREAM_ITEM)
        ((struct sightings *)data)->logged_expires_ms = frame->item.expires_ms;
    return 0;
}

static int look_at(const struct log_record *record, int64_t clock_ms, void *data,
                   struct error *cause)
{
    struct sightings *seen = data;
    struct decoder decoder = {.apply = note_expiry,
                              .data = seen,
                              .item_max = KIB,
                              .stage = DECODER_BODY,
                              .version = STREAM_VERSION_2};

    (void)clock_ms;
    if (record->type == LOG_RECORD_PIECE)
        assert_int_equal(decoder_read(&decoder, record->bytes, cause), 0);
    decoder_free(&decoder);
    if (record->type == LOG_RECORD_ENTRY)
        seen->owner |= record->entry.role == LOG_ROLE_OWNER;
    else if (record->type == LOG_RECORD_PIECE && !seen->owner)
        seen->value |= !!memmem(record->bytes.data, record->bytes.length, VALUE, strlen(VALUE));
    return 0;
}

static struct sightings read_a_moves_log(void)
{
    struct log_settings settings = {
        .mode = LOG_MODE_ASYNC, .dir = "/tmp/nal-log-test-XXXXXX", .timeout_ms = 60000};
    struct sightings seen = {0};
    struct log_reader reader = {.apply = look_at, .data = &seen};

    assert_non_null(mkdtemp(settings.dir));
    seen.expires_ms = log_a_move(&settings);

    struct log_files files = {.folder = folder_open(settings.dir, &error),
                              .limit = LOG_BYTES_MIN,
                              .head = {.boot = BOOT, .identity = IDENTITY},
                              .head_fd = -1,
                              .segment_fd = -1};

    assert_true(reader_read(&reader, &files, &error) > 0);
    seen.logged_expires_ms -= files.head.clock_offset_ms;
    files_close(&files);
    close(files.folder);
    assert_int_equal(folder_clear_unused(settings.dir, IDENTITY, &error), 0);
    assert_int_equal(rmdir(settings.dir), 0);
    return seen;
}

static void a_moves_last_change_comes_before_its_take_over(void **state)
{
    struct sightings seen = read_a_moves_log();

    (void)state;
    assert_true(seen.owner);
    assert_true(seen.value);
}

static void a_moves_delay_lengthens_no_life_in_the_log(void **state)
{
    struct sightings seen = read_a_moves_log();

    (void)state;
    assert_in_range(seen.logged_expires_ms, seen.expires_ms - ALARM_S * 1000L, seen.expires_ms);
}

/* Compacts a log of one segment, which has that number, and waits until that is removed. */
static void release_segment(struct log_writer *writer, int folder, uint64_t number)
{
    writer_mark(writer);
    writer_release(writer);
    while (faccessat(folder, folder_segment_name(number).text, F_OK, 0) == 0)
        usleep(200);
}

/* Otherwise each compaction would take longer than the last. A new file shows a second try. */
static void a_segment_is_removed_only_once(void **state)
{
    char dir[] = "/tmp/nal-log-test-XXXXXX";
    struct recorder_sink sink = {0};

    (void)state;
    alarm(ALARM_S);
    assert_non_null(mkdtemp(dir));

    struct log_files files = {.folder = folder_open(dir, &error),
                              .limit = LOG_BYTES_MIN,
                              .head = {.identity = IDENTITY},
                              .head_fd = -1,
                              .segment_fd = -1};

    assert_int_equal(files_create(&files, &error), 0);

    struct log_writer *writer = writer_start(&files, &sink, 60000, NULL, &error);
    struct log_name first = folder_segment_name(files.head.first);

    assert_non_null(writer);
    release_segment(writer, files.folder, files.head.first);
    close(folder_open_file(files.folder, first.text, true, &error));
    release_segment(writer, files.folder, files.head.first + 1);

    int found = faccessat(files.folder, first.text, F_OK, 0);

    assert_int_equal(writer_stop(writer, &error), 0);
    assert_int_equal(folder_clear_unused(dir, IDENTITY, &error), 0);
    assert_int_equal(rmdir(dir), 0);
    assert_int_equal(found, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_moves_last_change_comes_before_its_take_over),
        cmocka_unit_test(a_moves_delay_lengthens_no_life_in_the_log),
        cmocka_unit_test(a_segment_is_removed_only_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
