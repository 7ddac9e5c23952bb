/* How `status` and `top` word the table of helpers. */
#ifndef NAL_CONTROLLER_NALCTL_HELPERS_H
#define NAL_CONTROLLER_NALCTL_HELPERS_H

#include <jansson.h>

/* The heading and a line for each helper, as an array of strings that the caller releases. It is
 * empty if there are no helpers. */
json_t *helpers_table(const json_t *status);
/* What stands in the way of helpers at the nodes, as such an array. Nodes with the same cause
 * share a line. */
json_t *helpers_notes(const json_t *status);

#endif
