/* A warm switch as the field `switch` of a view, which is absent until the switch has begun. */
#ifndef NAL_CONTROLLER_STATE_SWITCH_JSON_H
#define NAL_CONTROLLER_STATE_SWITCH_JSON_H

#include <jansson.h>

#include "controller/core/cluster.h"

/* Takes over `view`, and returns it with the field. NULL if out of memory. */
json_t *switch_json_add(json_t *view, const struct cluster_switch *state);
int switch_json_read(const json_t *object, struct cluster_view *view, struct error *error);

#endif
