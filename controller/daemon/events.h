/*
 * The controller's events: what an operator would want to look up afterwards. Each is also a line
 * of the log. Some come from the core, some from the daemon's own files, and the rest are found
 * here, by comparing the cluster with what it was. It runs on the controller's only thread, and
 * takes no lock.
 */
#ifndef NAL_CONTROLLER_DAEMON_EVENTS_H
#define NAL_CONTROLLER_DAEMON_EVENTS_H

#include "controller/core/cluster.h"
#include "controller/state/event_list.h"

struct agent_link;
struct controller;

struct events_helper {
    uint32_t index, node;
};

struct events {
    struct event_list list;
    bool unsaved; /* an event that is to be saved has come since the last save */
    int64_t no_save_until;
    /* As last seen in the cluster. */
    struct events_helper helpers[POLICY_WATCHED_MAX * POLICY_HELPERS_MAX];
    size_t helper_count;
    uint64_t standbys_lost;
};

/* `node` is the name of the node that it concerns, or NULL. */
void events_note(struct controller *controller, enum event_kind kind, const char *node,
                 bool warning, const char *format, ...) PRINTF_LIKE(5);
/* For an event that the caller has logged in words of its own. */
void events_add(struct controller *controller, enum event_kind kind, const char *node, bool warning,
                const char *text);
/* `node` is NULL for the controller itself. `not_taken` is empty if all was taken. */
void events_note_reload(struct controller *controller, const char *node, const char *not_taken);
void events_note_assign(struct controller *controller, const struct cluster_action *assign);
/* After the core has been given the reply to a poll. */
void events_read_poll(struct agent_link *link, const json_t *body);
/* After each step of the core. */
void events_follow_step(struct controller *controller);
/* When this controller begins to lead. `saved` is the saved state, or NULL. */
void events_begin_term(struct events *events, const struct span *saved);

#endif
