/* Reads the config and the key file again, for SIGHUP. */
#ifndef NAL_CLUSTER_RELOAD_H
#define NAL_CLUSTER_RELOAD_H

#include <jansson.h>

#include "cacheagent/cluster/node.h"

/* For reload_is_live. */
extern const char *const node_live_keys[];

/* Logs what came of it. After an error nothing has changed. */
void node_reload(struct node *node);
/* Adds the reloads since the last poll to the reply to this one. */
void node_report_reloads(struct node *node, json_t *reply);

#endif
