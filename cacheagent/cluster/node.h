/*
 * The agent as a member of a cluster. This folder answers the controller and the other nodes, keeps
 * the lease, and carries out on the engine, the reach and the moves what cacheagent/rules decides.
 *
 * All of it runs on the control thread, in one libevent loop, and so takes no lock. The workers
 * share only the permit with it.
 */
#ifndef NAL_CLUSTER_NODE_H
#define NAL_CLUSTER_NODE_H

#include "cacheagent/cluster/agent_config.h"
#include "cacheagent/engine/host_ops.h"
#include "cacheagent/move/forwarder.h"
#include "cacheagent/move/source.h"
#include "cacheagent/rules/link_damping.h"
#include "cacheagent/rules/owner.h"
#include "cacheagent/rules/permit.h"

/* Since the agent started. */
struct node_totals {
    uint64_t load[LOAD_COUNT]; /* as of load_count_all; items and bytes are those held then */
    uint64_t moves_out;
    uint64_t moves_in;
    uint64_t moves_failed; /* at either end */
    uint64_t connections_carried;
    uint64_t connections_reset;
    uint64_t packets_forwarded;
    uint64_t aliases_repaired;
    uint64_t host_repairs;
    uint64_t conflicts;
    uint64_t lapses;
    uint64_t suspensions;
    uint64_t promotions;
};

#define NODE_RELOADS_MAX 8

/* The latest reloads that no poll has reported yet. */
struct node_reloads {
    struct error not_taken[NODE_RELOADS_MAX]; /* empty if all was taken */
    size_t count;
};

struct node {
    const char *config_path;
    struct agent_config config;
    int64_t alone_ms; /* since when it has been this host's only agent */
    struct event_base *base;
    struct tls *control_tls;
    struct tls *move_tls;
    struct owner owner;
    struct permit permit;
    struct engine *engine;
    struct event *background; /* NULL if the engine has no background work */
    struct event *health_check;
    struct engine_size size;
    struct key_prefixes protected; /* as the engine was last told */
    struct error fault;            /* why the engine cannot serve; empty if it can */
    struct interface interface;
    struct link_damping link;
    struct error link_fault; /* the cause and the remedy while the link has failed; else empty */
    struct reach *reach;
    struct forwarder *forwarder;
    struct handover *handover; /* NULL where the host does not allow it */
    struct waker *waker;       /* the same */
    struct lease_timer *lease_timer;
    struct deferred_drop *deferred_drop;
    struct control *control;
    struct move_listener *move_listener;
    struct feed *feed; /* NULL unless the reach needs routers */
    struct helpers *helpers;
    struct switching *switching; /* NULL without [previous] */
    struct standbys *standbys;   /* NULL if the engine keeps no copies */
    struct witness_links *witness_links;
    struct node_log *log; /* NULL if it is off */
    struct http *http;
    struct shutdown *shutdown; /* NULL until it is told to stop */
    struct node_totals totals;
    struct node_reloads reloads;
    struct error failure; /* why the loop was ended; empty for a clean stop */
};

/* Who is told, once, how a move from this node has ended. */
struct move_waiter {
    /* Exactly one of `figures` and `failure` is NULL. */
    void (*ended)(const struct move_figures *figures, const char *failure, void *data);
    void *data;
};

/* A block set that is on this node, in any state. It is the `data` of its owner_set. */
struct node_block_set {
    struct node *node;
    struct owner_block_set *owner_set;
    struct endpoint at;
    struct engine_block_set *engine_set;
    uint64_t reported[LOAD_COUNT];          /* as of the last poll */
    uint64_t counted[LOAD_COUNT];           /* as last added to the totals */
    uint64_t traffic[TRAFFIC_FIGURE_COUNT]; /* as of the last poll */
    struct owner_end *helped;               /* NULL unless it has helpers */
    /* During a move, one of the two. */
    struct move_source *source;
    struct move_target *target;
    struct move_waiter waiter; /* with a source */
    bool contested;            /* a foreign host has claimed the address since the last poll */
    struct locator_text rival;
};

static inline bool node_hands_over(const struct node *node)
{
    return node->config.agent.handover && node->handover && node->engine->ops->connections;
}

#endif
