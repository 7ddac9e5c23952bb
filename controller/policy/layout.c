#include "controller/policy/layout.h"

#include <math.h>
#include <stdlib.h>

#include "controller/policy/plan.h"

/* How long a block set stays where it was moved to, if clients can see moves. */
#define STAY_VISIBLE_MS 60000
/* A node takes part in this many moves of one plan, or in those of this part of its block sets. */
#define MOVES_MIN 16
#define MOVES_PART 16
/* Even an empty block set has connections to carry. Its move is priced at this part of the memory
 * that there is for each block set. */
#define PRICE_FLOOR 0.125
/* The part of its memory that a node's items are taken to fit in, unless it holds more. */
#define USABLE_PART 0.9
/* A move that clients can see takes this many times its price out of the budget. */
#define VISIBLE_PRICES 2
/* Just after a load shift the present placement is no more likely to be right than the forecast. So
 * a move needs less evidence, and only this fraction of a variance counts. */
#define UNSETTLED_VARIANCE_PART 0.5

static void link_set(struct layout *layout, uint32_t index, uint32_t to)
{
    struct layout_set *set = &layout->sets[index];
    struct layout_node *node = &layout->nodes[to];

    set->node = to;
    set->next = node->first;
    node->first = index;
    node->count++;
    node->load += set->load;
    node->variance += set->variance;
    node->bytes += set->bytes;
}

static void unlink_set(struct layout *layout, uint32_t index)
{
    struct layout_set *set = &layout->sets[index];
    struct layout_node *node = &layout->nodes[set->node];
    uint32_t *link = &node->first;

    while (*link != index)
        link = &layout->sets[*link].next;
    *link = set->next;
    node->count--;
    node->load -= set->load;
    node->variance = fmax(0, node->variance - set->variance);
    node->bytes -= set->bytes;
}

static bool has_stayed(const struct policy_cluster *cluster, uint32_t node,
                       const struct history_set *past)
{
    return past->stay == 0 && (!cluster->nodes[node].moves_visible ||
                               cluster->now_ms - past->moved_ms >= STAY_VISIBLE_MS);
}

/* Beside one very hot block set, the forecast still credits the idle ones with some of their old
 * load. Moving them away from its owner and helpers would only pile them up on the other nodes. */
static bool is_idle_bystander(const struct history *history, uint32_t index)
{
    return history->dominated && history->sets[index].load_per_s == 0;
}

static void add_sets(struct layout *layout, const struct history *history)
{
    const struct policy_cluster *cluster = layout->cluster;
    double memory = 0, doubt = history->forecast.unsettled ? UNSETTLED_VARIANCE_PART : 1;

    for (uint32_t n = 0; n < cluster->node_count; n++) {
        layout->nodes[n].first = LAYOUT_END;
        memory += (double)cluster->nodes[n].memory;
    }
    for (uint32_t i = cluster->block_set_count; i-- > 0;) {
        const struct policy_block_set *set = &cluster->block_sets[i];
        uint32_t node = plan_destination(cluster, i);

        layout->sets[i].node = node;
        if (node == POLICY_NO_NODE)
            continue;
        layout->sets[i] = (struct layout_set){
            .load = history_weight(history, i),
            .variance = doubt * history_variance(history, i),
            .bytes = (double)set->bytes,
            .price = (double)set->bytes + PRICE_FLOOR * memory / cluster->block_set_count + 1,
            .movable = !set->pinned && !set->moving &&
                       has_stayed(cluster, node, &history->sets[i]) &&
                       !is_idle_bystander(history, i),
        };
        link_set(layout, i, node);
    }
}

static void share_out(struct layout *layout)
{
    const struct policy_cluster *cluster = layout->cluster;
    double load = 0, capacity = 0;

    for (uint32_t n = 0; n < cluster->node_count; n++) {
        if (cluster->nodes[n].may_receive) {
            load += layout->nodes[n].load;
            capacity += cluster->nodes[n].capacity;
            layout->open_nodes++;
        }
    }
    for (uint32_t n = 0; n < cluster->node_count; n++) {
        const struct policy_node *given = &cluster->nodes[n];
        struct layout_node *node = &layout->nodes[n];
        uint32_t moves = cluster->block_set_count / cluster->node_count / MOVES_PART;

        if (!given->may_receive)
            continue;
        node->memory = (double)given->memory;
        node->room = given->memory ? fmax(node->bytes, USABLE_PART * node->memory) : INFINITY;
        node->free_bytes = node->room - node->bytes;
        node->share = load * given->capacity / capacity;
        node->size = layout->open_nodes * given->capacity / capacity;
        moves = moves > MOVES_MIN ? moves : MOVES_MIN;
        node->moves_left = moves > given->moves ? moves - given->moves : 0;
    }
}

/* Otherwise, where helpers add much, all nodes would seem too busy and would call for more helpers.
 */
static void grow_shares(struct layout *layout)
{
    struct layout_node *end = layout->nodes + layout->cluster->node_count;
    double load = 0, share = 0;

    for (const struct layout_node *node = layout->nodes; node < end; node++) {
        load += node->share > 0 ? node->load : 0;
        share += node->share;
    }
    if (load <= 0)
        return;
    for (struct layout_node *node = layout->nodes; node < end; node++)
        node->share *= load / share;
    layout->growth *= load / share;
}

void layout_find_level(struct layout *layout)
{
    double load = 0, share = 0;

    grow_shares(layout);
    for (uint32_t n = 0; n < layout->cluster->node_count; n++) {
        struct layout_node *node = &layout->nodes[n];
        double largest = node->helper_load;

        for (uint32_t i = node->first; i != LAYOUT_END; i = layout->sets[i].next)
            largest = fmax(largest, layout->sets[i].load);
        node->crowded = largest > node->share;
        load += node->load - (node->crowded ? largest : 0);
        share += node->crowded ? 0 : node->share;
    }
    layout->level = share > 0 ? load / share : 1;
}

int layout_init(struct layout *layout, const struct history *history,
                const struct policy_cluster *cluster, struct error *error)
{
    *layout = (struct layout){
        .cluster = cluster,
        .growth = 1,
        .nodes = calloc(cluster->node_count + 1, sizeof(*layout->nodes)),
        .sets = calloc(cluster->block_set_count, sizeof(*layout->sets)),
    };
    if (!layout->nodes || !layout->sets) {
        layout_free(layout);
        return error_errno(error, "plan moves");
    }
    add_sets(layout, history);
    share_out(layout);
    layout_find_level(layout);
    return 0;
}

void layout_free(struct layout *layout)
{
    free(layout->nodes);
    free(layout->sets);
}

double layout_divided_load(const struct layout *layout, const struct layout_node *node)
{
    double load = node->helper_load;

    for (uint32_t i = node->first; i != LAYOUT_END; i = layout->sets[i].next)
        load += layout->sets[i].divided ? layout->sets[i].load : 0;
    return load;
}

int layout_move(struct layout *layout, uint32_t index, uint32_t to, double gain, const char *reason,
                struct error *error)
{
    struct layout_set *set = &layout->sets[index];
    struct policy_move move = {.index = index,
                               .from = set->node,
                               .to = to,
                               .gain = gain,
                               .needs_room = layout_lacks_room(layout, to, index)};
    bool visible =
        layout->cluster->nodes[move.from].moves_visible || layout->cluster->nodes[to].moves_visible;

    layout->nodes[move.from].moves_left -= layout->nodes[move.from].moves_left > 0;
    layout->nodes[to].moves_left -= layout->nodes[to].moves_left > 0;
    layout->spent += set->price * (visible ? VISIBLE_PRICES : 1);
    set->movable = false;
    unlink_set(layout, index);
    link_set(layout, index, to);
    return plan_add(layout->plan, move, error, "%s", reason);
}
