#include "cacheagent/cluster/call.h"

#include <inttypes.h>
#include <stdlib.h>

struct call_ticket {
    struct control *control;
    uint64_t greeting;
    uint64_t id;
};

struct call_ticket *call_ticket_new(struct control_call *call)
{
    struct call_ticket *ticket = malloc(sizeof *ticket);

    if (ticket)
        *ticket = (struct call_ticket){call->control, call->control->greetings, call->id};
    else
        error_format(&call->error, "out of memory");
    return ticket;
}

void call_ticket_answer(struct call_ticket *ticket, json_t *reply, const char *failure)
{
    struct channel *leader =
        ticket->greeting == ticket->control->greetings ? ticket->control->leader : NULL;

    if (leader && failure)
        channel_refuse(leader, ticket->id, failure);
    else if (leader)
        channel_reply(leader, ticket->id, json_incref(reply));
    json_decref(reply);
    free(ticket);
}

uint64_t call_count(struct control_call *call, const json_t *value, const char *name, uint64_t max)
{
    uint64_t count = (uint64_t)json_integer_value(value);

    if (json_is_integer(value) && count <= max)
        return count;
    call->malformed = true;
    error_format(&call->error, "%s must be a number from 0 to %" PRIu64, name, max);
    return 0;
}

uint64_t call_field(struct control_call *call, const char *name)
{
    return call_count(call, json_object_get(call->body, name), name, INT64_MAX);
}

uint32_t call_index(struct control_call *call, const json_t *value)
{
    return (uint32_t)call_count(call, value, "index", call->node->config.cluster.pool.count - 1);
}

const char *call_text(struct control_call *call, const json_t *object, const char *name,
                      size_t size)
{
    const char *text = json_string_value(json_object_get(object, name));

    if (text && strlen(text) < size)
        return text;
    call->malformed = true;
    error_format(&call->error, "%s must be a text of at most %zu bytes", name, size - 1);
    return "";
}
