#include "cacheagent/engine/builtin/previous/plan.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/previous/old_protocol.h"
#include "cacheagent/engine/builtin/previous/plan_end.h"
#include "cacheagent/engine/builtin/serve/request_path.h"
#include "cacheagent/engine/builtin/store/follow.h"

/* Of the replies to repeatable reads that one plan keeps, besides that to its first. */
#define REPLIES_MAX (1 << 20)

struct switch_plan *switch_plan_new(struct connection *connection, bool passes)
{
    struct switcher *switcher = connection->set->worker->switcher;
    struct switch_plan *plan = malloc(sizeof *plan);

    assert(!connection->switch_plan);
    if (!plan)
        return NULL;
    /* The one call that is unanswered stands for those that are still to be made. */
    *plan = (struct switch_plan){switcher, connection, switcher->round, passes, .unanswered = 1};
    switcher->plan_count++;
    return connection->switch_plan = plan;
}

static void count_answer(struct switch_plan *plan)
{
    struct switcher *switcher = plan->switcher;

    if (--plan->unanswered)
        return;
    TAILQ_INSERT_TAIL(&switcher->answered, plan, link);
    worker_schedule(switcher->links.worker, &switcher->task, 0);
}

void switch_plan_start(struct switch_plan *plan, size_t length)
{
    plan->length = length;
    count_answer(plan);
}

static struct switch_moment moment_of(const struct switch_plan *plan)
{
    const struct serve_block_set *set = plan->connection->set;

    return (struct switch_moment){plan->switcher->round, set->counters[COUNTER_CMD_FLUSH],
                                  store_block_set_state(set->store_set).flush_ms,
                                  set->worker->context.now_ms};
}

/* memcached only hides what it has flushed, and shows it again while a delayed flush waits. That
 * would undo a flush that has paid a debt. So the delay is kept only while the old tier takes
 * writes, which the flush must cover too. */
static bool delays_flush(const struct switch_plan *plan, const struct client_request *request)
{
    return request->form == REQUEST_FLUSH && request->exptime > 0 &&
           plan->switcher->step == SWITCH_THROUGH;
}

static void call(struct switch_plan *plan, const struct client_request *request,
                 struct old_link *link, enum old_call_kind kind)
{
    struct old_call call = {kind, plan, switch_plan_count(plan) - 1, .asked = moment_of(plan)};
    struct span key = request_key(request);

    plan->unanswered++;
    if (kind != CALL_FLUSH)
        switcher_count(plan->switcher, kind == CALL_FETCH    ? PREVIOUS_FETCHES
                                       : kind == CALL_DELETE ? PREVIOUS_DELETES
                                                             : PREVIOUS_PASSED);

    struct buffer *out = old_link_begin_call(link, call, key);

    if (!out)
        return;
    if (kind == CALL_FETCH)
        old_put_fetch(out, key);
    else if (kind == CALL_DELETE)
        old_put_delete(out, link->binary, key);
    else if (kind == CALL_FLUSH)
        old_put_flush(out, link->binary, delays_flush(plan, request) ? request->exptime : 0);
    else if (request->form == REQUEST_ONE_KEY)
        old_put_retrieval(out, request->retrieval, key);
    else
        buffer_append(out, request->bytes);
    old_link_end_call(link);
}

/* A key that text cannot spell is never fetched, so its delete may take the other link. */
void switch_plan_add(struct switch_plan *plan, const struct client_request *request, size_t at,
                     uint32_t server, unsigned route)
{
    struct old_links *links = &plan->switcher->links;
    struct plan_step step = {.at = at, .delayed = delays_flush(plan, request)};
    bool binary = plan->passes ? plan->connection->conversation.session.protocol == SESSION_BINARY
                               : !old_key_fits_text(request_key(request));
    struct old_link *link = old_link_to(links, server, binary);

    buffer_append(&plan->steps, span_of(&step, sizeof step));
    plan->writes = plan->passes && !request->missable;
    plan->once = plan->passes && !request->repeatable;
    plan->takes_over |= route & ROUTE_FETCH && route & ROUTE_DELETE;
    if (plan->steps.failed || (plan->passes && request->unpassable))
        return;
    for (uint32_t i = 0; request->form == REQUEST_FLUSH && i < links->tier->count; i++)
        call(plan, request, old_link_to(links, i, false), CALL_FLUSH);
    if (route & ROUTE_FETCH && !binary)
        call(plan, request, link, CALL_FETCH);
    if (route & ROUTE_DELETE)
        call(plan, request, link, CALL_DELETE);
    if (route & ROUTE_PASS)
        call(plan, request, link, plan->writes ? CALL_PASS_WRITE : CALL_PASS_READ);
}

/* The value is stored as its reply is read, before any later delete on that link is confirmed. A
 * move ends its stream only when no connection has a plan. */
static void keep_fetched(struct switch_plan *plan, const struct old_call *call, struct span key,
                         struct span reply)
{
    struct serve_block_set *set = plan->connection->set;
    struct store_key hashed = store_key(set->store_set, key);
    struct switch_moment now = moment_of(plan);
    struct item item;
    bool held = store_get(set->store_set, hashed, STORE_PEEK, &item);

    if (switch_keeps_fetch(call->asked, now, held) &&
        old_read_fetched(reply, call->asked.now_ms, &item) && item.expires_ms > now.now_ms &&
        item.value.length <= set->worker->context.node->item_max &&
        store_put(set->store_set, hashed, &item) == STORE_OK)
        switcher_count(plan->switcher, PREVIOUS_HITS);
}

static void keep_reply(struct switch_plan *plan, struct plan_step *step, struct span reply)
{
    step->dropped =
        !plan->once && step->at && buffer_length(&plan->replies) + reply.length > REPLIES_MAX;
    if (step->dropped)
        return;
    step->reply_at = buffer_length(&plan->replies);
    step->reply_length = reply.length;
    buffer_append(&plan->replies, reply);
    step->answered = !plan->replies.failed;
}

void switch_plan_note_answer(struct old_link *link, const struct old_call *call, struct span key,
                             const struct span *reply)
{
    struct switch_plan *plan = call->plan;
    struct plan_step *step = switch_plan_step(plan, call->step);

    if (!reply) {
        switcher_count(plan->switcher, PREVIOUS_FAILURES);
        step->failed |= call->kind >= CALL_PASS_WRITE ? switch_server_bit(link->server) : 0;
        /* The flush that pays the debt comes at once, and spares what is written after it. */
        step->refused |= step->delayed;
    } else if (call->kind == CALL_FLUSH) {
        step->refused |= !old_reply_confirms(*reply, link->binary);
    } else if (plan->connection && call->kind == CALL_FETCH) {
        /* A delete that was sent before this fetch may have been refused, and its write served. */
        if (!link->owes)
            keep_fetched(plan, call, key, *reply);
    } else if (plan->connection && call->kind != CALL_DELETE && !step->failed) {
        keep_reply(plan, step, *reply);
    }
    count_answer(plan);
}

static void detach(struct switch_plan *plan)
{
    plan->connection->switch_plan = NULL;
    plan->connection->conversation.runnable = true;
    plan->connection = NULL;
}

void switch_plan_give_up(struct connection *connection, bool closing)
{
    struct switch_plan *plan = connection->switch_plan;

    if (plan && (closing || !(plan->once || (plan->takes_over && plan->unanswered))))
        detach(plan);
}

/* 0 if it need not wait. A write that was passed on waits for the record too, although it has
 * failed: under `noreply`, the next reply tells its client that it was served. */
static int64_t waits_until(const struct switch_plan *plan)
{
    const struct old_links *links = &plan->switcher->links;
    uint64_t failed = 0;
    int64_t until_ms = 0;

    if (!plan->connection)
        return 0;
    if (!plan->length)
        return links->passing && plan->switcher->step != SWITCH_THROUGH ? INT64_MAX : 0;
    for (size_t i = 0; i < switch_plan_count(plan); i++)
        failed |= switch_plan_step(plan, i)->failed;
    for (uint32_t i = 0; failed && i < SWITCH_SERVER_BITS; i++)
        if (!switch_plan_may_answer(plan, failed & switch_server_bit(i)))
            until_ms = MAX(until_ms, links->owed_since_ms[i] + SWITCH_RECORD_WAIT_MS);
    return until_ms;
}

/* A connection that waits in another queue is in someone else's hands. One whose block set is
 * stopped has its requests prepared again, since nothing may change the store. */
static void end(struct switch_plan *plan)
{
    struct connection *connection = plan->connection;

    if (connection && plan->passes && (plan->once || connection->set->running))
        switch_plan_take_replies(plan);
    else if (connection && connection->set->running && plan->round == plan->switcher->round)
        switch_plan_take_prepared(plan);
    if (connection)
        detach(plan);
    plan->switcher->plan_count--;
    buffer_free(&plan->steps);
    buffer_free(&plan->replies);
    free(plan);
    if (!connection)
        return;
    if (connection->waits_in && connection->waits_in != &connection->set->held)
        connection_account(connection);
    else
        request_path_resume(connection);
}

/* Serving a connection may add a plan to the list, which is left for the next round. */
int64_t switch_plans_end_answered(struct switcher *switcher)
{
    struct switch_plans due = TAILQ_HEAD_INITIALIZER(due),
                        waiting = TAILQ_HEAD_INITIALIZER(waiting);
    struct worker *worker = switcher->links.worker;
    int64_t due_ms = INT64_MAX;

    TAILQ_CONCAT(&due, &switcher->answered, link);
    for (struct switch_plan *each = TAILQ_FIRST(&due), *next; each; each = next) {
        int64_t until_ms = waits_until(each);

        next = TAILQ_NEXT(each, link);
        if (until_ms > worker->context.now_ms) {
            TAILQ_INSERT_TAIL(&waiting, each, link);
            due_ms = MIN(due_ms, MIN(until_ms, worker->context.now_ms + STORE_MAINTAIN_MS));
        } else {
            end(each);
            connection_keep_budget(worker);
        }
    }
    if (!TAILQ_EMPTY(&switcher->answered))
        due_ms = 0;
    TAILQ_CONCAT(&switcher->answered, &waiting, link);
    return due_ms;
}
