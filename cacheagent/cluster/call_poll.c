/* The reply to a poll: load, claims, conflicts and the state of the link. */
#include "cacheagent/cluster/call.h"
#include "cacheagent/cluster/feed.h"
#include "cacheagent/cluster/node_log.h"
#include "cacheagent/cluster/protection.h"
#include "cacheagent/cluster/reload.h"
#include "cacheagent/cluster/switching.h"
#include "common/clock.h"
#include "common/packed.h"

static void add_load(struct buffer *rows, struct node_block_set *set, bool always)
{
    uint64_t load[LOAD_COUNT];

    set->engine_set->ops->report(set->engine_set, load);
    if (!always && memcmp(load, set->reported, sizeof load) == 0)
        return;
    packed_put(rows, set->owner_set->index);
    for (size_t i = 0; i < LOAD_COUNT; i++) {
        /* A count that has fallen was reset by a client's `stats reset`. */
        bool counts_on = i < LOAD_ITEMS && load[i] >= set->reported[i];

        packed_put(rows, load[i] - (counts_on ? set->reported[i] : 0));
    }
    memcpy(set->reported, load, sizeof load);
}

static void add_claim(json_t *rows, const struct owner_block_set *owner_set)
{
    json_t *row = json_pack("[I, I, s]", (json_int_t)owner_set->index, (json_int_t)owner_set->epoch,
                            owner_claim_state(owner_set));

    if (owner_in_move(owner_set)) {
        json_array_append_new(row, json_string(owner_set->peer));
        json_array_append_new(row, json_integer((json_int_t)owner_set->new_epoch));
    }
    if (owner_set->state == BLOCK_SET_IN_DOUBT) {
        json_array_append_new(row, json_integer((json_int_t)owner_set->peer_incarnation));
        json_array_append_new(row, json_boolean(owner_set->asking));
    }
    json_array_append_new(rows, row);
}

static void add_conflict(json_t *rows, struct node_block_set *set)
{
    set->contested = false;
    json_array_append_new(rows,
                          json_pack("[I, s]", (json_int_t)set->owner_set->index, set->rival.text));
}

/* What is absent costs the controller no traffic. */
static void set_if(json_t *reply, const char *name, bool wanted, json_t *value)
{
    if (wanted)
        json_object_set(reply, name, value);
    json_decref(value);
}

int call_poll(struct control_call *call)
{
    const struct owner *owner = &call->node->owner;
    const json_t *seen = json_object_get(call->body, "claims_version");
    bool news =
        !json_is_integer(seen) || (uint64_t)json_integer_value(seen) != owner->claims_version;
    uint64_t routers = feed_router_count(call->node->feed);
    struct buffer load = {0};
    int64_t now_ms = clock_now_ms();

    if (json_object_get(call->body, "at") && call_grant(call) < 0)
        return -1;
    json_t *claims = json_array(), *conflicts = json_array();

    for (size_t i = 0; i < owner->count; i++) {
        struct node_block_set *set = owner->sets[i]->data;

        if (set && news)
            add_claim(claims, set->owner_set);
        if (set && !set->target)
            add_load(&load, set, news);
        if (set && set->contested)
            add_conflict(conflicts, set);
    }
    call->reply = json_pack("{s:I, s:I}", "at", (json_int_t)now_ms, "ms",
                            (json_int_t)(now_ms - call->control->polled_ms));
    call->control->polled_ms = now_ms;
    set_if(call->reply, "load", buffer_length(&load) && !load.failed,
           json_stringn(buffer_span(&load).data, buffer_length(&load)));
    buffer_free(&load);
    call_poll_add_hosts(call);
    node_log_answer_poll(call->node, call->body, call->reply);
    set_if(call->reply, "claims", news, claims);
    set_if(call->reply, "claims_version", news, json_integer((json_int_t)owner->claims_version));
    set_if(call->reply, "incarnation", news, json_integer((json_int_t)owner->lease.incarnation));
    set_if(call->reply, "conflicts", json_array_size(conflicts), conflicts);
    set_if(call->reply, "link", call->node->link.state != LINK_UP,
           json_string(link_state_name(call->node->link.state)));
    set_if(call->reply, "link_fault", *call->node->link_fault.text,
           json_string(call->node->link_fault.text));
    set_if(call->reply, "routers", routers, json_integer((json_int_t)routers));
    node_report_protection(call->node, call->reply);
    switching_answer_poll(call->node, call->body, call->reply);
    node_report_reloads(call->node, call->reply);
    set_if(call->reply, "leaving", call->node->shutdown, json_true());
    set_if(call->reply, "lapsed", owner->held && !lease_holds(&owner->lease, now_ms), json_true());
    return news ? call_claim_copies(call) : 0;
}
