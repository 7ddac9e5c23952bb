#include "cacheagent/log/writer.h"

#include <assert.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/log/folder.h"
#include "common/clock.h"
#include "common/thread.h"

/* Above the first, block sets are held back. Each may pass it by one run of requests, and the log
 * is given up if they pass the second. */
#define CONGESTED_BYTES (4 << 20)
#define QUEUE_MAX (512 << 20)
/* A new log is tried after this long, which doubles while logs fail within the longest wait. */
#define RETRY_MS_MIN 2000
#define RETRY_MS_MAX 300000
#define VOID_RETRY_MS 200
#define ERRAND_BYTES_MAX (256 << 10)
/* A worker that has been away for longer gets a new thread, and for a while none is sent. */
#define ERRAND_MS_MAX 5
#define NO_ERRANDS_MS 5000
#define STOP_WAIT_MS 12000
#define STOP_LOOK_MS 100
/* A longer gap between two looks shows that the process was stopped, and not the disk. */
#define WATCH_GAP_MAX_MS 250

struct log_writer {
    struct log_files files; /* for whoever commits; the folder and `syncs` never change */
    struct buffer batch;    /* the same */
    uint64_t mark;          /* the same: the segment that writer_mark began */
    int64_t timeout_ms;
    pthread_t threads[2];
    size_t thread_count;

    pthread_mutex_t lock;
    pthread_cond_t writer_wakes, janitor_wakes, stopper_wakes;
    struct recorder_sink *sink; /* NULL once it is stopping */
    struct writer_status status;
    struct buffer queue;
    LIST_HEAD(, writer_ticket) tickets;
    bool wants_mark, wants_release;
    bool committing;
    struct recorder_errand *errand; /* of the worker that makes the next commit, or this one */
    const struct engine_recorder_ops *errand_ops;
    bool errand_replaced;
    int64_t errand_began_ms, no_errands_until_ms;
    size_t stopped_threads;
    int64_t watched_ms;
    int64_t waited_ms; /* for the commit or the voiding under way */
    int64_t began_ms;  /* when this log was begun */
    int64_t retry_ms, retry_at_ms;
    uint64_t remove_from, remove_to; /* segments for the janitor */
};

static void publish(struct log_writer *writer)
{
    const struct writer_status *status = &writer->status;

    if (!writer->sink)
        return;
    writer->sink->generation = status->state == WRITER_PAUSED ? 0 : status->generation;
    writer->sink->congested = buffer_length(&writer->queue) > CONGESTED_BYTES;
}

static bool has_work(const struct log_writer *writer)
{
    return buffer_length(&writer->queue) || writer->wants_mark || writer->wants_release;
}

static void confirm(struct log_writer *writer, bool all)
{
    for (struct writer_ticket *each = LIST_FIRST(&writer->tickets), *next; each; each = next) {
        uint64_t position = all ? each->queued : each->committing;

        next = LIST_NEXT(each, link);
        each->ops->confirm(each->recorder, position);
        each->committing = 0;
        if (position == each->queued) {
            each->waits = false;
            LIST_REMOVE(each, link);
        }
    }
}

static void fail(struct log_writer *writer, const char *cause)
{
    if (writer->status.state != WRITER_WRITING)
        return;
    writer->status.state = WRITER_VOIDING;
    writer->status.failures++;
    error_format(&writer->status.fault, "%s", cause);
    writer->waited_ms = 0;
    writer->wants_mark = writer->wants_release = writer->status.releasing = false;
    buffer_free(&writer->queue);
    publish(writer);
    pthread_cond_signal(&writer->janitor_wakes);
}

static void pause_writing(struct log_writer *writer)
{
    int64_t now_ms = clock_now_ms();

    writer->retry_ms = now_ms - writer->began_ms > RETRY_MS_MAX
                           ? RETRY_MS_MIN
                           : MIN(MAX(2 * writer->retry_ms, RETRY_MS_MIN), RETRY_MS_MAX);
    writer->retry_at_ms = now_ms + writer->retry_ms;
    writer->status.state = WRITER_PAUSED;
    writer->status.settled_bytes = writer->status.queued_bytes;
    writer->status.disk_bytes = 0;
    publish(writer);
    confirm(writer, true);
    pthread_cond_signal(&writer->writer_wakes);
}

static int write_out(struct log_writer *writer, bool marks, bool releases, struct error *error)
{
    struct log_files *files = &writer->files;

    if (marks) {
        if (files_rotate(files, error) < 0)
            return -1;
        writer->mark = files->head.last;
    }
    if (files_commit(files, buffer_span(&writer->batch), error) < 0)
        return -1;
    return releases ? files_release(files, writer->mark, error) : 0;
}

static void note_commit(struct log_writer *writer, bool released)
{
    struct writer_status *status = &writer->status;

    status->commits++;
    status->written_bytes += buffer_length(&writer->batch);
    status->disk_bytes = files_size(&writer->files);
    status->trims = writer->files.trims;
    if (!released)
        return;
    status->releasing = false;
    if (writer->remove_from == writer->remove_to) {
        writer->files.removed = MAX(writer->files.removed, writer->remove_to);
        writer->remove_from = writer->files.removed;
    }
    writer->remove_to = writer->files.head.first;
    pthread_cond_signal(&writer->janitor_wakes);
}

/* This and the next two are called with the lock, and let go of it while they use the disk. */
static void commit(struct log_writer *writer)
{
    bool marks = writer->wants_mark, releases = writer->wants_release;
    uint64_t queued_bytes = writer->status.queued_bytes;
    struct buffer empty = writer->batch;
    struct error error;

    writer->batch = writer->queue;
    writer->queue = empty;
    for (struct writer_ticket *each = LIST_FIRST(&writer->tickets); each;
         each = LIST_NEXT(each, link))
        each->committing = each->queued;
    writer->wants_mark = writer->wants_release = false;
    writer->committing = true;
    writer->waited_ms = 0;
    publish(writer);
    pthread_mutex_unlock(&writer->lock);

    int result = write_out(writer, marks, releases, &error);

    pthread_mutex_lock(&writer->lock);
    writer->committing = false;
    if (result < 0) {
        fail(writer, error.text);
    } else if (writer->status.state == WRITER_WRITING) {
        writer->status.settled_bytes = queued_bytes;
        note_commit(writer, releases);
        confirm(writer, false);
    }
    buffer_consume(&writer->batch, buffer_length(&writer->batch));
    if (writer->batch.capacity > 4 * CONGESTED_BYTES)
        buffer_free(&writer->batch);
}

/* The new log has no record until the state is WRITING. So if it fails half made, nothing can be
 * restored from it, and no reply need wait for its removal. */
static void begin_anew(struct log_writer *writer)
{
    struct error error, ignored;

    pthread_mutex_unlock(&writer->lock);

    int result = files_create(&writer->files, &error);

    if (result < 0)
        folder_void(writer->files.folder, false, &ignored);
    pthread_mutex_lock(&writer->lock);
    writer->began_ms = clock_now_ms();
    if (result < 0) {
        writer->status.fault = error;
        pause_writing(writer);
        return;
    }
    writer->status.state = WRITER_WRITING;
    writer->status.generation++;
    writer->status.fault = (struct error){""};
    publish(writer);
}

/* Gives the room of a void log back. */
static void wipe(struct log_writer *writer)
{
    pthread_mutex_unlock(&writer->lock);
    files_close(&writer->files);
    folder_remove_outside(writer->files.folder, 0, 0);
    pthread_mutex_lock(&writer->lock);
}

static void finish(struct log_writer *writer)
{
    struct error error;

    pthread_mutex_unlock(&writer->lock);

    int result = files_finish(&writer->files, &error);

    pthread_mutex_lock(&writer->lock);
    if (result < 0)
        writer->status.fault = error;
}

static void *end_thread(struct log_writer *writer)
{
    writer->stopped_threads++;
    pthread_cond_signal(&writer->janitor_wakes);
    pthread_cond_signal(&writer->stopper_wakes);
    pthread_mutex_unlock(&writer->lock);
    return NULL;
}

static void *run_writer(void *data)
{
    struct log_writer *writer = data;

    pthread_mutex_lock(&writer->lock);
    for (;;) {
        enum writer_state state = writer->status.state;
        bool has_files = !writer->errand;

        if (has_files && state == WRITER_WRITING && has_work(writer))
            commit(writer);
        else if (has_files && state == WRITER_PAUSED && writer->files.segment_fd >= 0)
            wipe(writer);
        else if (has_files && !writer->sink)
            break;
        else if (!has_files || state != WRITER_PAUSED)
            pthread_cond_wait(&writer->writer_wakes, &writer->lock);
        else if (clock_now_ms() < writer->retry_at_ms)
            thread_wait_ms(&writer->writer_wakes, &writer->lock,
                           writer->retry_at_ms - clock_now_ms());
        else
            begin_anew(writer);
    }
    if (writer->status.state == WRITER_WRITING)
        finish(writer);
    return end_thread(writer);
}

static void void_log(struct log_writer *writer)
{
    struct error error;

    pthread_mutex_unlock(&writer->lock);

    /* After a crash, the head of an async log says by itself that it is not to be believed. */
    int result = folder_void(writer->files.folder, writer->files.syncs, &error);

    pthread_mutex_lock(&writer->lock);
    if (result == 0) {
        pause_writing(writer);
    } else {
        writer->status.fault = error;
        thread_wait_ms(&writer->janitor_wakes, &writer->lock, VOID_RETRY_MS);
    }
}

/* One at a time, so that a voiding never waits behind many. */
static void remove_segment(struct log_writer *writer)
{
    uint64_t number = writer->remove_from++;

    pthread_mutex_unlock(&writer->lock);
    folder_remove_range(writer->files.folder, number, number + 1);
    pthread_mutex_lock(&writer->lock);
}

static void *run_janitor(void *data)
{
    struct log_writer *writer = data;

    pthread_mutex_lock(&writer->lock);
    /* The writer's last commit may fail too. */
    while (!writer->stopped_threads || writer->status.state == WRITER_VOIDING) {
        if (writer->status.state == WRITER_VOIDING)
            void_log(writer);
        else if (writer->remove_from < writer->remove_to)
            remove_segment(writer);
        else
            pthread_cond_wait(&writer->janitor_wakes, &writer->lock);
    }
    return end_thread(writer);
}

static int spawn(struct log_writer *writer, void *(*run)(void *), struct error *error)
{
    pthread_t *thread = &writer->threads[writer->thread_count];

    if (thread_start(thread, run, writer, error) < 0)
        return -1;
    pthread_setname_np(*thread, "nal-log");
    writer->thread_count++;
    return 0;
}

struct log_writer *writer_start(const struct log_files *files, struct recorder_sink *sink,
                                int64_t timeout_ms, const struct error *fault, struct error *error)
{
    struct log_writer *writer = malloc(sizeof *writer);
    struct log_files own = *files;
    struct error ignored;

    if (!writer) {
        files_close(&own);
        close(own.folder);
        error_format(error, "out of memory");
        return NULL;
    }
    *writer = (struct log_writer){.files = own,
                                  .timeout_ms = timeout_ms,
                                  .lock = PTHREAD_MUTEX_INITIALIZER,
                                  .writer_wakes = PTHREAD_COND_INITIALIZER,
                                  .janitor_wakes = PTHREAD_COND_INITIALIZER,
                                  .stopper_wakes = PTHREAD_COND_INITIALIZER,
                                  .sink = sink,
                                  .status = {.generation = 1, .disk_bytes = files_size(files)},
                                  .began_ms = clock_now_ms()};
    if (fault) {
        writer->status.fault = *fault;
        writer->status.failures++;
        pause_writing(writer);
    }
    publish(writer);
    if (spawn(writer, run_writer, error) == 0 && spawn(writer, run_janitor, error) == 0)
        return writer;
    writer_stop(writer, &ignored);
    return NULL;
}

static void relieve_worker(struct log_writer *writer, int64_t now_ms)
{
    struct error error;

    if (!writer->errand || !writer->committing || writer->errand_replaced ||
        now_ms - writer->errand_began_ms <= ERRAND_MS_MAX)
        return;
    writer->no_errands_until_ms = now_ms + NO_ERRANDS_MS;
    writer->errand_replaced = writer->errand_ops->replace(writer->errand, &error) == 0;
}

int writer_stop(struct log_writer *writer, struct error *error)
{
    int64_t until_ms = clock_now_ms() + STOP_WAIT_MS;

    pthread_mutex_lock(&writer->lock);
    assert(LIST_EMPTY(&writer->tickets));
    writer->sink = NULL;
    pthread_cond_signal(&writer->writer_wakes);
    while (writer->stopped_threads < writer->thread_count && clock_now_ms() < until_ms) {
        thread_wait_ms(&writer->stopper_wakes, &writer->lock, STOP_LOOK_MS);
        relieve_worker(writer, clock_now_ms());
    }

    bool stuck = writer->stopped_threads < writer->thread_count;

    *error = writer->status.fault;
    pthread_mutex_unlock(&writer->lock);
    /* A thread that is stuck keeps the writer, and with it the folder's lock, until the exit. */
    if (stuck)
        return error_set(error, "the disk has not answered for %d s", STOP_WAIT_MS / 1000);
    for (size_t i = 0; i < writer->thread_count; i++)
        pthread_join(writer->threads[i], NULL);
    files_close(&writer->files);
    close(writer->files.folder);
    buffer_free(&writer->queue);
    buffer_free(&writer->batch);
    free(writer);
    return *error->text ? -1 : 0;
}

static void enqueue(struct log_writer *writer, const struct log_record *record)
{
    size_t before = buffer_length(&writer->queue);

    if (record)
        log_record_put(&writer->queue, record);
    if (!record || writer->queue.failed)
        fail(writer, "out of memory");
    else if (buffer_length(&writer->queue) > QUEUE_MAX)
        fail(writer, "the disk is too slow: 512 MB wait to be written");
    else
        writer->status.queued_bytes += buffer_length(&writer->queue) - before;
    if (buffer_length(&writer->queue) > CONGESTED_BYTES)
        publish(writer);
}

/* Lets go of the lock first, so that the writer need not wait for it as soon as it runs. */
static void unlock_and_wake(struct log_writer *writer)
{
    bool wakes = !writer->committing && !writer->errand && has_work(writer);

    pthread_mutex_unlock(&writer->lock);
    if (wakes)
        pthread_cond_signal(&writer->writer_wakes);
}

void writer_append(struct log_writer *writer, const struct log_record *record)
{
    pthread_mutex_lock(&writer->lock);
    if (writer->status.state == WRITER_WRITING)
        enqueue(writer, record);
    unlock_and_wake(writer);
}

static bool run_errand(void *data)
{
    struct log_writer *writer = data;

    pthread_mutex_lock(&writer->lock);
    writer->errand_began_ms = clock_now_ms();
    if (writer->status.state == WRITER_WRITING)
        commit(writer);

    bool replaced = writer->errand_replaced;

    writer->errand = NULL;
    writer->errand_replaced = false;
    if (has_work(writer) || writer->status.state != WRITER_WRITING || !writer->sink)
        pthread_cond_signal(&writer->writer_wakes);
    pthread_mutex_unlock(&writer->lock);
    return !replaced;
}

static void offer_errand(struct log_writer *writer, struct recorder_errand *errand,
                         const struct engine_recorder_ops *ops)
{
    if (!errand || writer->errand || writer->committing || writer->files.syncs ||
        writer->status.state != WRITER_WRITING ||
        writer->watched_ms < writer->no_errands_until_ms ||
        buffer_length(&writer->queue) > ERRAND_BYTES_MAX)
        return;
    *errand = (struct recorder_errand){run_errand, writer};
    writer->errand = errand;
    writer->errand_ops = ops;
}

void writer_append_piece(struct log_writer *writer, const struct log_record *record,
                         const struct recorder_piece *piece, struct writer_ticket *ticket)
{
    pthread_mutex_lock(&writer->lock);
    if (piece->generation != writer->status.generation || writer->status.state == WRITER_PAUSED) {
        /* The log that it was made for is void, so nothing can be restored without it. */
        ticket->ops->confirm(ticket->recorder, piece->position);
    } else {
        if (writer->status.state == WRITER_WRITING)
            enqueue(writer, record);
        if (!ticket->waits)
            LIST_INSERT_HEAD(&writer->tickets, ticket, link);
        ticket->waits = true;
        ticket->queued = piece->position;
        offer_errand(writer, piece->errand, ticket->ops);
    }
    unlock_and_wake(writer);
}

void writer_forget(struct log_writer *writer, struct writer_ticket *ticket)
{
    pthread_mutex_lock(&writer->lock);
    if (ticket->waits)
        LIST_REMOVE(ticket, link);
    *ticket = (struct writer_ticket){0};
    pthread_mutex_unlock(&writer->lock);
}

void writer_mark(struct log_writer *writer)
{
    pthread_mutex_lock(&writer->lock);
    writer->wants_mark = writer->status.state == WRITER_WRITING;
    pthread_cond_signal(&writer->writer_wakes);
    pthread_mutex_unlock(&writer->lock);
}

void writer_release(struct log_writer *writer)
{
    pthread_mutex_lock(&writer->lock);
    writer->wants_release = writer->status.releasing = writer->status.state == WRITER_WRITING;
    pthread_cond_signal(&writer->writer_wakes);
    pthread_mutex_unlock(&writer->lock);
}

void writer_watch(struct log_writer *writer, struct writer_status *status)
{
    int64_t now_ms = clock_now_ms();
    struct error late;

    pthread_mutex_lock(&writer->lock);
    if (writer->committing || writer->status.state == WRITER_VOIDING)
        writer->waited_ms += MIN(now_ms - writer->watched_ms, WATCH_GAP_MAX_MS);
    writer->watched_ms = now_ms;
    relieve_worker(writer, now_ms);
    if (writer->committing && writer->waited_ms > writer->timeout_ms) {
        error_format(&late, "the disk is too slow: a write has taken over %" PRId64 " ms",
                     writer->timeout_ms);
        fail(writer, late.text);
    }
    writer->status.stuck =
        writer->status.state == WRITER_VOIDING && writer->waited_ms > writer->timeout_ms;
    *status = writer->status;
    pthread_mutex_unlock(&writer->lock);
}
