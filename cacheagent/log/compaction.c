/*
 * Compaction writes every block set's items into the log again, among the changes that go on
 * meanwhile, and then removes the segments that came before.
 *
 * With items that take S bytes, it begins when the log has 2.5 S. The snapshot gets twice as much
 * room as the changes, so it ends under any load, with the log at 4 S at most, and leaves 1.5 S.
 */
#include <sys/param.h>

#include "cacheagent/log/internal.h"

#define SLICE_BYTES (64 << 10)
/* The control thread has other work, so a step ends after so many slices. */
#define SLICES_PER_STEP 16
#define BYTES_PER_MS_MIN (64 << 10)
#define CREDIT_PER_BYTE_CHANGED 2
#define CREDIT_MAX (32 << 20)
/* No snapshot is taken while so much waits for the disk. */
#define BACKLOG_MAX (8 << 20)
/* What an item's frame has beyond its record in memory, and about what a block set has. */
#define ITEM_EXTRA_BYTES 20
#define SET_EXTRA_BYTES 800

void compaction_restate(struct change_log *log, bool unlogged)
{
    if (buffer_length(&log->view))
        sets_append(
            log, &(struct log_record){.type = LOG_RECORD_VIEW, .bytes = buffer_span(&log->view)});
    for (struct logged_set *each = TAILQ_FIRST(&log->all); each;
         each = TAILQ_NEXT(each, siblings)) {
        if (each->entry.role != LOG_ROLE_NONE)
            sets_declare(each);
        if (!each->set)
            continue;
        sets_rewind(each);
        log->status.unlogged += unlogged && !each->unlogged;
        each->unlogged |= unlogged;
    }
}

static uint64_t live_bytes(const struct change_log *log)
{
    uint64_t bytes = 0, load[LOAD_COUNT];

    for (const struct logged_set *each = TAILQ_FIRST(&log->all); each;
         each = TAILQ_NEXT(each, siblings)) {
        if (!each->set)
            continue;
        each->set->ops->report(each->set, load);
        bytes += load[LOAD_BYTES] + ITEM_EXTRA_BYTES * load[LOAD_ITEMS] + SET_EXTRA_BYTES;
    }
    return bytes;
}

/* Under a tight limit it begins sooner, but never again before the log has grown by a segment. */
static bool is_due(struct change_log *log)
{
    uint64_t size = log->status.writer.disk_bytes, limit = log->status.limit;
    uint64_t segment = files_segment_size(limit), written = log->status.writer.written_bytes;

    if (log->status.writer.releasing || written < log->weighed_bytes + segment)
        return false;
    log->weighed_bytes = written;

    uint64_t live = live_bytes(log);

    return size >= live * 5 / 2 + 2 * segment || size + live * 3 / 2 + 3 * segment >= limit;
}

static void earn_credit(struct change_log *log, int64_t now_ms)
{
    uint64_t queued = log->status.writer.queued_bytes;
    int64_t changed = (int64_t)(queued - MIN(queued, log->paced_bytes));

    log->credit += MAX(CREDIT_PER_BYTE_CHANGED * changed,
                       MIN(now_ms - log->paced_ms, SLICES_PER_STEP) * BYTES_PER_MS_MIN);
    /* Until a block set is in the log at all, its snapshot is not paced. */
    if (log->status.unlogged)
        log->credit = CREDIT_MAX;
    log->credit = MIN(log->credit, TAILQ_EMPTY(&log->snapshots) ? 0 : CREDIT_MAX);
    log->paced_bytes = queued;
    log->paced_ms = now_ms;
}

static void take_slices(struct change_log *log)
{
    const struct writer_status *writer = &log->status.writer;
    uint64_t done = 0;

    if (writer->queued_bytes - writer->settled_bytes > BACKLOG_MAX)
        return;
    /* An empty block set costs little, so thousands of them are done in a few steps. */
    for (uint64_t cost = 0; cost < SLICES_PER_STEP * SLICE_BYTES && (int64_t)done < log->credit &&
                            !TAILQ_EMPTY(&log->snapshots);) {
        struct logged_set *first = TAILQ_FIRST(&log->snapshots);
        uint64_t before = done;

        if (log->ops->snapshot(first->ticket.recorder, SLICE_BYTES, &done))
            sets_end_snapshot(first);
        else if (done == before)
            break;
        cost += MAX(done - before, SLICE_BYTES / SLICES_PER_STEP);
    }
    log->credit -= (int64_t)done;
    log->paced_bytes += done;
}

bool compaction_step(struct change_log *log, int64_t now_ms)
{
    if (log->status.writer.state != WRITER_WRITING) {
        log->compacting = false;
        return false;
    }
    if (!log->compacting && is_due(log)) {
        log->compacting = true;
        writer_mark(log->writer);
        compaction_restate(log, false);
    }
    earn_credit(log, now_ms);
    take_slices(log);
    if (log->compacting && TAILQ_EMPTY(&log->snapshots)) {
        log->compacting = false;
        log->weighed_bytes = log->status.writer.queued_bytes + SLICES_PER_STEP * SLICE_BYTES;
        log->status.compactions++;
        writer_release(log->writer);
    }
    return !TAILQ_EMPTY(&log->snapshots);
}
