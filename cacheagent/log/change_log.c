/* Opening, watching and closing a log. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/log/folder.h"
#include "cacheagent/log/internal.h"
#include "common/file.h"
#include "common/log.h"
#include "common/quantity.h"

#define BOOT_ID_PATH "/proc/sys/kernel/random/boot_id"
#define BUSY_MS 1
#define ACTIVE_MS 10
/* This also bounds how long a worker can be stuck in an errand. */
#define IDLE_MS 20

const char *const log_mode_names[] = {"off", "async", "sync", NULL};

/* It stays empty if the kernel does not say, and every restart then counts as a reboot. */
static void name_boot(char boot[LOG_BOOT_SIZE], const char *given)
{
    struct buffer text = {0};
    struct error error;

    if (given)
        buffer_append(&text, span_of_string(given));
    else if (file_read(BOOT_ID_PATH, 2 * LOG_BOOT_SIZE, &text, &error) < 0)
        log_warning("the log cannot tell a restart from a crash of the host: %s", error.text);
    memcpy(boot, buffer_span(&text).data, MIN(buffer_length(&text), LOG_BOOT_SIZE));
    buffer_free(&text);
}

static void free_log(struct change_log *log)
{
    for (struct logged_set *each = TAILQ_FIRST(&log->all), *next; each; each = next) {
        next = TAILQ_NEXT(each, siblings);
        if (each->set)
            each->set->ops->drop(each->set);
        free(each);
    }
    buffer_free(&log->view);
    free(log->by_index);
    free(log);
}

static struct change_log *new_log(const struct change_log_start *start)
{
    struct change_log *log = calloc(1, sizeof *log);

    if (!log || !(log->by_index = calloc(start->block_sets, sizeof(struct logged_set *)))) {
        free(log);
        return NULL;
    }
    log->settings = *start->settings;
    log->sink.append = sets_on_piece;
    log->sink.ended = sets_on_ended;
    log->ops = start->engine->ops->recorders;
    log->block_sets = start->block_sets;
    log->status.limit = log_limit(start->settings, start->memory);
    log->status.writer.generation = 1;
    TAILQ_INIT(&log->all);
    TAILQ_INIT(&log->snapshots);
    TAILQ_INIT(&log->lingering);
    return log;
}

/* Goes on with the log that was read, or else begins a new one. If that fails too, the folder is
 * left without a head, and `fault` says why. */
static int ready_files(struct log_files *files, bool *resumes, struct error *fault,
                       struct error *error)
{
    struct error cause;

    if (*resumes && files_resume(files, &cause) == 0)
        return 0;
    *resumes = false;
    if (folder_void(files->folder, true, error) < 0)
        return error_wrap(error,
                          "the log that is there would bring back old values after this run");
    if (files_create(files, fault) < 0)
        folder_void(files->folder, false, &cause);
    return 0;
}

static int start_writer(struct change_log *log, const struct change_log_start *start,
                        struct log_files *files, struct error *error)
{
    struct error fault = {""};
    int read = replay_read(log, start, files, error);
    bool resumes = read > 0;

    if (read < 0 || ready_files(files, &resumes, &fault, error) < 0) {
        files_close(files);
        close(files->folder);
        return -1;
    }
    log->sink.clock_offset_ms = files->head.clock_offset_ms;
    log->writer = writer_start(files, &log->sink, (int64_t)log->settings.timeout_ms,
                               *fault.text ? &fault : NULL, error);
    if (!log->writer)
        return -1;
    replay_conclude(log, resumes);
    return 0;
}

struct change_log *change_log_open(const struct change_log_start *start, struct error *error)
{
    struct change_log *log = new_log(start);
    struct log_files files = {
        .syncs = start->settings->mode == LOG_MODE_SYNC, .head_fd = -1, .segment_fd = -1};

    if (!log) {
        error_format(error, "out of memory");
        return NULL;
    }
    files.limit = log->status.limit;
    name_boot(files.head.boot, start->boot);
    snprintf(files.head.identity, sizeof files.head.identity, "%s", start->identity);
    if ((files.folder = folder_open(log->settings.dir, error)) >= 0 &&
        start_writer(log, start, &files, error) == 0)
        return log;
    free_log(log);
    return NULL;
}

void change_log_close(struct change_log *log)
{
    struct error error;

    if (!log)
        return;
    log->closing = true;
    for (struct logged_set *each = TAILQ_FIRST(&log->all); each;
         each = TAILQ_NEXT(each, siblings)) {
        struct engine_block_set *set = each->set;

        if (!set)
            continue;
        set->ops->stop(set);
        log->ops->barrier(each->ticket.recorder);
        log->ops->end(each->ticket.recorder);
        if (each->kept)
            set->ops->drop(set);
    }
    if (writer_stop(log->writer, &error) < 0)
        log_warning("the log in %s is not closed cleanly: %s", log->settings.dir, error.text);
    free_log(log);
}

static void report_news(const struct change_log *log, const struct writer_status *before)
{
    const struct writer_status *now = &log->status.writer;
    const char *dir = log->settings.dir;

    if (now->failures != before->failures)
        log_error("the log in %s is given up, so a restart would be cold; it is tried again "
                  "later: %s",
                  dir, now->fault.text);
    if (now->stuck && !before->stuck)
        log_error("the log in %s can be neither written nor removed, and would bring back old "
                  "values, so writes are not acknowledged until the disk answers: %s",
                  dir, now->fault.text);
    if (now->generation != before->generation)
        log_info("the log in %s is written again", dir);
    if (now->trims && !before->trims)
        log_warning("the log in %s has reached its limit of %" PRIu64 " MB, so its oldest items "
                    "would miss after a restart; raise log_max",
                    dir, log->status.limit / MIB);
}

int64_t change_log_tend(struct change_log *log, int64_t now_ms)
{
    struct writer_status before = log->status.writer;
    const struct writer_status *writer = &log->status.writer;

    writer_watch(log->writer, &log->status.writer);
    report_news(log, &before);
    if (writer->generation != before.generation) {
        log->compacting = false;
        compaction_restate(log, true);
    }
    sets_end_lingering(log, now_ms);
    if (compaction_step(log, now_ms))
        return now_ms + BUSY_MS;
    return now_ms + (writer->queued_bytes != before.queued_bytes ? ACTIVE_MS : IDLE_MS);
}

const struct change_log_status *change_log_status(const struct change_log *log)
{
    return &log->status;
}

uint64_t change_log_note_view(struct change_log *log, struct span view)
{
    struct writer_status status;

    buffer_free(&log->view);
    buffer_append(&log->view, view);
    sets_append(log, &(struct log_record){.type = LOG_RECORD_VIEW, .bytes = view});
    writer_watch(log->writer, &status);
    /* While the log is being voided nothing is queued, and the mark is met only once it is void. */
    return status.queued_bytes;
}

bool change_log_has(struct change_log *log, uint64_t mark)
{
    struct writer_status status;

    writer_watch(log->writer, &status);
    return status.state != WRITER_VOIDING && status.settled_bytes >= mark;
}

struct span change_log_view(const struct change_log *log)
{
    return buffer_span(&log->view);
}
