/*
 * A router's subscription to a cluster. It starts at a few seeds, connects to every member that
 * they name, and turns what the members say into one node for each address (choice.h). The seeds
 * are tried again, and their names looked up again, whenever no member with a lease is connected.
 *
 * It runs on one libevent loop, has no lock, and does not touch the kernel's routes. The owner
 * reads the fields, and only these functions change them.
 */
#ifndef NAL_ROUTER_SUBSCRIPTION_H
#define NAL_ROUTER_SUBSCRIPTION_H

#include <sys/queue.h>

#include "router/choice.h"
#include "router/feed_link.h"
#include "router/seeds.h"

struct subscription_node {
    struct feed_link link; /* first, so that a link is its node */
    uint32_t address;
    bool is_member, is_seed;
    bool has_been_up; /* on its present connection */
    int64_t opened_ms, retry_ms, backoff_ms;
    struct error logged; /* the trouble with it that was last logged */
    TAILQ_ENTRY(subscription_node) others;
};

struct feed_subscription {
    /* Both are known once `routes` is not NULL. */
    struct feed_cluster cluster;
    uint32_t host;
    struct choice_route *routes; /* by index */
    TAILQ_HEAD(, subscription_node) nodes;
    uint64_t disconnections;
    struct seeds *seeds;
    /* The owner may fill this before the loop runs: the nodes that an earlier router knew. */
    struct seed_addresses previous;

    struct feed_link_context context;
    const struct router_config *config;
    void (*changed)(void *data);
    void *data;
    struct event *review;
    struct feed_view followed; /* without its members */
};

/* `config` must outlive it. `changed` is called from the loop, after any news. */
int subscription_start(struct feed_subscription *subscription, struct event_base *base,
                       const struct router_config *config, void (*changed)(void *data), void *data,
                       struct error *error);
/* Also after a failed start, and for one that is all zero. */
void subscription_stop(struct feed_subscription *subscription);
/* Follows a change of the config. With `reconnect`, every connection is made again. */
int subscription_reload(struct feed_subscription *subscription, bool reconnect,
                        struct error *error);

/* The body may remove the one that it is at. The first argument names a new variable. */
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define FOR_EACH_SUBSCRIBED(node, subscription)                                                    \
    for (struct subscription_node *node = TAILQ_FIRST(&(subscription)->nodes), *next_;             \
         node && (next_ = TAILQ_NEXT(node, others), true); node = next_)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
