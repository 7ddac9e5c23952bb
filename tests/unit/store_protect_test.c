/* Protected keys in the store: what is kept, what happens beyond the share, and changes of mind. */
#include <stdio.h>

#include "cacheagent/engine/builtin/store/follow.h"
#include "cacheagent/engine/builtin/store/protect.h"
#include "tests/unit/store_rig.h"

#define LIMIT (8 * MIB)
#define SHARE (LIMIT * RIG_PROTECTED_PERCENT / 100)
#define LENGTH 200
#define RECORD_BYTES (8 + 10 + LENGTH)
#define FLOOD (3 * LIMIT / RECORD_BYTES)
#define WITHIN (SHARE * 9 / 10 / RECORD_BYTES)

static struct store_key key_of(const struct store_block_set *set, char family, unsigned id)
{
    static char key[16];

    return store_key(set, span_of(key, snprintf(key, sizeof(key), "%c:%08u", family, id)));
}

static void put(struct store_block_set *set, char family, unsigned id, size_t length)
{
    struct item item = {.value = rig_value(id, length), .expires_ms = ITEM_NEVER};

    assert_int_equal(store_put(set, key_of(set, family, id), &item), STORE_OK);
}

static void fill(struct store_rig *rig, char family, unsigned count)
{
    for (unsigned id = 0; id < count; id++) {
        put(rig->set, family, id, LENGTH);
        assert_true(memory_used(rig->memory) <= LIMIT);
    }
}

static unsigned count(struct store_block_set *set, char family, unsigned first, unsigned end)
{
    unsigned present = 0;
    struct item item;

    for (unsigned id = first; id < end; id++) {
        if (!store_get(set, key_of(set, family, id), STORE_PEEK, &item))
            continue;
        assert_true(span_equal(item.value, rig_value(id, item.value.length)));
        present++;
    }
    return present;
}

/* Protects the keys of each family in the text, and no others. */
static void protect(struct store *store, const char *families)
{
    struct key_prefixes prefixes = {0};
    struct error error;

    for (; *families; families++)
        assert_int_equal(key_prefixes_add(&prefixes, span_of((char[]){*families, ':'}, 2), &error),
                         0);
    store_protect(store, &prefixes);
}

static void a_flood_evicts_nothing_that_is_protected(void **state)
{
    struct store_rig rig = rig_new(LIMIT, 0);

    (void)state;
    protect(rig.store, "p");
    fill(&rig, 'p', WITHIN);
    fill(&rig, 'q', FLOOD);
    assert_int_equal(count(rig.set, 'p', 0, WITHIN), WITHIN);
    assert_int_equal(memory_protection(rig.memory).bytes, WITHIN * RECORD_BYTES);
    assert_int_equal(memory_protection(rig.memory).evictions, 0);
    assert_true(count(rig.set, 'q', 0, FLOOD) > LIMIT * 4 / 10 / RECORD_BYTES);
    rig_free(&rig);
}

/* With and without the time to gather them, in segments of their own, mixed and alone. */
static void items_that_are_already_stored_are_protected(void **state)
{
    (void)state;
    for (int settled = 0; settled < 2; settled++) {
        struct store_rig rig = rig_new(LIMIT, 0);

        fill(&rig, 'p', WITHIN / 4);
        put(rig.set, 'l', 0, 100000);
        for (unsigned id = WITHIN / 4; id < WITHIN / 2; id++) {
            put(rig.set, 'p', id, LENGTH);
            put(rig.set, 'o', id, LENGTH);
        }
        protect(rig.store, "pl");
        if (settled) {
            rig_settle(rig.store);
            assert_int_equal(memory_protection(rig.memory).bytes,
                             WITHIN / 2 * RECORD_BYTES + 8 + 10 + 10 + 100000);
            assert_int_equal(rig_counter(rig.set, COUNTER_EVICTIONS), 0);
        }
        for (unsigned id = 0; id < FLOOD; id++)
            put(rig.set, 'q', id, LENGTH);
        assert_int_equal(count(rig.set, 'p', 0, WITHIN), WITHIN / 2);
        assert_int_equal(count(rig.set, 'l', 0, 1), 1);
        assert_int_equal(count(rig.set, 'o', 0, WITHIN), 0);
        rig_free(&rig);
    }
}

static void beyond_the_share_the_oldest_unused_go(void **state)
{
    struct store_rig rig = rig_new(LIMIT, 0);
    unsigned beyond = WITHIN * 3 / 2;
    struct item item;

    (void)state;
    protect(rig.store, "p");
    fill(&rig, 'p', beyond);
    assert_int_equal(count(rig.set, 'p', 0, beyond), beyond);
    assert_true(store_get(rig.set, key_of(rig.set, 'p', 0), STORE_READ, &item));
    fill(&rig, 'q', FLOOD);

    struct protection_figures figures = memory_protection(rig.memory);

    assert_in_range(figures.bytes, SHARE - 64 * KIB, SHARE);
    assert_int_equal(figures.evictions, beyond - count(rig.set, 'p', 0, beyond));
    assert_int_equal(count(rig.set, 'p', 0, 100), 1);
    assert_int_equal(count(rig.set, 'p', beyond - WITHIN, beyond), WITHIN);
    rig_free(&rig);
}

static void protected_keys_alone_can_use_all_the_memory_and_no_more(void **state)
{
    struct store_rig rig = rig_new(LIMIT, 0);

    (void)state;
    protect(rig.store, "p");
    fill(&rig, 'p', FLOOD);
    assert_true(count(rig.set, 'p', 0, FLOOD) > LIMIT * 9 / 10 / RECORD_BYTES);
    fill(&rig, 'q', WITHIN / 2);
    assert_int_equal(count(rig.set, 'q', 0, WITHIN), WITHIN / 2);
    rig_free(&rig);
}

static void a_prefix_that_is_dropped_leaves_its_share_to_the_next(void **state)
{
    struct store_rig rig = rig_new(LIMIT, 0);

    (void)state;
    protect(rig.store, "pk");
    fill(&rig, 'k', 100);
    fill(&rig, 'p', WITHIN);
    protect(rig.store, "kn");
    fill(&rig, 'n', WITHIN);
    for (unsigned id = 0; id < 4 * FLOOD; id++)
        put(rig.set, 'q', id, LENGTH);
    assert_int_equal(count(rig.set, 'k', 0, 100), 100);
    assert_int_equal(count(rig.set, 'n', 0, WITHIN), WITHIN);
    assert_int_equal(count(rig.set, 'p', 0, WITHIN), 0);
    protect(rig.store, "");
    assert_int_equal(memory_protection(rig.memory).bytes, 0);
    rig_free(&rig);
}

static void protection_stops_no_expiry_delete_or_flush(void **state)
{
    struct store_rig rig = rig_new(LIMIT, 0);
    struct item item = {.value = rig_value(0, LENGTH), .expires_ms = 1000};

    (void)state;
    protect(rig.store, "p");
    fill(&rig, 'p', WITHIN);
    assert_int_equal(store_put(rig.set, key_of(rig.set, 'p', 0), &item), STORE_OK);
    assert_true(store_delete(rig.set, key_of(rig.set, 'p', 1)));
    rig_advance(&rig, 1000);
    assert_int_equal(count(rig.set, 'p', 0, WITHIN), WITHIN - 2);
    store_flush(rig.set, rig.now_ms);
    fill(&rig, 'p', WITHIN);
    fill(&rig, 'q', FLOOD);
    assert_int_equal(count(rig.set, 'p', 0, WITHIN), WITHIN);
    store_flush(rig.set, rig.now_ms);
    rig_settle(rig.store);
    assert_int_equal(memory_protection(rig.memory).bytes, 0);
    rig_free(&rig);
}

static void an_import_that_does_not_fit_keeps_its_protected_items(void **state)
{
    struct store_rig rig = rig_new(LIMIT, 0);

    (void)state;
    protect(rig.store, "p");
    for (unsigned id = 0; id < FLOOD; id++) {
        struct item item = {.key = key_of(rig.set, id % 10 ? 'q' : 'p', id).bytes,
                            .value = rig_value(id, LENGTH),
                            .expires_ms = ITEM_NEVER};

        assert_int_equal(store_import(rig.set, &item), STORE_OK);
    }
    assert_int_equal(count(rig.set, 'p', 0, FLOOD), (FLOOD + 9) / 10);
    rig_free(&rig);
}

static void the_share_is_the_whole_nodes(void **state)
{
    struct memory_settings settings = {LIMIT, RIG_ITEM_MAX, 2, RIG_PROTECTED_PERCENT};
    struct error error;
    struct memory *memory = memory_new(&settings, &error);
    struct store *stores[] = {store_new(memory, 0, &error), store_new(memory, 0, &error)};
    struct store_block_set *sets[] = {rig_add_set(stores[0]), rig_add_set(stores[1])};

    (void)state;
    protect(stores[0], "p");
    protect(stores[1], "p");
    for (unsigned id = 0; id < FLOOD + 2 * WITHIN; id++) {
        if (id < FLOOD || id % 2)
            put(sets[1], 'q', id, LENGTH);
        else
            put(sets[0], 'p', id, LENGTH);
        if (id % 100 == 0) {
            store_maintain(stores[0]);
            store_maintain(stores[1]);
        }
        assert_true(memory_used(memory) <= LIMIT);
    }
    assert_int_equal(count(sets[0], 'p', FLOOD, FLOOD + 2 * WITHIN), WITHIN);
    for (int i = 0; i < 2; i++) {
        store_block_set_free(sets[i]);
        store_free(stores[i]);
    }
    assert_int_equal(memory_protection(memory).bytes, 0);
    memory_free(memory);
}

static void a_prefix_is_plain_text_and_there_are_few(void **state)
{
    static const char *const refused[] = {"", "a b", "a\n", "\x1b[0m", "\x7f", "\xff", "\xc2\x9b"};
    char text[KEY_PREFIX_BYTES_MAX + 1];
    struct key_prefixes list = {0};
    struct error error;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_int_equal(key_prefixes_add(&list, span_of_string(refused[i]), &error), -1);
    assert_int_equal(key_prefixes_add(&list, SPAN("a\0b"), &error), -1);
    assert_int_equal(key_prefixes_add(&list, SPAN("gr\xc3\xbcn*"), &error), 0);
    assert_true(key_prefixes_match(&list, SPAN("gr\xc3\xbcn*")));
    assert_false(key_prefixes_match(&list, SPAN("gr\xc3\xbcner")));
    assert_false(key_prefixes_match(&list, SPAN("gr")));
    memset(text, 'k', sizeof(text));
    assert_int_equal(key_prefixes_add(&list, span_of(text, sizeof(text)), &error), -1);
    for (size_t shorter = 1; shorter < KEY_PREFIXES_MAX; shorter++)
        assert_int_equal(key_prefixes_add(&list, span_of(text, sizeof(text) - shorter), &error), 0);
    assert_int_equal(key_prefixes_add(&list, SPAN("gr\xc3\xbcn*"), &error), 0);
    assert_int_equal(key_prefixes_add(&list, SPAN("new"), &error), -1);
    assert_false(key_prefixes_remove(&list, SPAN("gr")));
    assert_true(key_prefixes_remove(&list, SPAN("gr\xc3\xbcn*")));
    assert_true(key_prefixes_match(&list, span_of(text, sizeof(text) - KEY_PREFIXES_MAX + 1)));
    assert_int_equal(key_prefixes_add(&list, SPAN("new"), &error), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flood_evicts_nothing_that_is_protected),
        cmocka_unit_test(items_that_are_already_stored_are_protected),
        cmocka_unit_test(beyond_the_share_the_oldest_unused_go),
        cmocka_unit_test(protected_keys_alone_can_use_all_the_memory_and_no_more),
        cmocka_unit_test(a_prefix_that_is_dropped_leaves_its_share_to_the_next),
        cmocka_unit_test(protection_stops_no_expiry_delete_or_flush),
        cmocka_unit_test(an_import_that_does_not_fit_keeps_its_protected_items),
        cmocka_unit_test(the_share_is_the_whole_nodes),
        cmocka_unit_test(a_prefix_is_plain_text_and_there_are_few),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
