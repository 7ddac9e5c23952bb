/* The calls about standbys, from the controller and from other nodes, and their part of a poll. */
#include <stdio.h>
#include <stdlib.h>

#include "cacheagent/cluster/call.h"
#include "cacheagent/cluster/standbys.h"
#include "common/packed.h"

#define HEARD_MAX 4097 /* every member, and the controller */

static const json_t *read_list(struct control_call *call, const json_t *list, const char *name,
                               size_t max)
{
    if (json_is_array(list) && json_array_size(list) <= max)
        return list;
    call->malformed = true;
    error_format(&call->error, "%s must be a list of at most %zu", name, max);
    return NULL;
}

static const json_t *read_copies(struct control_call *call)
{
    return read_list(call, json_object_get(call->body, "copies"), "copies", OWNER_BLOCK_SETS_MAX);
}

static uint64_t read_column(struct control_call *call, const json_t *row, size_t column,
                            const char *name)
{
    return call_count(call, json_array_get(row, column), name, INT64_MAX);
}

static int begin_copy(struct control_call *call, const json_t *order, uint64_t rate)
{
    struct standby_identity id = {
        .index = call_index(call, json_object_get(order, "index")),
        .epoch = call_count(call, json_object_get(order, "epoch"), "epoch", INT64_MAX),
        .number = call_count(call, json_object_get(order, "number"), "number", INT64_MAX),
        .peer_incarnation =
            call_count(call, json_object_get(order, "incarnation"), "incarnation", INT64_MAX)};
    uint64_t port = call_count(call, json_object_get(order, "move_port"), "move_port", UINT16_MAX);

    snprintf(id.peer, sizeof id.peer, "%s", call_text(call, order, "to", sizeof id.peer));
    return call->malformed
               ? -1
               : node_standbys_begin(call->node, &id, (uint16_t)port, rate, &call->error);
}

/* A copy that cannot begin does not hold up the others. */
int call_begin_copies(struct control_call *call)
{
    const json_t *orders = read_copies(call);
    uint64_t rate = call_field(call, "rate");
    int result = 0;

    for (size_t i = 0; !call->malformed && i < json_array_size(orders); i++)
        if (begin_copy(call, json_array_get(orders, i), rate) < 0)
            result = -1;
    return call->malformed ? -1 : result;
}

int call_end_copies(struct control_call *call)
{
    const json_t *rows = read_copies(call);

    for (size_t i = 0; !call->malformed && i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        struct owner_block_set *set =
            owner_find(&call->node->owner, call_index(call, json_array_get(row, 0)));
        uint64_t number = read_column(call, row, 1, "number");

        if (call->malformed || !set || !set->standby || set->standby->id.number != number)
            continue;
        standby_end(&call->node->owner, set);
        node_standbys_review(call->node, set);
    }
    return call->malformed ? -1 : 0;
}

static int record(struct control_call *call, uint32_t index, uint64_t number)
{
    struct owner_block_set *set = standby_record(&call->node->owner, index, number, &call->error);

    if (!set)
        return -1;
    node_standbys_review(call->node, set);
    return 0;
}

int call_discard_copies(struct control_call *call)
{
    const json_t *rows = read_copies(call);

    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        uint32_t index = call_index(call, json_array_get(row, 0));
        uint64_t number = read_column(call, row, 1, "number");

        if (call->malformed || record(call, index, number) < 0)
            return -1;
    }
    return call->malformed ? -1 : 0;
}

int call_revoke(struct control_call *call)
{
    const json_t *text = json_object_get(call->body, "copies");
    struct span rows = span_of(json_string_value(text), json_string_length(text));
    const char *name = call_text(call, call->body, "name", CONFIG_NAME_MAX);
    uint64_t incarnation = call_field(call, "incarnation"), index, number;

    if (call->malformed ||
        standby_check_revoker(&call->node->owner, name, incarnation, &call->error) < 0)
        return -1;
    do {
        if (!packed_take(&rows, &index) || !packed_take(&rows, &number) ||
            index >= call->node->config.cluster.pool.count)
            return error_set(&call->error, "copies must be a packed text of indexes and numbers");
        if (record(call, (uint32_t)index, number) < 0)
            return -1;
    } while (rows.length);
    return 0;
}

static bool arm(struct control_call *call, const json_t *row)
{
    const json_t *ids = read_list(call, json_array_get(row, 3), "witnesses", WITNESSES_MAX);
    uint32_t index = call_index(call, json_array_get(row, 0));
    uint64_t number = read_column(call, row, 1, "number");
    uint64_t serial = read_column(call, row, 2, "serial");
    struct witnesses witnesses = {.count = json_array_size(ids)};

    for (size_t i = 0; i < witnesses.count; i++)
        witnesses.each[i].id = read_column(call, ids, i, "a witness");
    return !call->malformed && standby_arm(&call->node->owner, index, number, serial, &witnesses);
}

int call_arm(struct control_call *call)
{
    const json_t *rows = read_copies(call);
    json_t *answers = json_array();

    for (size_t i = 0; !call->malformed && i < json_array_size(rows); i++)
        json_array_append_new(answers, json_boolean(arm(call, json_array_get(rows, i))));
    if (!call->malformed)
        call->reply = json_pack("{s:O}", "armed", answers);
    json_decref(answers);
    return call->malformed ? -1 : 0;
}

int call_testify(struct control_call *call)
{
    const struct owner *owner = &call->node->owner;
    struct buffer rows = {0};

    for (size_t i = 0; i < owner->count; i++) {
        uint64_t number = standby_recorded(owner, owner->sets[i]->index);

        if (!number)
            continue;
        packed_put(&rows, owner->sets[i]->index);
        packed_put(&rows, number);
    }
    if (!rows.failed)
        call->reply =
            json_pack("{s:I, s:s%}", "incarnation", (json_int_t)owner->lease.incarnation, "revoked",
                      buffer_length(&rows) ? buffer_span(&rows).data : "", buffer_length(&rows));
    buffer_free(&rows);
    return call->reply ? 0 : error_set(&call->error, "out of memory");
}

void call_judge_copy(struct control_call *call, uint32_t index, const json_t *revoked)
{
    const json_t *list = json_object_get(call->body, "witnesses");
    uint64_t heard[HEARD_MAX];
    struct standby_testimony testimony = {.heard = heard};

    if (list && revoked) {
        testimony.revoked = call_count(call, revoked, "revoked", INT64_MAX);
        testimony.heard_count = json_array_size(read_list(call, list, "witnesses", HEARD_MAX));
    }
    for (size_t i = 0; i < testimony.heard_count; i++)
        heard[i] = read_column(call, list, i, "a witness");
    if (!call->malformed)
        standby_judge(&call->node->owner, index, &testimony);
}

/* The controller must not take a list that is cut short for the whole. */
int call_claim_copies(struct control_call *call)
{
    const struct owner *owner = &call->node->owner;
    json_t *standbys = json_array(), *copies = json_array();
    int result = 0;

    for (size_t i = 0; result == 0 && i < owner->count; i++) {
        const struct owner_block_set *set = owner->sets[i];

        if (set->standby)
            result = json_array_append_new(
                standbys, json_pack("[I, I, s, s]", (json_int_t)set->index,
                                    (json_int_t)set->standby->id.number,
                                    standby_claim_state(set->standby), set->standby->id.peer));
        if (result == 0 && set->copy)
            result = json_array_append_new(copies, json_pack("[I, I]", (json_int_t)set->index,
                                                             (json_int_t)set->copy->id.number));
    }
    if (result == 0 && json_array_size(standbys))
        result = json_object_set(call->reply, "standbys", standbys);
    if (result == 0 && json_array_size(copies))
        result = json_object_set(call->reply, "copies", copies);
    json_decref(standbys);
    json_decref(copies);
    if (result == 0)
        return 0;
    json_decref(call->reply);
    return error_set(&call->error, "out of memory");
}
