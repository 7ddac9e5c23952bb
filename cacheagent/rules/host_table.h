/*
 * The owner's table of which helper serves which client hosts, and the host moves that carry out
 * an order. Pure. All hosts that are not in the table are the owner's.
 *
 * A host goes from one helper to another by way of the owner. A helper's own host has the alias as
 * a local address, and can reach no other node by it. So it goes to the helper with the first
 * hosts, and leaves with the last.
 */
#ifndef NAL_RULES_HOST_TABLE_H
#define NAL_RULES_HOST_TABLE_H

#include "cacheagent/rules/client_list.h"

/* For one block set. They are numbered from 0. */
#define HELPERS_MAX 31
#define HOST_ORDER_HOSTS_MAX 256

#define HOST_TABLE_OWNER (-1)

struct served_client {
    struct client_prefix client;
    int helper;
    bool own;   /* it is the helper's own host */
    bool named; /* an order has asked for it to be there */
};

/* All zero is empty. No two prefixes overlap. */
struct served_clients {
    size_t count;
    struct served_client each[STEERED_PREFIXES_MAX];
};

struct host_order {
    int to;           /* a helper, or HOST_TABLE_OWNER */
    uint32_t emptied; /* a bit for each helper that is to give all of its hosts back */
    size_t host_count;
    uint32_t hosts[HOST_ORDER_HOSTS_MAX];
    /* For a helper: the prefixes of those hosts, and of its own. */
    struct client_list wanted, own;
};

struct steering_step {
    int helper;
    bool to_helper;
    bool last; /* the helper has no hosts afterwards */
    size_t count;
    struct client_prefix clients[STEERED_PREFIXES_MAX];
};

static inline struct client_list steering_step_clients(const struct steering_step *step)
{
    return (struct client_list){step->clients, step->count};
}

/* The next host move for the order. False if none is needed, or the table has no room. */
bool host_table_plan(struct served_clients *table, const struct host_order *order,
                     struct steering_step *step);
/* Whether the step fits the table: one that was planned from it does. */
bool host_table_allows(const struct served_clients *table, const struct steering_step *step);
/* After the step has succeeded. The order matters only for a step to a helper. */
void host_table_apply(struct served_clients *table, const struct host_order *order,
                      const struct steering_step *step);
/* The step that takes all of a helper's hosts from it. */
void host_table_empty(const struct served_clients *table, int helper, struct steering_step *step);
/* NULL if the client is the owner's. */
const struct served_client *host_table_find(const struct served_clients *table, uint32_t client);

#endif
