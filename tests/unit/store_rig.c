#include "tests/unit/store_rig.h"

#include <pthread.h>

#include "netns-lab/workload/shape.h"

#define VALUE_STARTS 65536
#define QUIET_SLICES 64

static char noise[RIG_ITEM_MAX + VALUE_STARTS];

struct store_rig rig_new(uint64_t limit, int64_t now_ms)
{
    struct memory_settings settings = {limit, RIG_ITEM_MAX, 1, RIG_PROTECTED_PERCENT};
    struct error error;
    struct store_rig rig = {
        .memory = memory_new(&settings, &error), .limit = limit, .now_ms = now_ms};

    assert_non_null(rig.memory);
    rig.store = store_new(rig.memory, now_ms, &error);
    assert_non_null(rig.store);
    rig.set = rig_add_set(rig.store);
    return rig;
}

void rig_free(struct store_rig *rig)
{
    store_block_set_free(rig->set);
    store_free(rig->store);
    assert_int_equal(memory_used(rig->memory), 0);
    memory_free(rig->memory);
}

struct store_block_set *rig_add_set(struct store *store)
{
    struct error error;
    struct store_block_set *set = store_block_set_new(store, 42, RIG_FIRST_CAS, &error);

    assert_non_null(set);
    return set;
}

void rig_advance(struct store_rig *rig, int64_t ms)
{
    rig->now_ms += ms;
    store_set_time(rig->store, rig->now_ms);
}

void rig_settle(struct store *store)
{
    for (int quiet = 0, slices = 0; quiet < QUIET_SLICES; slices++) {
        quiet = store_maintain(store) ? 0 : quiet + 1;
        assert_true(slices < 1000000);
    }
}

struct store_key rig_key(const struct store_block_set *set, uint64_t id)
{
    static _Thread_local char key[RIG_KEY_BYTES];

    return store_key(set, shape_key(id, key, sizeof(key)));
}

static void make_noise(void)
{
    for (size_t i = 0; i < sizeof(noise); i++)
        noise[i] = (char)random_mix(i);
}

struct span rig_value(uint64_t id, size_t length)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, make_noise);
    return span_of(noise + random_mix(id) % VALUE_STARTS, length);
}

void rig_put_until(struct store_block_set *set, uint64_t id, size_t length, int64_t expires_ms)
{
    struct item item = {.value = rig_value(id, length), .expires_ms = expires_ms};

    assert_int_equal(store_put(set, rig_key(set, id), &item), STORE_OK);
}

void rig_put(struct store_block_set *set, uint64_t id, size_t length)
{
    rig_put_until(set, id, length, ITEM_NEVER);
}

void rig_fill(struct store_block_set *set, uint64_t first, uint64_t count, size_t length)
{
    for (uint64_t id = first; id < first + count; id++)
        rig_put(set, id, length);
}

uint64_t rig_count(struct store_block_set *set, uint64_t first, uint64_t count,
                   enum store_access access)
{
    uint64_t found = 0;

    for (uint64_t id = first; id < first + count; id++) {
        struct item item;

        if (store_get(set, rig_key(set, id), access, &item)) {
            assert_true(span_equal(item.value, rig_value(id, item.value.length)));
            found++;
        }
    }
    return found;
}
