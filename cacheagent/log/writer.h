/*
 * The log's queue, and the two threads that stand between it and the disk. The *writer* commits all
 * that has been queued since its last commit, and then confirms it. The *janitor* removes files, so
 * it can still act while the writer is stuck. One lock guards the queue. It is never held across a
 * call to the disk, so no call here waits for one, except writer_stop. It is taken under a worker's
 * lock, never the other way round. A short commit that needs no sync is left to the worker that
 * asks for it, as an errand (engine/recorder_ops.h).
 *
 *     WRITING --a write fails or is late--> VOIDING --the head is gone--> PAUSED
 *        ^----------------------a new, empty log is begun----------------------'
 *
 * Replies stay held while VOIDING. Were one sent before the head is gone, and the agent then
 * killed, the log would be restored without that write.
 */
#ifndef NAL_LOG_WRITER_H
#define NAL_LOG_WRITER_H

#include <sys/queue.h>

#include "cacheagent/engine/recorder_ops.h"
#include "cacheagent/log/files.h"

enum writer_state {
    WRITER_WRITING,
    WRITER_VOIDING,
    WRITER_PAUSED,
};

/* A recorder's place in the queue. The caller sets the first two fields and zeroes the rest. */
struct writer_ticket {
    const struct engine_recorder_ops *ops;
    struct engine_recorder *recorder;
    bool waits;
    uint64_t queued;     /* the position of its last piece */
    uint64_t committing; /* and of the last in the commit under way, or 0 */
    LIST_ENTRY(writer_ticket) link;
};

struct writer_status {
    enum writer_state state;
    uint64_t generation;    /* rises with each new log */
    uint64_t queued_bytes;  /* in all */
    uint64_t settled_bytes; /* those of them that are committed, or in a log that is void */
    uint64_t written_bytes;
    uint64_t disk_bytes;
    uint64_t commits, failures, trims;
    bool releasing;     /* writer_release has yet to take effect */
    bool stuck;         /* VOIDING has lasted longer than the timeout */
    struct error fault; /* why it is not WRITING */
};

struct log_writer;

/* Takes over the files and their folder, also if it fails. With a `fault`, the folder has no head
 * and the writer starts PAUSED. It keeps the generation and `congested` of `sink` up to date. */
struct log_writer *writer_start(const struct log_files *files, struct recorder_sink *sink,
                                int64_t timeout_ms, const struct error *fault, struct error *error);
/* Commits what is queued and closes the log cleanly, waiting for that for a bounded time. No ticket
 * may be left. */
int writer_stop(struct log_writer *writer, struct error *error);

/* Queues a record. One of NULL says that memory has run out, and fails the log. */
void writer_append(struct log_writer *writer, const struct log_record *record);
/* The same for a piece's record, unless that was made for an earlier generation. The ticket's
 * recorder is told when the piece is settled. */
void writer_append_piece(struct log_writer *writer, const struct log_record *record,
                         const struct recorder_piece *piece, struct writer_ticket *ticket);
/* After this the ticket's recorder is told nothing more. */
void writer_forget(struct log_writer *writer, struct writer_ticket *ticket);
/* What is queued from now on goes into a new segment. */
void writer_mark(struct log_writer *writer);
/* Once what is queued is committed, the segments before the mark are removed. */
void writer_release(struct log_writer *writer);
/* Call it often. It also gives the log up if a commit is late, and relieves a worker whose errand
 * is. */
void writer_watch(struct log_writer *writer, struct writer_status *status);

#endif
