/*
 * The controller's decisions. This folder is pure: events and the time go in, actions come out, and
 * it has no socket, file or clock. The daemon and the fault simulation run the same code.
 *
 * The caller reports each event, then calls cluster_step, and calls it again at the time that it
 * returns. `act` must not call back into the cluster. Calls on one connection are answered in
 * order; a call that gets no answer ends the connection, with cluster_on_hang_up. There is no lock,
 * so all calls for one cluster must come from one thread.
 */
#ifndef NAL_CONTROLLER_CORE_CLUSTER_H
#define NAL_CONTROLLER_CORE_CLUSTER_H

#include "controller/core/event_kind.h"
#include "controller/core/state.h"

struct cluster_view {
    uint64_t term, version, lease_ms, seed;
    struct cluster_entry *nodes;
    uint32_t node_count;
    struct key_prefixes *protected;     /* NULL if there are none; it is owned as `nodes` is */
    struct cluster_switch *warm_switch; /* the same, until a switch has begun */
};

/* What is saved. The placement is not part of it, as a new leader learns that from the agents'
 * claims: their lists of the block sets that they hold. */
struct cluster_record {
    struct cluster_view view; /* with candidates and removed nodes too */
    bool settled, paused;
    uint64_t moves_done;
    uint32_t *pins;
    uint32_t pin_count;
};

struct cluster_block_set_epoch {
    uint32_t index;
    uint64_t epoch;
    uint64_t logged_epoch; /* of an assign: the items to restore from the node's log, or 0 */
};

struct cluster_move_stats {
    uint64_t items, evicted, bytes, connections, resets, copy_us, cut_us;
};

/* A question about a move. Its source has sent the commit, and does not know whether the target got
 * it. */
struct cluster_outcome_query {
    uint32_t source, index;
    uint64_t new_epoch, target_incarnation;
};

enum move_outcome {
    OUTCOME_TAKEN,
    OUTCOME_REFUSED,
    OUTCOME_UNKNOWN,
};

/* The kinds before ACTION_HANG_UP are the calls of docs/control.md, made to `node`. */
enum cluster_action_kind {
    ACTION_HELLO, /* with the node's hello_term; connects first if need be */
    ACTION_VIEW,  /* the cluster's, as it is now */
    ACTION_POLL,
    ACTION_GRANT,
    ACTION_ASSIGN,
    ACTION_DROP,
    ACTION_MOVE,
    ACTION_CANCEL,
    ACTION_STEER,   /* its answer goes to cluster_on_steer */
    ACTION_RESOLVE, /* to the target; its answer goes to cluster_on_resolve */
    ACTION_OUTCOME, /* to the source */
    ACTION_HEARTBEAT,
    ACTION_BEGIN_COPIES, /* to the owner; each block set's `copy` says where */
    ACTION_END_COPIES,   /* to the owner */
    ACTION_DISCARD,      /* to a standby */
    ACTION_TESTIFY,      /* its answer goes to cluster_on_testimony */
    ACTION_HANG_UP,      /* close the node's connection, and report nothing more from it */
    ACTION_SAVE,         /* store cluster_take_record, then call cluster_on_saved */
    ACTION_MOVE_ENDED,
    ACTION_LOG, /* for the log */
};

struct cluster_action {
    enum cluster_action_kind kind;
    uint32_t node;
    bool all_claims;                             /* poll: ask for them even if they are unchanged */
    bool grants;                                 /* poll, heartbeat: it is a grant as well */
    int64_t at, after_ms;                        /* grant */
    const struct cluster_block_set_epoch *pairs; /* assign, drop */
    size_t pair_count;
    const struct cluster_copy_number *copies; /* begin copies, end copies, discard */
    size_t copy_count;
    const uint32_t *watch; /* poll: the block sets whose hosts are to be counted */
    size_t watch_count;
    const struct policy_steer *steer;          /* steer */
    const struct cluster_move *move;           /* move, cancel, move ended */
    const struct cluster_move_stats *stats;    /* move ended: NULL if nothing was moved */
    const struct cluster_outcome_query *query; /* resolve, outcome */
    enum move_outcome outcome;                 /* outcome */
    const char *text;                          /* note; move ended: why it failed, or NULL */
    bool warning;                              /* note */
    enum event_kind event;                     /* note */
    const char *subject; /* note: the name of the node that it concerns, or NULL */
};

struct cluster_hello {
    uint64_t term, incarnation, memory;
    bool handover, helps;
    bool engine_failed;              /* its engine has failed */
    const struct cluster_view *view; /* NULL if it has none */
    bool takes_heartbeats;
    enum standby_support standbys;
    uint64_t unaware_term; /* the highest of a controller that knew nothing of standbys */
    struct cluster_log_hello log;
    bool lacks_previous; /* it can take no part in a warm switch */
    uint64_t previous;   /* otherwise the fingerprint of its [previous] */
};

enum cluster_claim_state {
    CLAIMED_SERVING,
    CLAIMED_SENDING,
    CLAIMED_IN_DOUBT,
    CLAIMED_RECEIVING,
};

struct cluster_claim {
    uint32_t index;
    enum cluster_claim_state state;
    uint64_t epoch, new_epoch;
    /* These two are set only for CLAIMED_IN_DOUBT. The incarnation is 0 if the agent is too old to
     * be told an outcome. */
    uint64_t target_incarnation;
    bool asking; /* it has lost the move's connection */
};

struct cluster_load {
    uint32_t index;
    uint64_t requests, hits, misses, evictions, ghost_hits, items, bytes;
};

/* A poll's reply. Each index is below the pool's size. */
struct cluster_report {
    int64_t at;
    uint32_t ms;
    bool leaving, lapsed;
    bool has_claims;
    uint64_t incarnation; /* read only with claims */
    const struct cluster_claim *claims;
    size_t claim_count;
    const struct cluster_load *loads;
    size_t load_count;
    enum link_state link;
    /* Read only with claims: the copies of its block sets, and those that it holds for others. */
    const struct cluster_copy_claim *standbys, *copies;
    size_t standby_count, copy_count;
    struct cluster_help_report help;
};

/* `nodes` are the config file's, `record` is NULL if nothing was saved, and `random` differs at
 * each start. */
struct cluster_start {
    const struct cluster_settings *settings;
    const struct cluster_entry *nodes;
    uint32_t node_count;
    const struct cluster_record *record;
    uint64_t random;
    void (*act)(const struct cluster_action *action, void *data);
    void *data;
};

struct cluster *cluster_new(const struct cluster_start *start, int64_t now, struct error *error);
void cluster_free(struct cluster *cluster);
int64_t cluster_step(struct cluster *cluster, int64_t now);

/* The caller releases it with cluster_record_free. */
int cluster_take_record(const struct cluster *cluster, struct cluster_record *record,
                        struct error *error);
void cluster_record_free(struct cluster_record *record);

/* Events. A `failure` is NULL on success. */
/* Reports the mandate: no other controller can be elected before `until`. A new cluster has none,
 * and so grants no lease before this is called. */
void cluster_on_mandate(struct cluster *cluster, int64_t until);
/* Has the record saved although it is unchanged, for what the caller stores along with it. */
void cluster_ask_save(struct cluster *cluster);
void cluster_on_saved(struct cluster *cluster);
void cluster_on_hang_up(struct cluster *cluster, uint32_t node, int64_t now);
void cluster_on_hello(struct cluster *cluster, uint32_t position, const struct cluster_hello *hello,
                      int64_t now);
/* For `unvouched_ms`, the agent has vouched for no incarnation that the view lacks. */
void cluster_on_view(struct cluster *cluster, uint32_t position, uint64_t incarnation,
                     int64_t unvouched_ms, int64_t now);
/* Returns whether a step is needed. It mostly is not, which keeps heartbeats cheap. */
bool cluster_on_heartbeat(struct cluster *cluster, uint32_t position, uint64_t incarnation,
                          int64_t at, int64_t now);
void cluster_on_poll(struct cluster *cluster, uint32_t position,
                     const struct cluster_report *report, int64_t now);
void cluster_on_leaving(struct cluster *cluster, uint32_t position, int64_t now);
void cluster_on_surge(struct cluster *cluster, uint32_t position, int64_t now);
void cluster_on_poll_request(struct cluster *cluster, uint32_t position, int64_t now);
void cluster_on_resolve(struct cluster *cluster, const struct cluster_outcome_query *query,
                        enum move_outcome outcome, int64_t now);
void cluster_on_assign(struct cluster *cluster, uint32_t position, const char *failure,
                       int64_t now);
void cluster_on_move(struct cluster *cluster, uint64_t id, const struct cluster_move_stats *stats,
                     const char *failure, int64_t now);
void cluster_on_steer(struct cluster *cluster, uint32_t index, bool failed, int64_t now);

/* What an operator can ask. A move's end is reported with the id that comes back in `id`. With
 * `force` it is made even if the target has no room for all the items. */
int cluster_ask_move(struct cluster *cluster, uint32_t index, uint32_t to, uint64_t rate,
                     bool force, int64_t now, uint64_t *id, struct error *error);
int cluster_drain(struct cluster *cluster, uint32_t position, struct error *error);
void cluster_undrain(struct cluster *cluster, uint32_t position);
int cluster_add_node(struct cluster *cluster, const struct cluster_entry *entry,
                     struct error *error);
/* The name of a node that does not answer has this address. Fails if that cannot be used yet, and
 * is then called again after a later lookup. */
int cluster_follow_address(struct cluster *cluster, uint32_t position, uint32_t address,
                           bool old_agent_gone, int64_t now, struct error *error);
int cluster_remove_node(struct cluster *cluster, uint32_t position, struct error *error);
/* The pool's size, the lease and the node timeout must stay as they are. */
void cluster_configure(struct cluster *cluster, const struct cluster_settings *settings);
void cluster_set_capacity(struct cluster *cluster, uint32_t node, double capacity);
void cluster_pause(struct cluster *cluster, bool paused);
void cluster_pin(struct cluster *cluster, uint32_t index, bool pinned);
/* The policy's last word on the balance, unless a change of nodes has outdated it. */
const char *cluster_summary(const struct cluster *cluster);
/* Replaces the prefixes of the keys that are protected from eviction. */
void cluster_protect(struct cluster *cluster, const struct key_prefixes *prefixes);
/* What the policy would do now, were it not for waits and budgets. */
int cluster_preview(struct cluster *cluster, struct policy_plan *plan, struct error *error);

/* Finds a member, a candidate or a removed node. Returns its position, or CLUSTER_NONE. */
uint32_t cluster_find_node(const struct cluster *cluster, const char *name);
/* Whether enough members answer for a fence to be recorded. */
bool cluster_has_quorum(const struct cluster *cluster);
/* Whether the node's drain, or its refill, has anything left to do. */
bool cluster_is_drained(const struct cluster *cluster, uint32_t node);
bool cluster_is_filled(const struct cluster *cluster, uint32_t node);
/* NULL if the block set is not watched, and so has no helpers. */
struct cluster_watched *cluster_find_watched(const struct cluster *cluster, uint32_t index);
/* The block sets that the node helps with, or is about to. */
uint32_t cluster_count_helped(const struct cluster *cluster, uint32_t node);
/* The requests and traffic, a second, that the node serves as a helper, less those that helpers
 * serve for it. With its block sets' rates, that makes those of its own clients. */
struct helper_load cluster_helper_balance(const struct cluster *cluster, uint32_t node);
uint32_t cluster_count_awaited(const struct cluster *cluster, uint32_t node);

#endif
