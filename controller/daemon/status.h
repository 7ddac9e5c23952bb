/*
 * The leader's snapshot of the cluster, as JSON. docs/nalctl.md has the fields. These functions
 * only read, on the controller's only thread.
 */
#ifndef NAL_CONTROLLER_DAEMON_STATUS_H
#define NAL_CONTROLLER_DAEMON_STATUS_H

#include "controller/daemon/controller.h"

/* Each needs controller->cluster. */
json_t *status_encode(const struct controller *controller, bool with_block_sets);
json_t *status_encode_block_set(const struct controller *controller, uint32_t index);
json_t *status_encode_plan(const struct controller *controller, const struct policy_plan *plan);
const char *status_node_state(const struct cluster *cluster, const struct cluster_node *node);
/* Where the state is and what room it has. A controller that stands by knows this too. */
json_t *status_encode_storage(const struct controller *controller);

double status_round(double rate);
/* Null if the text is NULL or empty, or was cut inside a character. */
json_t *status_text_or_null(const char *text);

#endif
