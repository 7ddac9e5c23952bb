#include "cacheagent/engine/builtin/standby/missing.h"

#include <stdlib.h>

#define CAPACITY_MIN 64

/* An empty slot is 0. */
static uint64_t stored_form(uint64_t hash)
{
    return hash ? hash : 1;
}

static size_t find(const struct missing *missing, uint64_t stored)
{
    size_t mask = missing->capacity - 1, at = stored & mask;

    while (missing->slots[at] && missing->slots[at] != stored)
        at = (at + 1) & mask;
    return at;
}

static int64_t bytes_of(size_t capacity)
{
    return (int64_t)(capacity * sizeof(uint64_t));
}

void missing_forget(struct missing *missing)
{
    *missing->room += bytes_of(missing->capacity);
    free(missing->slots);
    *missing = (struct missing){missing->room, .forgot = missing->forgot || missing->count};
}

static bool grow(struct missing *missing)
{
    struct missing old = *missing;
    size_t capacity = old.capacity ? 2 * old.capacity : CAPACITY_MIN;
    uint64_t *slots = *old.room >= bytes_of(capacity) ? calloc(capacity, sizeof *slots) : NULL;

    if (!slots)
        return false;
    *old.room -= bytes_of(capacity - old.capacity);
    missing->slots = slots;
    missing->capacity = capacity;
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slots[i])
            slots[find(missing, old.slots[i])] = old.slots[i];
    free(old.slots);
    return true;
}

void missing_add(struct missing *missing, uint64_t hash)
{
    /* The newest are kept, since a key that is read often is among them. */
    if (missing->count >= missing->capacity / 4 * 3 && !grow(missing)) {
        missing_forget(missing);
        missing->forgot = true;
        if (!grow(missing))
            return;
    }

    uint64_t *slot = &missing->slots[find(missing, stored_form(hash))];

    missing->count += !*slot;
    *slot = stored_form(hash);
}

bool missing_remove(struct missing *missing, uint64_t hash)
{
    size_t mask = missing->capacity - 1;
    size_t hole = missing->count ? find(missing, stored_form(hash)) : 0;

    if (!missing->count || !missing->slots[hole])
        return false;
    /* Each later entry of the run moves up, unless that would put it before its own first slot. */
    for (size_t at = (hole + 1) & mask; missing->slots[at]; at = (at + 1) & mask) {
        if (((at - missing->slots[at]) & mask) >= ((at - hole) & mask)) {
            missing->slots[hole] = missing->slots[at];
            hole = at;
        }
    }
    missing->slots[hole] = 0;
    if (!--missing->count)
        missing_forget(missing);
    return true;
}
