/*
 * What the controller knows of protected keys on each node, and how status shows it. The prefixes
 * themselves are part of the view. It runs on the controller's only thread, and takes no lock.
 */
#ifndef NAL_CONTROLLER_DAEMON_PROTECTION_H
#define NAL_CONTROLLER_DAEMON_PROTECTION_H

#include "controller/daemon/controller.h"

struct node_protection {
    bool able;                          /* from the last hello */
    json_int_t bytes, limit, evictions; /* from the last poll */
    int64_t exceeded_until;             /* by clock_now_ms; set when `evictions` rises */
};

void protection_read_poll(struct node_protection *protection, const json_t *reply);
/* Adds the prefixes to a status, and the figures to each of its nodes. */
void protection_add_to_status(const struct controller *controller, json_t *status);
/* Fails if a node of the cluster has an engine that can never protect. */
int protection_check_engines(const struct controller *controller, struct error *error);

#endif
