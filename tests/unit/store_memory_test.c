/* How the store spends its memory: what it evicts, and how stores share one limit. */
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>

#include "cacheagent/engine/builtin/store/generation.h"
#include "tests/unit/store_model.h"

#define THREADS 4

static void evictions_are_counted_for_the_block_set_that_lost_the_item(void **state)
{
    struct store_rig rig = rig_new(4 * MIB, 0);
    struct store_block_set *sets[] = {rig.set, rig_add_set(rig.store)};
    const uint64_t written[] = {60000, 20000};

    (void)state;
    for (uint64_t id = 0; id < written[1]; id++) {
        rig_fill(sets[0], 3 * id, 3, 100);
        rig_put(sets[1], id, 100);
    }
    for (int i = 0; i < 2; i++) {
        uint64_t left = rig_count(sets[i], 0, written[i], STORE_PEEK);

        assert_in_range(left, written[i] / 4, written[i] / 2);
        assert_int_equal(rig_counter(sets[i], COUNTER_ITEMS), left);
        assert_int_equal(rig_counter(sets[i], COUNTER_BYTES), left * (8 + RIG_KEY_BYTES + 100));
        assert_int_equal(rig_counter(sets[i], COUNTER_EVICTIONS), written[i] - left);
        assert_int_equal(rig_counter(sets[i], COUNTER_EVICTED_UNFETCHED), written[i] - left);
        assert_int_equal(rig_counter(sets[i], COUNTER_TOTAL_ITEMS), written[i]);
    }
    store_block_set_free(sets[1]);
    rig_free(&rig);
}

/* Lengths and block sets on both sides of what each part of a record's header holds. */
static void records_of_every_form_are_kept_and_evicted(void **state)
{
    static const size_t lengths[] = {0, 511, 512, 32767, 32768, 65536};
    struct store_rig rig = rig_new(32 * MIB, 0);
    struct store_block_set *sets[130];

    (void)state;
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        sets[i] = rig_add_set(rig.store);
        for (size_t id = 0; id < COUNT_OF(lengths); id++)
            rig_put(sets[i], id, lengths[id]);
        assert_true(store_delete(sets[i], rig_key(sets[i], i % COUNT_OF(lengths))));
    }
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        for (size_t id = 0; id < COUNT_OF(lengths); id++) {
            struct item item;

            if (store_get(sets[i], rig_key(sets[i], id), STORE_PEEK, &item))
                assert_true(span_equal(item.value, rig_value(id, lengths[id])));
        }
        assert_int_equal(rig_counter(sets[i], COUNTER_ITEMS), COUNT_OF(lengths) - 1);
    }
    rig_fill(rig.set, 0, 20000, 5000);
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        assert_int_equal(rig_counter(sets[i], COUNTER_EVICTIONS) +
                             rig_count(sets[i], 0, COUNT_OF(lengths), STORE_PEEK),
                         COUNT_OF(lengths) - 1);
        assert_true(rig_counter(sets[i], COUNTER_EVICTIONS) > 0);
        store_block_set_free(sets[i]);
    }
    rig_free(&rig);
}

static void a_scan_pushes_out_nothing_that_is_in_use(void **state)
{
    struct store_rig rig = rig_new(4 * MIB, 0);

    (void)state;
    rig_fill(rig.set, 0, 10000, 100);
    assert_int_equal(rig_count(rig.set, 0, 10000, STORE_READ), 10000);
    rig_fill(rig.set, 10000, 100000, 100);
    assert_int_equal(rig_count(rig.set, 0, 10000, STORE_PEEK), 10000);
    rig_free(&rig);
}

/* An eighth of each segment, which would be too little to compact for any other reason. */
static void the_room_that_a_block_set_leaves_is_used_before_any_is_made(void **state)
{
    struct store_rig rig = rig_new(8 * MIB, 0);
    struct store_block_set *leaving = rig_add_set(rig.store), *arriving = rig_add_set(rig.store);

    (void)state;
    for (uint64_t id = 0; id < 2000; id++) {
        rig_fill(rig.set, 7 * id, 7, 1000);
        rig_put(leaving, id, 1000);
    }

    uint64_t staying = rig_counter(rig.set, COUNTER_ITEMS);
    uint64_t room = rig_counter(leaving, COUNTER_ITEMS);

    store_block_set_free(leaving);
    rig_fill(arriving, 0, room, 1000);
    assert_int_equal(rig_count(arriving, 0, room, STORE_PEEK), room);
    assert_in_range(staying - rig_counter(rig.set, COUNTER_ITEMS), 0, room / 10);
    assert_true(memory_used(rig.memory) <= rig.limit);
    store_block_set_free(arriving);
    rig_free(&rig);
}

static void only_misses_that_more_memory_would_cure_are_ghost_hits(void **state)
{
    struct store_rig rig = rig_new(4 * MIB, 0);

    (void)state;
    rig_fill(rig.set, 0, 20000, 1000);
    assert_int_equal(rig_count(rig.set, 0, 10000, STORE_READ), 0);
    assert_int_equal(rig_count(rig.set, 20000, 10000, STORE_READ), 0);
    assert_int_equal(rig_counter(rig.set, COUNTER_GHOST_HITS), 0);
    assert_int_equal(rig_count(rig.set, 14000, 1000, STORE_READ), 0);

    uint64_t hits = rig_counter(rig.set, COUNTER_GHOST_HITS);

    assert_in_range(hits, 600, 1000);
    rig_count(rig.set, 14000, 1000, STORE_READ);
    assert_int_equal(rig_counter(rig.set, COUNTER_GHOST_HITS), hits);
    rig_free(&rig);
}

static void memory_follows_a_shift_in_item_size(void **state)
{
    static const size_t lengths[] = {37, 5000, 273, 100 * KIB, 37};
    struct store_rig rig = rig_new(8 * MIB, 0);
    uint64_t id = 0;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        uint64_t first = id, size = RIG_KEY_BYTES + lengths[i];

        for (; id < first + 2 * rig.limit / size; id++) {
            rig_put(rig.set, id, lengths[i]);
            assert_true(memory_used(rig.memory) <= rig.limit);
            if (id % 64 == 0)
                store_maintain(rig.store);
        }
        rig_settle(rig.store);
        assert_true(rig_count(rig.set, first, id - first, STORE_PEEK) * (size + 20) >
                    rig.limit * 85 / 100);
    }
    rig_free(&rig);
}

/* Large enough for huge pages. Both grow at once, and one is freed in the middle of a resize. */
static void large_indexes_grow_side_by_side(void **state)
{
    const uint64_t count = 330000;
    struct store_rig rig = rig_new(GIB, 0);
    struct store_block_set *other = rig_add_set(rig.store);

    (void)state;
    for (uint64_t id = 0; id < count; id++) {
        if (other)
            rig_put(other, id, 1);
        rig_put(rig.set, id, 1);
        if (rig.store->segments.filling_huge && other) {
            store_block_set_free(other);
            other = NULL;
        }
    }
    rig_settle(rig.store);
    assert_null(rig.store->segments.filling_huge);
    assert_int_equal(rig_count(rig.set, 0, count, STORE_PEEK), count);
    store_block_set_free(other);
    rig_free(&rig);
}

/* Limits a tenth apart, so that some stop the index just after it has grown. */
static void an_index_that_has_stopped_growing_is_trimmed(void **state)
{
    (void)state;
    for (uint64_t limit = 10; limit < 14; limit++) {
        struct store_rig rig = rig_new(limit * MIB, 0);

        for (uint64_t id = 0; id < 200000; id += 10000) {
            rig_fill(rig.set, id, 10000, 100);
            rig_settle(rig.store);
        }

        const struct index *index = &rig.set->generation->index;

        assert_in_range(index->entries * 100 / table_slots(&index->table), 78, 86);
        assert_int_equal(rig_count(rig.set, 0, 200000, STORE_PEEK), index->entries);
        rig_free(&rig);
    }
}

/* Each slot in turn gets the highest place, among neighbours whose bits differ from it. */
static void a_bucket_keeps_every_place_of_its_layout(void **state)
{
    const uint64_t ends[] = {(uint64_t)1 << 37, ((uint64_t)1 << 37) + 1, (uint64_t)1 << PLACE_BITS};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(ends); i++) {
        struct bucket_layout layout = bucket_layout_for(ends[i]);
        _Alignas(64) struct bucket bucket = {.passed = 7};

        assert_int_equal(layout.slots, i ? 10 : 11);
        for (unsigned high = 0; high < layout.slots; high++) {
            bucket_set_tag(&bucket, high, UINT8_MAX);
            for (unsigned slot = 0; slot < layout.slots; slot++)
                bucket_set_place(&bucket, layout, slot, slot == high ? ends[i] - 1 : slot);
            for (unsigned slot = 0; slot < layout.slots; slot++)
                assert_int_equal(bucket_place(&bucket, layout, slot),
                                 slot == high ? ends[i] - 1 : slot);
            assert_int_equal(bucket_match(&bucket, layout, UINT8_MAX), (2u << high) - 1);
            assert_int_equal(bucket_taken(&bucket, layout), (2u << high) - 1);
        }
        assert_int_equal(bucket.passed, 7);
    }
}

static void a_store_with_wide_places_keeps_its_items(void **state)
{
    const uint64_t count = 20000;
    struct store_rig rig = rig_new(64 * GIB, 0);

    (void)state;
    rig_fill(rig.set, 0, count, 10);
    assert_int_equal(rig.set->generation->index.table.layout.slots, 10);
    assert_int_equal(rig_count(rig.set, 0, 2 * count, STORE_PEEK), count);
    rig_free(&rig);
}

static void empty_block_sets_cost_little(void **state)
{
    static struct store_block_set *sets[4096];
    struct store_rig rig = rig_new(16 * MIB, 0);

    (void)state;
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        sets[i] = rig_add_set(rig.store);
        assert_true(malloc_usable_size(sets[i]) <= KIB);
    }
    assert_int_equal(memory_used(rig.memory), 0);
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        rig_put(sets[i], i, 10);
        assert_true(store_delete(sets[i], rig_key(sets[i], i)));
    }
    assert_true(memory_used(rig.memory) <= COUNT_OF(sets) * KIB);
    for (uint64_t id = 0; id < 400000; id++) {
        rig_put(sets[id % COUNT_OF(sets)], id, 37);
        assert_true(memory_used(rig.memory) <= rig.limit);
    }
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        store_block_set_free(sets[i]);
    rig_free(&rig);
}

static void join(struct store_rig *rigs, unsigned count, uint64_t limit)
{
    struct error error;
    struct memory *memory =
        memory_new(&(struct memory_settings){limit, 100 * KIB, count, 0}, &error);

    assert_non_null(memory);
    for (unsigned i = 0; i < count; i++) {
        rigs[i] = (struct store_rig){memory, store_new(memory, 0, &error), NULL, limit, 0};
        assert_non_null(rigs[i].store);
        rigs[i].set = rig_add_set(rigs[i].store);
    }
}

static void part(struct store_rig *rigs, unsigned count)
{
    for (unsigned i = 1; i < count; i++) {
        store_block_set_free(rigs[i].set);
        store_free(rigs[i].store);
    }
    rig_free(&rigs[0]);
}

static void an_idle_store_gives_way_to_a_busy_one(void **state)
{
    struct store_rig rigs[2];

    (void)state;
    join(rigs, 2, 8 * MIB);
    rig_fill(rigs[0].set, 0, 10000, 1000);
    assert_true(rig_counter(rigs[0].set, COUNTER_BYTES) > 7 * MIB);
    for (uint64_t id = 0; id < 20000; id += 100) {
        rig_fill(rigs[1].set, id, 100, 1000);
        assert_true(memory_used(rigs[0].memory) <= 8 * MIB);
        rig_settle(rigs[0].store);
    }
    assert_true(rig_counter(rigs[1].set, COUNTER_BYTES) > 7 * MIB);
    part(rigs, 2);
}

static _Atomic uint64_t next_seed;

static void *run_model(void *data)
{
    struct store_rig *rig = data;
    struct model model = model_new(rig->set, 30000, next_seed++);

    model.may_evict = true;
    for (int step = 0; step < 100000; step++) {
        model_step(&model, rig->now_ms);
        /* A store that holds next to nothing may overdraw by three segments or values, and one
         * more each while they race for the last room. */
        assert_true(memory_used(rig->memory) <= rig->limit + 100 * KIB * 4 * THREADS);
        if (step % 100 == 0) {
            rig_advance(rig, 1);
            store_maintain(rig->store);
        }
    }
    model_check(&model, rig->now_ms);
    model_free(&model);
    return NULL;
}

static void threads_share_one_limit(void **state)
{
    struct store_rig rigs[THREADS];
    pthread_t threads[THREADS];
    uint64_t evictions = 0;

    (void)state;
    join(rigs, THREADS, 6 * MIB);
    for (int i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, run_model, &rigs[i]), 0);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    for (int i = 0; i < THREADS * THREADS; i++)
        rig_settle(rigs[i % THREADS].store);
    for (int i = 0; i < THREADS; i++)
        evictions += rig_counter(rigs[i].set, COUNTER_EVICTIONS);
    assert_true(evictions > 0);
    assert_true(memory_used(rigs[0].memory) <= rigs[0].limit);
    part(rigs, THREADS);
}

static void too_little_memory_is_refused_with_the_remedy(void **state)
{
    struct error error;

    (void)state;
    assert_null(memory_new(&(struct memory_settings){MIB, MIB, 8, 0}, &error));
    assert_non_null(strstr(error.text, "raise memory to 3M"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(evictions_are_counted_for_the_block_set_that_lost_the_item),
        cmocka_unit_test(records_of_every_form_are_kept_and_evicted),
        cmocka_unit_test(a_scan_pushes_out_nothing_that_is_in_use),
        cmocka_unit_test(the_room_that_a_block_set_leaves_is_used_before_any_is_made),
        cmocka_unit_test(only_misses_that_more_memory_would_cure_are_ghost_hits),
        cmocka_unit_test(memory_follows_a_shift_in_item_size),
        cmocka_unit_test(large_indexes_grow_side_by_side),
        cmocka_unit_test(an_index_that_has_stopped_growing_is_trimmed),
        cmocka_unit_test(a_bucket_keeps_every_place_of_its_layout),
        cmocka_unit_test(a_store_with_wide_places_keeps_its_items),
        cmocka_unit_test(empty_block_sets_cost_little),
        cmocka_unit_test(an_idle_store_gives_way_to_a_busy_one),
        cmocka_unit_test(threads_share_one_limit),
        cmocka_unit_test(too_little_memory_is_refused_with_the_remedy),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
