/*
 * What it takes to copy a block set while it is served. The snapshot goes through the keys in the
 * order of their hashes, which no resize or compaction disturbs. So one number says which keys a
 * follower has. It is told of changes to those keys, and gets the others as they are when its
 * snapshot reaches them. A block set may have any number of followers, each at its own position.
 * All of this runs under the store's lock.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_FOLLOW_H
#define NAL_ENGINE_BUILTIN_STORE_FOLLOW_H

#include <sys/queue.h>

#include "cacheagent/engine/builtin/store/store.h"

enum store_change {
    CHANGE_STORED,  /* over the key's present value, or as part of a snapshot */
    CHANGE_ADDED,   /* the key was absent, if only since the removal that was reported just now */
    CHANGE_AMENDED, /* marks, expiry or token */
    CHANGE_FETCHED, /* a read has set ITEM_FETCHED, and nothing else differs */
    CHANGE_REMOVED,
    /* These two have no item. */
    CHANGE_FLUSHED,
    CHANGE_FLUSH_PLANNED, /* the time of the flush that is to come has changed */
};

struct store_follower {
    /* Must not call into the store. */
    void (*changed)(struct store_follower *follower, enum store_change change,
                    const struct item *item);
    /* It now follows this copy of its block set, which has another hash function. May be NULL. */
    void (*handed_over)(struct store_follower *follower, struct store_block_set *copy);
    uint64_t next_hash; /* its snapshot has covered all keys with a lower hash */
    bool has_all;       /* its snapshot is complete */
    LIST_ENTRY(store_follower) link;
};

/* What a block set is, apart from its items and counters. */
struct store_block_set_state {
    uint64_t first_cas;
    uint64_t next_cas;
    int64_t flush_ms; /* or ITEM_NEVER */
    uint32_t copies;  /* how many streams it has come through */
};

/* The caller owns the follower, and removes it before the block set is freed. */
void store_follow(struct store_block_set *set, struct store_follower *follower);
void store_unfollow(struct store_follower *follower);
/* Whether a follower's snapshot is incomplete. Its position would mean nothing in a copy. */
bool store_has_snapshot_under_way(const struct store_block_set *set);
/* All followers go on with the copy. It must lack no item that they have been told of, unless it
 * has carried out the original's delayed flush. */
void store_hand_over_followers(struct store_block_set *set, struct store_block_set *copy);
/* Reports about `bytes` more of the items to this follower, as stored. False if out of memory. */
bool store_snapshot(struct store_block_set *set, struct store_follower *follower, size_t bytes);

int64_t store_block_set_now(const struct store_block_set *set);
uint64_t store_block_set_item_max(const struct store_block_set *set);
struct store_block_set_state store_block_set_state(const struct store_block_set *set);

/* Makes an empty block set the next copy of another. This changes its hash function, so a
 * store_key that was made before must not be used again. */
void store_block_set_begin_copy(struct store_block_set *set, uint64_t first_cas, uint32_t copies);
void store_block_set_end_copy(struct store_block_set *set, uint64_t next_cas, int64_t flush_ms);
/* As store_put, for an item that comes from a stream. It skips the probation queue. */
enum store_result store_import(struct store_block_set *set, struct item *item);
/* Makes every present item expire that much sooner, in constant time. */
void store_block_set_expire_sooner(struct store_block_set *set, int64_t ms);

#endif
