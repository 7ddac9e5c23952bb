/* A store to test, with numbered keys and values whose every byte can be checked. */
#ifndef NAL_TESTS_STORE_RIG_H
#define NAL_TESTS_STORE_RIG_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/store/store.h"
#include "common/quantity.h"

#define RIG_KEY_BYTES 18
#define RIG_ITEM_MAX MIB
#define RIG_FIRST_CAS 1000
#define RIG_PROTECTED_PERCENT 50

struct store_rig {
    struct memory *memory;
    struct store *store;
    struct store_block_set *set;
    uint64_t limit;
    int64_t now_ms;
};

struct store_rig rig_new(uint64_t limit, int64_t now_ms);
/* Checks that no memory stays charged. */
void rig_free(struct store_rig *rig);
struct store_block_set *rig_add_set(struct store *store);
void rig_advance(struct store_rig *rig, int64_t ms);
/* Runs the background work until it has looked at everything and is done. */
void rig_settle(struct store *store);

/* Valid until the thread's next call. */
struct store_key rig_key(const struct store_block_set *set, uint64_t id);
/* Valid for ever. The length may be up to RIG_ITEM_MAX + 1. */
struct span rig_value(uint64_t id, size_t length);

/* These use rig_value(id, length). */
void rig_put_until(struct store_block_set *set, uint64_t id, size_t length, int64_t expires_ms);
void rig_put(struct store_block_set *set, uint64_t id, size_t length);
void rig_fill(struct store_block_set *set, uint64_t first, uint64_t count, size_t length);
/* How many of those keys are present. Checks their values. */
uint64_t rig_count(struct store_block_set *set, uint64_t first, uint64_t count,
                   enum store_access access);

static inline uint64_t rig_counter(struct store_block_set *set, enum counter counter)
{
    return store_block_set_counters(set)[counter];
}

#endif
