/*
 * The node's protected keys. Their prefixes come with the controller's view. A node is given no
 * block set before its first view, so they hold before any item is imported or restored. It runs on
 * the control thread.
 */
#ifndef NAL_CLUSTER_PROTECTION_H
#define NAL_CLUSTER_PROTECTION_H

#include <jansson.h>

#include "cacheagent/cluster/node.h"

/* Gives the engine the prefixes of a view, if they differ from those that it has. */
void node_protect(struct node *node, const struct key_prefixes *prefixes);
/* All zero if the engine cannot protect. */
struct protection_figures node_protection(const struct node *node);
/* Adds those figures to a poll's reply, while there are prefixes. */
void node_report_protection(const struct node *node, json_t *reply);

#endif
