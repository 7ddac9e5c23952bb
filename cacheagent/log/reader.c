#include "cacheagent/log/reader.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/param.h>

#include "cacheagent/log/folder.h"
#include "common/clock.h"

/* A wall clock that is behind the log's last by no more than this has only been adjusted. */
#define WALL_SLACK_MS 1000

struct reading {
    struct log_reader *reader;
    struct log_files *files;
    struct log_head head;
    struct buffer file;
    struct log_batch last; /* only its clocks are used */
    uint64_t end;          /* of the sound batches in the last segment that was read */
};

static int apply_batch(struct log_reader *reader, struct log_batch batch, struct error *error)
{
    struct log_record record;

    while (batch.records.length)
        if (log_record_take(&batch.records, &record, error) < 0 ||
            reader->apply(&record, batch.clock_ms, reader->data, error) < 0)
            return -1;
    return 0;
}

static int load_segment(struct reading *reading, uint64_t number, struct log_segment *segment,
                        struct error *error)
{
    if (folder_read(reading->files->folder, folder_segment_name(number).text, LOG_SEGMENT_MAX,
                    &reading->file, error) < 0 ||
        log_segment_read(buffer_span(&reading->file), segment, error) < 0)
        return -1;
    if (segment->id != reading->head.id || segment->number != number)
        return error_set(error, "it belongs to another log, or to another place in this one");
    return 0;
}

/* Returns 1 if the segment has all that was acknowledged, 0 with the cause if not, and -1 if a
 * record could not be applied. */
static int read_segment(struct reading *reading, uint64_t number, struct error *error)
{
    struct log_segment segment;
    struct log_batch batch;

    if (load_segment(reading, number, &segment, error) < 0)
        return 0;

    struct span bytes = buffer_span(&reading->file);
    uint64_t at = LOG_SEGMENT_HEADER_SIZE;

    for (; log_batch_read(bytes, &segment, at, &batch);
         at += LOG_BATCH_HEADER_SIZE + batch.records.length) {
        if (apply_batch(reading->reader, batch, error) < 0)
            return -1;
        reading->last = batch;
    }
    reading->end = at;
    reading->reader->bytes += at;
    reading->reader->torn_bytes = bytes.length - at;
    if (bytes.length < segment.end)
        error_format(error, "it is cut off after %zu of %" PRIu64 " bytes", bytes.length,
                     segment.end);
    else if (at < segment.end)
        error_format(error, "it is damaged: the checksum at byte %" PRIu64 " is wrong", at);
    return at >= segment.end;
}

/* A segment is named in the head before it gets its first batch. */
static int check_no_more(struct reading *reading, struct error *error)
{
    struct log_segment segment;

    if (load_segment(reading, reading->head.last + 1, &segment, error) == 0 &&
        segment.end > LOG_SEGMENT_HEADER_SIZE)
        return error_set(error, LOG_HEAD_NAME " is older than the other files");
    return 0;
}

static int read_segments(struct reading *reading, struct error *error)
{
    bool lossy = reading->reader->trust == RESTORE_LOSSY;

    for (uint64_t number = reading->head.first; number <= reading->head.last; number++) {
        int result = read_segment(reading, number, error);

        if (result == 0 && lossy)
            return 0;
        if (result <= 0)
            return error_wrap(error, "%s", folder_segment_name(number).text);
        if (number < reading->head.last)
            files_count_sealed(reading->files, reading->end);
    }
    return lossy ? 0 : check_no_more(reading, error);
}

/* The log has a clock of its own, which runs on while the agent is down. Within one boot it follows
 * the host's, which never steps. Across boots only the wall clock can say how much time has passed.
 */
static int set_clock(struct reading *reading, bool same_boot, struct error *error)
{
    int64_t now_ms = clock_now_ms(), down_ms = clock_unix_ms() - reading->last.wall_ms;

    if (!reading->last.wall_ms)
        return error_set(error, "it has no batch");
    if (same_boot)
        down_ms = now_ms + reading->head.clock_offset_ms - reading->last.clock_ms;
    if (down_ms < -WALL_SLACK_MS)
        return error_set(error,
                         "the clock is %" PRId64 " s behind the last write, so nobody can "
                         "tell which items have expired",
                         -down_ms / 1000);
    reading->reader->down_ms = MAX(down_ms, 0);
    reading->files->head.clock_offset_ms =
        reading->last.clock_ms + reading->reader->down_ms - now_ms;
    return 0;
}

static int read_log(struct reading *reading, struct error *error)
{
    struct log_head *head = &reading->head, *own = &reading->files->head;
    struct log_reader *reader = reading->reader;

    if (folder_read(reading->files->folder, LOG_HEAD_NAME, LOG_HEAD_SIZE, &reading->file, error) <
        0)
        return errno == ENOENT ? 0 : error_wrap(error, LOG_HEAD_NAME);
    if (log_head_read(buffer_span(&reading->file), head, error) < 0)
        return error_wrap(error, LOG_HEAD_NAME);
    if (strcmp(head->identity, own->identity) != 0)
        return error_set(error, "it was written by %s, and this is %s", head->identity,
                         own->identity);

    bool same_boot = *own->boot && memcmp(head->boot, own->boot, sizeof own->boot) == 0;

    reader->trust = restore_trust(head->durable, same_boot, reader->accepts_old);
    if (reader->trust == RESTORE_NOTHING)
        return error_set(error, "the host went down while it was open, so its last writes may be "
                                "missing; log = sync prevents that");
    if (read_segments(reading, error) < 0 || set_clock(reading, same_boot, error) < 0)
        return -1;
    own->id = head->id;
    own->first = head->first;
    own->last = head->last;
    reading->files->end = reading->end;
    return 1;
}

int reader_read(struct log_reader *reader, struct log_files *files, struct error *error)
{
    struct reading reading = {.reader = reader, .files = files};
    int result = read_log(&reading, error);

    buffer_free(&reading.file);
    return result;
}
