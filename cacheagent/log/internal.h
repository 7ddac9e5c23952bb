/* The inside of a change log. Private to this folder, and the control thread's own but for `sink`
 * and the tickets. */
#ifndef NAL_LOG_INTERNAL_H
#define NAL_LOG_INTERNAL_H

#include "cacheagent/log/change_log.h"

/* What the log knows of one index of the pool. It lives as long as the log. */
struct logged_set {
    struct change_log *log;
    uint32_t index;
    struct restore_entry entry;
    struct engine_block_set *set; /* NULL if there is none */
    struct writer_ticket ticket;  /* its recorder is NULL unless the set is followed */
    bool kept;                    /* the entry and the set are from before the start */
    bool failed;                  /* while reading: its pieces are passed over */
    bool in_snapshots;
    bool unlogged;
    int64_t lingers_until_ms; /* 0 unless it is in that list */
    TAILQ_ENTRY(logged_set) siblings, snapshot_link, linger_link;
};

TAILQ_HEAD(logged_sets, logged_set);

struct change_log {
    struct log_settings settings;
    struct recorder_sink sink;
    struct log_writer *writer;
    const struct engine_recorder_ops *ops;
    struct logged_set **by_index;
    uint32_t block_sets;
    struct logged_sets all, snapshots, lingering;
    struct buffer view;
    bool lagged; /* reading it was so slow that items may have expired out of turn */
    bool closing;
    struct change_log_status status;
    /* The rest is compaction.c's. */
    bool compacting;
    uint64_t weighed_bytes; /* how much had been written when compacting was last considered */
    uint64_t paced_bytes;   /* the queued bytes that `credit` has been given for */
    int64_t paced_ms;
    int64_t credit; /* bytes of snapshot that are due */
};

/* sets.c */
/* NULL if out of memory. */
struct logged_set *sets_find_or_add(struct change_log *log, uint32_t index);
/* Queues a record that no recorder waits for. */
void sets_append(struct change_log *log, const struct log_record *record);
void sets_declare(struct logged_set *logged);
/* Has the recorder follow `set`. With `clears`, earlier pieces of that index no longer count. */
void sets_attach(struct logged_set *logged, bool clears);
/* Queues the block set for a snapshot from its start. */
void sets_rewind(struct logged_set *logged);
void sets_end_snapshot(struct logged_set *logged);
void sets_end_lingering(struct change_log *log, int64_t now_ms);
/* The sink's callbacks. */
void sets_on_piece(void *data, const struct recorder_piece *piece);
void sets_on_ended(void *data);

/* replay.c */
/* Reads the log into kept block sets. 1 if `files` can be resumed, 0 if not, -1 if the agent cannot
 * start. */
int replay_read(struct change_log *log, const struct change_log_start *start,
                struct log_files *files, struct error *error);
/* Once the writer runs: follows the kept block sets, and ends their imports. */
void replay_conclude(struct change_log *log, bool resumed);

/* compaction.c */
/* Queues all that a log needs to stand alone: the view, the entries and a snapshot of each set. */
void compaction_restate(struct change_log *log, bool unlogged);
/* True while there is more to do at once. */
bool compaction_step(struct change_log *log, int64_t now_ms);

#endif
