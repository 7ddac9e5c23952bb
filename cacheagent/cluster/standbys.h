/*
 * Carries out on cacheagent/standby what rules/standby.h decides, and passes its news to those
 * rules. A node whose engine keeps no copies is still a witness.
 */
#ifndef NAL_CLUSTER_STANDBYS_H
#define NAL_CLUSTER_STANDBYS_H

#include "cacheagent/cluster/node.h"
#include "cacheagent/rules/standby.h"

/* After the engine and the move port are open. Close it after every block set has been dropped. */
int node_standbys_open(struct node *node, struct error *error);
void node_standbys_close(struct node *node);

/* Asks the rules what is to be done, and does it. It may begin the cut of a move that waited. */
void node_standbys_review(struct node *node, struct owner_block_set *owner_set);
/* After a change of the view, of the incarnation or of the controller. */
void node_standbys_review_all(struct node *node);

int node_standbys_begin(struct node *node, const struct standby_identity *id, uint16_t port,
                        uint64_t rate, struct error *error);
/* The block set has stopped for good, and is about to be freed. */
void node_standbys_detach(struct node_block_set *set);
/* The block set is new and not yet started. Returns whether it now has the items of its copy. */
bool node_standbys_promote(struct node_block_set *set);

#endif
