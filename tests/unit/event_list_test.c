#include "controller/state/event_list.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

static struct event_list list, other;

static int clear(void **state)
{
    (void)state;
    memset(&list, 0, sizeof list);
    memset(&other, 0, sizeof other);
    return 0;
}

static void add_of_every_kind(struct event_list *to, int rounds)
{
    for (int64_t i = 0; i < rounds; i++)
        for (enum event_kind kind = EVENT_NONE + 1; kind < EVENT_KIND_COUNT; kind++)
            event_list_add(to, 1700000000000 + i * EVENT_KIND_COUNT + kind, kind, "node12", true,
                           "node12 is fenced: its 21 block sets will restart empty");
}

static void restore_text(const char *text)
{
    json_t *saved = json_loads(text, 0, NULL);

    assert_non_null(saved);
    event_list_restore(&list, saved);
    json_decref(saved);
}

static void a_burst_pushes_out_only_its_own_kind(void **state)
{
    (void)state;
    event_list_add(&list, 1, EVENT_FAILOVER, "a", true, "failed");
    for (int i = 2; i <= 1000; i++)
        event_list_add(&list, i, EVENT_HELPER, NULL, false, "helps");
    assert_int_equal(list.count, 1 + EVENTS_PER_KIND);
    assert_int_equal(list.events[0].kind, EVENT_FAILOVER);
    assert_int_equal(list.events[1].unix_ms, 1001 - EVENTS_PER_KIND);
    assert_int_equal(list.totals[EVENT_HELPER], 999);
    add_of_every_kind(&list, 2 * EVENTS_PER_KIND);
    assert_int_equal(list.count, EVENTS_MAX);
}

static void text_is_cut_and_made_plain(void **state)
{
    char text[2 * EVENT_TEXT_MAX] = "\x1b[2J\n.\xc3<b>";

    (void)state;
    memset(text + strlen(text), 'x', EVENT_TEXT_MAX);
    event_list_add(&list, 1, EVENT_ORDER, NULL, false, text);
    assert_memory_equal(list.events[0].text, "?[2J?.?<b>x", 11);
    assert_int_equal(strlen(list.events[0].text), EVENT_TEXT_MAX - 1);
}

static void what_is_saved_is_small_and_merges_once_in_order(void **state)
{
    (void)state;
    add_of_every_kind(&other, EVENTS_PER_KIND);

    json_t *saved = event_list_save(&other);

    assert_in_range(json_dumpb(saved, NULL, 0, JSON_INDENT(1)), 1, 5000);
    event_list_add(&list, 1, EVENT_RELOAD, NULL, false, "before");
    event_list_add(&list, INT64_MAX, EVENT_RELOAD, NULL, false, "after");
    event_list_restore(&list, saved);
    event_list_restore(&list, saved);
    json_decref(saved);
    assert_int_equal(list.count, 2 + 16 + 5 * 4);
    assert_int_equal(list.totals[EVENT_FAILOVER], 0);
    for (size_t i = 1; i < list.count; i++)
        assert_true(list.events[i - 1].unix_ms < list.events[i].unix_ms);
}

static void what_cannot_be_read_is_left_out(void **state)
{
    (void)state;
    event_list_restore(&list, NULL);
    restore_text("[]");
    restore_text("{\"format\": \"nal-events-2\", \"list\": [[1, \"fence\", \"\", true, \"a\"]]}");
    assert_int_equal(list.count, 0);
    restore_text(
        "{\"format\": \"nal-events-1\", \"list\": [7, [1], [1, \"new\", \"\", true, \"a\"],"
        "[2, \"fence\", \"n\", true, \"kept\", \"more\"]]}");
    assert_int_equal(list.count, 1);
    assert_string_equal(list.events[0].text, "kept");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_burst_pushes_out_only_its_own_kind, clear),
        cmocka_unit_test_setup(text_is_cut_and_made_plain, clear),
        cmocka_unit_test_setup(what_is_saved_is_small_and_merges_once_in_order, clear),
        cmocka_unit_test_setup(what_cannot_be_read_is_left_out, clear),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
