/* The pool of free segments, alone and under a store whose segments are huge pages. */
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/store/memory.h"
#include "cacheagent/engine/builtin/store/segment_pool.h"
#include "common/clock.h"
#include "tests/unit/store_rig.h"

#define SEGMENT_BYTES ((size_t)64 << 10)
#define PAGES (SEGMENT_BYTES / 4096)
#define PATIENCE_MS 30000

static struct segment_pool *pool;
static atomic_size_t room, mapped;

static char *map(size_t size)
{
    mapped++;
    return memory_map(size);
}

static bool fits(void *data)
{
    (void)data;
    return segment_pool_bytes(pool) <= room * SEGMENT_BYTES;
}

static void open_pool(size_t segments, int64_t idle_ms)
{
    struct segment_pool_settings settings = {SEGMENT_BYTES, idle_ms, map, fits, NULL};
    struct error error;

    room = segments;
    mapped = 0;
    pool = segment_pool_new(&settings, &error);
    assert_non_null(pool);
}

static void await_segments(size_t count)
{
    for (int64_t deadline = clock_now_ms() + PATIENCE_MS;
         segment_pool_bytes(pool) != count * SEGMENT_BYTES; clock_sleep_us(1000))
        assert_true(clock_now_ms() < deadline);
}

static void segments_are_made_resident_ahead_of_their_use(void **state)
{
    unsigned char resident[PAGES] = {0};

    (void)state;
    open_pool(100, PATIENCE_MS);
    assert_null(segment_pool_take(pool));
    await_segments(SEGMENT_POOL_AHEAD);

    char *segment = segment_pool_take(pool);

    assert_int_equal(mincore(segment, SEGMENT_BYTES, resident), 0);
    assert_true(resident[0] & 1);
    assert_true(resident[SEGMENT_BYTES / getpagesize() - 1] & 1);
    segment_pool_give(pool, segment);
    segment_pool_free(pool);
}

static void no_more_is_prepared_than_the_node_has_room_for(void **state)
{
    (void)state;
    open_pool(2, PATIENCE_MS);
    assert_null(segment_pool_take(pool));
    await_segments(2);
    segment_pool_free(pool);
    assert_int_equal(mapped, 2);
}

static void idle_segments_go_back_to_the_kernel(void **state)
{
    (void)state;
    open_pool(100, 5);
    for (int i = 0; i < 50; i++)
        segment_pool_give(pool, memory_map(SEGMENT_BYTES));
    await_segments(SEGMENT_POOL_AHEAD);
    segment_pool_free(pool);
}

static void a_store_keeps_what_it_frees_but_only_within_its_limit(void **state)
{
    struct store_rig rig = rig_new(GIB, 0);

    (void)state;
    rig_fill(rig.set, 0, 10000, 4000);
    store_flush(rig.set, 0);
    rig_settle(rig.store);
    assert_true(segment_pool_bytes(rig.memory->pool) >= 36 * MIB);
    memory_charge(rig.memory, GIB - 20 * MIB);
    assert_true(segment_pool_bytes(rig.memory->pool) <= 20 * MIB);
    memory_charge(rig.memory, -(int64_t)(GIB - 20 * MIB));
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(segments_are_made_resident_ahead_of_their_use),
        cmocka_unit_test(no_more_is_prepared_than_the_node_has_room_for),
        cmocka_unit_test(idle_segments_go_back_to_the_kernel),
        cmocka_unit_test(a_store_keeps_what_it_frees_but_only_within_its_limit),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
