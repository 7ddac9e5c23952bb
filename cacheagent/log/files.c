#include "cacheagent/log/files.h"

#include <assert.h>
#include <errno.h>
#include <sys/param.h>
#include <sys/random.h>
#include <sys/uio.h>
#include <unistd.h>

#include "cacheagent/log/folder.h"
#include "common/clock.h"

#define SEGMENTS_PER_LIMIT 32
#define SEGMENT_BYTES_MAX (32 << 20)
/* A batch ends with the record that takes it past this. */
#define BATCH_BYTES (256 << 10)

uint64_t files_segment_size(uint64_t limit)
{
    return MIN(limit / SEGMENTS_PER_LIMIT, SEGMENT_BYTES_MAX);
}

static struct log_name last_name(const struct log_files *files)
{
    return folder_segment_name(files->head.last);
}

static int write_at(int fd, struct span first, struct span second, uint64_t at)
{
    while (first.length + second.length) {
        struct iovec pieces[] = {{(char *)first.data, first.length},
                                 {(char *)second.data, second.length}};
        ssize_t count = pwritev(fd, pieces, COUNT_OF(pieces), (off_t)at);

        if (count < 0 && errno != EINTR)
            return -1;

        size_t done = MAX(count, 0), of_first = MIN(done, first.length);

        first = span_skip(first, of_first);
        second = span_skip(second, done - of_first);
        at += done;
    }
    return 0;
}

static int write_head(struct log_files *files, bool syncs, struct error *error)
{
    char bytes[LOG_HEAD_SIZE];

    log_head_store(bytes, &files->head);
    if (write_at(files->head_fd, span_of(bytes, sizeof bytes), SPAN(""), 0) < 0 ||
        (syncs && fdatasync(files->head_fd) < 0))
        return error_errno(error, "write " LOG_HEAD_NAME);
    return 0;
}

static int write_header(struct log_files *files, struct error *error)
{
    char bytes[LOG_SEGMENT_HEADER_SIZE];

    log_segment_store(bytes, &(struct log_segment){files->head.id, files->head.last, files->end});
    if (write_at(files->segment_fd, span_of(bytes, sizeof bytes), SPAN(""), 0) < 0)
        return error_errno(error, "write %s", last_name(files).text);
    return 0;
}

static int sync_last(struct log_files *files, struct error *error)
{
    if (files->syncs && fdatasync(files->segment_fd) < 0)
        return error_errno(error, "sync %s", last_name(files).text);
    return 0;
}

/* The header follows the sync, or a crash could leave it naming batches that never reached the
 * disk, which would look like damage. The next sync takes it along. */
static int seal(struct log_files *files, struct error *error)
{
    return sync_last(files, error) < 0 ? -1 : write_header(files, error);
}

static int sync_folder(struct log_files *files, struct error *error)
{
    return fsync(files->folder) < 0 ? error_errno(error, "sync the folder") : 0;
}

static int sync_all(struct log_files *files, struct error *error)
{
    for (uint64_t number = files->head.first; number <= files->head.last; number++) {
        struct log_name name = folder_segment_name(number);
        int fd = folder_open_file(files->folder, name.text, false, error);

        if (fd < 0)
            return -1;

        int result = fdatasync(fd) < 0 ? error_errno(error, "sync %s", name.text) : 0;

        close(fd);
        if (result < 0)
            return -1;
    }
    return sync_folder(files, error);
}

static int begin_segment(struct log_files *files, struct error *error)
{
    files->end = LOG_SEGMENT_HEADER_SIZE;
    files->segment_fd = folder_open_file(files->folder, last_name(files).text, true, error);
    if (files->segment_fd < 0 || write_header(files, error) < 0 || sync_last(files, error) < 0)
        return -1;
    return files->syncs ? sync_folder(files, error) : 0;
}

void files_count_sealed(struct log_files *files, uint64_t size)
{
    buffer_append(&files->sizes, span_of(&size, sizeof size));
    files->sealed_bytes += size;
}

int files_rotate(struct log_files *files, struct error *error)
{
    if (seal(files, error) < 0 || sync_last(files, error) < 0)
        return -1;
    close(files->segment_fd);
    files_count_sealed(files, files->end);
    files->head.last++;
    if (begin_segment(files, error) < 0)
        return -1;
    return write_head(files, files->syncs, error);
}

int files_release(struct log_files *files, uint64_t first, struct error *error)
{
    assert(first <= files->head.last);
    if (files->sizes.failed)
        return error_set(error, "out of memory");
    for (uint64_t size; files->head.first < first; files->head.first++) {
        memcpy(&size, buffer_span(&files->sizes).data, sizeof size);
        buffer_consume(&files->sizes, sizeof size);
        files->sealed_bytes -= size;
    }
    return write_head(files, files->syncs, error);
}

/* Any suffix of the log is free of old values, so the oldest segment can always go. */
static int make_room(struct log_files *files, uint64_t bytes, struct error *error)
{
    uint64_t segment = files_segment_size(files->limit);

    if (files->end > LOG_SEGMENT_HEADER_SIZE && files->end + bytes > segment &&
        files_rotate(files, error) < 0)
        return -1;
    /* One segment's worth is kept free for the head, and for files that are being removed. */
    while (files_size(files) + bytes + segment > files->limit &&
           files->head.first < files->head.last) {
        if (files_release(files, files->head.first + 1, error) < 0)
            return -1;
        folder_remove_range(files->folder, files->removed, files->head.first);
        files->removed = files->head.first;
        files->trims++;
    }
    return 0;
}

static struct span take_batch(struct span *records)
{
    struct span batch = *records;
    struct log_record record;
    struct error error;

    if (batch.length <= BATCH_BYTES)
        *records = span_skip(batch, batch.length);
    while (records->length && batch.length - records->length < BATCH_BYTES) {
        int result = log_record_take(records, &record, &error);

        assert(result == 0);
        (void)result;
    }
    batch.length -= records->length;
    return batch;
}

int files_commit(struct log_files *files, struct span records, struct error *error)
{
    do {
        struct log_batch batch = {clock_now_ms() + files->head.clock_offset_ms, clock_unix_ms(),
                                  take_batch(&records)};
        char header[LOG_BATCH_HEADER_SIZE];

        if (make_room(files, sizeof header + batch.records.length, error) < 0)
            return -1;
        log_batch_store(header, &batch, &(struct log_segment){files->head.id, files->head.last, 0},
                        files->end);
        if (write_at(files->segment_fd, span_of(header, sizeof header), batch.records, files->end) <
            0)
            return error_errno(error, "write %s", last_name(files).text);
        files->end += sizeof header + batch.records.length;
    } while (records.length);
    return seal(files, error);
}

/* The head is synced in either mode. If it still said "closed cleanly" after a crash, the log would
 * be believed without the end that this run has added. */
int files_resume(struct log_files *files, struct error *error)
{
    struct log_head *head = &files->head;

    folder_remove_outside(files->folder, head->first, head->last + 1);
    files->removed = head->first;
    if ((files->head_fd = folder_open_file(files->folder, LOG_HEAD_NAME, false, error)) < 0 ||
        (files->segment_fd = folder_open_file(files->folder, last_name(files).text, false, error)) <
            0)
        return -1;
    if (ftruncate(files->segment_fd, (off_t)files->end) < 0)
        return error_errno(error, "cut the torn end off %s", last_name(files).text);
    if (files->syncs && sync_all(files, error) < 0)
        return -1;
    head->durable = files->syncs;
    return write_head(files, true, error) < 0 ? -1 : files_commit(files, SPAN(""), error);
}

int files_create(struct log_files *files, struct error *error)
{
    struct log_head *head = &files->head;

    files_close(files);
    folder_remove_outside(files->folder, 0, 0);
    if (getrandom(&head->id, sizeof head->id, 0) < 0)
        return error_errno(error, "choose the log's id");
    /* Numbers go on rising, since another thread may still be removing the old segments. */
    files->removed = head->first = ++head->last;
    head->durable = files->syncs;
    if (begin_segment(files, error) < 0 || files_commit(files, SPAN(""), error) < 0 ||
        (files->head_fd = folder_open_file(files->folder, LOG_HEAD_NAME, true, error)) < 0 ||
        write_head(files, files->syncs, error) < 0)
        return -1;
    return files->syncs ? sync_folder(files, error) : 0;
}

int files_finish(struct log_files *files, struct error *error)
{
    if (files_commit(files, SPAN(""), error) < 0 || sync_all(files, error) < 0)
        return -1;
    files->head.durable = true;
    return write_head(files, true, error);
}

void files_close(struct log_files *files)
{
    if (files->head_fd >= 0)
        close(files->head_fd);
    if (files->segment_fd >= 0)
        close(files->segment_fd);
    files->head_fd = files->segment_fd = -1;
    files->sealed_bytes = files->end = 0;
    buffer_free(&files->sizes);
}
