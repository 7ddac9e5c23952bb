/*
 * The node's side of its log: what the log is told of block sets and views, and what the controller
 * is told of the log. rules/restore.h has the rules. Without a log, every call here does nothing.
 */
#ifndef NAL_CLUSTER_NODE_LOG_H
#define NAL_CLUSTER_NODE_LOG_H

#include <jansson.h>

#include "cacheagent/cluster/call.h"

/* For --check. */
int node_log_check(const struct agent_config *config, struct error *error);
/* After the engine is opened. It reads the log, or removes it if the node is to run without. */
int node_log_open(struct node *node, struct error *error);
/* Before the block sets are dropped, so that they stay in the log. */
void node_log_close(struct node *node);

/* The kept block set, if the assign under way asks for it; otherwise NULL. Either way nothing is
 * kept under that index afterwards, so call it before opening any block set. */
struct engine_block_set *node_log_take(struct node *node, uint32_t index);
/* Says which logged epoch the next node_log_take asks for. */
void node_log_order(struct node *node, uint64_t epoch);
/* After each change of the block set's state, and before its action is carried out. */
void node_log_note(struct node *node, const struct owner_block_set *owner_set,
                   enum owner_action action);
/* After a move's target has chosen to take its standby copy. */
void node_log_note_copy(struct node *node, uint32_t index);

/* Logs the view that the call has brought, and defers its reply until that is in the log. */
int node_log_note_view(struct control_call *call);
void node_log_add_to_hello(struct node *node, json_t *reply);
/* It also discards what is kept, unless the poll says that a restore is to come. */
void node_log_answer_poll(struct node *node, const json_t *poll, json_t *reply);
void node_log_add_figures(const struct node *node, json_t *figures);
/* Fails while the log can be neither written nor removed. The node must then serve nothing. */
int node_log_check_disk(const struct node *node, struct error *error);

#endif
