#include "cacheagent/engine/builtin/previous/plan_end.h"

#include "cacheagent/engine/builtin/previous/old_protocol.h"

#define LINE_END SPAN("END\r\n")

/* The first request of the connection's input, which a plan has covered. */
struct taken {
    struct client_request request;
    struct session after;
    size_t size;
};

static void look_at_first(struct connection *connection, struct taken *taken)
{
    struct session_context *context = &connection->set->worker->context;
    struct span input = buffer_span(&connection->conversation.input), rest = input;

    context->set = connection->set->store_set;
    taken->after = connection->conversation.session;
    request_next(&taken->after, context, &rest, &taken->request);
    taken->size = input.length - rest.length;
}

static void move_past(struct connection *connection, const struct taken *taken)
{
    connection->conversation.session = taken->after;
    buffer_consume(&connection->conversation.input, taken->size);
}

/* The block set is empty, so its own reply is a miss, in the form that the client asked for. */
static void miss(struct connection *connection, const struct taken *taken)
{
    struct conversation *conversation = &connection->conversation;
    struct session_context *context = &connection->set->worker->context;
    struct span bytes = span_of(buffer_span(&conversation->input).data, taken->size);
    struct session session = conversation->session;
    struct buffer reply = {0};

    if (taken->request.form == REQUEST_ONE_KEY) {
        bytes = taken->request.bytes;
        session.phase = SESSION_IN_KEYS;
        session.retrieval = taken->request.retrieval;
    }
    context->unconfirmed = NULL;
    context->guests = NULL;
    context->work_max = 0;
    /* The connection's own output may be too full for the session to begin. */
    session_run(&session, context, &bytes, &reply);
    buffer_append(&conversation->output, buffer_span(&reply));
    conversation->output.failed |= reply.failed;
    buffer_free(&reply);
}

static void refuse(const struct switch_plan *plan, const struct client_request *request)
{
    struct conversation *conversation = &plan->connection->conversation;

    switcher_count(plan->switcher, PREVIOUS_REFUSALS);
    request_refuse(request, conversation->session.protocol == SESSION_BINARY,
                   &conversation->output);
}

/* Each key of a retrieval was asked for alone, so only the last one's END is kept. */
static void pass_back(const struct switch_plan *plan, const struct client_request *request,
                      struct span reply)
{
    struct conversation *conversation = &plan->connection->conversation;
    uint64_t *counters = plan->connection->set->counters;
    bool hit = old_reply_is_hit(reply, conversation->session.protocol == SESSION_BINARY);

    counters[COUNTER_REQUESTS]++;
    if (request->effect == SWITCH_READS)
        counters[hit ? COUNTER_GET_HITS : COUNTER_GET_MISSES]++;
    if (request->effect == SWITCH_READS && hit)
        switcher_count(plan->switcher, PREVIOUS_HITS);
    if (request->form == REQUEST_ONE_KEY)
        reply.length = hit ? reply.length - LINE_END.length : 0;
    buffer_append(&conversation->output, reply);
    if (request->form == REQUEST_ONE_KEY && request->ends_line)
        buffer_append(&conversation->output, LINE_END);
}

/* After a change of step the block set may have items, so a read that has no reply begins again. */
void switch_plan_take_replies(const struct switch_plan *plan)
{
    struct connection *connection = plan->connection;
    size_t count = switch_plan_count(plan), done = 0;

    for (; done < count; done++) {
        const struct plan_step *step = switch_plan_step(plan, done);
        struct taken taken;

        if (!plan->writes && !step->answered &&
            (step->dropped || plan->round != plan->switcher->round))
            break;
        look_at_first(connection, &taken);
        if (step->answered)
            pass_back(
                plan, &taken.request,
                span_of(buffer_span(&plan->replies).data + step->reply_at, step->reply_length));
        else if (plan->writes)
            refuse(plan, &taken.request);
        else
            miss(connection, &taken);
        move_past(connection, &taken);
    }
    /* The next plan then takes less, or the same long values would be read again and again. */
    if (done < count && switch_plan_step(plan, done)->dropped)
        connection->call_bytes = switch_plan_step(plan, done)->at;
    else if (plan->length >= connection->call_bytes)
        connection->call_bytes = connection->call_bytes ? 2 * plan->length : 0;
    connection->conversation.output.failed |= plan->replies.failed;
}

/* The client meant to change the item, so it goes. A `gat` then misses, and a value that is too
 * large gets its own error. */
static void refuse_first(const struct switch_plan *plan)
{
    struct connection *connection = plan->connection;
    struct store_block_set *set = connection->set->store_set;
    struct taken taken;

    look_at_first(connection, &taken);
    if (taken.request.form != REQUEST_FLUSH)
        store_delete(set, store_key(set, request_key(&taken.request)));
    if (taken.request.missable || taken.request.effect == SWITCH_DISCARDS) {
        connection->prepared = taken.size;
        return;
    }
    refuse(plan, &taken.request);
    move_past(connection, &taken);
}

void switch_plan_take_prepared(const struct switch_plan *plan)
{
    struct connection *connection = plan->connection;

    connection->prepared = plan->length;
    connection->prepared_round = plan->round;
    for (size_t i = 0; i < switch_plan_count(plan); i++) {
        const struct plan_step *step = switch_plan_step(plan, i);

        if (!step->refused && switch_plan_may_answer(plan, step->failed))
            continue;
        connection->prepared = step->at;
        if (!step->at)
            refuse_first(plan);
        return;
    }
}
