#include "cacheagent/engine/builtin/serve/connection.h"

#include <assert.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cacheagent/handover/tcp_repair.h"
#include "common/tcp.h"

/* Closing connections that are looked at each time, beside two for each that is new. */
#define REAPS_MIN 64

void conversation_free(struct conversation *conversation)
{
    buffer_free(&conversation->input);
    buffer_free(&conversation->output);
}

struct connection *connection_new(struct serve_block_set *set, int fd, struct endpoint peer,
                                  event_fn *ready)
{
    struct connection *connection = calloc(1, sizeof *connection);

    if (!connection)
        return NULL;
    connection->watch = (struct event_source){.ready = ready, .fd = fd};
    connection->set = set;
    connection->peer = peer;
    TAILQ_INSERT_TAIL(&set->connections, connection, siblings);
    set->connection_count++;
    set->worker->workers->connections++;
    return connection;
}

static void leave_queue(struct connection *connection)
{
    struct worker *worker = connection->set->worker;

    if (connection->closing_until_ms)
        TAILQ_REMOVE(&worker->closing, connection, queue);
    else if (connection->charged)
        TAILQ_REMOVE(&worker->buffered, connection, queue);
    worker->buffered_bytes -= connection->charged;
    connection->charged = 0;
    connection->closing_until_ms = 0;
}

void connection_undefer(struct connection *connection)
{
    if (connection->waits_in)
        TAILQ_REMOVE(connection->waits_in, connection, waiting);
    connection->waits_in = NULL;
}

void connection_defer(struct connection *connection, struct connection_list *queue)
{
    assert(!connection->closing_until_ms);
    connection_undefer(connection);
    worker_watch(connection->set->worker, &connection->watch, 0);
    TAILQ_INSERT_TAIL(queue, connection, waiting);
    connection->waits_in = queue;
}

void connection_account(struct connection *connection)
{
    struct conversation *conversation = &connection->conversation;
    struct worker *worker = connection->set->worker;

    leave_queue(connection);
    if (buffer_length(&conversation->input) == 0)
        buffer_pool_give(&worker->buffer_pool, &conversation->input, worker->context.now_ms);
    if (buffer_length(&conversation->output) == 0)
        buffer_pool_give(&worker->buffer_pool, &conversation->output, worker->context.now_ms);
    connection->charged = conversation->input.capacity + conversation->output.capacity;
    worker->buffered_bytes += connection->charged;
    if (connection->charged)
        TAILQ_INSERT_TAIL(&worker->buffered, connection, queue);
}

static void rejoin_siblings(struct connection *connection)
{
    struct serve_block_set *set = connection->set;
    uint32_t number = connection->dormant_number;

    assert(connection->dormant && dormant_slots(set)[number].connection == connection);
    dormant_slots(set)[number] = (struct dormant_slot){.fd = -1};
    if (set->dormant.shared)
        buffer_append(&set->dormant.woken, span_of(&number, sizeof number));
    set->dormant.count--;
    connection->dormant = false;
    TAILQ_INSERT_TAIL(&set->connections, connection, siblings);
}

void connection_end_dormancy(struct connection *connection)
{
    rejoin_siblings(connection);
    tcp_repair_end(connection->watch.fd);
}

void connection_close(struct connection *connection)
{
    struct serve_block_set *set = connection->set;

    if (connection->dormant)
        rejoin_siblings(connection);
    leave_queue(connection);
    connection_undefer(connection);
    if (set->relay)
        set->relay->give_up(connection, true);
    hold_cancel(&connection->waiter);
    hold_cancel(&connection->guest_waiter);
    TAILQ_REMOVE(&set->connections, connection, siblings);
    set->counters[COUNTER_CONNECTIONS] = --set->connection_count;
    set->worker->workers->connections--;
    close(connection->watch.fd);
    conversation_free(&connection->conversation);
    free(connection);
}

void connection_reset(struct connection *connection)
{
    struct linger at_once = {.l_onoff = 1, .l_linger = 0};

    /* While another node has a copy, the connection may live on there, and must get no reset. */
    if (connection->dormant && !connection->set->dormant.shared)
        connection_end_dormancy(connection);
    tcp_set_option(connection->watch.fd, IPPROTO_IP, IP_TRANSPARENT, 1);
    setsockopt(connection->watch.fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    connection_close(connection);
}

void connection_wake(struct connection *connection)
{
    const struct conversation *conversation = &connection->conversation;
    bool has_work = conversation->runnable || conversation->input_ended || conversation->ended ||
                    buffer_length(&conversation->output);

    if (connection->closing_until_ms || connection_is_parked(connection))
        return;
    connection_undefer(connection);
    if (!connection->charged)
        connection_account(connection);
    if (worker_watch(connection->set->worker, &connection->watch,
                     has_work ? EPOLLOUT | EPOLLIN : EPOLLIN) < 0)
        connection_reset(connection);
}

void connection_park(struct connection *connection)
{
    leave_queue(connection);
    if (!connection_is_parked(connection))
        connection_undefer(connection);
    worker_watch(connection->set->worker, &connection->watch, 0);
}

static bool all_acknowledged(const struct connection *connection)
{
    struct tcp_info info;
    socklen_t length = sizeof info;
    int queued = 0;

    if (ioctl(connection->watch.fd, SIOCOUTQ, &queued) < 0 || queued == 0)
        return true;
    /* After a reset the count stays as it was. */
    return getsockopt(connection->watch.fd, IPPROTO_TCP, TCP_INFO, &info, &length) < 0 ||
           info.tcpi_state == TCP_CLOSE;
}

/* A closed socket has no descriptor, and what it has yet to deliver could not follow a move. So it
 * is only shut down here, and closed when nothing is left in it. */
void connection_finish(struct connection *connection)
{
    struct worker *worker = connection->set->worker;

    if (connection->conversation.input_ended && all_acknowledged(connection)) {
        connection_close(connection);
        return;
    }
    shutdown(connection->watch.fd, SHUT_WR);
    connection_park(connection);
    conversation_free(&connection->conversation);
    if (all_acknowledged(connection)) {
        connection_close(connection);
        return;
    }
    connection->closing_until_ms = worker->context.now_ms + CONNECTION_CLOSING_MS;
    TAILQ_INSERT_HEAD(&worker->closing, connection, queue);
    worker->closing_added++;
}

/* Each look costs system calls, and clients that never read can keep thousands in the list. So the
 * new ones are looked at once, and the others in rotation, as fast as new ones come. */
void connection_reap_closing(struct worker *worker)
{
    struct connection *last = TAILQ_LAST(&worker->closing, connection_list);
    struct connection *each = TAILQ_FIRST(&worker->closing);

    for (size_t looks = REAPS_MIN + 2 * worker->closing_added; each && looks; looks--) {
        struct connection *next = each == last ? NULL : TAILQ_NEXT(each, queue);

        if (each->set->running &&
            (worker->context.now_ms >= each->closing_until_ms || all_acknowledged(each))) {
            connection_close(each);
        } else {
            TAILQ_REMOVE(&worker->closing, each, queue);
            TAILQ_INSERT_TAIL(&worker->closing, each, queue);
        }
        each = next;
    }
    worker->closing_added = 0;
}

void connection_shed(struct worker *worker)
{
    struct connection *each = TAILQ_FIRST(&worker->buffered), *next;

    /* The last one is spared, so that one largest value always gets through. */
    for (; each && (next = TAILQ_NEXT(each, queue)); each = next) {
        if (worker->buffered_bytes <= worker->workers->buffer_budget)
            return;
        if (each->set->running) {
            each->set->counters[COUNTER_REJECTED_CONNECTIONS]++;
            connection_reset(each);
            worker->generation++;
        }
    }
}
