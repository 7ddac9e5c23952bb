/* The controller's metrics. There are series for the cluster and for each node, never for a block
 * set or a key, and only the leader has those. */
#ifndef NAL_CONTROLLER_WEB_EXPORTER_H
#define NAL_CONTROLLER_WEB_EXPORTER_H

#include "common/metrics.h"

struct controller;

extern const struct metric exporter_controller_metrics[], exporter_event_metrics[];
extern const struct metric exporter_cluster_metrics[];
extern const struct metric exporter_node_metrics[];

void exporter_write(struct buffer *out, const struct controller *controller, bool healthy);

#endif
