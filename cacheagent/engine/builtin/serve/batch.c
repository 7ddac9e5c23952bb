#include "cacheagent/engine/builtin/serve/batch.h"

#include "cacheagent/engine/builtin/serve/follower.h"

/* Replies that wait in their slots. */
struct replies {
    size_t count;
    struct connection *connections[BATCH_MAX];
    struct transfer transfers[BATCH_MAX];
};

bool batch_add(struct worker *worker, struct event_source *watch)
{
    struct connection *connection = (struct connection *)watch;
    struct batch *batch = worker->batch;

    if (watch->ready != request_path_ready)
        return false;

    const struct conversation *conversation = &connection->conversation;

    /* A later event of this round may end a plan, and then serves or frees its connection. */
    if (connection->charged || connection->bulky || connection->costly || connection->plan ||
        conversation->runnable || conversation->input_ended || conversation->ended ||
        connection->dormant || !connection->set->running)
        return false;
    batch->members[batch->count++] = connection;
    if (batch->count == BATCH_MAX)
        batch_run(worker);
    return true;
}

static void serve(struct connection *connection, const struct transfer *read,
                  struct replies *replies)
{
    struct worker *worker = connection->set->worker;
    ssize_t count = request_path_note_received(connection, read->result);

    if (count < 0) {
        request_path_conclude(connection, -1);
        return;
    }
    request_path_serve(connection, span_of(read->bytes, count));

    struct span output = buffer_span(&worker->output);

    if (output.length == 0 || output.length > BATCH_SLOT_BYTES || worker->output.failed ||
        worker->context.loan_count || connection->waiter.waits_in) {
        request_path_conclude(connection, request_path_send_replies(connection));
        return;
    }
    memcpy(read->bytes, output.data, output.length);
    buffer_consume(&worker->output, output.length);
    replies->connections[replies->count] = connection;
    replies->transfers[replies->count++] =
        (struct transfer){read->fd, read->bytes, output.length, 0};
}

static void postpone(struct connection *connection, const struct transfer *read)
{
    ssize_t count = request_path_note_received(connection, read->result);

    if (count >= 0)
        request_path_postpone(connection, span_of(read->bytes, count));
    request_path_conclude(connection, count < 0 ? -1 : 0);
}

static void conclude(struct connection *connection, const struct transfer *write)
{
    ssize_t sent = request_path_note_sent(connection, write->result);

    if (sent >= 0)
        buffer_append(&connection->conversation.output,
                      span_of(write->bytes + sent, write->length - sent));
    request_path_conclude(connection, sent < 0 ? -1 : 0);
}

/* Clients that do not pipeline bring one key each. Together, their cache misses overlap. */
static void prefetch(const struct batch *batch, const struct transfer *reads, size_t count)
{
    struct store_key keys[BATCH_MAX];
    bool keyed[BATCH_MAX];

    for (size_t i = 0; i < count; i++) {
        const struct connection *member = batch->members[i];

        keyed[i] = reads[i].result > 0 &&
                   session_prefetch(&member->conversation.session, member->set->store_set,
                                    span_of(reads[i].bytes, reads[i].result), &keys[i]);
    }
    for (size_t i = 0; i < count; i++)
        if (keyed[i])
            store_prefetch_item(batch->members[i]->set->store_set, keys[i]);
}

void batch_run(struct worker *worker)
{
    struct batch *batch = worker->batch;
    struct transfer reads[BATCH_MAX];
    struct replies replies;
    size_t count = batch->count;

    if (count == 0)
        return;
    batch->count = replies.count = 0;
    for (size_t i = 0; i < count; i++)
        reads[i] =
            (struct transfer){batch->members[i]->watch.fd, batch->slots[i], BATCH_SLOT_BYTES, 0};
    transfer_run(batch->ring, TRANSFER_RECEIVE, reads, count);
    if (count > 1)
        prefetch(batch, reads, count);

    enum permit_verdict verdict = worker_check_permit(worker);

    for (size_t i = 0; i < count; i++) {
        /* A follower's backlog may fill up between any two members. */
        if (verdict == PERMIT_SERVE && followers_allowance(batch->members[i]->set, false))
            serve(batch->members[i], &reads[i], &replies);
        else if (verdict != PERMIT_REFUSE)
            postpone(batch->members[i], &reads[i]);
        else
            request_path_conclude(batch->members[i], -1);
        connection_keep_budget(worker);
    }
    transfer_run(batch->ring, TRANSFER_SEND, replies.transfers, replies.count);
    for (size_t i = 0; i < replies.count; i++)
        conclude(replies.connections[i], &replies.transfers[i]);
}
