/*
 * Chooses where the copies go. Each owner's are spread over the other nodes by capacity, so that
 * its failure loads them evenly, and go to another zone than its own if there is one.
 *
 * A block set has one copy at a time, and so has none while its copy changes nodes. Therefore only
 * a few of an owner's copies do so at once, and only while all the others are ready.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/span.h"
#include "controller/core/internal.h"
#include "controller/core/standby.h"

#define RESPREAD_PART 16 /* at most one in this many of an owner's copies changes nodes at once */
#define PATIENCE 3       /* after this many failures in a row, a node's copies go to others */

/* What one node holds of the present owner's copies. */
struct holder_share {
    uint32_t count;
    double requests;
};

struct standby_planner {
    struct cluster *cluster;
    struct cluster_node *owner;
    struct holder_share *shares; /* by node */
    uint32_t *first, *next;      /* each node's block sets, as a list */
};

bool cluster_share_zone(const struct cluster_node *one, const struct cluster_node *other)
{
    return *one->entry.zone && strcmp(one->entry.zone, other->entry.zone) == 0;
}

const struct cluster_node *cluster_find_unaware_node(const struct cluster *cluster)
{
    FOR_EACH_NODE(node, cluster)
    if (cluster_is_up(node) && node->standbys.support == STANDBYS_UNKNOWN_TO_IT)
        return node;
    return NULL;
}

bool cluster_may_hold_copies(const struct cluster_node *node)
{
    return cluster_may_receive(node) && node->standbys.support == STANDBYS_KEPT;
}

void cluster_set_zone(struct cluster *cluster, uint32_t position, const char *zone)
{
    char *known = cluster->nodes[position].entry.zone;

    memset(known, 0, CONFIG_NAME_MAX);
    memcpy(known, zone, strnlen(zone, CONFIG_NAME_MAX - 1));
    /* The owners choose their witnesses by the zones in the view. */
    if (cluster->phase != PHASE_LISTENING)
        view_change(cluster);
}

static bool is_candidate(const struct standby_planner *planner, const struct cluster_node *node,
                         uint32_t index)
{
    const struct cluster *cluster = planner->cluster;

    return node != planner->owner && cluster_may_hold_copies(node) &&
           !cluster_is_late(cluster, node) &&
           policy_fits(cluster->monitor.sets[index].bytes, node->memory) &&
           (node->standbys.failures <= PATIENCE || node->standbys.no_copies_until <= cluster->now);
}

/* How full the node is of the owner's copies, with `more` of them. */
static double fullness(const struct standby_planner *planner, const struct cluster_node *node,
                       uint32_t more)
{
    return (planner->shares[cluster_position(planner->cluster, node)].count + more) /
           node->entry.capacity;
}

static bool is_better(const struct standby_planner *planner, const struct cluster_node *one,
                      const struct cluster_node *other)
{
    const struct cluster_node *nodes = planner->cluster->nodes;
    double ones[] = {cluster_share_zone(one, planner->owner), fullness(planner, one, 1),
                     planner->shares[one - nodes].requests / one->entry.capacity,
                     one->standbys.copies / one->entry.capacity};
    double others[] = {cluster_share_zone(other, planner->owner), fullness(planner, other, 1),
                       planner->shares[other - nodes].requests / other->entry.capacity,
                       other->standbys.copies / other->entry.capacity};

    for (size_t i = 0; i < COUNT_OF(ones); i++)
        if (ones[i] != others[i])
            return ones[i] < others[i];
    return false;
}

static struct cluster_node *choose(const struct standby_planner *planner, uint32_t index)
{
    struct cluster_node *best = NULL;

    FOR_EACH_NODE(node, planner->cluster)
    if (is_candidate(planner, node, index) && (!best || is_better(planner, node, best)))
        best = node;
    return best;
}

static void count_share(struct standby_planner *planner, uint32_t node, uint32_t index, int change)
{
    planner->shares[node].count += change;
    planner->shares[node].requests +=
        change * (double)planner->cluster->monitor.rates[index].requests;
}

static bool is_at_rest(const struct cluster_block_set *set)
{
    return set->state == SET_OWNED && !set->moves;
}

/* Each of the two refuses a copy until its view has the other. */
static bool can_begin(const struct cluster *cluster, const struct cluster_node *owner,
                      const struct cluster_node *holder)
{
    return holder->standbys.no_copies_until <= cluster->now &&
           owner->version_acked >= holder->admission_version &&
           holder->version_acked >= owner->admission_version;
}

static void order(struct cluster *cluster, struct copy_batch *batch, uint32_t index,
                  enum cluster_copy_state state, uint32_t holder)
{
    struct cluster_block_set *set = &cluster->sets[index];

    if (state == COPY_FILLING)
        set->copy.number = 1 + MAX(MAX(set->copy.number, cluster_revoked_number(cluster, index)),
                                   cluster->term * CLUSTER_COPIES_PER_TERM);
    cluster_change_copy(cluster, set, state, holder);
    set->copy.ordered_tick = ++cluster->tick;
    copy_batch_add(cluster, batch, index, set->copy.number);
}

static void begin_missing(struct standby_planner *planner, uint32_t first)
{
    struct cluster *cluster = planner->cluster;
    struct copy_batch batch;

    copy_batch_begin(&batch, planner->owner, ACTION_BEGIN_COPIES);
    for (uint32_t i = first; i != CLUSTER_NONE; i = planner->next[i]) {
        struct cluster_node *holder;

        if (cluster->sets[i].copy.state != COPY_NONE || !is_at_rest(&cluster->sets[i]) ||
            !(holder = choose(planner, i)))
            continue;
        /* A node that has had a brief stall keeps its place, or its copies would be made twice. */
        count_share(planner, cluster_position(cluster, holder), i, 1);
        holder->standbys.copies++;
        if (can_begin(cluster, planner->owner, holder))
            order(cluster, &batch, i, COPY_FILLING, cluster_position(cluster, holder));
    }
    copy_batch_send(cluster, &batch);
}

static bool is_improvement(const struct standby_planner *planner, const struct cluster_node *from,
                           const struct cluster_node *to)
{
    bool from_near = cluster_share_zone(from, planner->owner);

    if (cluster_is_draining(from) || from->link == LINK_DOWN)
        return true;
    if (from_near != cluster_share_zone(to, planner->owner))
        return from_near;
    return fullness(planner, to, 1) < fullness(planner, from, 0);
}

/* It only ends copies. Each is begun anew once its owner has revoked it. */
static void respread(struct standby_planner *planner, uint32_t first)
{
    struct cluster *cluster = planner->cluster;
    uint32_t left = 1 + planner->owner->held / RESPREAD_PART;
    struct copy_batch batch;

    copy_batch_begin(&batch, planner->owner, ACTION_END_COPIES);
    for (uint32_t i = first; left && i != CLUSTER_NONE; i = planner->next[i]) {
        uint32_t from = cluster->sets[i].copy.node;
        struct cluster_node *to = choose(planner, i);

        if (!to || !is_improvement(planner, &cluster->nodes[from], to) ||
            !can_begin(cluster, planner->owner, to))
            continue;
        count_share(planner, from, i, -1);
        count_share(planner, cluster_position(cluster, to), i, 1);
        order(cluster, &batch, i, COPY_ENDING, from);
        left--;
    }
    copy_batch_send(cluster, &batch);
}

/* A copy that a witness has spoken against, unknown to its owner, would never be promoted. */
static void end_useless(struct standby_planner *planner, uint32_t first)
{
    struct cluster *cluster = planner->cluster;
    struct copy_batch batch;

    copy_batch_begin(&batch, planner->owner, ACTION_END_COPIES);
    for (uint32_t i = first; i != CLUSTER_NONE; i = planner->next[i]) {
        const struct cluster_copy *copy = &cluster->sets[i].copy;

        if ((copy->state == COPY_FILLING || copy->state == COPY_READY) &&
            (!cluster->settings.standbys || copy->number <= cluster_revoked_number(cluster, i)))
            order(cluster, &batch, i, COPY_ENDING, copy->node);
    }
    copy_batch_send(cluster, &batch);
}

static void plan_owner(struct standby_planner *planner, uint32_t first)
{
    struct cluster *cluster = planner->cluster;
    bool all_ready = true;

    memset(planner->shares, 0, cluster->node_count * sizeof *planner->shares);
    for (uint32_t i = first; i != CLUSTER_NONE; i = planner->next[i]) {
        const struct cluster_block_set *set = &cluster->sets[i];

        all_ready &= cluster_has_standby(cluster, i) && is_at_rest(set);
        if (set->copy.node != CLUSTER_NONE && set->copy.state != COPY_ENDING)
            count_share(planner, set->copy.node, i, 1);
    }
    if (!all_ready)
        begin_missing(planner, first);
    else if (planner->owner->standbys.no_respread_until <= cluster->now)
        respread(planner, first);
}

static void take_stock(struct standby_planner *planner)
{
    struct cluster *cluster = planner->cluster;

    FOR_EACH_NODE(node, cluster)
    {
        node->standbys.bytes = node->standbys.copies = 0;
        planner->first[cluster_position(cluster, node)] = CLUSTER_NONE;
    }
    for (uint32_t i = cluster->settings.block_sets; i-- > 0;) {
        const struct cluster_block_set *set = &cluster->sets[i];

        if (set->copy.node != CLUSTER_NONE) {
            cluster->nodes[set->copy.node].standbys.copies++;
            cluster->nodes[set->copy.node].standbys.bytes += cluster->monitor.sets[i].bytes;
        }
        if (set->state == SET_OWNED || set->state == SET_MOVING) {
            planner->next[i] = planner->first[set->owner];
            planner->first[set->owner] = i;
        }
    }
}

static void warn_of_engine(struct cluster *cluster, struct cluster_node *node)
{
    bool refuses = cluster->settings.standbys && node->standbys.support == STANDBYS_WITNESSED;

    if (refuses && !node->standbys.warned)
        cluster_log(cluster, true, "%s's block sets get no standbys, which need the builtin engine",
                    node->entry.name);
    node->standbys.warned = refuses;
}

static void plan(struct standby_planner *planner)
{
    struct cluster *cluster = planner->cluster;
    bool may_begin = cluster->settings.standbys && !cluster_find_unaware_node(cluster);

    take_stock(planner);
    FOR_EACH_NODE(node, cluster)
    {
        uint32_t first = planner->first[cluster_position(cluster, node)];

        planner->owner = node;
        if (first == CLUSTER_NONE || !cluster_is_up(node))
            continue;
        warn_of_engine(cluster, node);
        if (node->standbys.support != STANDBYS_KEPT)
            continue;
        end_useless(planner, first);
        if (may_begin)
            plan_owner(planner, first);
    }
}

void standby_plan_step(struct cluster *cluster)
{
    struct standby_planner planner = {.cluster = cluster};

    if (!cluster->standbys.wants_plan)
        return;
    planner.shares = calloc(cluster->node_count + 1, sizeof *planner.shares);
    planner.first = calloc(cluster->node_count + cluster->settings.block_sets, sizeof(uint32_t));
    if (planner.shares && planner.first) {
        planner.next = planner.first + cluster->node_count;
        plan(&planner);
    }
    free(planner.shares);
    free(planner.first);
    cluster->standbys.wants_plan = false;
}
