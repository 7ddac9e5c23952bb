#include "cacheagent/engine/builtin/helper/plans.h"

#include <assert.h>
#include <stdlib.h>

#include "cacheagent/engine/builtin/serve/request_path.h"

void plans_open(struct plans *plans, struct copies *copies)
{
    plans->copies = copies;
    TAILQ_INIT(&plans->settling);
    TAILQ_INIT(&plans->blocked);
    for (size_t i = 0; i < RELAY_CALLS_MAX; i++)
        plans->free_tickets[i] = i;
}

struct plan *plan_new(struct plans *plans, struct connection *connection)
{
    struct plan *plan = calloc(1, sizeof *plan);

    assert(!connection->plan);
    if (plan) {
        plan->plans = plans;
        plan->connection = connection;
        connection->plan = plan;
    }
    return plan;
}

static void leave_queue(struct plan *plan)
{
    if (plan->waits_in)
        TAILQ_REMOVE(plan->waits_in, plan, link);
    plan->waits_in = NULL;
}

void plan_wait(struct plan *plan, struct plan_queue *queue)
{
    leave_queue(plan);
    TAILQ_INSERT_TAIL(queue, plan, link);
    plan->waits_in = queue;
}

static void free_plan(struct plan *plan)
{
    leave_queue(plan);
    plan->plans->charged -= plan->charged;
    sequence_free(&plan->sequence);
    free(plan);
}

static void detach(struct plan *plan)
{
    plan->connection->plan = NULL;
    plan->connection->conversation.runnable = true;
    plan->connection = NULL;
}

void plan_give_up(struct connection *connection, bool closing)
{
    struct plan *plan = connection->plan;

    if (!plan || (plan->called && plan->sequence.changes && !closing))
        return;
    detach(plan);
    if (!plan->called)
        free_plan(plan);
}

/* A connection that waits in another queue is in someone else's hands. */
static void finish(struct plan *plan)
{
    struct connection *connection = plan->connection;
    struct plans *plans = plan->plans;

    if (connection)
        detach(plan);
    free_plan(plan);
    if (!connection)
        return;
    if (connection->waits_in && connection->waits_in != &connection->set->held) {
        connection_account(connection);
        return;
    }
    plans->resuming = true;
    request_path_resume(connection);
    plans->resuming = false;
}

/* Serving a connection may put it back into the same queue, so the queue is emptied first. */
static void take_all(struct plan_queue *queue, struct plan_queue *taken)
{
    TAILQ_INIT(taken);
    while (!TAILQ_EMPTY(queue))
        plan_wait(TAILQ_FIRST(queue), taken);
}

static struct plan *take_first(struct plan_queue *queue)
{
    struct plan *plan = TAILQ_FIRST(queue);

    if (plan) {
        TAILQ_REMOVE(queue, plan, link);
        plan->waits_in = NULL;
    }
    return plan;
}

void plans_wake(struct plan_queue *queue)
{
    struct plan_queue taken;

    take_all(queue, &taken);
    for (struct plan *each; (each = take_first(&taken));)
        finish(each);
}

void plans_unblock(struct plans *plans)
{
    for (struct plan *each; plans_have_room(plans) && (each = take_first(&plans->blocked));)
        finish(each);
}

static struct relay_step on_wire(const struct sequence_step *step, struct span input)
{
    return (struct relay_step){.begin = step->begin,
                               .end = step->end,
                               .bytes = span_of(input.data + step->at, step->length),
                               .key =
                                   span_of(input.data + step->at + step->key_at, step->key_length),
                               .doubtful = step->doubtful};
}

/* The steps that were answered here go along too. The owner checks each at its turn, since a write
 * earlier in this very call, or another client's, may have made its reply old. */
static void call(struct plan *plan, struct span input)
{
    struct plans *plans = plan->plans;
    struct buffer *out = relay_link_output(plans->copies->link);
    size_t count = sequence_count(&plan->sequence), length = 0, before = buffer_length(out);
    struct relay_frame frame = {.type = RELAY_CALL,
                                .ticket = plans->free_tickets[plans->call_count++],
                                .sequence = plans->copies->heard};

    buffer_consume(&plans->saved, buffer_length(&plans->saved));
    session_save(&plan->connection->conversation.session, &plans->saved);
    frame.session = buffer_span(&plans->saved);
    out->failed |= plans->saved.failed;
    for (size_t i = 0; i < count; i++) {
        struct relay_step step = on_wire(sequence_step(&plan->sequence, i), input);

        length += relay_step_size(&step);
    }
    relay_frame_begin(out, &frame, length);
    for (size_t i = 0; i < count; i++) {
        struct relay_step step = on_wire(sequence_step(&plan->sequence, i), input);

        relay_step_put(out, &step);
    }
    plans->calls[frame.ticket] = plan;
    plan->called = true;
    plan->charged += buffer_length(out) - before;
}

void plan_start(struct plan *plan, struct span input)
{
    assert(plans_have_room(plan->plans) && sequence_count(&plan->sequence));
    plan->charged = plan->sequence.replies.capacity;
    if (plan->sequence.remote || plan->unleased)
        call(plan, input);
    else
        plan_wait(plan, &plan->plans->settling);
    plan->plans->charged += plan->charged;
}

static void take_own_replies(struct plan *plan)
{
    struct conversation *conversation = &plan->connection->conversation;
    struct sequence_step last = {0};

    while (sequence_count(&plan->sequence))
        last = sequence_take(&plan->sequence, NULL, &conversation->output);
    conversation->session.phase = SESSION_AT_REQUEST;
    split_place_enter(last.end, &conversation->session);
    buffer_consume(&conversation->input, plan->sequence.length);
}

void plans_settled(struct plans *plans)
{
    struct plan_queue taken;

    take_all(&plans->settling, &taken);
    for (struct plan *each; (each = take_first(&taken));) {
        if (each->unsettled > plans->copies->settled) {
            plan_wait(each, &plans->settling);
        } else {
            take_own_replies(each);
            finish(each);
        }
    }
}

/* The whole answer is checked before any of it is taken. */
static bool fits(const struct sequence *sequence, const struct relay_frame *answer)
{
    struct wire_reader body = {.rest = answer->body};
    const struct sequence_step *step = NULL;

    for (size_t i = 0; body.rest.length && !body.failed; i++) {
        size_t length = wire_get(&body, 4);

        if (i == sequence_count(sequence))
            return false;
        step = sequence_step(sequence, i);
        if (length != RELAY_REPLY_KEPT)
            wire_take(&body, length);
        else if (!step->local)
            return false;
    }
    return step && !body.failed && answer->used <= step->length &&
           answer->wanted <= RELAY_FRAME_MAX;
}

static void take_answer(struct plan *plan, const struct relay_frame *answer, struct session session)
{
    struct connection *connection = plan->connection;
    struct conversation *conversation = &connection->conversation;
    struct worker *worker = connection->set->worker;
    struct wire_reader body = {.rest = answer->body};
    struct sequence_step last = {0};

    if (!conversation->output.data)
        buffer_pool_take(&worker->buffer_pool, &conversation->output,
                         answer->body.length + buffer_length(&plan->sequence.replies));
    while (body.rest.length) {
        size_t length = wire_get(&body, 4);
        bool kept = length == RELAY_REPLY_KEPT;
        struct span reply = wire_take(&body, kept ? 0 : length);

        last = sequence_take(&plan->sequence, kept ? NULL : &reply, &conversation->output);
    }

    size_t used = last.at + answer->used;

    buffer_consume(&conversation->input, used);
    conversation->session = session;
    conversation->session.wanted = answer->wanted;
    connection->passed += answer->count;
    /* Long replies stop a call early. The next then takes less, or the same requests would cross
     * the link again and again. */
    if (used < plan->sequence.length)
        connection->call_bytes = 2 * used + 1;
    else if (used >= connection->call_bytes)
        connection->call_bytes = connection->call_bytes ? 2 * used : 0;
}

static struct plan *take_call(struct plans *plans, size_t ticket)
{
    struct plan *plan = plans->calls[ticket];

    plans->calls[ticket] = NULL;
    plans->free_tickets[--plans->call_count] = ticket;
    return plan;
}

int plans_answer(struct plans *plans, const struct relay_frame *frame, struct error *error)
{
    struct plan *plan = frame->ticket < RELAY_CALLS_MAX ? plans->calls[frame->ticket] : NULL;
    struct session session;

    if (!plan || !fits(&plan->sequence, frame))
        return error_set(error, "the owner's answer fits no call");
    if (session_load(&session, frame->session, error) < 0)
        return -1;
    take_call(plans, frame->ticket);
    relay_link_count(plans->copies->link, LINK_PASSED, (int64_t)frame->count);
    if (plan->connection)
        take_answer(plan, frame, session);
    finish(plan);
    return 0;
}

void plans_end_all(struct plans *plans)
{
    assert(plans->copies->link->broken);
    for (size_t i = 0; i < RELAY_CALLS_MAX && plans->call_count; i++) {
        struct plan *plan = plans->calls[i] ? take_call(plans, i) : NULL;

        if (plan && plan->connection && plan->sequence.changes) {
            struct conversation *conversation = &plan->connection->conversation;

            conversation->session.phase = SESSION_OVER;
            conversation->ended = true;
        }
        if (plan)
            finish(plan);
    }
    plans_wake(&plans->settling);
    plans_wake(&plans->blocked);
    for (struct key_entry *each = LIST_FIRST(&plans->copies->table.all); each;
         each = LIST_NEXT(each, siblings))
        plans_wake(&((struct held_key *)each)->waiters);
}

void plans_close(struct plans *plans)
{
    plans_end_all(plans);
    assert(!plans->charged);
    buffer_free(&plans->saved);
}
