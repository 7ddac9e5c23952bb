/*
 * An owner's calls about its copies: `arm` to their standbys, and `revoke` to those and to the
 * witnesses. It sends whatever the rules still want sent, so a call that fails is simply made
 * again. Each node gets one call of a kind at a time, for all the block sets that concern it.
 *
 * Writes wait while a copy is being revoked, so the connections to the witnesses are made ahead.
 */
#ifndef NAL_CLUSTER_WITNESS_LINKS_H
#define NAL_CLUSTER_WITNESS_LINKS_H

#include "cacheagent/cluster/node.h"

struct witness_links;

typedef void witness_links_review_fn(struct node *node, struct owner_block_set *owner_set);

/* `review` is called for a block set after news of its copy. NULL if out of memory. */
struct witness_links *witness_links_new(struct node *node, witness_links_review_fn *review);
void witness_links_free(struct witness_links *links);
/* The calls go out later in this turn of the loop, and the controller is soon asked for a poll. */
void witness_links_notice_change(struct witness_links *links);

#endif
