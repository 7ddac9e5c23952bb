/*
 * The node's part in a warm switch (rules/switch.h). It gives the engine the view's step, tells the
 * controller of the engine's debt, and follows the old servers' names. It runs on the control
 * thread. Every call but the first does nothing on a node without [previous].
 */
#ifndef NAL_CLUSTER_SWITCHING_H
#define NAL_CLUSTER_SWITCHING_H

#include <jansson.h>

#include "cacheagent/cluster/node.h"

/* For --check: fails if an old server's name is unknown. */
int switching_check(const struct agent_config *config, struct error *error);
/* After the engine is opened, and after it is closed. */
int switching_open(struct node *node, struct error *error);
void switching_close(struct node *node);

/* Until the switch is done. */
bool switching_is_under_way(const struct node *node);
void switching_take_view(struct node *node, const json_t *view);
void switching_answer_poll(struct node *node, const json_t *poll, json_t *reply);
void switching_add_to_hello(const struct node *node, json_t *reply);
void switching_add_figures(const struct node *node, json_t *figures);

#endif
