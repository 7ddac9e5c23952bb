#include "cacheagent/engine/builtin/helper/calls.h"

#include <stdlib.h>

#include "cacheagent/engine/builtin/serve/follower.h"

/* No call is served while held answers take this much. */
#define HELD_BYTES_MAX (16 << 20)
#define REPLIES_KEPT_MAX (2 << 20)

struct held_answer {
    struct hold_waiter waiter; /* first, so that one converts to the other */
    struct calls *calls;
    struct buffer frame;
    LIST_ENTRY(held_answer) siblings;
};

static void free_answer(struct held_answer *answer)
{
    hold_cancel(&answer->waiter);
    LIST_REMOVE(answer, siblings);
    answer->calls->held_bytes -= answer->frame.capacity;
    buffer_free(&answer->frame);
    free(answer);
}

void calls_close(struct calls *calls)
{
    for (struct held_answer *each = LIST_FIRST(&calls->held), *next; each; each = next) {
        next = LIST_NEXT(each, siblings);
        free_answer(each);
    }
    buffer_free(&calls->queue);
    buffer_free(&calls->replies);
    buffer_free(&calls->saved);
}

int calls_add(struct calls *calls, const struct relay_frame *frame, struct error *error)
{
    if (buffer_length(&calls->queue) > RELAY_WINDOW_BYTES)
        return error_set(error, "the helper has more than %d bytes of calls under way",
                         RELAY_WINDOW_BYTES);
    relay_frame_put(&calls->queue, frame);
    return calls->queue.failed ? error_set(error, "out of memory") : 0;
}

static void send_held(struct hold_waiter *waiter)
{
    struct held_answer *answer = (struct held_answer *)waiter;
    struct engine_link *link = answer->calls->keys->link;

    if (hold_is_abandoned(link->set, waiter->dependency))
        relay_link_break(link, "the block set has stopped");
    if (!link->broken)
        buffer_append(relay_link_output(link), buffer_span(&answer->frame));
    free_answer(answer);
}

static int hold(struct calls *calls, const struct relay_frame *frame, struct dependency dependency)
{
    struct held_answer *answer = calloc(1, sizeof *answer);

    if (!answer)
        return -1;
    answer->waiter = (struct hold_waiter){.dependency = dependency, .released = send_held};
    answer->calls = calls;
    relay_frame_put(&answer->frame, frame);
    LIST_INSERT_HEAD(&calls->held, answer, siblings);
    calls->held_bytes += answer->frame.capacity;
    hold_wait(calls->keys->link->set, &answer->waiter);
    return answer->frame.failed ? -1 : 0;
}

/* Returns how many of the step's bytes it has used. */
static size_t run_step(struct calls *calls, struct session *session, const struct relay_step *step)
{
    struct buffer *replies = &calls->replies;
    struct span input = step->bytes;
    size_t at = buffer_length(replies);

    wire_put(replies, 0, 4);
    split_place_enter(step->begin, session);
    session_run(session, &calls->keys->link->set->worker->context, &input, replies);
    if (!replies->failed)
        wire_store(replies->data + replies->start + at, buffer_length(replies) - at - 4, 4);
    return step->bytes.length - input.length;
}

static bool fits(const struct relay_step *step, const struct session *session)
{
    bool in_keys = step->begin == SPLIT_IN_GET || step->begin == SPLIT_IN_GETS;

    if (step->key.length && step->end != SPLIT_AT_REQUEST && (!in_keys || step->end != step->begin))
        return false;
    return !in_keys || session->protocol == SESSION_TEXT;
}

/* The helper has only guessed where each step ends. If the session says otherwise, the later steps
 * are not requests, and the helper splits their bytes anew. */
static bool run_steps(struct calls *calls, const struct relay_frame *call, struct session *session,
                      struct relay_frame *answer, uint64_t allowance)
{
    struct worker *worker = calls->keys->link->set->worker;
    struct wire_reader body = {.rest = call->body};
    uint64_t work_end = *worker->work + allowance;
    struct relay_step step;

    do {
        if (!relay_step_take(&body, &step) || !fits(&step, session))
            return false;
        if (step.key.length && lent_keys_vouch(calls->keys, &step, call->sequence)) {
            wire_put(&calls->replies, RELAY_REPLY_KEPT, 4);
            session->phase = SESSION_AT_REQUEST;
            split_place_enter(step.end, session);
            answer->used = step.bytes.length;
        } else {
            worker->context.work_max = work_end > *worker->work ? work_end - *worker->work : 1;
            answer->used = run_step(calls, session, &step);
        }
    } while (body.rest.length && answer->used == step.bytes.length &&
             split_place_reached(step.end, session) && *worker->work < work_end &&
             buffer_length(&calls->replies) < SESSION_OUTPUT_HIGH);
    return true;
}

static int serve(struct calls *calls, const struct relay_frame *call, uint64_t allowance,
                 struct error *error)
{
    struct engine_link *link = calls->keys->link;
    struct serve_block_set *set = link->set;
    struct session_context *context = &set->worker->context;
    struct relay_frame answer = {.type = RELAY_ANSWER, .ticket = call->ticket};
    uint64_t requests = set->counters[COUNTER_REQUESTS];
    struct dependency dependency = {0};
    struct session session;

    if (session_load(&session, call->session, error) < 0)
        return -1;
    buffer_consume(&calls->replies, buffer_length(&calls->replies));
    buffer_consume(&calls->saved, buffer_length(&calls->saved));
    context->set = set->store_set;
    context->lends = false;
    hold_begin_run(set);

    bool sound = run_steps(calls, call, &session, &answer, allowance);
    bool waits = lent_keys_end_run(calls->keys, &dependency);

    context->lends = true;
    if (!sound)
        return error_set(error, "a call has a malformed step");
    session_save(&session, &calls->saved);
    answer.count = set->counters[COUNTER_REQUESTS] - requests;
    answer.wanted = session.wanted;
    answer.session = buffer_span(&calls->saved);
    answer.body = buffer_span(&calls->replies);
    *set->worker->work += answer.body.length;
    set->counters[COUNTER_BYTES_READ] += call->body.length;
    set->counters[COUNTER_BYTES_WRITTEN] += answer.body.length;
    relay_link_count(link, LINK_PASSED, (int64_t)answer.count);
    if (calls->replies.failed || calls->saved.failed ||
        (waits && hold(calls, &answer, dependency) < 0))
        return error_set(error, "out of memory");
    if (!waits)
        relay_link_send(link, &answer);
    return 0;
}

bool calls_serve(struct calls *calls)
{
    struct engine_link *link = calls->keys->link;
    struct serve_block_set *set = link->set;
    uint64_t work_end = *set->worker->work + WORKER_RUN_WORK, allowance;
    struct span queue = buffer_span(&calls->queue);
    struct relay_frame call;
    struct error error;
    bool more = false;

    while (queue.length && calls->held_bytes < HELD_BYTES_MAX &&
           (allowance = followers_allowance(set, false))) {
        if ((more = !relay_link_has_room(link) || *set->worker->work >= work_end))
            break;
        if (relay_frame_take(&queue, &call, &error) < 0 ||
            serve(calls, &call, allowance, &error) < 0)
            relay_link_break(link, error.text);
    }
    buffer_consume(&calls->queue, buffer_length(&calls->queue) - queue.length);
    if (calls->replies.capacity > REPLIES_KEPT_MAX)
        buffer_free(&calls->replies);
    if (!queue.length && calls->queue.capacity > REPLIES_KEPT_MAX)
        buffer_free(&calls->queue);
    serve_publish(set);
    return more;
}
