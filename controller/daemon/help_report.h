/* Decodes what an agent's reply to a poll says of traffic, hosts and helpers. It keeps no state. */
#ifndef NAL_CONTROLLER_DAEMON_HELP_REPORT_H
#define NAL_CONTROLLER_DAEMON_HELP_REPORT_H

#include <jansson.h>

#include "controller/core/cluster.h"

/* A helper that the cluster does not know is left out. The caller calls help_report_free, also
 * after a failure. */
int help_report_decode(const json_t *body, const struct cluster *cluster,
                       struct cluster_help_report *report, struct error *error);
void help_report_free(struct cluster_help_report *report);

#endif
