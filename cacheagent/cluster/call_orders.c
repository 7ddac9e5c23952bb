/* The calls that change what the node holds: assign, drop, move, cancel, resolve, outcome
 * and stop. */
#include <stdio.h>
#include <stdlib.h>

#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/call.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/cluster/node_log.h"
#include "common/clock.h"
#include "common/log.h"

#define BATCH_MAX 256

/* For the block sets that the batch is about to drop, or to start anew. */
static void outwait_helpers(struct control_call *call, const json_t *pairs, bool assign)
{
    struct node_block_set *sets[BATCH_MAX];
    size_t count = 0;

    for (size_t i = 0; i < json_array_size(pairs); i++) {
        const json_t *pair = json_array_get(pairs, i);
        const json_t *index = json_array_get(pair, 0);
        json_int_t epoch = json_integer_value(json_array_get(pair, 1));
        struct node_block_set *set =
            node_block_set_find(call->node, (uint32_t)json_integer_value(index));

        if (set && set->helped && json_is_integer(index) && epoch > 0 &&
            (assign ? (uint64_t)epoch > set->owner_set->floor
                    : (uint64_t)epoch >= set->owner_set->epoch))
            sets[count++] = set;
    }
    helped_outwait_leases(sets, count);
}

static int change_block_sets(struct control_call *call, bool assign)
{
    struct owner *owner = &call->node->owner;
    const json_t *pairs = json_object_get(call->body, "block_sets");
    const json_t *logged = json_object_get(call->body, "restore");
    uint64_t incarnation = assign ? call_field(call, "incarnation") : 0;

    if (!json_is_array(pairs) || json_array_size(pairs) > BATCH_MAX)
        return error_set(&call->error, "block_sets must be a list of at most %d", BATCH_MAX);
    outwait_helpers(call, pairs, assign);
    for (size_t i = 0; i < json_array_size(pairs); i++) {
        const json_t *pair = json_array_get(pairs, i);
        uint32_t index = call_index(call, json_array_get(pair, 0));
        uint64_t epoch = call_count(call, json_array_get(pair, 1), "epoch", INT64_MAX);
        struct owner_step step;

        if (assign && !call->malformed)
            call_judge_copy(call, index, json_array_get(pair, 2));
        if (assign)
            node_log_order(call->node, (uint64_t)json_integer_value(json_array_get(logged, i)));
        if (call->malformed ||
            (assign ? owner_assign(owner, incarnation, index, epoch, &step, &call->error)
                    : owner_drop(owner, index, epoch, &step, &call->error)) < 0 ||
            node_block_set_act(call->node, step, "the controller dropped the block set",
                               &call->error) < 0)
            return -1;
    }
    return 0;
}

int call_assign(struct control_call *call)
{
    const uint64_t *promotions = &call->node->totals.promotions, before = *promotions;
    int result = change_block_sets(call, true);

    node_log_order(call->node, 0);
    if (result < 0)
        return -1;
    if (*promotions > before)
        call->reply = json_pack("{s:I}", "promoted", (json_int_t)(*promotions - before));
    return 0;
}

int call_drop(struct control_call *call)
{
    return change_block_sets(call, false);
}

static json_t *pack_figures(const struct move_figures *figures)
{
    return json_pack("{s:I, s:I, s:I, s:I, s:I, s:I, s:I}", "evicted", (json_int_t)figures->evicted,
                     "items", (json_int_t)figures->items, "bytes", (json_int_t)figures->bytes,
                     "connections", (json_int_t)figures->connections, "resets",
                     (json_int_t)figures->resets, "copy_us", (json_int_t)figures->copy_us, "cut_us",
                     (json_int_t)figures->cut_us);
}

static void on_move_ended(const struct move_figures *figures, const char *failure, void *ticket)
{
    call_ticket_answer(ticket, failure ? NULL : pack_figures(figures), failure);
}

int call_move(struct control_call *call)
{
    struct move_source_order order = {
        .move = {.index = call_index(call, json_object_get(call->body, "index")),
                 .epoch = call_field(call, "epoch"),
                 .new_epoch = call_field(call, "new_epoch"),
                 .peer_incarnation = call_field(call, "incarnation")},
        .port = (uint16_t)call_count(call, json_object_get(call->body, "move_port"), "move_port",
                                     UINT16_MAX),
        .rate = call_field(call, "rate"),
        .must_fit = json_is_true(json_object_get(call->body, "must_fit"))};
    struct call_ticket *ticket;

    snprintf(order.move.peer, sizeof order.move.peer, "%s",
             call_text(call, call->body, "to", sizeof order.move.peer));
    if (call->malformed)
        return -1;
    if (!(ticket = call_ticket_new(call)))
        return -1;
    if (node_block_set_send(call->node, &order, (struct move_waiter){on_move_ended, ticket},
                            &call->error) < 0) {
        free(ticket);
        return -1;
    }
    call->deferred = true;
    return 0;
}

int call_cancel(struct control_call *call)
{
    struct node_block_set *set =
        node_block_set_find(call->node, call_index(call, json_object_get(call->body, "index")));

    if (call->malformed)
        return -1;
    if (set)
        node_block_set_handle(set, OWNER_BROKEN, "the controller cancelled it");
    return 0;
}

int call_resolve(struct control_call *call)
{
    uint32_t index = call_index(call, json_object_get(call->body, "index"));
    uint64_t epoch = call_field(call, "epoch"), incarnation = call_field(call, "incarnation");
    struct owner_step step;

    if (call->malformed)
        return -1;

    enum owner_event outcome = owner_resolve(&call->node->owner, index, epoch, incarnation, &step);

    node_block_set_act(call->node, step, "the source lost its connection", &call->error);
    call->reply = json_pack("{s:s}", "outcome", owner_outcome_name(outcome));
    return 0;
}

int call_outcome(struct control_call *call)
{
    uint32_t index = call_index(call, json_object_get(call->body, "index"));
    uint64_t epoch = call_field(call, "epoch");
    const char *outcome = call_text(call, call->body, "outcome", CONFIG_NAME_MAX);

    if (call->malformed)
        return -1;

    enum owner_event event = owner_outcome(outcome);
    struct owner_step step =
        owner_hear_outcome(&call->node->owner, index, epoch, event, clock_now_ms());

    return node_block_set_act(call->node, step, node_block_set_cause(event), &call->error);
}

/* The block sets stay in the log, where a drain would have moved them away. */
int call_stop(struct control_call *call)
{
    log_info("stopping with %zu block set%s, as the whole cluster does",
             COUNTED(call->node->owner.held));
    event_base_loopbreak(call->node->base);
    return 0;
}
