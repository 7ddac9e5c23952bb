#include "controller/daemon/standby_status.h"

#include "controller/core/standby.h"

struct standby_counts {
    json_int_t ready, filling, lacking, in_same_zone;
};

static struct standby_counts count_standbys(const struct cluster *cluster)
{
    struct standby_counts counts = {0};

    for (uint32_t i = 0; i < cluster->settings.block_sets; i++) {
        const struct cluster_block_set *set = &cluster->sets[i];
        bool ready = cluster_has_standby(cluster, i);

        counts.ready += ready;
        counts.filling += set->copy.state == COPY_FILLING;
        counts.lacking += !ready && cluster->settings.standbys;
        counts.in_same_zone +=
            ready && set->owner != CLUSTER_NONE &&
            cluster_share_zone(&cluster->nodes[set->owner], &cluster->nodes[set->copy.node]);
    }
    return counts;
}

/* What keeps copies from being made, with the remedy; null if time alone will do. */
static json_t *explain(const struct cluster *cluster)
{
    const struct cluster_node *unaware = cluster_find_unaware_node(cluster), *failing = NULL;
    uint32_t holders = 0;

    if (unaware)
        return json_sprintf("%s runs a release without standbys; upgrade it", unaware->entry.name);
    for (const struct cluster_node *node = cluster->nodes;
         node < cluster->nodes + cluster->node_count; node++) {
        if (cluster_is_up(node) && node->held && node->standbys.support != STANDBYS_KEPT)
            return json_sprintf("%s uses the memcached engine, which keeps no standbys; use the "
                                "builtin engine, or set standbys = 0",
                                node->entry.name);
        holders += cluster_may_hold_copies(node);
        if (cluster_may_hold_copies(node) && node->standbys.failures > 1)
            failing = node;
    }
    if (holders < 2)
        return json_string("fewer than two nodes are up and undrained; start or add one");
    return failing ? json_sprintf("copies to %s keep failing; the owners' logs say why",
                                  failing->entry.name)
                   : json_null();
}

json_t *standby_status_add_to_status(const struct cluster *cluster, json_t *status)
{
    struct standby_counts counts = count_standbys(cluster);

    json_object_update_new(
        status, json_pack("{s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:o}", "standbys",
                          (json_int_t)cluster->settings.standbys, "standbys_ready", counts.ready,
                          "standbys_filling", counts.filling, "without_standby", counts.lacking,
                          "standbys_in_same_zone", counts.in_same_zone, "standbys_promoted",
                          (json_int_t)cluster->standbys.promoted, "standbys_lost",
                          (json_int_t)cluster->standbys.lost, "standby_hindrance",
                          counts.lacking ? explain(cluster) : json_null()));
    return status;
}

json_t *standby_status_add_to_node(const struct cluster_node *node, json_t *object)
{
    json_object_update_new(object, json_pack("{s:s?, s:I, s:I}", "zone",
                                             *node->entry.zone ? node->entry.zone : NULL, "copies",
                                             (json_int_t)node->standbys.copies, "copy_bytes",
                                             (json_int_t)node->standbys.bytes));
    return object;
}

json_t *standby_status_add_to_block_set(const struct cluster *cluster, uint32_t index,
                                        json_t *object)
{
    const struct cluster_copy *copy = &cluster->sets[index].copy;
    bool ready = cluster_has_standby(cluster, index);
    const char *state = ready ? "ready" : copy->state == COPY_FILLING ? "filling" : "none";

    json_object_update_new(object, json_pack("{s:s?, s:s}", "standby",
                                             ready ? cluster->nodes[copy->node].entry.name : NULL,
                                             "standby_state", state));
    return object;
}
