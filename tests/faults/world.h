/*
 * A cluster in one process, under a simulated clock. The controllers are controller/core, and the
 * agents' decisions are cacheagent/rules; this folder stands in for sockets, timers and stores. One
 * seed gives one schedule: the cluster's shape, its faults, and every delay. It runs in one thread.
 */
#ifndef NAL_TESTS_FAULTS_WORLD_H
#define NAL_TESTS_FAULTS_WORLD_H

#include "cacheagent/rules/link_damping.h"
#include "cacheagent/rules/owner.h"
#include "cacheagent/rules/permit.h"
#include "cacheagent/rules/restore.h"
#include "cacheagent/rules/standby.h"
#include "controller/core/cluster.h"
#include "netns-lab/workload/random.h"

#define AGENTS_MAX 5
#define CONTROLLERS 2
#define HOSTS (AGENTS_MAX + CONTROLLERS) /* the agents come first */
#define SETS_MAX 6
#define LEASE_MS 2500
#define RESTORE_WAIT_MS 20000
#define CALL_MS 5000
#define NEVER INT64_MAX

enum message_kind {
    MESSAGE_END, /* the peer closed the connection */
    /* From a controller, and with `reply` the answer. */
    MESSAGE_HELLO,
    MESSAGE_VIEW,
    MESSAGE_POLL,
    MESSAGE_GRANT,
    MESSAGE_ASSIGN,
    MESSAGE_DROP,
    MESSAGE_MOVE,
    MESSAGE_CANCEL,
    MESSAGE_RESOLVE, /* also between agents */
    MESSAGE_OUTCOME,
    MESSAGE_HEARTBEAT,
    MESSAGE_BEGIN_COPIES,
    MESSAGE_END_COPIES,
    MESSAGE_DISCARD,
    MESSAGE_TESTIFY,
    /* A notice from an agent. */
    MESSAGE_POLL_ME,
    /* Between agents, each on a connection of its own. */
    MESSAGE_VOUCH,
    MESSAGE_ARM,
    MESSAGE_REVOKE, /* also from an agent to a controller */
    /* On the link that feeds a copy, as is MESSAGE_CAUGHT_UP. */
    MESSAGE_COPY_OFFER,
    MESSAGE_CHANGE,
    MESSAGE_CONFIRM,
    /* On a move's connection. */
    MESSAGE_OFFER,
    MESSAGE_CAUGHT_UP,
    MESSAGE_LAST_CHANGES,
    MESSAGE_READY,
    MESSAGE_COMMIT,
    MESSAGE_TAKEN,
};

/* A copy, in an order, a claim or a witness's record. Only an owner's claim has a state. */
struct sim_copy_claim {
    uint32_t index;
    unsigned node;
    enum cluster_copy_state state;
    uint64_t epoch, number, incarnation;
};

struct sim_message {
    struct sim_message *next;
    enum message_kind kind;
    bool reply, refused, leaving, has_claims, grants;
    int64_t due, at, after_ms, unvouched_ms;
    uint64_t id, term, incarnation, claims_version, value;
    enum link_state link;
    struct owner_move move;
    struct lease_answer answer;
    enum owner_event outcome;
    struct cluster_outcome_query query;
    struct cluster_view view; /* without its nodes, which are in `incarnations` */
    uint64_t incarnations[AGENTS_MAX];
    unsigned members; /* a bit for each agent in the view */
    unsigned exposed; /* of a drop or a poll's reply: see invariants_exposed */
    size_t count;
    bool has_log, view_is_logged, restoring;
    union {
        struct cluster_claim claims[SETS_MAX]; /* also the pairs of an assign or a drop */
        struct cluster_offer offers[SETS_MAX]; /* of the reply to a hello */
    };
    struct standby_identity copy;
    size_t copy_count, witness_count;
    struct sim_copy_claim copies[SETS_MAX];
    uint64_t witnesses[AGENTS_MAX + 1];
};

/* One end of a connection. What is sent arrives in order, or never. */
struct sim_socket {
    struct sim_socket *peer, *next;
    unsigned host;
    bool open, scheduled;
    struct sim_message *first, *last; /* on their way to this end */
    /* An agent's, of a controller's connection. */
    bool greeted;
    uint64_t term;
    /* An agent's, of a move's connection or of the link that feeds a copy. */
    bool moving, feeding;
    uint32_t index;
};

struct sim_host {
    bool running, frozen;
    unsigned cut; /* a bit for each host that its packets do not reach */
    int64_t clock_offset, clock_drift;
    bool paused;       /* frozen, and its clock stands still */
    int64_t paused_at; /* by that clock */
    int64_t wall_step; /* the wall clock is true time plus this */
    int64_t wake_at;
    bool no_carrier; /* on its link to the clients, which is not the one that `cut` is about */
};

/* An owner's side of a standby's copy. */
struct sim_feed {
    struct sim_socket *socket;
    bool waited_for;
    uint64_t unconfirmed; /* the write whose reply is held, or 0 */
    int64_t written_at, ask_again_at;
    uint64_t asked_about;
};

/* A block set's content is one number: that of the last write, or 0 for none. */
struct sim_copy {
    const struct owner_block_set *owner_set;
    uint64_t value;
    bool lends;   /* it has been served since it was started */
    bool started; /* its engine answers requests, as far as the permit allows */
    struct sim_socket *move_socket, *ordered_on;
    uint64_t order;
    struct sim_feed feed;
    /* At a standby. */
    struct sim_socket *fed_socket;
    uint64_t fed_value;
    bool takes_copy; /* the move to this node, in place of a stream */
    int64_t give_up_at;
};

struct sim_agent {
    struct owner owner;
    struct permit permit;
    struct link_damping link;
    uint64_t incarnation; /* as last reviewed */
    struct sim_copy copies[SETS_MAX];
    bool leaving;
    bool listed; /* in the controllers' config */
};

struct sim_log_content {
    struct cluster_view view;
    unsigned members;
    uint64_t incarnations[AGENTS_MAX];
    struct restore_entry entries[SETS_MAX];
    uint64_t values[SETS_MAX];
};

/* It outlives its agent. */
struct sim_log {
    bool on, syncs, failed, crashed, next_run_off;
    struct sim_log_content queued, written, synced;
    unsigned kept; /* a bit for each block set */
    uint64_t ordered_epoch;
};

struct sim_link {
    struct sim_socket *end;
    unsigned calls;
    int64_t give_up_at;
    uint64_t claims_version;
};

struct sim_controller {
    struct world *world;
    unsigned host;
    struct cluster *cluster;
    struct sim_link links[AGENTS_MAX];
    struct cluster_record unsaved;
    int64_t write_at, confirm_at;
    bool unaware;             /* it stands in for a release that knows nothing of standbys */
    unsigned exposed_at_poll; /* from the latest reply to a poll */
};

/* Which faults a schedule has. The wider the scope, the more may be lost without breaking a
 * promise. */
enum fault_scope {
    SCOPE_CONTROLLERS, /* only controllers fail: every lease must hold, and nothing be lost */
    SCOPE_MOVES,       /* and the connections of moves break: the same */
    SCOPE_LINKS,       /* no host fails, but agents are cut off from each other: the same */
    SCOPE_ANY,         /* a block set may be lost only with a node that held it */
    SCOPE_COUNT,
};

struct expected_state {
    uint64_t value, epoch;
    bool served;
    bool exposed; /* since it was last served, a node that held it has ended or been fenced */
};

/* Any other agent may be a helper, and may not hear of its owner's end. */
struct sim_lending {
    int64_t until;    /* their last lease */
    unsigned helpers; /* a bit for each that has run since then */
};

struct sim_counts {
    uint64_t steps, faults, moves, failovers, resolves, relayed, suspensions, takeovers,
        link_failures, promotions, revocations, restores, logged_copies;
};

struct sim_event {
    int64_t at;
    struct sim_socket *end;
};

struct world {
    struct random random;
    int64_t now;
    enum fault_scope scope;
    bool strike_in_cut; /* the next fault is to strike during a cut */
    bool links_fail;    /* in this schedule, links to the clients fail too */
    bool with_logs;     /* in this schedule */
    bool with_standbys; /* in this schedule */
    bool standbys_off;  /* for the moment */
    /* While one node of a sound cluster has failed: no write may wait long, and the block sets with
     * a bit here must keep their items. */
    bool single_failure;
    unsigned must_stay_warm;
    bool injecting, record_lost, tracing;
    unsigned agent_count, set_count, delay_ms, lag_odds;
    struct sim_host hosts[HOSTS];
    struct sim_agent agents[AGENTS_MAX];
    struct sim_log logs[AGENTS_MAX];
    struct sim_controller leaders[CONTROLLERS];
    unsigned elected; /* the host that may write the record */
    struct cluster_record record;
    bool record_away; /* etcd is down */
    struct expected_state expected[SETS_MAX];
    struct sim_lending lent[SETS_MAX];
    uint64_t writes;
    struct sim_socket *ends;
    struct sim_event *events; /* a heap */
    size_t event_count, event_room;
    struct sim_counts *counts;
    struct error broken; /* the promise; empty if none is */
};

static inline uint64_t draw(struct world *world, uint64_t bound)
{
    return random_below(&world->random, bound);
}

static inline int64_t host_clock(const struct world *world, unsigned host)
{
    if (world->hosts[host].paused)
        return world->hosts[host].paused_at;
    return world->hosts[host].clock_offset + world->now +
           world->now * world->hosts[host].clock_drift / 1000;
}

static inline int64_t host_wall_clock(const struct world *world, unsigned host)
{
    return world->hosts[host].wall_step + world->now +
           world->now * world->hosts[host].clock_drift / 1000;
}

/* Agent 0 is "a". */
static inline unsigned agent_named(const char *name)
{
    return (unsigned)(name[0] - 'a');
}

static inline const char *agent_name(unsigned host)
{
    static const char *const names[AGENTS_MAX] = {"a", "b", "c", "d", "e"};

    return names[host];
}

#define TRACE(world, ...) ((world)->tracing ? world_trace(world, __VA_ARGS__) : (void)0)

/* world.c */
int world_run(uint64_t seed, bool tracing, struct sim_counts *counts, struct error *error);
void world_trace(const struct world *world, const char *format, ...) PRINTF_LIKE(2);
/* `at` is by the host's own clock. */
void world_wake(struct world *world, unsigned host, int64_t at);
void *must(void *memory);

/* network.c */
struct sim_socket *network_connect(struct world *world, unsigned from, unsigned to);
void network_send(struct world *world, struct sim_socket *from, const struct sim_message *message,
                  int64_t extra_ms);
void network_close(struct world *world, struct sim_socket *end);
void network_reset(struct world *world, struct sim_socket *end);
void network_close_host(struct world *world, unsigned host);
/* After a link is mended or a host thawed. */
void network_retry(struct world *world);
/* The message of the first event, if it can be delivered; the caller frees it. */
struct sim_message *network_take(struct world *world, struct sim_socket **to);
void network_free(struct world *world);

/* agent.c */
void agent_start(struct world *world, unsigned host);
void agent_kill(struct world *world, unsigned host);
void agent_receive(struct world *world, struct sim_socket *end, const struct sim_message *message);
void agent_tick(struct world *world, unsigned host);
void agent_review(struct world *world, unsigned host);
void agent_check_link(struct world *world, unsigned host);
void agent_tell_controller(struct world *world, unsigned host, const struct sim_message *message);
void agent_request_poll(struct world *world, unsigned host);
enum owner_event agent_resolve(struct world *world, unsigned host,
                               const struct sim_message *question);
/* True if that settled a move. */
bool agent_hear_outcome(struct world *world, unsigned host, const struct sim_message *answer);
/* After a call that has suspended the lease. */
void agent_seek_confirmation(struct world *world, unsigned host);

/* agent_control.c */
void agent_handle_call(struct world *world, struct sim_socket *end, const struct sim_message *call);

/* agent_move.c */
void agent_do(struct world *world, unsigned host, struct owner_block_set *owner_set,
              enum owner_action action);
void agent_handle(struct world *world, unsigned host, uint32_t index, enum owner_event event);
int agent_send(struct world *world, struct sim_socket *ordered_on, const struct sim_message *order);
void agent_follow_move(struct world *world, struct sim_socket *end,
                       const struct sim_message *message);

/* agent_standby.c */
void agent_review_standby(struct world *world, unsigned host, struct owner_block_set *set);
/* False if the message is not about a standby, or is a controller's call. */
bool agent_follow_standby(struct world *world, struct sim_socket *end,
                          const struct sim_message *message);
void agent_follow_copy_orders(struct world *world, unsigned host, const struct sim_message *call);
void agent_claim_copies(const struct owner *owner, struct sim_message *reply);
void agent_testify(const struct owner *owner, struct sim_message *reply);
/* Writes that a standby must confirm are rarer, or they would be most of the steps. */
bool agent_may_write(struct world *world, unsigned host, uint32_t index);
/* Whether the reply to the write that has just been made is held. */
bool agent_hold_write(struct world *world, unsigned host, uint32_t index);

/* agent_log.c */
void log_start(struct world *world, unsigned host);
/* After a block set's state has changed. For a start, it restores the value if that is ordered. */
void log_note(struct world *world, unsigned host, const struct owner_block_set *set,
              enum owner_action action);
void log_write_value(struct world *world, unsigned host, uint32_t index);
/* After a controller's call has been carried out, and before its reply. */
void log_follow_call(struct world *world, unsigned host, const struct sim_message *call,
                     struct sim_message *reply);
/* One of the faults that matter most to logs. */
void log_trouble(struct world *world);
/* Kills every daemon, and perhaps loses the state. False, doing nothing, unless all logs work. */
bool log_kill_cluster(struct world *world);

/* controller_standby.c */
void sim_controller_describe_copies(const struct cluster *cluster,
                                    const struct cluster_action *action, struct sim_message *call);
/* Both arrays have room for SETS_MAX. */
void sim_controller_read_copies(const struct sim_message *reply, struct cluster_report *report,
                                struct cluster_copy_claim *standbys,
                                struct cluster_copy_claim *copies);
void sim_controller_hear_testimony(struct cluster *cluster, uint32_t node,
                                   const struct sim_message *reply, int64_t now);
void sim_controller_witness(struct sim_controller *leader, uint32_t node, struct sim_message reply);

/* controller.c */
void sim_controller_start(struct world *world, unsigned host);
void sim_controller_kill(struct world *world, unsigned host);
void sim_controller_receive(struct world *world, struct sim_socket *end,
                            const struct sim_message *message);
void sim_controller_tick(struct world *world, unsigned host);
struct cluster_entry sim_controller_entry(unsigned agent);

/* faults.c */
void faults_inject(struct world *world);
/* One of the faults that matter most to standbys. */
void faults_trouble_standbys(struct world *world);
/* In a cluster at rest, one node fails, with or without the controller. */
void faults_fail_one_node(struct world *world);
void faults_order_moves(struct world *world);
/* Takes the carrier from one agent's link to the clients or from all, or gives it back. */
void faults_change_links(struct world *world);
/* Repairs everything but those links. */
void faults_repair(struct world *world);
void faults_repair_links(struct world *world);

/* invariants.c */
void invariants_check(struct world *world, unsigned host);
/* A client has the reply to that write. */
void invariants_acknowledge(struct world *world, uint32_t index, uint64_t value, int64_t held_ms);
/* The agent ends, perhaps just after it has renewed its helpers' leases. */
void invariants_note_end(struct world *world, unsigned host);
void invariants_note_fences(struct world *world);
/* The agent ends or is fenced, so what it holds, or is the target of, may be lost. */
void invariants_expose(struct world *world, unsigned host);
/* A bit for each block set that may be lost now. */
unsigned invariants_exposed(const struct world *world);
/* NULL once the cluster is whole and at rest; otherwise what is amiss. */
const char *invariants_await_rest(const struct world *world);

#endif
