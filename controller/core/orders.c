/* What an operator can ask for. Each order states what is wanted; the steps bring it about. */
#include <assert.h>
#include <string.h>

#include "controller/core/internal.h"

#define ORDERED_MOVES_MAX 16 /* of one block set */

int cluster_ask_move(struct cluster *cluster, uint32_t index, uint32_t to, uint64_t rate,
                     bool force, int64_t now, uint64_t *id, struct error *error)
{
    const struct cluster_node *target = &cluster->nodes[to];
    struct cluster_move *move;

    cluster->now = now;
    if (target->entry.drained)
        return error_set(error, "%s is drained: run nalctl undrain %s first", target->entry.name,
                         target->entry.name);
    if (cluster_is_up(target) && link_state_has_failed(target->link))
        return error_set(error, "%s's link to the clients is %s; see nalctl status",
                         target->entry.name, link_state_name(target->link));
    if (!cluster_may_soon_receive(cluster, target))
        return error_set(error, "%s is %s", target->entry.name,
                         cluster_is_up(target) ? "leaving" : "not up");
    if (cluster->sets[index].pinned && cluster->sets[index].owner != to)
        return error_set(error, "the block set is pinned: run nalctl unpin first");
    if (cluster->sets[index].moves >= ORDERED_MOVES_MAX)
        return error_set(error, "%d moves of the block set are waiting already", ORDERED_MOVES_MAX);
    move = mover_add(cluster, index, to, CAUSE_OPERATOR, "asked for with nalctl");
    if (!move)
        return error_set(error, "out of memory");
    move->rate = rate;
    move->must_fit = !force;
    *id = move->id;
    return 0;
}

int cluster_drain(struct cluster *cluster, uint32_t position, struct error *error)
{
    struct cluster_node *drained = &cluster->nodes[position];
    bool elsewhere = false;

    FOR_EACH_NODE(node, cluster)
    elsewhere |= node != drained && cluster_may_soon_receive(cluster, node);
    if (!elsewhere)
        return error_set(error, "no other node is up and undrained to take its block sets");
    drained->entry.drained = true;
    cluster->revision++;
    cluster_schedule_drain_refill(cluster, 0);
    return 0;
}

void cluster_undrain(struct cluster *cluster, uint32_t position)
{
    struct cluster_node *node = &cluster->nodes[position];

    node->needs_refill |= node->entry.drained;
    node->entry.drained = node->removing = false;
    cluster->revision++;
    cluster_schedule_drain_refill(cluster, 0);
}

static bool same_address(const struct cluster_entry *a, const struct cluster_entry *b)
{
    return a->address.port == b->address.port &&
           (host_is_same(a->host, a->address, b->host, b->address) ||
            (a->address.address == b->address.address && a->address.address != HOST_UNRESOLVED));
}

int cluster_add_node(struct cluster *cluster, const struct cluster_entry *entry,
                     struct error *error)
{
    uint32_t position = cluster_find_node(cluster, entry->name);
    struct cluster_node *added = position == CLUSTER_NONE ? NULL : &cluster->nodes[position];

    if (added && cluster_is_member(added))
        return error_set(error, "it is in the cluster already, at %s",
                         host_text(added->entry.host, added->entry.address).text);
    FOR_EACH_NODE(node, cluster)
    if (node != added && node->entry.membership != MEMBERSHIP_REMOVED &&
        same_address(&node->entry, entry))
        return error_set(
            error, "%s is the address of %s; if that is a mistake, run nalctl node remove %s",
            host_text(entry->host, entry->address).text, node->entry.name, node->entry.name);
    if (!added && !(added = view_add_candidate(cluster, entry, error)))
        return -1;
    connection_close(cluster, added);
    added->entry.address = entry->address;
    memcpy(added->entry.host, entry->host, sizeof entry->host);
    memcpy(added->entry.zone, entry->zone, sizeof entry->zone);
    added->entry.capacity = entry->capacity;
    added->entry.drained = added->leaving = added->accepted_term = false;
    added->connect_at = 0;
    view_set_membership(cluster, added, MEMBERSHIP_CANDIDATE);
    cluster->revision++;
    return 0;
}

int cluster_remove_node(struct cluster *cluster, uint32_t position, struct error *error)
{
    struct cluster_node *node = &cluster->nodes[position];

    if (!cluster_is_member(node)) {
        view_set_membership(cluster, node, MEMBERSHIP_REMOVED);
        connection_close(cluster, node);
        cluster->revision++;
        return 0;
    }
    if (cluster_drain(cluster, position, error) < 0)
        return -1;
    node->removing = true;
    return 0;
}

void cluster_configure(struct cluster *cluster, const struct cluster_settings *settings)
{
    int64_t next_cycle = cluster->now + (int64_t)settings->poll_ms;

    assert(settings->block_sets == cluster->settings.block_sets);
    cluster->settings = *settings;
    cluster->standbys.wants_plan = true;
    policy_configure(cluster->monitor.policy, &settings->policy);
    if (cluster->monitor.cycle_at > next_cycle)
        cluster->monitor.cycle_at = next_cycle;
}

void cluster_set_capacity(struct cluster *cluster, uint32_t node, double capacity)
{
    cluster->nodes[node].entry.capacity = capacity;
    cluster->revision++;
}

void cluster_pause(struct cluster *cluster, bool paused)
{
    cluster->paused = paused;
    cluster->revision++;
}

void cluster_protect(struct cluster *cluster, const struct key_prefixes *prefixes)
{
    cluster->protected = *prefixes;
    view_change(cluster);
    cluster->protected_version = cluster->version;
}

void cluster_pin(struct cluster *cluster, uint32_t index, bool pinned)
{
    if (pinned)
        cluster->sets[index].return_to = CLUSTER_NONE;
    cluster->sets[index].pinned = pinned;
    cluster->revision++;
}
