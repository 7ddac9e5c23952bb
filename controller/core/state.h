/* What a leading controller knows. Anyone may read it; only the files of this folder change it. */
#ifndef NAL_CONTROLLER_CORE_STATE_H
#define NAL_CONTROLLER_CORE_STATE_H

#include <sys/queue.h>

#include "common/host.h"
#include "common/key_prefixes.h"
#include "common/link_state.h"
#include "controller/core/helper_state.h"
#include "controller/core/restore_state.h"
#include "controller/core/standby_state.h"
#include "controller/core/switch_state.h"
#include "controller/policy/policy.h"

#define CLUSTER_NONE UINT32_MAX /* no node, or no block set */
#define CLUSTER_NEVER INT64_MAX
#define CLUSTER_NODES_MAX 2048
#define CLUSTER_SETS_PER_NODE_MAX 16384 /* an agent's limit */
#define CLUSTER_TERM_MAX 4000000000
#define CLUSTER_BATCH_MAX 256 /* block sets in one assign or drop */
/* How long the block sets of a node whose link is down have to move, before it is fenced. */
#define CLUSTER_LINK_WAIT_MS 30000
/* Term T issues epochs from (T - 1) * this + 1 upwards. A new leader's epochs are thus above all
 * earlier ones, although no epoch is saved. */
#define CLUSTER_EPOCHS_PER_TERM 1000000

struct cluster_settings {
    uint32_t block_sets;
    uint64_t poll_ms;
    uint64_t lease_ms;
    uint64_t node_timeout_ms;
    uint64_t move_rate;
    uint64_t moves_per_node;
    struct policy_settings policy;
    uint64_t standbys; /* for each block set: 0 or 1 */
    uint64_t restore_wait_ms;
};

enum node_membership {
    MEMBERSHIP_MEMBER,    /* in the view */
    MEMBERSHIP_CANDIDATE, /* enters the view once its agent answers */
    MEMBERSHIP_REMOVED,   /* remembered, so that the config file does not bring it back */
};

/* A node as it is saved. A view has only the first three fields, and only of members. */
struct cluster_entry {
    char name[CONFIG_NAME_MAX];
    struct endpoint address;
    uint64_t incarnation;
    double capacity;
    enum node_membership membership;
    bool drained;
    char host[HOST_NAME_BYTES]; /* the name that `address` comes from, or empty */
    char zone[CONFIG_NAME_MAX]; /* or empty */
};

enum node_admission {
    ADMISSION_ACTIVE,  /* has an incarnation in the view */
    ADMISSION_FENCING, /* has none, but may still be serving under an older one */
    ADMISSION_FENCED,  /* certainly serves nothing */
};

enum node_connection {
    CONNECTION_NONE,
    CONNECTION_GREETING, /* a hello is unanswered */
    CONNECTION_PROBED,   /* connected, but not under our term */
    CONNECTION_READY,
};

struct cluster_counts {
    uint64_t requests, hits, misses, evictions;
};

/* Fields called `..._tick` hold values of the cluster's logical clock, which orders events. */
struct cluster_node {
    struct cluster_entry entry;
    enum node_admission admission;
    bool leaving;      /* its agent wants to exit */
    bool removing;     /* leaves the view once it is empty */
    bool needs_refill; /* it is new or back, and is to be given its share of block sets */
    bool lapsed;
    bool address_outdated; /* its host name has another address; see address.c */
    enum link_state link;  /* to the clients, as of its last poll */
    int64_t link_wait_ms;  /* for how long it has kept block sets that another node could serve */

    enum node_connection connection;
    int64_t connect_at;
    int64_t silent_since; /* when its oldest unanswered call was sent, or CLUSTER_NEVER */
    int64_t answered_at;  /* when the last poll that it answered was sent */
    uint64_t hello_term;  /* of the last hello sent */
    bool accepted_term;
    bool heard; /* while listening: has answered, with a view of `heard_seed` or none */
    bool heard_view;
    uint64_t heard_seed;
    uint64_t memory;
    bool handover;
    bool engine_failed;
    bool lacks_previous;
    uint64_t previous; /* as in its hello, or 0 before that */

    uint64_t version_sent; /* of the view that is unanswered, or 0 */
    uint64_t version_acked;
    uint64_t admission_version; /* of the first view with its present incarnation */
    int64_t fenced_at;          /* when its fence will be complete, or CLUSTER_NEVER */
    int64_t stopped_at;      /* when its helpers have stopped too, if it says that it has; or 0 */
    uint64_t confirmed_tick; /* when the agent was seen to have its incarnation, or 0 */
    bool granted;            /* under this incarnation, on this connection */
    int64_t granted_at;      /* when it was last sent a grant */
    int64_t report_at;       /* the agent's clock in the last reply on which a grant can be based */
    int64_t report_heard_at; /* our clock when that reply came */

    bool takes_heartbeats;  /* an older agent's lease is renewed by polls alone */
    bool heartbeat_pending; /* one is unanswered */
    int64_t heartbeat_at;   /* when the last was sent */

    uint64_t poll_tick; /* of the poll that is unanswered, or 0 */
    int64_t polled_at;
    uint64_t answered_tick; /* of the last poll that it answered */
    uint64_t claims_tick;   /* of the last that it answered with claims */
    bool wants_claims;
    bool wants_poll;  /* its agent has asked for one */
    bool wants_grant; /* in answer to the reply to that poll */

    uint32_t held;      /* block sets of which it is the owner */
    uint32_t serving;   /* those of them that are owned or moving */
    uint32_t placed;    /* a list through cluster_block_set.next: still to be assigned */
    uint32_t assigning; /* a list of the same kind: those in the unanswered assign */
    uint32_t moves;     /* the running moves from or to it */
    bool is_source;     /* in mover_step: a move from it is running, or is ahead in the queue */
    uint32_t move_failures;
    int64_t no_moves_until; /* moves to it back off after one has failed */
    int64_t no_assign_until;

    struct cluster_node_help help;
    struct cluster_node_standbys standbys;
    struct cluster_node_log log;
    struct cluster_counts counts; /* of all that it has reported to this leader */
};

enum placement_state {
    SET_UNKNOWN,   /* anyone may hold it: the claims will tell */
    SET_VACANT,    /* nobody holds it */
    SET_PLACED,    /* vacant, and its owner is chosen */
    SET_ASSIGNING, /* its owner was told */
    SET_OWNED,
    SET_MOVING,
    SET_STATE_COUNT,
};

struct cluster_block_set {
    uint64_t epoch;
    uint64_t top_epoch;    /* the highest that was issued or seen */
    uint64_t changed_tick; /* a poll sent before this says nothing about it */
    uint64_t seen_tick;    /* of the last poll in which its owner claimed it */
    int64_t stuck_at;      /* when a move that nobody drives counts as stuck, or CLUSTER_NEVER */
    uint32_t owner;
    uint32_t return_to; /* the node that it is to return to */
    uint32_t next;
    uint32_t moves; /* waiting or running */
    struct cluster_copy copy;
    struct cluster_kept kept;
    enum placement_state state;
    uint8_t quiet_rounds; /* in a row, in which nobody claimed it */
    bool claimed;         /* in this round */
    bool pinned;
};

enum move_cause {
    CAUSE_OPERATOR,
    CAUSE_POLICY,
    CAUSE_DRAIN,
    CAUSE_REFILL,
};

struct cluster_move {
    TAILQ_ENTRY(cluster_move) link;
    uint64_t id;
    uint32_t index, from, to;
    enum move_cause cause;
    uint64_t rate;
    int64_t asked_at;
    char reason[POLICY_REASON_MAX];
    bool must_fit;   /* it is to fail rather than lose items for want of memory */
    bool needs_room; /* see struct policy_move */
    /* From its start; `new_epoch` is 0 until then. */
    uint64_t epoch, new_epoch;
    int64_t started_at;
};

TAILQ_HEAD(cluster_moves, cluster_move);

struct cluster_rates {
    float requests, hits, misses, evictions, traffic; /* a second */
};

struct cluster_fast_poll {
    unsigned cycles_left; /* the short poll cycles that are still to come */
    int64_t interval_ms;
    int64_t cooldown_until; /* a surge before this time is ignored */
};

/* The snapshot of the cluster that the policy is given. Counts add up in it until the next poll
 * cycle. */
struct cluster_monitor {
    struct policy *policy;
    struct policy_node *nodes;
    struct policy_block_set *sets;
    struct cluster_rates *rates;
    struct policy_plan plan; /* the last one */
    uint32_t planned_nodes;  /* how many nodes were up when it was made */
    int64_t cycle_at;        /* when every node is next polled */
    uint64_t cycle_tick;     /* of the last poll cycle */
    bool evaluated;          /* the last poll cycle's loads have been given to the policy */
    /* those loads mix the times before and after a surge, and are discarded */
    bool spans_surge;
    struct cluster_fast_poll fast_poll;
};

enum cluster_phase {
    PHASE_LISTENING, /* learns the agents' terms and views, and changes nothing */
    PHASE_CLAIMING,  /* has taken a term, which too few agents have accepted yet */
    PHASE_LEADING,
    PHASE_DEPOSED,
};

struct cluster_action;

struct cluster {
    struct cluster_settings settings;
    void (*act)(const struct cluster_action *action, void *data);
    void *data;
    int64_t now;
    int64_t wake_at;
    uint64_t tick;
    uint64_t random;

    enum cluster_phase phase;
    int64_t mandate_until; /* before which no other controller can be elected */
    int64_t listen_until;
    bool has_current_record; /* started from a record that no agent has shown to be out of date */
    uint64_t term;
    uint64_t heard_term;

    /* The view. Nodes keep their position for the cluster's life. */
    struct cluster_node *nodes;
    uint32_t node_count;
    uint32_t members;
    uint64_t view_term, version, seed;
    uint64_t longest_lease_ms; /* that any agent may still be using */
    uint64_t members_version;  /* of the first view with these members */
    bool settled;              /* every node that may serve knows these members */
    int64_t no_fence_until;    /* no fence begins before this */
    int64_t quorum_since;      /* since when a quorum has answered promptly, or CLUSTER_NEVER */
    /* No lease that we have not granted, of a node that we are fencing, began after this. */
    int64_t vouched_at;
    bool has_late_node; /* if so, the others are polled more often */

    /* Each change to what is saved raises `revision`. */
    uint64_t revision, saving_revision, saved_revision;
    uint64_t term_revision, view_revision;
    uint64_t saved_moves; /* moves_done, as last saved */
    int64_t count_at;     /* when a change of that count alone may next cause a save */

    struct cluster_block_set *sets;
    uint32_t in_state[SET_STATE_COUNT];
    uint64_t round_tick; /* when this round of claims began, or 0 */
    int64_t round_at;    /* when its polls may be sent */

    struct cluster_moves waiting, running;
    int64_t drain_refill_at; /* when drains and refills are next planned, or CLUSTER_NEVER */
    uint64_t moves_done, moves_failed;
    bool paused;
    struct cluster_monitor monitor;

    /* The prefixes are part of the view. */
    uint64_t protected_version; /* of the first view with them; 0 if they were inherited */
    struct key_prefixes protected;

    struct cluster_standbys standbys;
    struct cluster_switch warm_switch;
    struct cluster_restore restore;
    struct cluster_helpers helpers;
};

static inline bool cluster_is_member(const struct cluster_node *node)
{
    return node->entry.membership == MEMBERSHIP_MEMBER;
}

static inline bool cluster_is_late(const struct cluster *cluster, const struct cluster_node *node)
{
    return node->silent_since <= cluster->now - (int64_t)cluster->settings.node_timeout_ms / 2;
}

/* Admitted, in touch and under lease. */
static inline bool cluster_is_up(const struct cluster_node *node)
{
    return node->admission == ADMISSION_ACTIVE && node->granted;
}

static inline bool cluster_is_draining(const struct cluster_node *node)
{
    return node->entry.drained || node->leaving;
}

static inline bool cluster_may_receive(const struct cluster_node *node)
{
    return cluster_is_up(node) && !cluster_is_draining(node) && node->link == LINK_UP;
}

/* The connection to a sound node is sometimes made again, as after a change of key. */
static inline bool cluster_is_up_or_reconnecting(const struct cluster *cluster,
                                                 const struct cluster_node *node)
{
    return node->admission == ADMISSION_ACTIVE &&
           (node->granted || !cluster_is_late(cluster, node));
}

/* Whether the node may receive, or is likely to in a moment. */
static inline bool cluster_may_soon_receive(const struct cluster *cluster,
                                            const struct cluster_node *node)
{
    return cluster_is_up_or_reconnecting(cluster, node) && !cluster_is_draining(node) &&
           !link_state_has_failed(node->link);
}

#endif
