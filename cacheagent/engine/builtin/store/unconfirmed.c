#include "cacheagent/engine/builtin/store/unconfirmed.h"

#include <assert.h>
#include <stdlib.h>

#define CAPACITY_MIN 64
/* A table is rebuilt when half of it is used, and is then at most an eighth full. */
#define SLOTS_PER_KEY 8

uint64_t unconfirmed_awaited(const struct unconfirmed *books, struct dependency dependency)
{
    uint64_t awaited = dependency.confirmers & books->owing;

    for (const struct unconfirmed_confirmer *each = LIST_FIRST(&books->confirmers); each && awaited;
         each = LIST_NEXT(each, link))
        if (each->confirmed >= dependency.position)
            awaited &= ~each->bit;
    return awaited;
}

/* Leaves out what is met, so that a reply does not wait for a confirmer that it need not. */
static struct dependency unmet_part(const struct unconfirmed *books, struct dependency dependency)
{
    dependency.confirmers = unconfirmed_awaited(books, dependency);
    return dependency.confirmers ? dependency : (struct dependency){0};
}

static struct unconfirmed_key *slot_for(const struct unconfirmed *books, uint64_t hash)
{
    uint32_t mask = books->capacity - 1, at = hash & mask;

    while (books->keys[at].dependency.position && books->keys[at].hash != hash)
        at = (at + 1) & mask;
    return &books->keys[at];
}

/* `slot` is slot_for(hash). */
static void fill_slot(struct unconfirmed *books, struct unconfirmed_key *slot, uint64_t hash,
                      struct dependency dependency)
{
    slot->hash = hash;
    slot->dependency = dependency;
    *unconfirmed_filter(books, hash) |= unconfirmed_filter_bit(hash);
}

void unconfirmed_look_up(struct unconfirmed *books, uint64_t hash)
{
    const struct unconfirmed_key *key = slot_for(books, hash);

    if (key->dependency.position)
        dependency_add(&books->run, unmet_part(books, key->dependency));
}

static void free_table(struct unconfirmed *books)
{
    free(books->keys);
    books->keys = NULL;
    books->capacity = books->used = 0;
}

static void depend_on_all(struct unconfirmed *books)
{
    books->every_key = (struct dependency){books->position, books->owing};
    free_table(books);
}

/* Makes a new table of the unmet entries. False if they are too many, or if out of memory. */
static bool rebuild(struct unconfirmed *books)
{
    struct unconfirmed_key *old = books->keys;
    uint32_t unmet = 0, capacity = CAPACITY_MIN;

    for (uint32_t i = 0; i < books->capacity; i++)
        if (unconfirmed_awaited(books, old[i].dependency))
            old[unmet++] = old[i];
    while (capacity < unmet * SLOTS_PER_KEY && capacity < 4 * UNCONFIRMED_KEYS_MAX)
        capacity *= 2;
    books->keys = unmet <= UNCONFIRMED_KEYS_MAX ? calloc(capacity, sizeof *old + 1) : NULL;
    books->filter = books->keys ? (uint8_t *)(books->keys + capacity) : NULL;
    books->capacity = capacity;
    books->used = unmet;
    for (uint32_t i = 0; books->keys && i < unmet; i++)
        fill_slot(books, slot_for(books, old[i].hash), old[i].hash, old[i].dependency);
    free(old);
    return books->keys;
}

static void note_key(struct unconfirmed *books, uint64_t hash, struct dependency dependency)
{
    if (hash == books->named_hash)
        dependency_add(&books->run, dependency);
    if (books->used >= books->capacity / 2 && !rebuild(books)) {
        depend_on_all(books);
        return;
    }

    struct unconfirmed_key *key = slot_for(books, hash);

    books->used += !key->dependency.position;
    dependency_add(&dependency, unmet_part(books, key->dependency));
    fill_slot(books, key, hash, dependency);
}

static void note_change(struct store_follower *follower, enum store_change change,
                        const struct item *item)
{
    struct unconfirmed *books = (struct unconfirmed *)follower;

    if (change == CHANGE_FETCHED)
        return;

    struct dependency dependency = {++books->position, 0};

    for (struct unconfirmed_confirmer *each = LIST_FIRST(&books->confirmers); each;
         each = LIST_NEXT(each, link)) {
        if (each->must_confirm(each, change, item, dependency.position)) {
            each->owed = dependency.position;
            dependency.confirmers |= each->bit;
        }
    }
    if (!dependency.confirmers)
        return;
    books->owing |= dependency.confirmers;
    if (item) {
        note_key(books, store_key(books->set, item->key).hash, dependency);
    } else {
        dependency_add(&books->every_key, dependency);
        dependency_add(&books->run, dependency);
    }
}

/* The table's hashes mean nothing in the copy. */
static void follow_copy(struct store_follower *follower, struct store_block_set *copy)
{
    struct unconfirmed *books = (struct unconfirmed *)follower;

    books->set = copy;
    depend_on_all(books);
}

static void follow(struct unconfirmed *books, struct store_block_set *set)
{
    books->set = set;
    books->follower = (struct store_follower){
        .changed = note_change, .handed_over = follow_copy, .has_all = true};
    store_follow(set, &books->follower);
}

bool unconfirmed_add(struct unconfirmed *books, struct store_block_set *set,
                     struct unconfirmed_confirmer *confirmer)
{
    if (books->taken == UINT64_MAX)
        return false;
    if (!books->set)
        follow(books, set);
    /* An older dependency may name this bit, but is met, since its position is not above this. */
    confirmer->bit = ~books->taken & (books->taken + 1);
    confirmer->owed = confirmer->confirmed = books->position;
    books->taken |= confirmer->bit;
    LIST_INSERT_HEAD(&books->confirmers, confirmer, link);
    return true;
}

void unconfirmed_confirm(struct unconfirmed *books, struct unconfirmed_confirmer *confirmer,
                         uint64_t position)
{
    assert(position <= books->position);
    if (position <= confirmer->confirmed)
        return;
    confirmer->confirmed = position;
    if (position >= confirmer->owed)
        books->owing &= ~confirmer->bit;
    books->every_key = unmet_part(books, books->every_key);
    if (!books->owing && books->capacity > CAPACITY_MIN)
        free_table(books);
}

void unconfirmed_bar(struct unconfirmed *books, struct unconfirmed_confirmer *confirmer)
{
    confirmer->owed = ++books->position;
    books->owing |= confirmer->bit;
    dependency_add(&books->every_key, (struct dependency){books->position, confirmer->bit});
}

void unconfirmed_remove(struct unconfirmed *books, struct unconfirmed_confirmer *confirmer)
{
    unconfirmed_confirm(books, confirmer, books->position);
    LIST_REMOVE(confirmer, link);
    books->taken &= ~confirmer->bit;
    if (books->taken)
        return;
    store_unfollow(&books->follower);
    books->set = NULL;
    free_table(books);
}
