/*
 * A warm switch between the controller and the agents, and in status. The decisions are those of
 * core/switch.h. It runs on the controller's only thread, and takes no lock.
 */
#ifndef NAL_CONTROLLER_DAEMON_SWITCH_CALLS_H
#define NAL_CONTROLLER_DAEMON_SWITCH_CALLS_H

#include "controller/daemon/controller.h"

struct agent_link;

struct node_switch {
    /* From the last hello: an object, false without [previous], or NULL from a released agent. */
    json_t *previous;
    /* From the last poll. */
    enum switch_step step;
    uint64_t silent;
    json_int_t reads, hits;
    int64_t polled_ms;
    double reads_per_s, hits_per_s;
};

void switch_calls_read_hello(struct agent_link *link, const json_t *hello);
void switch_calls_add_to_poll(const struct agent_link *link, json_t *poll);
void switch_calls_read_poll(struct agent_link *link, const json_t *reply);

/* switch_status.c */

/* Fails unless every node that is up takes part, with one and the same [previous]. For SWITCH_DONE
 * one such node is enough, since the others leave the old tier alone already. */
int switch_check_order(const struct controller *controller, enum switch_step step,
                       struct error *error);
/* Why the node cannot serve, which is its own fault or its lack of [previous]; or "". */
const char *link_why_unable(const struct agent_link *link);
void switch_add_to_status(const struct controller *controller, json_t *status);

#endif
