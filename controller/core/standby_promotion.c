/*
 * What happens to a vacant block set that may have a copy. It goes to that copy's node and to no
 * other, unless that node is fenced. If it started empty elsewhere, the copy would be left behind,
 * and a later controller could take it for current.
 *
 * First every node is asked which copies it has recorded as revoked. The assign carries the answers
 * to the standby, whose rules (cacheagent/rules/standby.h) promote the copy or start afresh.
 */
#include <inttypes.h>
#include <sys/param.h>

#include "controller/core/internal.h"
#include "controller/core/standby.h"

/* A controller that knew nothing of standbys may have started a block set empty and left its copy
 * behind. So no copy from its term or before is promoted. */
void standby_note_hello(struct cluster *cluster, struct cluster_node *node,
                        const struct cluster_hello *hello)
{
    uint64_t floor = (hello->unaware_term + 1) * CLUSTER_COPIES_PER_TERM - 1;

    node->standbys.support = hello->standbys;
    cluster->standbys.revoked_floor = MAX(cluster->standbys.revoked_floor, floor);
}

static bool has_spoken(const struct cluster *cluster, const struct cluster_node *node)
{
    return node->admission == ADMISSION_ACTIVE &&
           node->standbys.testified_tick > cluster->standbys.vacated_tick &&
           node->standbys.testified_as == node->entry.incarnation;
}

static bool owes_testimony(const struct cluster *cluster, const struct cluster_node *node)
{
    return node->admission == ADMISSION_ACTIVE &&
           node->standbys.support != STANDBYS_UNKNOWN_TO_IT &&
           node->standbys.testified_tick < cluster->standbys.vacated_tick;
}

bool standby_gather_testimony(struct cluster *cluster)
{
    int64_t deadline = cluster->standbys.vacated_at + (int64_t)cluster->settings.node_timeout_ms;
    bool awaited = false;

    if (!cluster->standbys.vacated_tick)
        return true;
    FOR_EACH_NODE(node, cluster)
    {
        if (!owes_testimony(cluster, node))
            continue;
        awaited = true;
        if (node->connection != CONNECTION_READY || node->standbys.question_tick)
            continue;
        node->standbys.question_tick = ++cluster->tick;
        cluster_emit(cluster, node, (struct cluster_action){.kind = ACTION_TESTIFY});
    }
    return !awaited || cluster_due(cluster, deadline);
}

void cluster_on_testimony(struct cluster *cluster, uint32_t position,
                          const struct cluster_testimony *testimony, int64_t now)
{
    struct cluster_node_standbys *witness = &cluster->nodes[position].standbys;

    cluster->now = now;
    witness->testified_tick = witness->question_tick;
    witness->testified_as = testimony->incarnation;
    witness->question_tick = 0;
    /* A node that is yet to hear of its fence may speak of a cluster that has begun afresh since.
     */
    if (!has_spoken(cluster, &cluster->nodes[position]))
        return;
    for (size_t i = 0; i < testimony->record_count; i++) {
        struct cluster_copy *copy = &cluster->sets[testimony->records[i].index].copy;

        copy->revoked = MAX(copy->revoked, testimony->records[i].number);
    }
}

bool cluster_on_revoke(struct cluster *cluster, uint32_t position, uint64_t incarnation,
                       struct cluster_copy_number copy)
{
    uint64_t *revoked = &cluster->sets[copy.index].copy.revoked;

    if (!incarnation || incarnation != cluster->nodes[position].entry.incarnation)
        return false;
    *revoked = MAX(*revoked, copy.number);
    return true;
}

size_t cluster_list_witnesses(const struct cluster *cluster, uint64_t *heard)
{
    size_t count = 0;

    heard[count++] = cluster->standbys.run;
    FOR_EACH_NODE(node, cluster)
    if (has_spoken(cluster, node))
        heard[count++] = node->entry.incarnation;
    return count;
}

uint64_t cluster_revoked_number(const struct cluster *cluster, uint32_t index)
{
    return MAX(cluster->sets[index].copy.revoked, cluster->standbys.revoked_floor);
}

void cluster_on_promoted(struct cluster *cluster, uint32_t position, uint64_t count)
{
    const struct cluster_node *node = &cluster->nodes[position];
    uint64_t expected = 0;

    for (uint32_t i = node->assigning; i != CLUSTER_NONE; i = cluster->sets[i].next)
        expected += cluster->sets[i].copy.node == position;
    cluster->standbys.promoted += count;
    if (count)
        cluster_event(cluster, EVENT_PROMOTION, node, false,
                      "%s has promoted %" PRIu64 " standby%s", node->entry.name, COUNTED(count));
    if (count < expected)
        cluster_event(cluster, EVENT_LOSS, node, true,
                      "%" PRIu64
                      " block set%s will restart empty on %s: the copy was incomplete or "
                      "revoked, or too few witnesses answered",
                      COUNTED(expected - count), node->entry.name);
}

void standby_forget_holder(struct cluster *cluster, const struct cluster_node *node)
{
    for (uint32_t i = 0; cluster->standbys.copies && i < cluster->settings.block_sets; i++) {
        struct cluster_block_set *set = &cluster->sets[i];

        if (set->copy.node == cluster_position(cluster, node))
            cluster_change_copy(cluster, set, set->copy.state, CLUSTER_NONE);
    }
}
