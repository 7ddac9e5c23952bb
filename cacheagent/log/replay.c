/* Builds block sets from the records of a log. Each gets its pieces as one stream of version 2. */
#include <inttypes.h>
#include <sys/param.h>

#include "cacheagent/log/internal.h"
#include "cacheagent/log/reader.h"
#include "cacheagent/stream/encoder.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/quantity.h"

/* The store logs an item whole if its life is extended in its last 30 s, and else only the
 * extension. A replay that falls nearly that far behind the log's clock may let an item expire
 * before it reads the extension. The item would stay in the log, where no delete could reach it. */
#define LAG_MS_MAX 20000

struct replay {
    struct change_log *log;
    const struct change_log_start *start;
    int64_t least_lead_ms; /* of this host's clock over the log's, so far */
    bool fatal;
};

/* No block set is served yet, so the worker is never in a long turn for long. */
static int import(struct engine_block_set *set, struct span bytes, struct error *error)
{
    enum engine_progress progress;

    if (set->ops->import(set, bytes, error) < 0)
        return -1;
    do
        progress = set->ops->import_reached(set, IMPORT_APPLIED, error);
    while (progress == ENGINE_PENDING);
    return progress == ENGINE_FAILED ? -1 : 0;
}

/* The stream's clock starts at its first piece, and the checkpoints move it on. Items thus expire
 * in the order in which they did, and one whose life was extended is still there when its extension
 * comes. */
static int import_begin(struct engine_block_set *set, const struct log_record *record,
                        int64_t clock_ms, struct error *error)
{
    struct stream_checkpoint checkpoint = {
        .now_ms = clock_ms, .next_cas = record->first_cas, .flush_ms = ITEM_NEVER};
    struct buffer begin = {0};
    uint64_t sum = encode_begin_2(&begin, clock_ms, record->first_cas, 0);

    encode_checkpoint(&begin, STREAM_CHECKPOINT, &checkpoint, NULL, 0, sum);

    int result =
        begin.failed ? error_set(error, "out of memory") : import(set, buffer_span(&begin), error);

    buffer_free(&begin);
    return result;
}

static void drop(struct logged_set *logged)
{
    if (logged->set)
        logged->set->ops->drop(logged->set);
    logged->set = NULL;
}

static void give_up(struct logged_set *logged, const struct error *error)
{
    log_warning("block set %" PRIu32 " is not restored from the log: %s", logged->index,
                error->text);
    drop(logged);
    logged->failed = true;
}

static int apply_piece(struct replay *replay, struct logged_set *logged,
                       const struct log_record *record, int64_t clock_ms, struct error *error)
{
    bool begins = !logged->set;

    if (logged->failed)
        return 0;
    if (begins && !(logged->set = replay->start->open(logged->index, replay->start->data, error))) {
        replay->fatal = true;
        return -1;
    }
    if ((begins && import_begin(logged->set, record, clock_ms, error) < 0) ||
        import(logged->set, record->bytes, error) < 0)
        give_up(logged, error);
    return 0;
}

static int apply(const struct log_record *record, int64_t clock_ms, void *data, struct error *error)
{
    struct replay *replay = data;
    struct change_log *log = replay->log;
    int64_t lead_ms = clock_now_ms() - clock_ms;
    struct logged_set *logged;

    replay->least_lead_ms = MIN(replay->least_lead_ms, lead_ms);
    log->lagged |= lead_ms - replay->least_lead_ms > LAG_MS_MAX;
    if (record->type == LOG_RECORD_VIEW) {
        buffer_free(&log->view);
        buffer_append(&log->view, record->bytes);
        if (replay->start->read_view)
            replay->start->read_view(record->bytes, replay->start->data);
        return 0;
    }
    if (record->index >= log->block_sets)
        return error_set(error, "block set %" PRIu32 " is not of this pool", record->index);
    if (!(logged = sets_find_or_add(log, record->index)))
        return error_set(error, "out of memory");
    if (record->type == LOG_RECORD_PIECE)
        return apply_piece(replay, logged, record, clock_ms, error);
    if (record->type == LOG_RECORD_ENTRY) {
        logged->entry = record->entry;
    } else {
        drop(logged);
        logged->failed = false;
    }
    return 0;
}

static void forget_all(struct change_log *log)
{
    for (struct logged_set *each = TAILQ_FIRST(&log->all); each;
         each = TAILQ_NEXT(each, siblings)) {
        drop(each);
        each->entry = (struct restore_entry){0};
    }
    buffer_free(&log->view);
}

static void report(const struct change_log *log, const struct log_reader *reader, int64_t took_us)
{
    log_info("read %.1f MB of the log in %s in %.3f s; it was last written %" PRId64 " s ago",
             (double)reader->bytes / MIB, log->settings.dir, (double)took_us / 1e6,
             reader->down_ms / 1000);
    if (reader->trust == RESTORE_LOSSY)
        log_warning("the host went down while the log was open, so it may have old values; "
                    "log_after_crash accepts them");
    else if (reader->torn_bytes)
        log_warning("the log ends in a torn write of %" PRIu64 " bytes, which is left out; none "
                    "of it was acknowledged",
                    reader->torn_bytes);
}

int replay_read(struct change_log *log, const struct change_log_start *start,
                struct log_files *files, struct error *error)
{
    struct replay replay = {log, start, INT64_MAX, false};
    struct log_reader reader = {.accepts_old = log->settings.after_crash == LOG_CRASH_ACCEPT_OLD,
                                .apply = apply,
                                .data = &replay};
    int64_t began_us = clock_now_us();
    int result = reader_read(&reader, files, error);

    if (result < 0) {
        forget_all(log);
        if (replay.fatal)
            return -1;
        log->status.dropped = *error;
        log_warning("the log in %s is dropped, and its items will miss: %s", log->settings.dir,
                    error->text);
    }
    if (result <= 0)
        return 0;
    report(log, &reader, clock_now_us() - began_us);
    log->status.lossy = reader.trust == RESTORE_LOSSY;
    /* The node may have acknowledged a later view. */
    if (log->status.lossy)
        buffer_free(&log->view);
    return !log->status.lossy;
}

static void conclude(struct logged_set *logged, bool resumed)
{
    struct change_log *log = logged->log;
    struct engine_block_set *set = logged->set;
    uint64_t load[LOAD_COUNT];
    struct error error;

    sets_attach(logged, !resumed || log->lagged);
    if (!logged->set) {
        set->ops->drop(set);
    } else if (log->ops->conclude(set, clock_now_ms() + log->sink.clock_offset_ms,
                                  !log->status.lossy, &error) < 0) {
        give_up(logged, &error);
    } else {
        set->ops->report(set, load);
        log->status.restored_items += load[LOAD_ITEMS];
    }
}

void replay_conclude(struct change_log *log, bool resumed)
{
    struct logged_set *each;

    /* First, so that what is not wanted takes no room from the rest. */
    TAILQ_FOREACH(each, &log->all, siblings)
    if (!restore_has_items(&each->entry))
        drop(each);
    TAILQ_FOREACH(each, &log->all, siblings)
    {
        if (each->set)
            conclude(each, resumed);
        if (!each->set && restore_has_items(&each->entry))
            each->entry = (struct restore_entry){0};
        if (!each->set)
            sets_append(log, &(struct log_record){.type = LOG_RECORD_CLEAR, .index = each->index});
        each->kept = each->entry.role != LOG_ROLE_NONE;
        log->status.kept += each->kept;
        sets_declare(each);
    }
    if (!resumed && buffer_length(&log->view))
        sets_append(
            log, &(struct log_record){.type = LOG_RECORD_VIEW, .bytes = buffer_span(&log->view)});
}
