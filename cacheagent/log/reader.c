#include "cacheagent/log/reader.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/log/folder.h"
#include "common/clock.h"

/* A wall clock that is behind the log's last by no more than this has only been adjusted. */
#define WALL_SLACK_MS 1000
/* So much is read at a time, which stays in the processor's cache until it is applied. */
#define WINDOW_BYTES (128 << 10)

struct reading {
    struct log_reader *reader;
    struct log_files *files;
    struct log_head head;
    int fd; /* of the segment that is being read */
    uint64_t size;
    struct buffer window;  /* its next bytes */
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

static int open_segment(struct reading *reading, uint64_t number, struct log_segment *segment,
                        struct error *error)
{
    struct buffer *window = &reading->window;

    if (reading->fd >= 0)
        close(reading->fd);
    buffer_consume(window, buffer_length(window));
    reading->fd = folder_open_to_read(reading->files->folder, folder_segment_name(number).text,
                                      &reading->size, error);
    if (reading->fd < 0 ||
        folder_read_up_to(reading->fd, LOG_SEGMENT_HEADER_SIZE, window, error) < 0 ||
        log_segment_read(buffer_span(window), segment, error) < 0)
        return -1;
    if (segment->id != reading->head.id || segment->number != number)
        return error_set(error, "it belongs to another log, or to another place in this one");
    buffer_consume(window, LOG_SEGMENT_HEADER_SIZE);
    return 0;
}

/* Reads until the window has the batch at that offset, if the file has all of it. */
static int fill_window(struct reading *reading, uint64_t at, struct error *error)
{
    struct buffer *window = &reading->window;

    /* First for its header, and then for the size that is in there. */
    for (int i = 0; i < 2; i++) {
        uint64_t size = log_batch_size(buffer_span(window));

        if (buffer_length(window) < size && at + size <= MIN(reading->size, LOG_SEGMENT_MAX) &&
            folder_read_up_to(reading->fd, MAX(size, WINDOW_BYTES), window, error) < 0)
            return -1;
    }
    return 0;
}

/* Returns 1 if the segment has all that was acknowledged, 0 with the cause if not, and -1 if it
 * could not be read or applied. */
static int read_segment(struct reading *reading, uint64_t number, struct error *error)
{
    uint64_t at = LOG_SEGMENT_HEADER_SIZE;
    struct log_segment segment;
    struct log_batch batch;

    if (open_segment(reading, number, &segment, error) < 0)
        return 0;
    for (;;) {
        if (fill_window(reading, at, error) < 0)
            return -1;
        if (!log_batch_read(buffer_span(&reading->window), &segment, at, &batch))
            break;
        if (apply_batch(reading->reader, batch, error) < 0)
            return -1;
        reading->last = batch;
        at += LOG_BATCH_HEADER_SIZE + batch.records.length;
        buffer_consume(&reading->window, LOG_BATCH_HEADER_SIZE + batch.records.length);
    }
    reading->end = at;
    reading->reader->bytes += at;
    reading->reader->torn_bytes = reading->size - MIN(at, reading->size);
    if (reading->size < segment.end)
        error_format(error, "it is cut off after %" PRIu64 " of %" PRIu64 " bytes", reading->size,
                     segment.end);
    else if (at < segment.end)
        error_format(error, "it is damaged: the checksum at byte %" PRIu64 " is wrong", at);
    return at >= segment.end;
}

/* A segment is named in the head before it gets its first batch. */
static int check_no_more(struct reading *reading, struct error *error)
{
    struct log_segment segment;

    if (open_segment(reading, reading->head.last + 1, &segment, error) == 0 &&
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

    if (folder_read_head(reading->files->folder, &reading->window, error) < 0)
        return errno == ENOENT ? 0 : error_wrap(error, LOG_HEAD_NAME);
    if (log_head_read(buffer_span(&reading->window), head, error) < 0)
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
    struct reading reading = {.reader = reader, .files = files, .fd = -1};
    int result = read_log(&reading, error);

    if (reading.fd >= 0)
        close(reading.fd);
    buffer_free(&reading.window);
    return result;
}
