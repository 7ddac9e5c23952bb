/*
 * The latest events, and the part of them that is saved with the state. Each kind has a quota of
 * its own, so a burst of one kind pushes out no other. All zero is an empty list. It has no clock
 * and no lock.
 */
#ifndef NAL_CONTROLLER_STATE_EVENT_LIST_H
#define NAL_CONTROLLER_STATE_EVENT_LIST_H

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/config.h"
#include "controller/core/event_kind.h"

#define EVENTS_PER_KIND 32
#define EVENTS_MAX ((size_t)EVENTS_PER_KIND * (EVENT_KIND_COUNT - 1))
#define EVENT_TEXT_MAX 320

struct listed_event {
    int64_t unix_ms;
    enum event_kind kind;
    bool warning;
    char node[CONFIG_NAME_MAX]; /* or empty */
    char text[EVENT_TEXT_MAX];
};

struct event_list {
    struct listed_event events[EVENTS_MAX]; /* the oldest first */
    size_t count;
    uint64_t totals[EVENT_KIND_COUNT]; /* of those that were added, and not restored */
};

bool event_kind_is_saved(enum event_kind kind);
/* The error lists the kinds. */
int event_kind_parse(const char *name, enum event_kind *kind, struct error *error);

/* `node` may be NULL. The texts are cut to fit, and made printable. */
void event_list_add(struct event_list *list, int64_t unix_ms, enum event_kind kind,
                    const char *node, bool warning, const char *text);
/* The newest first. EVENT_NONE stands for all kinds. */
json_t *event_list_encode(const struct event_list *list, enum event_kind kind, size_t limit);
/* {"name", "count"} for every kind. */
json_t *event_list_encode_totals(const struct event_list *list);

/* The field `events` of the saved state. */
json_t *event_list_save(const struct event_list *list);
/* Adds the saved events that the list lacks. A controller must be able to lead without them, so
 * whatever is absent, malformed or of another version is left out. */
void event_list_restore(struct event_list *list, json_t *saved);

#endif
