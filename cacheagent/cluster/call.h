/* One call, as its handler sees it. Private to this folder. */
#ifndef NAL_CLUSTER_CALL_H
#define NAL_CLUSTER_CALL_H

#include "cacheagent/cluster/node.h"
#include "cacheagent/cluster/surge.h"
#include "common/channel.h"

struct surge_watch {
    struct event *timer;
    struct surge surge;
    uint64_t claims_version, requests; /* at the last sample */
    int64_t at_ms;
};

struct control {
    struct node *node;
    struct channel_listener *listener;
    struct channel *leader; /* the controller with the highest term; NULL if it is away */
    uint64_t greetings;     /* rises each time that changes */
    uint64_t boot;
    json_t *view; /* as it came, with the fields that only a controller reads */
    int64_t polled_ms;
    struct surge_watch surge_watch;
};

struct control_call {
    struct control *control;
    struct node *node;
    struct channel *channel;
    uint64_t id;
    json_t *body;
    json_t *reply; /* NULL for an empty one */
    bool deferred; /* the handler sees to the reply */
    bool malformed;
    struct error error;
};

/* A handler returns -1 with call->error to refuse. */
typedef int call_fn(struct control_call *call);

/* A field that is absent or out of range sets `malformed` and the error: check once, after all. */
uint64_t call_count(struct control_call *call, const json_t *value, const char *name, uint64_t max);
uint64_t call_field(struct control_call *call, const char *name);
uint32_t call_index(struct control_call *call, const json_t *value);
const char *call_text(struct control_call *call, const json_t *object, const char *name,
                      size_t size);

/* Where a deferred reply goes, if that controller is still there by then. NULL if out of memory. */
struct call_ticket *call_ticket_new(struct control_call *call);
/* Refuses the call if there is a `failure`. Takes over `reply`, and frees the ticket. */
void call_ticket_answer(struct call_ticket *ticket, json_t *reply, const char *failure);

call_fn call_steer; /* call_steer.c */
void call_poll_add_hosts(struct control_call *call);
call_fn call_hello, call_view, call_grant, call_heartbeat, call_vouch; /* call_membership.c */
call_fn call_poll;                                                     /* call_poll.c */
call_fn call_keys;                                                     /* call_keys.c */
call_fn call_hotkeys;                                                  /* call_hotkeys.c */
call_fn call_assign, call_drop, call_stop, call_move, call_cancel, call_resolve,
    call_outcome; /* call_orders.c */

/* call_standbys.c */
call_fn call_begin_copies, call_end_copies, call_discard_copies, call_testify, call_arm,
    call_revoke;
/* For one block set of an assign. `revoked` is NULL unless its copy is to be considered. */
void call_judge_copy(struct control_call *call, uint32_t index, const json_t *revoked);
/* Adds them to the reply to a poll, which it frees if it fails. */
int call_claim_copies(struct control_call *call);

int surge_watch_start(struct control *control, struct error *error);

#endif
