#include "controller/state/event_list.h"

#include <assert.h>

#include "common/plain_text.h"
#include "common/span.h"

#define SAVED_FORMAT "nal-events-1"

/* Every save writes the saved events again, and etcd keeps each copy until it is compacted. So only
 * the story of the last failures is saved. */
static const struct {
    const char *name;
    size_t saved;
} kinds[EVENT_KIND_COUNT] = {
    [EVENT_FAILOVER] = {"failover", 16},
    [EVENT_FENCE] = {"fence", 4},
    [EVENT_PROMOTION] = {"promotion", 4},
    [EVENT_RESTORE] = {"restore", 4},
    [EVENT_LOSS] = {"loss", 4},
    [EVENT_LEADER] = {"leader", 4},
    [EVENT_JOIN] = {"join", 0},
    [EVENT_MEMBER] = {"member", 0},
    [EVENT_DRAIN] = {"drain", 0},
    [EVENT_ORDER] = {"order", 0},
    [EVENT_HELPER] = {"helper", 0},
    [EVENT_STANDBY_LOST] = {"standby_lost", 0},
    [EVENT_MOVE_FAILED] = {"move_failed", 0},
    [EVENT_LINK] = {"link", 0},
    [EVENT_ENGINE] = {"engine", 0},
    [EVENT_LOG] = {"log", 0},
    [EVENT_CONFLICT] = {"conflict", 0},
    [EVENT_STORAGE] = {"storage", 0},
    [EVENT_RELOAD] = {"reload", 0},
    [EVENT_RELOAD_REFUSED] = {"reload_refused", 0},
};

bool event_kind_is_saved(enum event_kind kind)
{
    return kinds[kind].saved > 0;
}

int event_kind_parse(const char *name, enum event_kind *kind, struct error *error)
{
    error_format(error, "there is no kind of event '%.32s'; the kinds are", name);
    for (*kind = EVENT_NONE + 1; *kind < EVENT_KIND_COUNT; (*kind)++) {
        if (strcmp(name, kinds[*kind].name) == 0)
            return 0;
        error_format(error, "%s %s", error->text, kinds[*kind].name);
    }
    return -1;
}

static struct listed_event make_event(int64_t unix_ms, enum event_kind kind, const char *node,
                                      bool warning, const char *text)
{
    struct listed_event event = {.unix_ms = unix_ms, .kind = kind, .warning = warning};

    assert(kind > EVENT_NONE && kind < EVENT_KIND_COUNT);
    plain_text_copy(event.node, sizeof event.node, node ? node : "");
    plain_text_copy(event.text, sizeof event.text, text);
    return event;
}

/* If its kind has used up its quota, the oldest of that kind goes, which may be this very one. */
static void insert(struct event_list *list, size_t at, const struct listed_event *event)
{
    struct listed_event *events = list->events;
    size_t alike = 0, oldest = 0;

    for (size_t i = 0; i < list->count; i++)
        if (events[i].kind == event->kind && alike++ == 0)
            oldest = i;
    if (alike == EVENTS_PER_KIND) {
        if (at <= oldest)
            return;
        memmove(events + oldest, events + oldest + 1, (--list->count - oldest) * sizeof *events);
        at--;
    }
    assert(list->count < EVENTS_MAX);
    memmove(events + at + 1, events + at, (list->count++ - at) * sizeof *events);
    events[at] = *event;
}

void event_list_add(struct event_list *list, int64_t unix_ms, enum event_kind kind,
                    const char *node, bool warning, const char *text)
{
    struct listed_event event = make_event(unix_ms, kind, node, warning, text);

    insert(list, list->count, &event);
    list->totals[kind]++;
}

json_t *event_list_encode(const struct event_list *list, enum event_kind kind, size_t limit)
{
    json_t *rows = json_array();

    for (size_t i = list->count; i > 0 && json_array_size(rows) < limit; i--) {
        const struct listed_event *event = &list->events[i - 1];

        if (kind == EVENT_NONE || kind == event->kind)
            json_array_append_new(rows, json_pack("{s:I, s:s, s:s?, s:b, s:s}", "unix_ms",
                                                  (json_int_t)event->unix_ms, "kind",
                                                  kinds[event->kind].name, "node",
                                                  *event->node ? event->node : NULL, "warning",
                                                  event->warning, "text", event->text));
    }
    return rows;
}

json_t *event_list_encode_totals(const struct event_list *list)
{
    json_t *rows = json_array();

    for (size_t kind = EVENT_NONE + 1; kind < EVENT_KIND_COUNT; kind++)
        json_array_append_new(rows, json_pack("{s:s, s:I}", "name", kinds[kind].name, "count",
                                              (json_int_t)list->totals[kind]));
    return rows;
}

json_t *event_list_save(const struct event_list *list)
{
    size_t taken[EVENT_KIND_COUNT] = {0};
    json_t *rows = json_array();

    for (size_t i = list->count; i > 0; i--) {
        const struct listed_event *event = &list->events[i - 1];

        if (taken[event->kind]++ < kinds[event->kind].saved)
            json_array_insert_new(rows, 0,
                                  json_pack("[I, s, s, b, s]", (json_int_t)event->unix_ms,
                                            kinds[event->kind].name, event->node, event->warning,
                                            event->text));
    }
    return json_pack("{s:s, s:o}", "format", SAVED_FORMAT, "list", rows);
}

/* A controller that leads for a second time finds events of its own among the saved ones. */
static void merge(struct event_list *list, const struct listed_event *event)
{
    size_t at = 0;

    for (size_t i = 0; i < list->count; i++) {
        const struct listed_event *known = &list->events[i];

        if (known->unix_ms == event->unix_ms && strcmp(known->text, event->text) == 0)
            return;
        if (known->unix_ms <= event->unix_ms)
            at = i + 1;
    }
    insert(list, at, event);
}

void event_list_restore(struct event_list *list, json_t *saved)
{
    const char *format, *name, *node, *text;
    enum event_kind kind;
    struct error error;
    json_int_t unix_ms;
    json_t *rows;
    int warning;

    if (json_unpack(saved, "{s:s, s:o}", "format", &format, "list", &rows) < 0 ||
        strcmp(format, SAVED_FORMAT) != 0)
        return;
    for (size_t i = 0; i < json_array_size(rows) && i < EVENTS_MAX; i++) {
        if (json_unpack(json_array_get(rows, i), "[I, s, s, b, s]", &unix_ms, &name, &node,
                        &warning, &text) < 0 ||
            event_kind_parse(name, &kind, &error) < 0)
            continue;

        struct listed_event event = make_event(unix_ms, kind, node, warning, text);

        merge(list, &event);
    }
}
