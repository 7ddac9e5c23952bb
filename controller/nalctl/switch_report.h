/* What a status says of a warm switch, in words for status, top, switch and doctor. */
#ifndef NAL_CONTROLLER_NALCTL_SWITCH_REPORT_H
#define NAL_CONTROLLER_NALCTL_SWITCH_REPORT_H

#include <jansson.h>

/* Prints nothing if no node has [previous]. */
void switch_report_print(const json_t *status);
void switch_report_add_warnings(const json_t *status, json_t *warnings);

#endif
