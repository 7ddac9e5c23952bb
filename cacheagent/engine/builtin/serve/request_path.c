#include "cacheagent/engine/builtin/serve/request_path.h"

#include <errno.h>
#include <stddef.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <sys/socket.h>

#include "cacheagent/engine/builtin/serve/client_loads.h"
#include "cacheagent/engine/builtin/serve/follower.h"
#include "cacheagent/engine/builtin/serve/guests.h"

/* The worker's output buffer is given back if one huge value has grown it past this. */
#define OUTPUT_KEPT_MAX (4 << 20)

/* A blocking client writes its whole batch before it reads. Unless so much of the batch is taken in
 * while replies wait, both sides would wait for ever. */
#define READ_AHEAD_MAX (8 << 20)

#define KEPT_READ_BYTES (16 << 10)
#define SHORT_READ_BYTES (4 << 10)

/* For the system calls of a run. */
#define RUN_WORK_MIN (16 << 10)

/* A client could announce long values and never send them. So the room that is reserved for a value
 * is at most this many times what has arrived of it. */
#define RESERVED_PER_BYTE_SENT 32

/* The kernel takes a long reply in one call, and the worker's other clients wait. So one above this
 * goes out a part at each turn. That costs a copy, so it must be rare, and buffers must be ample.
 */
#define WHOLE_REPLY_MAX (512 << 10)
#define PART_BYTES (128 << 10)
#define RARE_RUNS 32
#define AMPLE_DIVISOR 4

static bool would_block(ssize_t result)
{
    return result == -EAGAIN || result == -EINTR;
}

ssize_t request_path_note_sent(struct connection *connection, ssize_t result)
{
    if (result < 0)
        return would_block(result) ? 0 : -1;

    uint64_t own = guests_own_share(&connection->set->guests.bytes_written, result);

    service_meter_add(&connection->set->worker->meter.sent, result);
    connection->set->counters[COUNTER_BYTES_WRITTEN] += own;
    client_loads_count(connection->set, connection->peer.address, TRAFFIC_SENT, own);
    return result;
}

/* What is read ahead, while the connection is runnable, is not timed: the next replies to go out
 * are those of earlier requests. */
static void meter_read(struct connection *connection, ssize_t count)
{
    struct service_meter *meter = &connection->set->worker->meter;

    service_meter_add(&meter->received, count);
    if (service_meter_picks(meter) && count && !connection->conversation.runnable &&
        !connection->timed_from_us)
        connection->timed_from_us = meter->turn_us;
}

/* The service is not over while the request waits for its turn, or for its owner's answer. */
static void end_timing(struct connection *connection)
{
    if (connection->yielded || connection->plan || connection->waits_in)
        return;
    service_meter_observe(&connection->set->worker->meter, connection->timed_from_us);
    connection->timed_from_us = 0;
}

ssize_t request_path_note_received(struct connection *connection, ssize_t result)
{
    if (result < 0)
        return would_block(result) ? 0 : -1;
    connection->conversation.input_ended = result == 0;
    connection->bulky = result >= BATCH_SLOT_BYTES;

    uint64_t own = guests_own_share(&connection->set->guests.bytes_read, result);

    meter_read(connection, result);
    connection->set->counters[COUNTER_BYTES_READ] += own;
    client_loads_count(connection->set, connection->peer.address, TRAFFIC_RECEIVED, own);
    return result;
}

static int send_some(struct connection *connection, struct buffer *output)
{
    struct span bytes = buffer_span(output);
    size_t length = MIN(bytes.length, PART_BYTES);
    ssize_t sent = length ? send(connection->watch.fd, bytes.data, length, MSG_NOSIGNAL) : 0;

    sent = request_path_note_sent(connection, sent < 0 ? -errno : sent);
    if (sent < 0)
        return -1;
    buffer_consume(output, sent);
    *connection->set->worker->work += sent;
    return 0;
}

/* Returns the count of bytes read, or -1. */
static ssize_t receive(struct connection *connection, char *room, size_t size)
{
    ssize_t count = recv(connection->watch.fd, room, size, 0);

    return request_path_note_received(connection, count < 0 ? -errno : count);
}

static int receive_more(struct connection *connection)
{
    struct buffer *kept = &connection->conversation.input;
    size_t wanted = connection->conversation.session.wanted, length = buffer_length(kept);
    /* Only the rest of a long value is read, so that the buffer is empty afterwards: then nothing
     * is moved up in it, and the next value gets a buffer that fits. */
    bool in_value = wanted >= POOLED_BYTES_MIN && wanted > length;
    size_t most = in_value ? wanted - length : SIZE_MAX;
    char *room = buffer_reserve(kept, MIN(most, KEPT_READ_BYTES));
    ssize_t count = room ? receive(connection, room, MIN(most, kept->capacity - kept->end)) : -1;

    if (count < 0)
        return -1;
    buffer_commit(kept, count);
    *connection->set->worker->work += count;
    return 0;
}

/* What a run leaves unserved has to be kept. Were all reads long, many clients with much to do
 * would overrun the budget for buffers and be reset, though each is only waiting for its turn. */
static size_t affordable_read(const struct worker *worker)
{
    size_t half = worker->workers->buffer_budget / 2;

    return MAX((half - MIN(half, worker->buffered_bytes)) / 4, SHORT_READ_BYTES);
}

/* A short remainder moves to the worker's buffer, so that the connection's never grows for it. */
static int receive_shared(struct connection *connection, struct span *input)
{
    struct worker *worker = connection->set->worker;
    struct buffer *kept = &connection->conversation.input;
    size_t length = buffer_length(kept);

    if (kept->data) {
        memcpy(worker->input, buffer_span(kept).data, length);
        buffer_pool_give(&worker->buffer_pool, kept, worker->context.now_ms);
    }

    size_t most = MIN(WORKER_READ_BYTES - length, affordable_read(worker));
    ssize_t count = receive(connection, worker->input + length, most);

    *input = span_of(worker->input, length + MAX(count, 0));
    return count < 0 ? -1 : 0;
}

/* Sets *input to all that is unserved. */
static int gather(struct connection *connection, struct span *input)
{
    struct conversation *conversation = &connection->conversation;
    size_t kept = buffer_length(&conversation->input);
    bool reads = !conversation->runnable && !conversation->input_ended;

    if (reads && (kept == 0 || MAX(kept, conversation->session.wanted) < KEPT_READ_BYTES))
        return receive_shared(connection, input);
    if (reads && receive_more(connection) < 0)
        return -1;
    *input = buffer_span(&conversation->input);
    return 0;
}

static bool may_read_ahead(const struct conversation *conversation)
{
    return !conversation->input_ended && !conversation->ended &&
           buffer_length(&conversation->input) < READ_AHEAD_MAX;
}

static int read_ahead(struct connection *connection)
{
    if (!may_read_ahead(&connection->conversation))
        return 0;
    connection->conversation.runnable = true;
    return receive_more(connection);
}

void request_path_postpone(struct connection *connection, struct span input)
{
    if (!buffer_length(&connection->conversation.input))
        buffer_append(&connection->conversation.input, input);
    connection->conversation.runnable = connection->yielded = true;
}

/* A connection that is not in its worker's hands sends its replies when it is next woken. */
static void send_held(struct hold_waiter *waiter)
{
    struct connection *connection =
        (struct connection *)((char *)waiter - offsetof(struct connection, waiter));

    if (connection->set->running && !connection->waits_in)
        request_path_conclude(connection, send_some(connection, &connection->conversation.output));
}

/* Closing counts as a reply: a client may take it for the sign that its writes are done. */
static void hold_replies(struct connection *connection)
{
    struct worker *worker = connection->set->worker;

    if (!buffer_length(&worker->output) && !connection->conversation.ended)
        return;
    connection->waiter.released = send_held;
    hold_wait(connection->set, &connection->waiter);
}

void request_path_serve(struct connection *connection, struct span input)
{
    struct conversation *conversation = &connection->conversation;
    struct serve_block_set *set = connection->set;
    struct worker *worker = set->worker;
    struct buffer *output = &worker->output;
    uint64_t began = *worker->work, allowance = followers_allowance(set, connection->costly);
    size_t kept = buffer_length(&conversation->input);
    uint64_t requests = set->counters[COUNTER_REQUESTS];
    struct guest_run guests;

    worker->context.set = set->store_set;
    /* The control thread may have lowered the backlog's limit since this run was allowed. */
    worker->context.work_max = allowance ? allowance : 1;
    worker->runs_since_long++;
    hold_begin_run(set);
    guests_begin_run(&guests, connection);
    enum session_status status =
        set->relay ? set->relay->run(connection, &input, output)
                   : session_run(&conversation->session, &worker->context, &input, output);

    if (kept) {
        buffer_consume(&conversation->input, kept - input.length);
    } else if (input.length) {
        size_t trusted = MIN(conversation->session.wanted, input.length * RESERVED_PER_BYTE_SENT);

        buffer_pool_take(&worker->buffer_pool, &conversation->input, MAX(input.length, trusted));
        buffer_append(&conversation->input, input);
    }
    connection->yielded = status == SESSION_YIELDS;
    connection->costly = connection->yielded || *worker->work - began >= WORKER_RUN_WORK / 2;
    *worker->work += RUN_WORK_MIN + buffer_length(output);
    set->counters[COUNTER_YIELDS] += connection->yielded;
    client_loads_count(set, connection->peer.address, TRAFFIC_REQUESTS,
                       set->counters[COUNTER_REQUESTS] - requests);
    /* Before the replies go out, so that a poll counts each request that has been answered. */
    serve_publish(set);
    conversation->runnable = status == SESSION_WANTS_OUTPUT || status == SESSION_YIELDS;
    conversation->ended =
        status == SESSION_ENDED ||
        (status == SESSION_WANTS_INPUT && conversation->input_ended && !connection->plan);
    if (hold_end_run(set, &connection->waiter.dependency))
        hold_replies(connection);
    if (guests_end_run(&guests))
        connection->waiter.released = send_held;
}

/* The worker's output, cut where the loans belong. Returns the count of pieces. */
static size_t take_replies(struct worker *worker, struct iovec *pieces)
{
    struct session_context *context = &worker->context;
    struct span output = buffer_span(&worker->output);
    size_t count = 0, at = 0;

    for (unsigned i = 0; i < context->loan_count; i++) {
        const struct session_loan *loan = &context->loans[i];

        pieces[count++] = (struct iovec){(char *)output.data + at, loan->at - at};
        pieces[count++] = (struct iovec){(char *)loan->bytes.data, loan->bytes.length};
        at = loan->at;
    }
    pieces[count++] = (struct iovec){(char *)output.data + at, output.length - at};
    context->loan_count = 0;
    context->loaned_bytes = 0;
    buffer_consume(&worker->output, output.length);
    return count;
}

static void keep_unsent(struct buffer *unsent, const struct msghdr *message, size_t sent)
{
    for (size_t i = 0; i < message->msg_iovlen; i++) {
        struct span piece = span_of(message->msg_iov[i].iov_base, message->msg_iov[i].iov_len);
        size_t gone = MIN(sent, piece.length);

        buffer_append(unsent, span_skip(piece, gone));
        sent -= gone;
    }
}

static bool goes_in_parts(struct worker *worker, size_t length)
{
    bool rare = worker->runs_since_long > RARE_RUNS;

    if (length <= WHOLE_REPLY_MAX)
        return false;
    worker->runs_since_long = 0;
    return rare && worker->buffered_bytes + length < worker->workers->buffer_budget / AMPLE_DIVISOR;
}

int request_path_send_replies(struct connection *connection)
{
    struct worker *worker = connection->set->worker;
    struct buffer *unsent = &connection->conversation.output;
    size_t length = buffer_length(&worker->output) + worker->context.loaned_bytes;
    struct iovec pieces[2 * SESSION_LOANS_MAX + 1];
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = take_replies(worker, pieces)};
    ssize_t sent = worker->output.failed ? -1 : 0;

    if (length && sent == 0 && !connection->waiter.waits_in && !goes_in_parts(worker, length)) {
        sent = sendmsg(connection->watch.fd, &message, MSG_NOSIGNAL);
        sent = request_path_note_sent(connection, sent < 0 ? -errno : sent);
    }
    if (sent >= 0 && (size_t)sent < length) {
        buffer_pool_take(&worker->buffer_pool, unsent, length - sent);
        keep_unsent(unsent, &message, sent);
    }
    if (worker->output.failed || worker->output.capacity > OUTPUT_KEPT_MAX)
        buffer_free(&worker->output);
    return sent < 0 ? -1 : 0;
}

static int read_and_serve(struct connection *connection)
{
    struct conversation *conversation = &connection->conversation;
    struct worker *worker = connection->set->worker;
    struct span input;

    if (connection->waiter.waits_in)
        return read_ahead(connection);
    if (send_some(connection, &conversation->output) < 0)
        return -1;
    if (buffer_length(&conversation->output))
        return read_ahead(connection);
    if (conversation->ended)
        return 0;
    if (gather(connection, &input) < 0)
        return -1;

    enum permit_verdict verdict = worker_check_permit(worker);

    if (verdict == PERMIT_WAIT)
        request_path_postpone(connection, input);
    if (verdict != PERMIT_SERVE)
        return verdict == PERMIT_WAIT ? 0 : -1;
    request_path_serve(connection, input);
    return request_path_send_replies(connection);
}

/* A socket that took the last write whole may still not count as writable, for as long as its
 * client only writes. So input wakes the connection then too. */
static uint32_t awaited_events(const struct connection *connection)
{
    const struct conversation *conversation = &connection->conversation;

    if (connection->waiter.waits_in)
        return may_read_ahead(conversation) ? EPOLLIN : 0;
    if (!buffer_length(&conversation->output) && !conversation->runnable)
        return EPOLLIN;
    return may_read_ahead(conversation) ? EPOLLOUT | EPOLLIN : EPOLLOUT;
}

void request_path_conclude(struct connection *connection, int result)
{
    struct conversation *conversation = &connection->conversation;
    struct worker *worker = connection->set->worker;
    bool unsent = buffer_length(&conversation->output) > 0 || connection->waiter.waits_in;

    if (result < 0 || conversation->input.failed || conversation->output.failed) {
        connection_reset(connection);
        return;
    }
    if (connection->timed_from_us && !unsent)
        end_timing(connection);
    if (connection->charged || conversation->input.data || conversation->output.data)
        connection_account(connection);
    if (conversation->ended && !unsent)
        connection_finish(connection);
    else if (connection->yielded && !unsent)
        connection_defer(connection, &worker->deferred);
    else if (worker_watch(worker, &connection->watch, awaited_events(connection)) < 0)
        connection_reset(connection);
}

static bool is_stalled(const struct connection *connection)
{
    const struct serve_relay *relay = connection->set->relay;

    return relay && (connection->plan || (relay->halted && !connection->conversation.ended));
}

void request_path_resume(struct connection *connection)
{
    struct serve_block_set *set = connection->set;

    connection_undefer(connection);
    if (!set->running || !followers_allowance(set, connection->costly) || is_stalled(connection)) {
        connection_defer(connection, &set->held);
        return;
    }
    if (connection->dormant)
        connection_end_dormancy(connection);
    request_path_conclude(connection, read_and_serve(connection));
}

void request_path_ready(struct event_source *watch)
{
    struct connection *connection = (struct connection *)watch;
    struct worker *worker = connection->set->worker;

    /* Clients that send one costly request at a time never yield, but take their turns too. */
    if (connection->costly && (!TAILQ_EMPTY(&worker->deferred) || worker_gives_way(worker) ||
                               worker_turn_work(worker) >= WORKER_RUN_WORK))
        connection_defer(connection, &worker->deferred);
    else
        request_path_resume(connection);
}
