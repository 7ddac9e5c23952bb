/*
 * The part of the `balanced` policy's working model that says how block sets are divided between
 * their owners and helpers. It shifts load between the nodes of a layout as hosts are steered, and
 * at the end turns the net change into orders. helpers.c decides what to steer.
 */
#ifndef NAL_POLICY_DIVISION_H
#define NAL_POLICY_DIVISION_H

#include "controller/policy/host_history.h"
#include "controller/policy/layout.h"

struct divided_host {
    const struct host_average *average;
    double load;
    uint32_t node, was; /* that serves it in the model, and in the snapshot */
};

struct divided_set {
    uint32_t index, owner;
    const struct host_history *past;
    struct link_cost overhead; /* see host_history_overhead */
    struct link_cost upkeep;   /* the load that each helper adds */
    bool settled;              /* it stays at its owner, and no order for it is under way */
    bool steerable;            /* and its hosts may be spread further */
    bool futile;               /* helpers were found not to relieve its owner */
    uint32_t host_count, helper_count;
    struct divided_host *hosts;
    struct {
        uint32_t node, hosts;
    } helpers[POLICY_HELPERS_MAX];
    char reason[POLICY_REASON_MAX]; /* for its orders */
};

struct division {
    struct layout *layout;
    struct divided_set *sets;
    uint32_t count;
};

/* The hosts that one node serves. */
struct divided_part {
    double load;
    int64_t active_ms; /* when one of them last made a request */
};

/* Puts the helpers' loads on their nodes. division_free must be called, even after a failure. */
int division_init(struct division *division, struct layout *layout, const struct history *history,
                  struct error *error);
void division_free(struct division *division);

/* Whether the node is the block set's owner or one of its helpers. */
bool division_serves(const struct divided_set *set, uint32_t node);
struct divided_part division_part_at(const struct divided_set *set, uint32_t node);
/* The helper whose hosts have least load. There must be one. */
uint32_t division_find_lightest(const struct divided_set *set);
/* The part of the node's load that is this block set's. */
double division_load_at(const struct division *division, const struct divided_set *set,
                        uint32_t node);
/* What the load of `node` gains if the host goes to `to`; negative if it falls. */
double division_change(const struct divided_set *set, const struct divided_host *host, uint32_t to,
                       uint32_t node);
void division_steer(struct division *division, struct divided_set *set, struct divided_host *host,
                    uint32_t to);
/* Adds to the plan the orders that lead from the snapshot to the model. */
int division_give_orders(const struct division *division, struct error *error);

#endif
