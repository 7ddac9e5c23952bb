/*
 * The `balanced` policy's working model of the cluster: who holds what, what that costs, and the
 * moves made so far. Loads are forecast weights. A block set that is moving counts at its target.
 */
#ifndef NAL_POLICY_LAYOUT_H
#define NAL_POLICY_LAYOUT_H

#include "controller/policy/history.h"

#define LAYOUT_END UINT32_MAX

struct layout_set {
    double load, variance;
    double bytes;
    double relief; /* the bytes that count if it leaves a node that is short of memory */
    double price;  /* of moving it, in bytes */
    uint32_t node; /* POLICY_NO_NODE if it is out of the policy's reach */
    uint32_t next; /* on the same node */
    bool movable;
    bool divided; /* it has helpers, and `load` is the owner's part */
};

struct layout_node {
    double share; /* of the load, by capacity; 0 if the node takes no part */
    double size;  /* its share over the mean share */
    double load, variance;
    double helper_load;      /* the part of that which is other nodes' block sets' */
    uint32_t helped_sets;    /* their number */
    double memory, bytes;    /* the memory is 0 if not known */
    double room, free_bytes; /* what it can hold without evicting, and what of that was unused */
    double ghost_hits;       /* a second */
    double byte_price, peak_price, eviction_price; /* see pressure.c */
    double free_until; /* the bytes up to which the peak price does not apply */
    double tolerance;
    uint32_t first, count; /* its block sets */
    uint32_t moves_left;
    bool crowded; /* by one block set, or by its work as a helper, that is more than its share */
};

struct layout {
    const struct policy_cluster *cluster;
    struct layout_node *nodes;
    struct layout_set *sets;
    uint32_t open_nodes;
    double level;  /* load over share on the nodes that are not crowded, were they even */
    double growth; /* the whole load over the clients' own, which helpers add to */
    double spent;  /* the prices of the moves made */
    struct policy_plan *plan;
};

int layout_init(struct layout *layout, const struct history *history,
                const struct policy_cluster *cluster, struct error *error);
void layout_free(struct layout *layout);
/* Shares out what helpers add to the load, marks the crowded nodes and sets the level. Call it
 * again after large block sets have moved or been divided. */
void layout_find_level(struct layout *layout);

/* Makes the move in the model, and adds it to the plan. `gain` is as in struct policy_move. */
int layout_move(struct layout *layout, uint32_t index, uint32_t to, double gain, const char *reason,
                struct error *error);

/* The part of the node's load that no move can take away: that of block sets which have helpers. */
double layout_divided_load(const struct layout *layout, const struct layout_node *node);

/* Requests over the node's share. */
static inline double layout_usage(const struct layout_node *node)
{
    return node->load / node->share;
}

/* Whether the node, as it was before this plan, would evict to take the block set in. */
static inline bool layout_lacks_room(const struct layout *layout, uint32_t node, uint32_t index)
{
    return layout->sets[index].bytes > layout->nodes[node].free_bytes;
}

/* Ghost hits a second for each byte of memory. */
static inline double layout_pressure(const struct layout_node *node)
{
    return node->memory > 0 ? node->ghost_hits / node->memory : 0;
}

#endif
