/*
 * The controller's part in a warm switch (cacheagent/rules/switch.h). Pure, as all of this folder.
 *
 * The step and the nodes' debts are in the view. So they are saved before they are sent, reach a
 * node before any block set does, and come back from the agents if the saved state is lost. A view
 * has *spread* when a quorum has it, and so does every node that may be serving.
 *
 * - The cluster goes on to a later step only when the present one has spread. So nodes differ by
 *   one step at most, and none can miss a return to SWITCH_THROUGH.
 * - A debt counts as recorded when it has spread. No node then reads from that old server,
 *   whichever gets the block set.
 * - The debt of an incarnation that is gone goes to another node, which flushes those servers.
 * - An order records the nodes' [previous], and a node with another is then not admitted.
 * - A cluster begins in SWITCH_WAITING, and only an order ends that. One that has lost everything
 *   cannot be told from a new one, and its old tier may have missed writes.
 */
#ifndef NAL_CONTROLLER_CORE_SWITCH_H
#define NAL_CONTROLLER_CORE_SWITCH_H

#include "controller/core/cluster.h"

/* From a node's poll. */
struct cluster_switch_report {
    enum switch_step step;
    uint64_t incarnation, serial, owed;
    uint64_t inherited; /* the `orphanings` of the debt that it has just taken on, or 0 */
    bool helps;
};

/* Fails unless the node has the [previous] of `*model`. If that is NULL, the node becomes it. */
int cluster_switch_check_node(const struct cluster_node *node, const struct cluster_node **model,
                              struct error *error);
/* `step` is not SWITCH_WAITING, nor SWITCH_CLOSING, through which SWITCH_DONE is reached. */
int cluster_switch_to(struct cluster *cluster, enum switch_step step, struct error *error);
bool cluster_switch_has_spread(const struct cluster *cluster);
void cluster_on_switch_report(struct cluster *cluster, uint32_t position,
                              const struct cluster_switch_report *report);
/* The serial of the node's report that is recorded, or 0. */
uint64_t cluster_switch_recorded(const struct cluster *cluster, uint32_t position);
/* The old servers from which no node reads. */
uint64_t cluster_switch_in_doubt(const struct cluster *cluster);
/* Whether the node must not be admitted, because its writes would not reach their old servers. */
bool cluster_switch_bars(const struct cluster *cluster, const struct cluster_node *node);

/* For the rest of this folder. */
void switch_take_view(struct cluster *cluster, const struct cluster_view *view);
/* Before a term is claimed, if a later view than the one adopted may have been forgotten. That one
 * may have had a debt, or the step SWITCH_DONE. */
void switch_distrust_step(struct cluster *cluster);
void switch_advance(struct cluster *cluster);

#endif
