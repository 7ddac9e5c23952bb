/* The events that concern standbys, and what status reads. They follow the rules of cluster.h. */
#ifndef NAL_CONTROLLER_CORE_STANDBY_H
#define NAL_CONTROLLER_CORE_STANDBY_H

#include "controller/core/cluster.h"

/* A witness's answer to `testify`. Each index is below the pool's size. */
struct cluster_testimony {
    uint64_t incarnation;
    const struct cluster_copy_number *records;
    size_t record_count;
};

void cluster_on_testimony(struct cluster *cluster, uint32_t position,
                          const struct cluster_testimony *testimony, int64_t now);
/* The controller as a witness. False, with nothing recorded, if that incarnation is being fenced.
 */
bool cluster_on_revoke(struct cluster *cluster, uint32_t position, uint64_t incarnation,
                       struct cluster_copy_number copy);
/* With the reply to an assign, before cluster_on_assign. */
void cluster_on_promoted(struct cluster *cluster, uint32_t position, uint64_t count);
void cluster_set_zone(struct cluster *cluster, uint32_t position, const char *zone);

/* For an assign: the witnesses that have spoken since the owners stopped, the controller included.
 * `heard` has room for one more than there are nodes. Returns their number. */
size_t cluster_list_witnesses(const struct cluster *cluster, uint64_t *heard);
/* For an assign: no copy of the block set up to this number may be promoted. */
uint64_t cluster_revoked_number(const struct cluster *cluster, uint32_t index);

/* Whether a failover would find a copy to promote. */
bool cluster_has_standby(const struct cluster *cluster, uint32_t index);
/* Whether both nodes name a zone, and it is the same. */
bool cluster_share_zone(const struct cluster_node *one, const struct cluster_node *other);
/* A node that is up and whose agent is too old to be a witness, or NULL. No copy is begun while
 * there is one, since too few witnesses might answer for it to be promoted. */
const struct cluster_node *cluster_find_unaware_node(const struct cluster *cluster);
bool cluster_may_hold_copies(const struct cluster_node *node);

#endif
