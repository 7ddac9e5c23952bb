/* Gathers orders about copies into calls of a bounded size. */
#include "controller/core/internal.h"

void copy_batch_begin(struct copy_batch *batch, struct cluster_node *node,
                      enum cluster_action_kind kind)
{
    batch->node = node;
    batch->kind = kind;
    batch->count = 0;
}

void copy_batch_add(struct cluster *cluster, struct copy_batch *batch, uint32_t index,
                    uint64_t number)
{
    batch->copies[batch->count++] = (struct cluster_copy_number){index, number};
    if (batch->count == CLUSTER_BATCH_MAX)
        copy_batch_send(cluster, batch);
}

/* The node's next claims show what has come of it. */
void copy_batch_send(struct cluster *cluster, struct copy_batch *batch)
{
    if (!batch->count)
        return;
    cluster_emit(cluster, batch->node,
                 (struct cluster_action){
                     .kind = batch->kind, .copies = batch->copies, .copy_count = batch->count});
    batch->node->wants_claims = true;
    batch->count = 0;
}
