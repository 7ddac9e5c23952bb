/* The block sets of a log: following them, and noting what the node is to each. */
#include <assert.h>
#include <stdlib.h>

#include "cacheagent/log/internal.h"
#include "common/clock.h"

struct logged_set *sets_find_or_add(struct change_log *log, uint32_t index)
{
    assert(index < log->block_sets);

    struct logged_set *logged = log->by_index[index];

    if (logged || !(logged = malloc(sizeof *logged)))
        return logged;
    *logged = (struct logged_set){.log = log, .index = index};
    TAILQ_INSERT_TAIL(&log->all, logged, siblings);
    return log->by_index[index] = logged;
}

void sets_append(struct change_log *log, const struct log_record *record)
{
    writer_append(log->writer, record);
}

/* An entry that may be outdated must not be found in a log that is itself exact. */
void sets_declare(struct logged_set *logged)
{
    struct log_record record = {.type = LOG_RECORD_ENTRY, .index = logged->index};

    if (!logged->kept || !logged->log->status.lossy)
        record.entry = logged->entry;
    sets_append(logged->log, &record);
}

static void clear(struct logged_set *logged)
{
    sets_append(logged->log,
                &(struct log_record){.type = LOG_RECORD_CLEAR, .index = logged->index});
}

static void stop_lingering(struct logged_set *logged)
{
    if (logged->lingers_until_ms)
        TAILQ_REMOVE(&logged->log->lingering, logged, linger_link);
    logged->lingers_until_ms = 0;
}

static void set_entry(struct logged_set *logged, struct restore_entry entry)
{
    stop_lingering(logged);
    logged->entry = entry;
    sets_declare(logged);
}

/* A move's target says "taken" before its own log has the take-over. Were both killed just then,
 * with the source's items already cleared, neither could restore the block set. So a source's entry
 * and items stay in its log for as long as the target's log may take. */
static void linger(struct logged_set *logged)
{
    if (logged->lingers_until_ms)
        return;
    logged->lingers_until_ms = clock_now_ms() + (int64_t)logged->log->settings.timeout_ms;
    TAILQ_INSERT_TAIL(&logged->log->lingering, logged, linger_link);
}

void sets_end_lingering(struct change_log *log, int64_t now_ms)
{
    for (struct logged_set *first;
         (first = TAILQ_FIRST(&log->lingering)) && first->lingers_until_ms <= now_ms;) {
        set_entry(first, (struct restore_entry){0});
        if (!first->set)
            clear(first);
    }
}

void sets_rewind(struct logged_set *logged)
{
    logged->log->ops->rewind(logged->ticket.recorder);
    if (!logged->in_snapshots)
        TAILQ_INSERT_TAIL(&logged->log->snapshots, logged, snapshot_link);
    logged->in_snapshots = true;
}

void sets_end_snapshot(struct logged_set *logged)
{
    if (logged->in_snapshots)
        TAILQ_REMOVE(&logged->log->snapshots, logged, snapshot_link);
    logged->log->status.unlogged -= logged->unlogged;
    logged->in_snapshots = logged->unlogged = false;
}

void sets_on_piece(void *data, const struct recorder_piece *piece)
{
    struct logged_set *logged = data;
    struct log_record record = {.type = LOG_RECORD_PIECE,
                                .index = logged->index,
                                .first_cas = piece->first_cas,
                                .bytes = piece->frames};

    writer_append_piece(logged->log->writer, piece->frames.length ? &record : NULL, piece,
                        &logged->ticket);
}

void sets_on_ended(void *data)
{
    struct logged_set *logged = data;

    writer_forget(logged->log->writer, &logged->ticket);
    sets_end_snapshot(logged);
    logged->set = NULL;
    if (logged->log->closing)
        return;
    if (logged->entry.role == LOG_ROLE_SOURCE) {
        linger(logged);
        return;
    }
    if (logged->entry.role == LOG_ROLE_OWNER)
        set_entry(logged, (struct restore_entry){0});
    clear(logged);
}

/* For a block set with items that the log lacks. Changes are recorded meanwhile, so a restart
 * before the snapshot's end gives misses and no old value. */
static void begin_first_snapshot(struct logged_set *logged)
{
    sets_rewind(logged);
    logged->log->status.unlogged += !logged->unlogged;
    logged->unlogged = true;
}

void sets_attach(struct logged_set *logged, bool clears)
{
    struct change_log *log = logged->log;
    uint64_t load[LOAD_COUNT];
    struct error error;

    if (clears)
        clear(logged);
    logged->ticket.ops = log->ops;
    logged->ticket.recorder = log->ops->begin(logged->set, &log->sink, logged, &error);
    if (!logged->ticket.recorder) {
        /* With no piece left in the log, nothing of this block set can be restored. */
        clear(logged);
        sets_append(log, NULL);
        logged->set = NULL;
        return;
    }
    logged->set->ops->report(logged->set, load);
    /* What was evicted while the log was read is still in the log. A delete of such a key would
     * find nothing to record, and a later start would bring the old value back. */
    if (!clears && load[LOAD_EVICTIONS])
        clear(logged);
    if ((clears || load[LOAD_EVICTIONS]) && load[LOAD_ITEMS])
        begin_first_snapshot(logged);
}

void change_log_follow(struct change_log *log, uint32_t index, struct engine_block_set *set)
{
    struct logged_set *logged = sets_find_or_add(log, index);

    if (!logged || logged->set == set)
        return;
    assert(!logged->kept);
    if (logged->set)
        log->ops->end(logged->ticket.recorder);
    if (restore_has_items(&logged->entry))
        set_entry(logged, (struct restore_entry){0});
    logged->set = set;
    sets_attach(logged, true);
}

void change_log_note_copy(struct change_log *log, uint32_t index)
{
    struct logged_set *logged = log->by_index[index];

    if (!logged || !logged->set)
        return;
    begin_first_snapshot(logged);
    /* A move waits for it, so it goes before a compaction's. */
    TAILQ_REMOVE(&log->snapshots, logged, snapshot_link);
    TAILQ_INSERT_HEAD(&log->snapshots, logged, snapshot_link);
}

static bool is_same(const struct restore_entry *a, const struct restore_entry *b)
{
    return a->role == b->role && a->incarnation == b->incarnation && a->epoch == b->epoch &&
           a->new_epoch == b->new_epoch;
}

void change_log_note(struct change_log *log, uint32_t index, const struct restore_entry *entry,
                     bool waits)
{
    struct logged_set *logged = log->by_index[index];

    if (!logged || logged->kept)
        return;
    /* The recorder may still have a move's last changes. Were the take-over logged first and the
     * agent killed in between, the block set would be restored with the values before them. */
    if (logged->entry.role == LOG_ROLE_TARGET && restore_has_items(entry) && logged->set)
        log->ops->barrier(logged->ticket.recorder);
    if (logged->entry.role == LOG_ROLE_SOURCE && entry->role == LOG_ROLE_NONE)
        linger(logged);
    else if (!is_same(&logged->entry, entry))
        set_entry(logged, *entry);
    if (waits && logged->set)
        log->ops->barrier(logged->ticket.recorder);
}

void change_log_visit_kept(const struct change_log *log, change_log_visit_fn *visit, void *data)
{
    for (const struct logged_set *each = TAILQ_FIRST(&log->all); each;
         each = TAILQ_NEXT(each, siblings))
        if (each->kept)
            visit(each->index, &each->entry, data);
}

struct engine_block_set *change_log_take(struct change_log *log, uint32_t index, uint64_t epoch)
{
    struct logged_set *logged = log->by_index[index];

    if (!logged || !logged->kept)
        return NULL;
    logged->kept = false;
    log->status.kept--;

    bool ordered = restore_is_ordered(&logged->entry, epoch);

    /* The log has no entry of a lossy block set, so whichever is noted next must be written. */
    if (!ordered || log->status.lossy)
        set_entry(logged, (struct restore_entry){0});
    if (ordered)
        return logged->set;
    if (logged->set)
        logged->set->ops->drop(logged->set);
    return NULL;
}

size_t change_log_discard(struct change_log *log)
{
    size_t count = 0;

    for (struct logged_set *each = TAILQ_FIRST(&log->all); each && log->status.kept;
         each = TAILQ_NEXT(each, siblings)) {
        count += each->kept && each->set;
        change_log_take(log, each->index, 0);
    }
    return count;
}
