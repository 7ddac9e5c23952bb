/*
 * The changes of a block set that a follower has yet to confirm, and what a reply depends on.
 *
 * Changes are numbered from 1, and a change's number is its *position*. A *confirmer* is a follower
 * that may serve the block set's values, now or later. It says of each change whether it must
 * confirm it, and confirms by position. A run of requests depends on the unconfirmed changes of
 * each key that it names, and on unconfirmed flushes. That includes reads: a client that saw a new
 * value too early could afterwards read the old one from the follower.
 *
 * This file only keeps the books, under the store's lock. serve/hold.h holds the replies.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_UNCONFIRMED_H
#define NAL_ENGINE_BUILTIN_STORE_UNCONFIRMED_H

#include "cacheagent/engine/builtin/store/follow.h"

/* For one block set: each has a bit of a word. */
#define CONFIRMERS_MAX 64
/* With more unconfirmed keys than this, every key depends on them, as on a flush. */
#define UNCONFIRMED_KEYS_MAX (16 << 10)

/* It is met once these confirmers have confirmed what they must, up to the position. All zero is
 * always met. */
struct dependency {
    uint64_t position;
    uint64_t confirmers;
};

struct unconfirmed_confirmer {
    /* Called for each change but CHANGE_FETCHED, in order. It must not call into the store. */
    bool (*must_confirm)(struct unconfirmed_confirmer *confirmer, enum store_change change,
                         const struct item *item, uint64_t position);
    uint64_t bit;
    uint64_t owed; /* the position of the last change that it must confirm */
    uint64_t confirmed;
    LIST_ENTRY(unconfirmed_confirmer) link;
};

/* A slot of the table of unconfirmed keys. It is empty if its position is 0. */
struct unconfirmed_key {
    uint64_t hash;
    struct dependency dependency;
};

/* Is told of each key that a request names. It must not call into the store. */
struct key_watcher {
    void (*named)(struct key_watcher *watcher, struct store_key key);
};

/* All zero is a block set with no confirmer. */
struct unconfirmed {
    struct store_follower follower; /* first, so that one converts to the other */
    struct store_block_set *set;    /* NULL while it has no confirmer */
    LIST_HEAD(, unconfirmed_confirmer) confirmers;
    uint64_t taken; /* the bits of all confirmers */
    uint64_t owing; /* and of those that have something to confirm */
    uint64_t position;
    struct dependency every_key;
    struct unconfirmed_key *keys; /* a hash table, whose met entries count as absent */
    /* A byte for each slot, with a bit for each key whose search starts there. Few requests name an
     * unconfirmed key, and this spares the others the table's cache misses. It lies behind `keys`.
     */
    uint8_t *filter;
    uint32_t capacity;
    uint32_t used;
    struct key_watcher *watcher; /* or NULL; a confirmer may set it */
    uint64_t named_hash;         /* of the key that the run under way has named last */
    struct dependency run;       /* what that run depends on so far */
};

/* The confirmer owes nothing for earlier changes. False if there are CONFIRMERS_MAX. */
bool unconfirmed_add(struct unconfirmed *books, struct store_block_set *set,
                     struct unconfirmed_confirmer *confirmer);
void unconfirmed_remove(struct unconfirmed *books, struct unconfirmed_confirmer *confirmer);
/* A position below an earlier one changes nothing. */
void unconfirmed_confirm(struct unconfirmed *books, struct unconfirmed_confirmer *confirmer,
                         uint64_t position);
/* Takes a position for no change, on which every key depends until this confirmer confirms it. */
void unconfirmed_bar(struct unconfirmed *books, struct unconfirmed_confirmer *confirmer);

/* The bits of the confirmers that the dependency still waits for. */
uint64_t unconfirmed_awaited(const struct unconfirmed *books, struct dependency dependency);
/* The slow path of unconfirmed_name_key. */
void unconfirmed_look_up(struct unconfirmed *books, uint64_t hash);

static inline void dependency_add(struct dependency *to, struct dependency more)
{
    to->confirmers |= more.confirmers;
    if (more.position > to->position)
        to->position = more.position;
}

/* There must be a table. */
static inline uint8_t *unconfirmed_filter(const struct unconfirmed *books, uint64_t hash)
{
    return &books->filter[hash & (books->capacity - 1)];
}

static inline uint8_t unconfirmed_filter_bit(uint64_t hash)
{
    return (uint8_t)(1U << (hash >> 61));
}

/* Call it before a request changes the key. What the request then does to other keys, by evicting
 * them, is no part of the run's dependency. */
static inline void unconfirmed_name_key(struct unconfirmed *books, struct store_key key)
{
    books->named_hash = key.hash;
    if (books->owing) {
        if (books->every_key.confirmers)
            dependency_add(&books->run, books->every_key);
        if (books->keys && *unconfirmed_filter(books, key.hash) & unconfirmed_filter_bit(key.hash))
            unconfirmed_look_up(books, key.hash);
    }
    if (books->watcher)
        books->watcher->named(books->watcher, key);
}

#endif
