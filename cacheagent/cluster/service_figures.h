/* The engine's connections, bytes and service times, for the metrics. */
#ifndef NAL_CLUSTER_SERVICE_FIGURES_H
#define NAL_CLUSTER_SERVICE_FIGURES_H

#include <jansson.h>

#include "cacheagent/engine/engine.h"

void service_add_figures(struct engine *engine, json_t *figures);

#endif
