/* Anchored records: that they are smaller, and that no token or expiry time shows it. */
#include "netns-lab/workload/shape.h"
#include "tests/unit/store_rig.h"

#define LENGTH 37
#define ANCHORED_BYTES (8 + RIG_KEY_BYTES + LENGTH)
#define DAY_MS ((int64_t)86400 * 1000)
#define KEYS 3000

/* Over many windows of tokens and of time, and with several block sets in each segment. */
static void a_time_to_live_costs_new_items_no_byte(void **state)
{
    static const int64_t lives_ms[] = {3600 * 1000, 30 * DAY_MS};
    struct store_rig rig = rig_new(64 * MIB, 0);
    struct store_block_set *sets[] = {rig.set, rig_add_set(rig.store)};

    (void)state;
    for (uint64_t id = 0; id < 300000; id++) {
        rig_put_until(sets[id % 2], id, LENGTH, rig.now_ms + lives_ms[id / 2 % 2]);
        rig_advance(&rig, id % 2);
    }
    for (int i = 0; i < 2; i++)
        assert_in_range(rig_counter(sets[i], COUNTER_BYTES), 150000 * ANCHORED_BYTES,
                        150000 * ANCHORED_BYTES + 1500);
    store_block_set_free(sets[1]);
    rig_free(&rig);
}

static void check(struct store_block_set *set, const struct item *expected)
{
    struct item item;

    for (uint64_t id = 0; id < KEYS; id++) {
        assert_true(store_get(set, rig_key(set, id), STORE_PEEK, &item));
        assert_int_equal(item.cas, expected[id].cas);
        assert_int_equal(item.expires_ms, expected[id].expires_ms);
        assert_int_equal(item.flags, expected[id].flags);
        assert_true(span_equal(item.value, expected[id].value));
    }
}

/* Tokens and times lie at the edges of what an anchor holds, and are more than a segment's. */
static void tokens_and_times_stay_exact_through_rewrites_and_compaction(void **state)
{
    static const unsigned edges[] = {15, 16, 17, 31, 32, 33, 47, 48, 49, 63};
    static struct item expected[KEYS];
    struct store_rig rig = rig_new(8 * MIB, 0);

    (void)state;
    for (uint64_t step = 0; step < 100 * KEYS; step++) {
        uint64_t id = step % KEYS, random = random_mix(step);
        uint64_t edge = (uint64_t)1 << edges[(random >> 8) % COUNT_OF(edges)];
        uint64_t life_ms = ((uint64_t)1 << edges[(random >> 16) % 6]) - (random >> 24) % 3;
        struct item *item = &expected[id];

        item->cas = random & 3 ? 0 : RIG_FIRST_CAS + edge - (random >> 32) % 3;
        item->expires_ms = random & 0x1c ? rig.now_ms + (int64_t)life_ms : ITEM_NEVER;
        if (step >= KEYS && random & 0x20) {
            struct item view = *item;

            assert_true(store_amend(rig.set, rig_key(rig.set, id), &view));
            item->cas = view.cas;
        } else {
            item->value = rig_value(step, LENGTH + (random & 0x40) * ((random >> 40) % 9));
            item->flags = random & 0x80 ? (uint32_t)step : 0;
            assert_int_equal(store_put(rig.set, rig_key(rig.set, id), item), STORE_OK);
        }
        if (id == KEYS - 1) {
            check(rig.set, expected);
            rig_advance(&rig, 7777);
        }
    }
    rig_free(&rig);
}

static void an_item_that_is_rewritten_often_ends_up_rewritten_in_place(void **state)
{
    struct store_rig rig = rig_new(8 * MIB, 0);
    const char *last = NULL;
    unsigned places = 0;
    struct item item;

    (void)state;
    rig_put(rig.set, 1, LENGTH);
    for (int64_t days = 1; days <= 30; days++) {
        rig_put_until(rig.set, 0, LENGTH, days * DAY_MS);
        assert_true(store_get(rig.set, rig_key(rig.set, 0), STORE_PEEK, &item));
        places += item.value.data != last;
        last = item.value.data;
    }
    assert_int_equal(places, 2);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_time_to_live_costs_new_items_no_byte),
        cmocka_unit_test(tokens_and_times_stay_exact_through_rewrites_and_compaction),
        cmocka_unit_test(an_item_that_is_rewritten_often_ends_up_rewritten_in_place),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
