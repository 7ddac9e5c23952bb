/*
 * A node's log of changes, from which its block sets are restored after a restart. All block sets
 * share one log, so that one write to the disk commits the changes of all. docs/log.md has the
 * guarantees and the format.
 *
 * Every call here comes from the control thread. Opening and closing wait for the disk, and no
 * other call does. The workers reach the log only through the engine's recorders and writer.h.
 *
 * A block set that was read at the start is *kept*: it is in the engine, stopped, until its owner
 * takes it or discards it.
 */
#ifndef NAL_LOG_CHANGE_LOG_H
#define NAL_LOG_CHANGE_LOG_H

#include "cacheagent/log/settings.h"
#include "cacheagent/log/writer.h"

struct change_log;

struct change_log_start {
    const struct log_settings *settings;
    uint64_t memory;
    const char *identity; /* a log that was written under another is not restored */
    const char *boot;     /* names this boot of the host; NULL for the kernel's name */
    uint32_t block_sets;
    struct engine *engine;
    /* Opens an empty block set for the items that are read. If it fails, so does change_log_open,
     * and the log stays as it is. */
    struct engine_block_set *(*open)(uint32_t index, void *data, struct error *error);
    /* Gets each view that is read. May be NULL. */
    void (*read_view)(struct span view, void *data);
    void *data;
};

struct change_log_status {
    struct writer_status writer;
    uint64_t limit;
    uint64_t compactions;
    size_t unlogged; /* block sets whose older items are not yet in the log */
    size_t kept;
    /* Of the start. */
    bool lossy;
    uint64_t restored_items;
    struct error dropped; /* why a log was not restored, or empty */
};

typedef void change_log_visit_fn(uint32_t index, const struct restore_entry *entry, void *data);

/* Reads the log that is there. One that cannot be believed, or a full disk, is logged and is no
 * failure. A folder that cannot be used is. */
struct change_log *change_log_open(const struct change_log_start *start, struct error *error);
/* Stops every block set that it follows, and leaves the log ready to restore them all. It comes
 * before they are dropped. Does nothing for NULL. */
void change_log_close(struct change_log *log);
/* Compacts, watches the disk and reports on it. Returns when it is next due. */
int64_t change_log_tend(struct change_log *log, int64_t now_ms);
/* As of the last change_log_tend. */
const struct change_log_status *change_log_status(const struct change_log *log);

/* Logs the block set from now on, with what it has, until it is dropped. Does nothing if it is
 * logged already. Its index must not be kept. */
void change_log_follow(struct change_log *log, uint32_t index, struct engine_block_set *set);
/* The block set expects a standby's copy in place of a stream. That copy's items are written in
 * the background, and it counts as `unlogged` until then. */
void change_log_note_copy(struct change_log *log, uint32_t index);
/* With `waits`, the block set answers nothing and commits no move until the entry is in the log. */
void change_log_note(struct change_log *log, uint32_t index, const struct restore_entry *entry,
                     bool waits);
/* Logs the node's view, which is opaque here. Returns a mark for change_log_has. */
uint64_t change_log_note_view(struct change_log *log, struct span view);
/* Whether all that came before the mark is in the log, or the log is void. */
bool change_log_has(struct change_log *log, uint64_t mark);

/* The last view that was noted or read. It is empty if there is none. */
struct span change_log_view(const struct change_log *log);
/* Visits the entries that were read at the start, and are neither taken nor discarded. */
void change_log_visit_kept(const struct change_log *log, change_log_visit_fn *visit, void *data);
/* Hands over the kept block set if restore_is_ordered says so. Otherwise it discards what is kept
 * under that index, and is NULL. */
struct engine_block_set *change_log_take(struct change_log *log, uint32_t index, uint64_t epoch);
/* Discards all that is still kept, and returns how many block sets that was. */
size_t change_log_discard(struct change_log *log);

#endif
