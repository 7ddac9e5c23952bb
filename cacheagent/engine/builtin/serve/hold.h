/*
 * Held replies. A reply that depends on an unconfirmed change (store/unconfirmed.h) waits, while
 * the worker serves others. A block set with no confirmer pays one test of a pointer.
 *
 * Confirmers are asked, and waiters released, only at the end of a worker's round of events. So all
 * the writes of a round share one request, and no callback frees what an event still points to.
 * Nothing here times a confirmer out: each kind bounds its own wait.
 *
 * Every call needs the lock of the block set's worker, except hold_post.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_HOLD_H
#define NAL_ENGINE_BUILTIN_SERVE_HOLD_H

#include "cacheagent/engine/builtin/serve/block_set.h"

/* Part of its follower's own struct. That fills in the callbacks, and zeroes the rest. */
struct confirmer {
    struct unconfirmed_confirmer books; /* first, so that one converts to the other */
    /* Whether replies that depend on this change must wait for the confirmer. It is called for each
     * change in order, evictions and expiry too, and must not call into the store. A flush has no
     * item. */
    bool (*must_confirm)(struct confirmer *confirmer, enum store_change change,
                         const struct item *item, uint64_t position);
    /* A reply waits for it, so it is to get all changes so far confirmed. It may call hold_confirm
     * at once, but not hold_remove. */
    void (*ask)(struct confirmer *confirmer);
    /* The block set has left that worker for another. Both locks are held. May be NULL. */
    void (*shifted)(struct confirmer *confirmer, struct worker *from);

    struct serve_block_set *set;
    uint64_t asked; /* the position when it was last asked */
    /* Guarded by the lock of posts, in hold.c. */
    struct worker *posts_to;
    uint64_t posted; /* 0 unless it is in that worker's list */
    LIST_ENTRY(confirmer) post_link;
};

/* Whatever has replies to hold. */
struct hold_waiter {
    struct dependency dependency;
    void (*released)(struct hold_waiter *waiter);
    struct hold_waiters *waits_in; /* NULL unless it waits */
    TAILQ_ENTRY(hold_waiter) link;
};

/* The confirmer owes nothing for earlier changes. Fails if there are CONFIRMERS_MAX. */
int hold_add(struct serve_block_set *set, struct confirmer *confirmer, struct error *error);
/* Releases what waited for it. So its follower must have lost the right to serve, unless the block
 * set is stopped for good. Every confirmer is removed before its block set is dropped. */
void hold_remove(struct confirmer *confirmer);
/* The follower has all changes up to this position. */
void hold_confirm(struct confirmer *confirmer, uint64_t position);
/* The same for any thread, without the worker's lock. It must not overlap with hold_remove. */
void hold_post(struct confirmer *confirmer, uint64_t position);
/* True if no change is unconfirmed. Otherwise it has the confirmers asked. */
bool hold_settle(struct serve_block_set *set);

/* The slow path of hold_end_run. */
bool hold_depend(struct serve_block_set *set, struct dependency *dependency);
/* Its callback is called once its dependency is met, even if the block set is stopped. Waiters
 * whose dependencies are met together are released in the order in which they came. */
void hold_wait(struct serve_block_set *set, struct hold_waiter *waiter);
/* Does nothing unless it waits. */
void hold_cancel(struct hold_waiter *waiter);

/* For the worker's loop, at the end of each round. */
void hold_end_round(struct worker *worker);
/* Before the block set leaves its worker. */
void hold_leave_worker(struct serve_block_set *set);
/* After it has joined another, with both locks held. */
void hold_join_worker(struct serve_block_set *set, struct worker *from);

/* The position of the last change. */
static inline uint64_t hold_position(const struct serve_block_set *set)
{
    return set->holds.books.position;
}

static inline bool hold_is_met(const struct serve_block_set *set, struct dependency dependency)
{
    return !unconfirmed_awaited(&set->holds.books, dependency);
}

/* Whether a dependency is met only because a confirmer was removed from the stopped block set. The
 * follower may yet serve without the change, so a reply that depends on it must never be sent. */
static inline bool hold_is_abandoned(const struct serve_block_set *set,
                                     struct dependency dependency)
{
    return !set->running && (dependency.confirmers & ~set->holds.books.taken);
}

/* Before each session_run on the worker's context. */
static inline void hold_begin_run(struct serve_block_set *set)
{
    struct unconfirmed *books = set->holds.books.set ? &set->holds.books : NULL;

    set->worker->context.unconfirmed = books;
    if (books)
        books->run = (struct dependency){0};
}

/* Adds what the run has read or changed to `dependency`, which the caller keeps from run to run,
 * because a write with no reply must hold up the next reply. True if that is not met; its
 * confirmers are then asked. */
static inline bool hold_end_run(struct serve_block_set *set, struct dependency *dependency)
{
    return set->holds.books.set && hold_depend(set, dependency);
}

#endif
