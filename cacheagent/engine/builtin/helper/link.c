#include "cacheagent/engine/builtin/helper/link.h"

#include <assert.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/store/memory.h"
#include "common/clock.h"
#include "common/tcp.h"

#define RECORD_BYTES (16 << 10)
#define READ_AHEAD_BYTES (64 << 10)
/* In each direction, so that the worker's other clients get their turn. */
#define BYTES_PER_ROUND (512 << 10)
/* An empty buffer is given back if a long value has grown it past this. */
#define BUFFER_KEPT_MAX (2 << 20)
/* No sound peer lets so much pile up. */
#define UNSENT_MAX (2 * (size_t)RELAY_FRAME_MAX + RELAY_WINDOW_BYTES)

void relay_link_break(struct engine_link *link, const char *cause)
{
    if (link->broken)
        return;
    relay_link_send(link, &(struct relay_frame){.type = RELAY_END});
    error_format(&link->cause, "%s", cause);
    link->broken = true;
    if (link->settings.broken_fd >= 0)
        eventfd_write(link->settings.broken_fd, 1);
}

static void watch(struct engine_link *link)
{
    uint32_t events = link->deaf ? 0 : EPOLLIN | (link->blocked ? EPOLLOUT : 0);

    if (worker_watch(link->set->worker, &link->watch, events) < 0)
        relay_link_break(link, "its socket cannot be watched");
}

/* For an OpenSSL call that did not succeed. False, with the link broken, unless it is to be
 * repeated.
 */
static bool may_repeat(struct engine_link *link, int result)
{
    int socket_error = errno, kind = SSL_get_error(link->session, result);

    if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE)
        return true;
    ERR_clear_error();
    relay_link_break(link, kind == SSL_ERROR_SYSCALL && socket_error
                               ? strerror(socket_error)
                               : "the peer closed the connection");
    return false;
}

static void shrink(struct buffer *buffer)
{
    if (!buffer_length(buffer) && buffer->capacity > BUFFER_KEPT_MAX)
        buffer_free(buffer);
}

void relay_link_flush(struct engine_link *link)
{
    if (link->output.failed || buffer_length(&link->output) > UNSENT_MAX) {
        relay_link_break(link, link->output.failed ? "out of memory" : "the peer reads nothing");
        buffer_free(&link->output);
    }
    for (size_t sent = 0; !link->blocked && buffer_length(&link->output);) {
        struct span unsent = buffer_span(&link->output);
        int count = SSL_write(link->session, unsent.data, (int)MIN(unsent.length, RECORD_BYTES));

        if (count <= 0) {
            link->blocked = may_repeat(link, count);
            if (!link->blocked)
                buffer_free(&link->output);
            break;
        }
        buffer_consume(&link->output, count);
        relay_link_count(link, LINK_BYTES_SENT, count);
        if ((sent += count) >= BYTES_PER_ROUND)
            break;
    }
    shrink(&link->output);
    watch(link);
}

static void deliver(struct engine_link *link)
{
    struct span input = buffer_span(&link->input);
    struct relay_frame frame;
    struct error error;
    int result;

    while ((result = relay_frame_take(&input, &frame, &error)) > 0)
        if ((!link->broken || frame.type == RELAY_END) &&
            link->role->frame(link, &frame, &error) < 0)
            relay_link_break(link, error.text);
    if (result < 0) {
        relay_link_break(link, error.text);
        link->deaf = true;
    }
    buffer_consume(&link->input, buffer_length(&link->input) - input.length);
}

static void receive(struct engine_link *link)
{
    size_t total = 0;

    for (link->unread = true; link->unread && total < BYTES_PER_ROUND;) {
        char *room = buffer_reserve(&link->input, RECORD_BYTES);
        int count = room ? SSL_read(link->session, room, RECORD_BYTES) : 0;

        if (count <= 0) {
            if (!room)
                relay_link_break(link, "out of memory");
            link->deaf |= !room || !may_repeat(link, count);
            link->unread = false;
            break;
        }
        buffer_commit(&link->input, count);
        total += count;
        /* What is left in the socket brings another event, which spares a read that finds nothing.
         */
        link->unread = count == RECORD_BYTES || SSL_has_pending(link->session);
    }
    if (total) {
        link->heard_ms = link->set->worker->context.now_ms;
        relay_link_count(link, LINK_BYTES_RECEIVED, (int64_t)total);
        deliver(link);
        shrink(&link->input);
    }
    if (link->deaf)
        watch(link);
}

static void on_ready(struct event_source *source)
{
    struct engine_link *link = (struct engine_link *)source;

    link->blocked = false;
    worker_schedule(link->set->worker, &link->task, link->set->worker->context.now_ms);
    if (!link->deaf)
        receive(link);
}

static bool is_silent(const struct engine_link *link)
{
    return !link->broken &&
           link->set->worker->context.now_ms - link->heard_ms > link->settings.silence_ms;
}

static void charge(struct engine_link *link, size_t bytes)
{
    if (bytes != link->charged)
        memory_charge_buffers(link->set->worker->workers->memory,
                              (int64_t)bytes - (int64_t)link->charged);
    link->charged = bytes;
}

/* It reads before it judges the peer, so that a stall of this process is not taken for silence. */
static void end_round(struct worker_task *task)
{
    struct engine_link *link = CONTAINER_OF(task, struct engine_link, task);
    struct worker *worker = link->set->worker;

    link->in_round = true;
    if (!link->deaf && (link->unread || is_silent(link)))
        receive(link);
    if (is_silent(link)) {
        struct error cause;

        error_format(&cause, "no word for %d ms", (int)link->settings.silence_ms);
        relay_link_break(link, cause.text);
    }

    bool more = link->role->round(link);

    if (buffer_length(&link->output) || link->output.failed)
        relay_link_flush(link);
    link->in_round = false;
    charge(link, link->input.capacity + link->output.capacity + link->role->buffered(link));
    more =
        (link->unread && !link->deaf) || (!link->blocked && (more || buffer_length(&link->output)));
    worker_schedule(worker, task, worker->context.now_ms + (more ? 0 : RELAY_IDLE_MS));
}

static void join_worker(struct engine_link *link)
{
    worker_schedule(link->set->worker, &link->task, link->set->worker->context.now_ms);
    watch(link);
}

static void leave_worker(struct engine_link *link, struct worker *worker)
{
    assert(worker_is_locked(worker));
    worker_unschedule(&link->task);
    worker_watch(worker, &link->watch, 0);
    worker->generation++;
}

void relay_link_open(struct engine_link *link, const struct relay_role *role,
                     struct serve_block_set *set, struct tls_socket socket,
                     const struct engine_link_settings *settings)
{
    assert(worker_is_locked(set->worker));
    link->watch = (struct event_source){.ready = on_ready, .fd = socket.fd};
    link->role = role;
    link->set = set;
    link->task.run = end_round;
    link->settings = *settings;
    link->session = socket.session;
    link->heard_ms = set->worker->context.now_ms;
    link->unread = true;
    SSL_set_mode(link->session,
                 SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_set_read_ahead(link->session, 1);
    SSL_set_default_read_buffer_len(link->session, READ_AHEAD_BYTES);
    tcp_set_option(socket.fd, IPPROTO_TCP, TCP_NODELAY, 1);
    tcp_set_option(socket.fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, RELAY_UNSENT_HIGH);
    join_worker(link);
}

void relay_link_shift(struct engine_link *link, struct worker *from)
{
    leave_worker(link, from);
    join_worker(link);
}

void relay_link_free(struct engine_link *link)
{
    link->broken = true;
    leave_worker(link, link->set->worker);
    tls_socket_close((struct tls_socket){link->watch.fd, link->session});
    buffer_free(&link->input);
    buffer_free(&link->output);
    charge(link, 0);
    link->role->free(link);
}

struct helper_time relay_link_time(struct engine_link *link)
{
    int64_t wall_ms = clock_unix_ms();

    worker_read_clock(link->set->worker);
    return (struct helper_time){link->set->worker->context.now_ms, wall_ms};
}
