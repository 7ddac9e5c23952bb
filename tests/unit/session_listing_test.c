/* A listing of keys, while the block set changes and moves under it. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "tests/unit/dialogue.h"

#define KEYS 20000
#define ITEM_MAX 1024

static unsigned pauses, moves_left;

static void put(struct dialogue *dialogue, char family, unsigned id, int64_t expires_ms)
{
    struct store_block_set *set = dialogue->context.set;
    struct item item = {.value = SPAN("v"), .expires_ms = expires_ms};
    char key[16];

    snprintf(key, sizeof(key), "%c%u", family, id);
    assert_int_equal(store_put(set, store_key(set, span_of_string(key)), &item), STORE_OK);
}

/* Each run of the session has the budget for one slice. */
static void open_filled(struct dialogue *dialogue, void (*pause)(struct dialogue *dialogue))
{
    dialogue_open(dialogue, ITEM_MAX);
    for (unsigned id = 0; id < KEYS; id++)
        put(dialogue, 'k', id, ITEM_NEVER);
    dialogue->context.work_max = 1;
    dialogue->pause = pause;
    pauses = 0;
}

/* The replies as a string. */
static const char *replies_of(struct dialogue *dialogue)
{
    buffer_append(&dialogue->replies, span_of("", 1));
    return buffer_span(&dialogue->replies).data;
}

static void assert_ends_with(const char *text, const char *end)
{
    assert_true(strlen(text) >= strlen(end));
    assert_string_equal(text + strlen(text) - strlen(end), end);
}

/* Counts the keys of the family `k`, and checks that none comes twice. */
static unsigned count_listed(const char *text, const char *before_number)
{
    bool listed[KEYS] = {false};
    unsigned count = 0;

    for (const char *end; (end = strchr(text, '\n')); text = end + 1) {
        if (strncmp(text, before_number, strlen(before_number)) != 0)
            continue;

        unsigned long id = strtoul(text + strlen(before_number), NULL, 10);

        assert_true(id < KEYS && !listed[id]);
        listed[id] = true;
        count++;
    }
    return count;
}

/* The new keys make the index grow. */
static void grow_and_move(struct dialogue *dialogue)
{
    for (unsigned id = 0; id < 100; id++)
        put(dialogue, 'n', 100 * pauses + id, ITEM_NEVER);
    if (++pauses % 7 == 0 && moves_left) {
        moves_left--;
        dialogue_move(dialogue);
    }
}

static void each_key_is_listed_once_through_moves_and_resizes(void **state)
{
    static const char *const forms[][3] = {
        {"lru_crawler metadump all\r\nmn\r\n", "key=k", "\nEND\r\nMN\r\n"},
        {"lru_crawler mgdump 2,1\r\nmn\r\n", "mg k", "\nEN\r\nMN\r\n"},
        {"stats cachedump 1 0\r\nmn\r\n", "ITEM k", " [1 b; 0 s]\r\nEND\r\nMN\r\n"},
    };
    struct dialogue dialogue;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        open_filled(&dialogue, grow_and_move);
        moves_left = STORE_CURSOR_PASSES - 1;
        dialogue_send(&dialogue, span_of_string(forms[i][0]));
        assert_int_equal(moves_left, 0);

        const char *replies = replies_of(&dialogue);

        assert_int_equal(count_listed(replies, forms[i][1]), KEYS);
        assert_ends_with(replies, forms[i][2]);
        dialogue_close(&dialogue);
    }
}

static void one_move_too_many_ends_the_listing_with_an_error(void **state)
{
    struct dialogue dialogue;

    (void)state;
    open_filled(&dialogue, dialogue_move);
    dialogue_send(&dialogue, SPAN("lru_crawler mgdump all\r\n"));
    assert_true(dialogue.ended);
    assert_ends_with(replies_of(&dialogue), "\nSERVER_ERROR " STORE_CURSOR_LOST "\r\n");
    dialogue_close(&dialogue);
}

static void a_limit_holds_across_a_saved_session(void **state)
{
    struct dialogue dialogue;

    (void)state;
    open_filled(&dialogue, dialogue_reload);
    dialogue_send(&dialogue, SPAN("stats cachedump 1 1234\r\n"));
    assert_int_equal(count_listed(replies_of(&dialogue), "ITEM k"), 1234);
    dialogue_close(&dialogue);
}

static void flush_later(struct dialogue *dialogue)
{
    if (++pauses == 3)
        store_flush(dialogue->context.set, 0);
}

static void what_has_expired_or_was_flushed_is_not_listed(void **state)
{
    struct dialogue dialogue;

    (void)state;
    open_filled(&dialogue, flush_later);
    for (unsigned id = 0; id < KEYS; id++)
        put(&dialogue, 'e', id, dialogue.context.now_ms + 1);
    dialogue_wait(&dialogue, 1);
    dialogue_send(&dialogue, SPAN("lru_crawler mgdump all\r\n"));

    const char *replies = replies_of(&dialogue);

    assert_in_range(count_listed(replies, "mg k"), 1, 500);
    assert_int_equal(count_listed(replies, "mg e"), 0);
    assert_ends_with(replies, "\nEN\r\n");
    dialogue_close(&dialogue);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_key_is_listed_once_through_moves_and_resizes),
        cmocka_unit_test(one_move_too_many_ends_the_listing_with_an_error),
        cmocka_unit_test(a_limit_holds_across_a_saved_session),
        cmocka_unit_test(what_has_expired_or_was_flushed_is_not_listed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
