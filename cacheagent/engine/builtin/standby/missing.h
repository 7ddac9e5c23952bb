/*
 * The keys that a block set has and its copy has evicted, as a set of their hashes in the block
 * set's store. It has no lock. All such sets of a node share one budget of memory. A set that finds
 * no room *forgets*: from then on any key may be missing, also those that it does not have.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_MISSING_H
#define NAL_ENGINE_BUILTIN_STANDBY_MISSING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All zero but `room` is an empty set. */
struct missing {
    _Atomic int64_t *room; /* the bytes left of the budget */
    uint64_t *slots;
    size_t capacity;
    size_t count;
    bool forgot;
};

void missing_add(struct missing *missing, uint64_t hash);
/* True if it was in the set. */
bool missing_remove(struct missing *missing, uint64_t hash);
/* Frees the memory, and leaves the set empty. It `forgot` if it was not. */
void missing_forget(struct missing *missing);

#endif
