/*
 * The connection to one agent: the core's actions go out as calls, and replies come back as events.
 * A link belongs to the controller, and outlives its connections. It runs on the controller's only
 * thread, and takes no lock.
 */
#ifndef NAL_CONTROLLER_DAEMON_AGENT_LINK_H
#define NAL_CONTROLLER_DAEMON_AGENT_LINK_H

#include "common/resolver.h"
#include "controller/daemon/controller.h"
#include "controller/daemon/log_report.h"
#include "controller/daemon/protection.h"
#include "controller/daemon/switch_calls.h"

#define LINK_CALL_MS 5000

#define LINK_QUESTIONS_MAX 64

/* `body` is borrowed, and NULL if the agent did not answer. */
typedef void link_answer_fn(struct agent_link *link, json_t *body, void *data);

/* A move or a question that is unanswered. */
struct link_pending_call {
    LIST_ENTRY(link_pending_call) others;
    struct agent_link *link;
    uint64_t move;
    link_answer_fn *answer; /* NULL for a move */
    void *data;
};

struct agent_link {
    struct controller *controller;
    uint32_t node;
    struct channel *channel;
    struct event *failed; /* reports from the loop that connecting failed at once */
    LIST_HEAD(, link_pending_call) pending_calls;
    size_t questions;
    json_int_t routers;        /* that are connected to the agent, from the last poll */
    char link_fault[256];      /* why clients do not reach the node, from the last poll; or empty */
    json_int_t claims_version; /* -1 if none was seen on this connection */
    char trouble[256];         /* why the last connection ended; empty once one works */
    bool met_stranger;         /* it ended because the agent at that address is not this node's */
    int64_t gone_at;           /* since when that, or a refused connection, was seen; or 0 */
    struct node_protection protection;
    struct node_switch warm_switch;
    struct resolver *resolver;
    struct error lookup_trouble; /* why the last lookup was not followed; empty if it was */
    struct log_report log;
    bool log_failed;   /* as the last event about it said */
    bool told_to_stop; /* since its last hello */
    /* From the last hello. */
    char version[32], engine[32];
    char fault[256];         /* why its engine cannot serve; empty if it can */
    char cannot_help[256];   /* why it can have no part in helping; empty if it can */
    char steer_failure[256]; /* of the last order that sent hosts to it; empty if that worked */
    bool estimates;
    json_int_t threads, move_port;
};

/* Returns NULL if there is no memory. The link is not connected yet. */
struct agent_link *link_new(struct controller *controller, uint32_t node);
/* Ends the connection without telling the core. Unanswered questions get a NULL answer. */
void link_hang_up(struct agent_link *link);
/* Records why there is no contact, and logs it if the cause is new. */
void link_note_trouble(struct agent_link *link, const char *cause);
/* A call whose failure does not end the connection, to a node that is connected. Takes over `body`.
 * If this returns true, `answer` runs exactly once, later. */
bool link_ask(struct agent_link *link, const char *op, json_t *body, link_answer_fn *answer,
              void *data);
/* Ends the connection and tells the core. */
void link_fail(struct agent_link *link, const char *cause);
/* Replaces a connection whose key is about to be retired, if no outcome would be lost with it. */
void link_follow_key(struct agent_link *link);
void link_free(struct agent_link *link);

/* agent_lookup.c. Starts a lookup of the node's host name, if it has one. */
void link_look_up(struct agent_link *link);
resolver_done_fn link_on_resolved;

/* agent_calls.c. Carries out an action that concerns an agent. Fails only for lack of memory. */
int link_act(struct controller *controller, const struct cluster_action *action,
             struct error *error);

/* agent_replies.c. `data` is the link, or for a move its ticket. */
channel_reply_fn link_on_hello, link_on_view, link_on_poll, link_on_heartbeat, link_on_assign,
    link_on_done, link_on_move;

#endif
