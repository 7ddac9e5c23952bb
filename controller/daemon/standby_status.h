/* The parts of `status` that concern standbys. docs/standbys.md lists the fields. */
#ifndef NAL_CONTROLLER_DAEMON_STANDBY_STATUS_H
#define NAL_CONTROLLER_DAEMON_STANDBY_STATUS_H

#include <jansson.h>

#include "controller/core/state.h"

/* Each adds fields to the object, and returns it. */
json_t *standby_status_add_to_status(const struct cluster *cluster, json_t *status);
json_t *standby_status_add_to_node(const struct cluster_node *node, json_t *object);
json_t *standby_status_add_to_block_set(const struct cluster *cluster, uint32_t index,
                                        json_t *object);

#endif
