#include "controller/daemon/events.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/log.h"
#include "controller/daemon/agent_link.h"

/* Events cause a save at most this often, unless one is a failover. */
#define SAVE_EVERY_MS 5000
#define RELOADS_PER_POLL_MAX 16

void events_add(struct controller *controller, enum event_kind kind, const char *node, bool warning,
                const char *text)
{
    struct events *events = &controller->events;

    if (kind == EVENT_NONE)
        return;
    event_list_add(&events->list, clock_unix_ms(), kind, node, warning, text);
    events->unsaved |= event_kind_is_saved(kind);
    if (kind == EVENT_FAILOVER)
        events->no_save_until = 0;
}

void events_note(struct controller *controller, enum event_kind kind, const char *node,
                 bool warning, const char *format, ...)
{
    char text[ERROR_TEXT_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    log_write(warning ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%s", text);
    events_add(controller, kind, node, warning, text);
}

void events_note_reload(struct controller *controller, const char *node, const char *not_taken)
{
    const char *who = node ? node : "the controller";
    struct error said;

    if (*not_taken)
        error_format(&said, "%s did not take all of its config: %s", who, not_taken);
    else
        error_format(&said, "%s has reloaded its config", who);
    events_add(controller, *not_taken ? EVENT_RELOAD_REFUSED : EVENT_RELOAD, node, *not_taken,
               said.text);
}

void events_note_assign(struct controller *controller, const struct cluster_action *assign)
{
    const char *name = controller->cluster->nodes[assign->node].entry.name;
    size_t logged = 0;

    for (size_t i = 0; i < assign->pair_count; i++)
        logged += assign->pairs[i].logged_epoch != 0;
    if (logged)
        events_note(controller, EVENT_RESTORE, name, false,
                    "%s is to restore %zu block set%s from its log", name, COUNTED(logged));
}

void events_read_poll(struct agent_link *link, const json_t *body)
{
    struct controller *controller = link->controller;
    const char *name = controller->cluster->nodes[link->node].entry.name;
    const json_t *reloads = json_object_get(body, "reloads");
    uint64_t lost = controller->cluster->standbys.lost - controller->events.standbys_lost;

    for (size_t i = 0; i < json_array_size(reloads) && i < RELOADS_PER_POLL_MAX; i++)
        if (json_is_string(json_array_get(reloads, i)))
            events_note_reload(controller, name, json_string_value(json_array_get(reloads, i)));

    controller->events.standbys_lost += lost;
    if (lost)
        events_note(controller, EVENT_STANDBY_LOST, name, true,
                    "%s reports the loss of %" PRIu64 " standby%s", name, COUNTED(lost));

    if (*link->log.fault && !link->log_failed)
        events_note(controller, EVENT_LOG, name, true, "%s's log is not being written: %s", name,
                    link->log.fault);
    else if (!*link->log.fault && *link->log.mode && link->log_failed)
        events_note(controller, EVENT_LOG, name, false, "%s's log is written again", name);
    link->log_failed = *link->log.fault;
}

/* Notes each of `these` that is not among `those`. */
static void note_helpers(struct controller *controller, const struct events_helper *these,
                         size_t count, const struct events_helper *those, size_t those_count,
                         const char *verb)
{
    for (const struct events_helper *each = these; each < these + count; each++) {
        const char *name = controller->cluster->nodes[each->node].entry.name;
        size_t at = 0;

        while (at < those_count && (those[at].index != each->index || those[at].node != each->node))
            at++;
        if (at == those_count)
            events_note(controller, EVENT_HELPER, name, false, "%s %s with %s", name, verb,
                        controller_address(controller, each->index).text);
    }
}

/* Helpers also end without an order, so the owners' reports are followed, and not the orders. */
static void follow_helpers(struct controller *controller)
{
    const struct cluster_helpers *all = &controller->cluster->helpers;
    struct events *events = &controller->events;
    struct events_helper now[COUNT_OF(events->helpers)];
    size_t count = 0;

    for (uint32_t k = 0; k < all->count; k++)
        for (uint32_t i = 0; i < all->sets[k]->helper_count; i++)
            now[count++] =
                (struct events_helper){all->sets[k]->hosts.index, all->sets[k]->helpers[i].node};
    if (count == events->helper_count && memcmp(now, events->helpers, count * sizeof *now) == 0)
        return;
    note_helpers(controller, events->helpers, events->helper_count, now, count, "no longer helps");
    note_helpers(controller, now, count, events->helpers, events->helper_count, "helps");
    memcpy(events->helpers, now, count * sizeof *now);
    events->helper_count = count;
}

void events_follow_step(struct controller *controller)
{
    struct cluster *cluster = controller->cluster;
    struct events *events = &controller->events;

    follow_helpers(controller);
    if (!events->unsaved || cluster->phase != PHASE_LEADING || cluster->now < events->no_save_until)
        return;
    events->unsaved = false;
    events->no_save_until = cluster->now + SAVE_EVERY_MS;
    cluster_ask_save(cluster);
    controller_wake(controller);
}

void events_begin_term(struct events *events, const struct span *saved)
{
    json_t *root = saved ? json_loadb(saved->data, saved->length, 0, NULL) : NULL;

    event_list_restore(&events->list, json_object_get(root, "events"));
    json_decref(root);
    events->helper_count = events->standbys_lost = 0;
}
