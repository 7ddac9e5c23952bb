#include "cacheagent/engine/memcached/import.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/memcached/flush.h"
#include "cacheagent/engine/memcached/import_count.h"
#include "cacheagent/engine/memcached/meta_get.h"
#include "cacheagent/stream/decoder.h"
#include "common/clock.h"

/* Times to live are rounded down to seconds, after adding this much for the time in transit. */
#define ROUNDING_MS 100
/* memcached reads a larger time to live as a Unix time. */
#define RELATIVE_TTL_MAX (30 * 24 * 3600)
/* A delayed flush_all that was sent to every address comes due on all nodes within this. */
#define SAME_FLUSH_MS 2000

struct importer {
    struct job *job;
    struct backend_connection backend;
    struct decoder decoder;
    bool writing;      /* this import has set the record's `writing` */
    bool unanswered;   /* memcached may yet carry out commands of ours */
    int64_t offset_ms; /* from the writer's clock to ours, by the quickest frame */
    int64_t dated_ms;  /* when memcached's clock showed `date_s` */
    uint64_t date_s;
    struct import_count count;
    /* As they were when the block set was last clean. */
    uint64_t evictions;
    struct admin_flushes flushes;
};

/* Needs the lock. */
static void stop_writing(struct importer *import)
{
    assert(state_lock_held);
    if (import->writing)
        import->job->record->writing = import->writing = false;
    state_broadcast(import->job->state);
}

/*
 * Has the block set purged, and waits for that. Even one that was never here may have keys, which a
 * client sent to the wrong address after an error. Their old values would be served once the block
 * set started.
 */
static int await_clean(struct importer *import, struct error *error)
{
    struct job *job = import->job;
    struct memcached_state *state = job->state;

    state_lock(state);

    uint64_t failed_purges = state->failed_purges;
    int result = job_check(job, error);

    if (result == 0) {
        job->record->dirty = job->record->counted_by_import = true;
        job->record->items = job->record->bytes = 0;
        stop_writing(import);
    }
    while (result == 0 && job->record->dirty) {
        state_wait(state);
        result = state->failed_purges == failed_purges
                     ? job_check(job, error)
                     : error_set(error, "%s", state->purge_failure.text);
    }
    if (result == 0)
        job->record->writing = import->writing = true;
    state_unlock(state);
    return result;
}

static int start_afresh(struct importer *import, struct error *error)
{
    struct admin_stats stats;

    if (await_clean(import, error) < 0 || admin_read_stats(&import->backend, &stats, error) < 0)
        return -1;
    import->date_s = stats.time;
    import->dated_ms = clock_now_ms();
    import->evictions = stats.evictions;
    import_count_begin(&import->count);
    return admin_read_flushes(&import->backend, &import->flushes, error);
}

/*
 * Once the job is abandoned, the block set may have been opened again, so its record is left alone.
 */
static void publish_count(struct importer *import)
{
    struct import_count *count = &import->count;
    struct job *job = import->job;

    job->state->own[LOAD_REQUESTS] += count->hits + count->misses;
    job->state->own[LOAD_HITS] += count->hits;
    job->state->own[LOAD_MISSES] += count->misses;
    count->hits = count->misses = 0;
    state_lock(job->state);
    if (!job->abandoned) {
        job->record->items = (double)MAX(count->items, 0);
        job->record->bytes = (double)MAX(count->bytes, 0);
    }
    state_unlock(job->state);
}

static int await_applied(struct importer *import, struct error *error)
{
    int result = backend_await_quiet(&import->backend, import_count_reply, &import->count, error);

    import->unanswered = import->backend.fd < 0;
    publish_count(import);
    return result;
}

/*
 * The time to live as memcached takes it, where 0 means for ever. It is negative if it has run out.
 */
static int64_t ttl_of(const struct importer *import, const struct item *item)
{
    if (item->expires_ms == ITEM_NEVER)
        return 0;

    int64_t now_ms = clock_now_ms();
    int64_t seconds = (item->expires_ms + import->offset_ms - now_ms + ROUNDING_MS) / 1000;

    if (seconds <= RELATIVE_TTL_MAX)
        return seconds > 0 ? seconds : -1;
    return MIN(INT32_MAX, (int64_t)import->date_s + (now_ms - import->dated_ms) / 1000 + seconds);
}

/* An item that is not where the hash puts it could never be found again, to move or purge it. */
static int check_key(const struct importer *import, struct span key, struct error *error)
{
    const struct memcached_state *state = import->job->state;

    if (key.length == 0 || key.length > NAL_KEY_MAX)
        return error_set(error, "a malformed key");

    uint32_t block_set = key_mapping_block_set(state->mapping, key);

    if (block_set == import->job->record->index)
        return 0;
    return error_set(error,
                     "by client_hash = %s, its key '%.*s' belongs at %s%s; set client_hash to what "
                     "the clients use",
                     client_hash_names[state->settings.hash.client_hash], (int)key.length, key.data,
                     address_text(nal_pool_address(&state->pool, block_set)).text,
                     key_mapping_hint(state->mapping, key));
}

static int apply_change(struct importer *import, const struct stream_frame *frame,
                        struct error *error)
{
    const struct item *item = &frame->item;
    struct backend_connection *backend = &import->backend;
    bool gone = frame->type == STREAM_REMOVE || item->marks & (ITEM_STALE | ITEM_TOKEN_SENT);
    int64_t ttl = gone ? -1 : ttl_of(import, item);

    if (check_key(import, item->key, error) < 0)
        return -1;
    if (!backend_can_name(item->key))
        return 0;
    import->job->state->own[LOAD_REQUESTS]++;
    if (ttl < 0) {
        import_count_change(&import->count, backend, item->key, -1);
        backend_begin_command(backend, "md", item->key, -1);
        buffer_append(&backend->out, SPAN(" q\r\n"));
    } else if (frame->type == STREAM_AMEND) {
        backend_begin_command(backend, "mg", item->key, -1);
        buffer_printf(&backend->out, " q T%" PRId64 "\r\n", ttl);
    } else {
        import_count_change(&import->count, backend, item->key, (int64_t)item->value.length);
        backend_begin_command(backend, "ms", item->key, (int64_t)item->value.length);
        buffer_printf(&backend->out, " q T%" PRId64 " F%" PRIu32 "\r\n", ttl, item->flags);
        buffer_append(&backend->out, item->value);
        buffer_append(&backend->out, SPAN("\r\n"));
    }
    return 0;
}

/* memcached can flush only all of its block sets, so it must be about to do that anyway. */
static int check_coming_flush(struct importer *import, int64_t flush_ms, struct error *error)
{
    int64_t left_ms = flush_ms + import->offset_ms - clock_now_ms();
    struct admin_flushes flushes;

    if (await_applied(import, error) < 0 ||
        admin_read_flushes(&import->backend, &flushes, error) < 0)
        return -1;

    uint64_t own_s = flush_due_in_s(&flushes);

    if (own_s && llabs((int64_t)own_s * 1000 - left_ms) <= SAME_FLUSH_MS)
        return 0;
    return error_set(error, "a delayed flush_all is due in %" PRId64 " s; move it after that",
                     left_ms / 1000);
}

static int apply(struct stream_frame *frame, void *data, struct error *error)
{
    struct importer *import = data;
    int64_t flush_ms = frame->checkpoint.flush_ms;

    switch (frame->type) {
    case STREAM_BEGIN:
        import->offset_ms = import->job->stamp_ms - frame->time_ms;
        return 0;
    case STREAM_CLOCK:
        import->offset_ms = MIN(import->offset_ms, clock_now_ms() - frame->time_ms);
        return 0;
    case STREAM_FLUSH:
        return await_applied(import, error) < 0 ? -1 : start_afresh(import, error);
    case STREAM_CHECKPOINT:
        return 0;
    case STREAM_END:
        return flush_ms == ITEM_NEVER ? 0 : check_coming_flush(import, flush_ms, error);
    default:
        return apply_change(import, frame, error);
    }
}

/* Waits until the queue has bytes, and then swaps it with the empty `bytes`. */
static int take(struct job *job, struct buffer *bytes, struct error *error)
{
    struct buffer empty = *bytes;
    int result;

    state_lock(job->state);
    job->caught_up = true;
    while ((result = job_check(job, error)) == 0 && !buffer_length(&job->queue))
        state_wait(job->state);
    job->caught_up = false;
    *bytes = job->queue;
    job->queue = empty;
    state_unlock(job->state);
    return result;
}

static int apply_stream(struct importer *import, struct error *error)
{
    struct buffer bytes = {0};
    bool good = true;

    while (good && import->decoder.stage != DECODER_ENDED) {
        good = take(import->job, &bytes, error) == 0 &&
               decoder_read(&import->decoder, buffer_span(&bytes), error) == 0 &&
               await_applied(import, error) == 0;
        buffer_consume(&bytes, buffer_length(&bytes));
    }
    buffer_free(&bytes);
    return good ? 0 : -1;
}

/*
 * The running count is exact unless memcached has lost items. In that case a sample is read back.
 */
static int count_kept(struct importer *import, struct error *error)
{
    struct admin_flushes flushes;
    struct admin_stats stats;

    if (admin_read_stats(&import->backend, &stats, error) < 0 ||
        admin_read_flushes(&import->backend, &flushes, error) < 0)
        return -1;
    if (!import->count.refused && stats.evictions == import->evictions &&
        !flush_came_between(&import->flushes, &flushes))
        return 0;
    if (import_count_read_back(&import->count, &import->backend, error) < 0)
        return -1;
    publish_count(import);
    return 0;
}

static int run(struct job *job, struct error *error)
{
    struct importer import = {
        .job = job,
        .decoder = {.apply = apply, .data = &import, .item_max = META_GET_VALUE_MAX},
    };
    bool done =
        reserved_borrow(&job->state->reserved, RESERVED_FOR_MOVE, &import.backend, error) == 0 &&
        start_afresh(&import, error) == 0 && apply_stream(&import, error) == 0 &&
        count_kept(&import, error) == 0;

    backend_discard_unsent(&import.backend);
    reserved_return(&job->state->reserved, &import.backend);
    import_count_free(&import.count);
    decoder_free(&import.decoder);
    state_lock(job->state);
    if (import.unanswered)
        state_fail(job->state, error);
    stop_writing(&import);
    state_unlock(job->state);
    return done ? 0 : -1;
}

struct job *import_job_begin(struct memcached_state *state, struct block_set_record *record,
                             struct error *error)
{
    struct job *job = job_start(state, record, run, error);

    if (job)
        job->stamp_ms = clock_now_ms();
    return job;
}

int import_job_write(struct job *job, struct span bytes, struct error *error)
{
    assert(state_lock_held);
    buffer_append(&job->queue, bytes);
    if (job->caught_up)
        state_broadcast(job->state);
    return job_check(job, error);
}

enum engine_progress import_job_reached(const struct job *job, enum import_mark mark,
                                        struct error *error)
{
    size_t queued = buffer_length(&job->queue);

    if (job_check(job, error) < 0)
        return ENGINE_FAILED;
    if (job->outcome == ENGINE_DONE)
        return queued ? error_set(error, "the stream goes on past its end") : ENGINE_DONE;
    if (mark == IMPORT_HAS_ROOM)
        return queued < JOB_QUEUE_BYTES ? ENGINE_DONE : ENGINE_PENDING;
    if (queued || !job->caught_up)
        return ENGINE_PENDING;
    return mark == IMPORT_APPLIED ? ENGINE_DONE : error_set(error, "the stream is cut short");
}
