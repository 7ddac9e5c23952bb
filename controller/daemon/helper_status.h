/* The parts of `status` and `plan` that concern helpers. docs/nalctl.md lists the fields. */
#ifndef NAL_CONTROLLER_DAEMON_HELPER_STATUS_H
#define NAL_CONTROLLER_DAEMON_HELPER_STATUS_H

#include <jansson.h>

#include "controller/daemon/controller.h"

/* These three add fields to the object, and return it. */
json_t *helper_status_add_to_status(const struct controller *controller, json_t *status);
json_t *helper_status_add_to_node(const struct controller *controller, uint32_t node,
                                  json_t *object);
json_t *helper_status_add_to_hot(const struct controller *controller, const struct policy_hot *hot,
                                 json_t *object);
/* The names of the block set's helpers. */
json_t *helper_status_encode_names(const struct cluster *cluster, uint32_t index);
json_t *helper_status_encode_steers(const struct controller *controller,
                                    const struct policy_plan *plan);
/* Why helpers do not divide the block set, as a phrase. */
struct error helper_status_explain(const struct controller *controller,
                                   const struct policy_hot *hot);

#endif
