/*
 * A helper's hot keys: which ones it takes up and gives up, and their copies. The values lie in the
 * helper's own block set, so they count towards the node's memory and can be evicted like any item.
 * All of it runs on that block set's worker, under its lock.
 */
#ifndef NAL_ENGINE_BUILTIN_HELPER_COPIES_H
#define NAL_ENGINE_BUILTIN_HELPER_COPIES_H

#include "cacheagent/engine/builtin/helper/key_table.h"
#include "cacheagent/engine/builtin/helper/link.h"
#include "cacheagent/rules/helper_copy.h"

/* The values take at most one part in this many of the node's memory. */
#define COPIES_MEMORY_DIVISOR 8
#define COPIES_CANDIDATES (16 << 10)

TAILQ_HEAD(plan_queue, plan);

struct held_key {
    struct key_entry entry;
    struct helper_copy rule;
    struct plan_queue waiters; /* while the value is awaited */
    bool present;              /* the owner has an item */
    uint8_t marks;             /* that item's, with ITEM_FETCHED once the owner knows of a read */
    int64_t renew_ms;          /* when to forget the value, or that it was unfit */
    uint32_t unreported;       /* reads that the owner has not been told of */
    uint32_t reads;            /* since the last review */
};

struct copies {
    struct engine_link *link;
    struct helper_lease lease;
    uint64_t heard;   /* the sequence of the owner's last news */
    uint64_t settled; /* rules/helper_copy.h */
    uint64_t tickets;
    unsigned reads_min;
    unsigned reports;
    struct {
        uint8_t tag;
        uint8_t reads;
    } candidates[COPIES_CANDIDATES];
    struct key_table table;
};

/* They are all zero before. */
void copies_open(struct copies *copies, struct engine_link *link);
void copies_close(struct copies *copies);

/* What to do with a read, which is never COPY_FETCH: the value is asked for here. Unless the
 * verdict is to pass it on, *held is the key's entry. */
enum copy_verdict copies_look_up(struct copies *copies, const struct piece *piece, bool leased,
                                 struct held_key **held);
/* A reply has been made from this copy. If it is sent without the owner's check, the owner must
 * learn here that the item has been read. */
void copies_note_read(struct copies *copies, struct held_key *held, bool checked);

/* Each handles the frame of its name. The first returns the entry, or NULL if it has ignored it. */
struct held_key *copies_fill(struct copies *copies, const struct relay_frame *frame);
void copies_invalidate(struct copies *copies, const struct relay_frame *frame);
void copies_flush(struct copies *copies);

/* Tells the owner of the reads, and gives up keys that have cooled. Call it every COPIES_REPORT_MS.
 */
void copies_report(struct copies *copies);

#endif
