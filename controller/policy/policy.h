/*
 * The balancing policies. They are pure: a snapshot of the cluster and the time go in, and moves
 * and orders to steer client hosts come out. The controller and the simulator run the same code.
 *
 * Once per poll the caller gives policy_observe the snapshot, also while balancing is paused, and
 * then starts the moves that policy_decide returns. A move that fails or is never started needs no
 * report: the next snapshot shows it. History is kept by block set only, so nodes may come, go and
 * change position between calls. A policy has no lock, so all calls for one must come from one
 * thread.
 *
 * A block set's load is its clients' requests, plus their traffic in bytes at a fixed rate of
 * exchange. Its helpers' clients count too.
 */
#ifndef NAL_POLICY_POLICY_H
#define NAL_POLICY_POLICY_H

#include "common/config.h"
#include "controller/policy/hosts.h"

#define POLICY_REASON_MAX 160 /* with its NUL */
#define POLICY_HOT_MAX 16
#define POLICY_WATCHED_MAX                                                                         \
    256 /* block sets whose hosts are counted, with those that have helpers */
#define POLICY_WATCH_POLLS 10
/* These three are the agent's limits. */
#define POLICY_HELPERS_MAX 31      /* of one block set */
#define POLICY_HELPED_SETS_MAX 64  /* that one node helps with */
#define POLICY_STEER_HOSTS_MAX 256 /* in one order */

enum policy_kind {
    POLICY_BALANCED,
    POLICY_PAPER,
    POLICY_OFF,
};

struct paper_settings {
    double threshold;          /* the paper's M, in evictions a second */
    double relative_threshold; /* M is at least this fraction of the mean */
    double divisor;            /* N */
    uint64_t check_ms;         /* T_check */
};

/* What some work on the link between a helper and the owner adds to the load of each. */
struct link_cost {
    double owner, helper;
};

struct balanced_settings {
    double tolerance;       /* how far above its share a node may be, as a fraction */
    double churn;           /* the fraction of the cluster's memory that may be moved in a minute */
    uint64_t window_ms;     /* how far back a steady load is averaged */
    double min_requests;    /* a second per node; below it, request load is not worth a move */
    double min_helped;      /* a second; a node with less load gets no helpers */
    uint64_t request_bytes; /* the traffic that is as much load as one request */
    /* In requests: of one that is passed on, and of an update of one copy. */
    struct link_cost pass_cost, update_cost;
};

struct policy_settings {
    enum policy_kind kind;
    bool helpers;
    struct paper_settings paper;
    struct balanced_settings balanced;
};

extern const char *const policy_names[]; /* by enum policy_kind; ends with NULL */
extern const struct config_key paper_config_keys[];
extern const struct config_key balanced_config_keys[];

void policy_set_defaults(struct policy_settings *settings);

static inline bool policy_uses_helpers(const struct policy_settings *settings)
{
    return settings->helpers && settings->kind == POLICY_BALANCED;
}

static inline double policy_load(const struct balanced_settings *settings, double requests,
                                 double traffic)
{
    return requests + traffic / (double)settings->request_bytes;
}

/* Whether a block set could fit into a node's memory, which is 0 if it is not known. */
static inline bool policy_fits(uint64_t bytes, uint64_t memory)
{
    return !memory || bytes <= memory;
}

struct policy_node {
    const char *name;
    double capacity; /* above 0; relative to the others' */
    uint64_t memory; /* bytes; 0 if not known */
    /* The time that its block sets' counts cover; 0 if it has not answered since the last call. */
    uint32_t interval_ms;
    uint32_t moves;      /* how many it is in now, as source or target */
    bool may_receive;    /* up, and not drained. A policy leaves any other node alone. */
    bool moves_visible;  /* a move from or to it resets connections, so moves should be rarer */
    bool helps;          /* it can be a helper, and its block sets can have helpers */
    bool takes_no_hosts; /* for now, since steering some to it has failed */
};

static inline bool policy_takes_hosts(const struct policy_node *node)
{
    return node->may_receive && node->helps && !node->takes_no_hosts;
}

struct policy_block_set {
    uint32_t node;   /* a position in `nodes`, or POLICY_NO_NODE */
    uint32_t target; /* where it is moving or waits to move; read only if `moving` */
    bool moving;
    bool pinned;
    /* Counts over its node's interval. */
    uint64_t requests, hits, misses, evictions, ghost_hits;
    uint64_t traffic; /* bytes to and from its clients; 0 if its node does not count them */
    /* What it holds now. */
    uint64_t items, bytes;
};

struct policy_cluster {
    int64_t now_ms;
    const struct policy_node *nodes;
    uint32_t node_count;
    const struct policy_block_set *block_sets; /* the whole pool, by index */
    uint32_t block_set_count;
    /* The block sets that have helpers, and those that recent plans asked to watch. */
    struct policy_hosts *const *watched;
    uint32_t watched_count;
};

struct policy_move {
    uint32_t index, from, to;
    /* What `from` is expected to shed, as a fraction of its share of what is being evened out. */
    double gain;
    /* `to` is full, and would evict for it: let the moves from there that are ahead of it end. */
    bool needs_room;
    char reason[POLICY_REASON_MAX]; /* a whole phrase for the log, with the gain in words */
};

/* An order to a block set's owner, to have some of its client hosts served by `to`. */
struct policy_steer {
    uint32_t index;
    uint32_t from; /* a helper that is to give all its hosts back, or POLICY_NO_NODE */
    uint32_t to, owner;
    uint32_t host_count; /* 0 with `from` */
    uint32_t hosts[POLICY_STEER_HOSTS_MAX];
    char reason[POLICY_REASON_MAX];
};

/* Why helpers do not divide a hot block set. */
enum policy_obstacle {
    OBSTACLE_NONE,      /* they are about to */
    OBSTACLE_OFF,       /* the settings rule them out */
    OBSTACLE_OWNER,     /* its owner cannot have helpers */
    OBSTACLE_NODES,     /* too few of the other nodes can be helpers */
    OBSTACLE_LIGHT,     /* its load is below `min_helped` */
    OBSTACLE_FUTILE,    /* they hardly relieved its owner */
    OBSTACLE_FIXED,     /* hosts that cannot be steered are more than a share */
    OBSTACLE_HOST,      /* one host is more than a share */
    OBSTACLE_GATEWAY,   /* the hosts behind one gateway are */
    OBSTACLE_FEW_HOSTS, /* its hosts do not divide evenly between the nodes */
    OBSTACLE_LIMIT,     /* it needs more helpers than a block set can have */
};

/* A block set that alone puts more on one node than any node's share. */
struct policy_hot {
    uint32_t index;
    double requests_per_s;
    double over_share; /* its whole load, or else its traffic, over the largest node's share */
    enum policy_obstacle obstacle;
    uint32_t host; /* for OBSTACLE_HOST and OBSTACLE_GATEWAY */
};

/* All zero is empty. One plan can be filled again and again; policy_plan_free releases it. */
struct policy_plan {
    /* No block set twice. There may be more than a node can take part in at once: queue those,
     * and show them as `moving` meanwhile. */
    struct policy_move *moves;
    size_t move_count, move_room;
    /* A block set's orders are to be carried out one after another, and shown as `steering`. */
    struct policy_steer *steers;
    size_t steer_count, steer_room;
    /* The block sets whose hosts are to be counted for the next POLICY_WATCH_POLLS polls. */
    uint32_t watch[POLICY_WATCHED_MAX];
    size_t watch_count;
    struct policy_hot hot[POLICY_HOT_MAX]; /* the hottest first; filled under every policy */
    size_t hot_count;
    /* the state of the balance; with no moves, why there are none */
    char summary[POLICY_REASON_MAX];
};

struct policy;

struct policy *policy_new(const struct policy_settings *settings, uint32_t block_set_count,
                          struct error *error);
void policy_free(struct policy *policy);
/* Changes the settings, the kind too, and keeps the history. */
void policy_configure(struct policy *policy, const struct policy_settings *settings);

void policy_observe(struct policy *policy, const struct policy_cluster *cluster);
/* Whether polls that come sooner after a surge would make for better moves. */
bool policy_wants_fast_polls(const struct policy *policy);
/* These two read no counts, so the snapshot may be a later one than was last observed. They fail
 * only for want of memory. policy_preview is the dry run: it ignores waits and budgets. */
int policy_decide(struct policy *policy, const struct policy_cluster *cluster,
                  struct policy_plan *plan, struct error *error);
int policy_preview(const struct policy *policy, const struct policy_cluster *cluster,
                   struct policy_plan *plan, struct error *error);
void policy_plan_free(struct policy_plan *plan);
/* Changes the hosts as the order will, if it succeeds. */
void policy_steer_apply(const struct policy_steer *order, struct policy_hosts *set);

/*
 * Chooses a node for each of the block sets in `indexes`, into `nodes`: for the first placement,
 * and for those of a drained or dead node. It evens out, by capacity, the requests that the policy
 * has seen, and the number of block sets where it has seen none. Equal nodes get a new pool in
 * turn. Fails if no node may receive.
 */
int policy_place(const struct policy *policy, const struct policy_cluster *cluster,
                 const uint32_t *indexes, size_t count, uint32_t *nodes, struct error *error);

#endif
