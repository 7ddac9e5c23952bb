#include "cacheagent/engine/builtin/standby/link_end.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/param.h>

#include "common/tcp.h"

#define RECORD_BYTES (16 << 10)
#define READ_AHEAD_BYTES (64 << 10)
/* After reading so much, the home serves its clients. */
#define READ_PER_EVENT (256 << 10)
/* A larger buffer is given back once it is empty. */
#define OUTPUT_KEPT_MAX (1 << 20)

void link_end_fail(struct link_end *end, const char *cause)
{
    if (end->failed)
        return;
    error_format(&end->cause, "%s", cause);
    end->failed = true;
    buffer_free(&end->output);
    if (end->session) {
        worker_watch(end->home, &end->watch, 0);
        shutdown(end->watch.fd, SHUT_RDWR);
    }
    end->handlers->failed(end);
}

static void watch_for(struct link_end *end, uint32_t events)
{
    if (!end->failed && worker_watch(end->home, &end->watch, events) < 0)
        link_end_fail(end, "out of memory");
}

/* Before each OpenSSL call. Clearing walks the thread's whole queue, even when that is empty. */
static void clear_errors(void)
{
    if (ERR_peek_error())
        ERR_clear_error();
}

/* For an OpenSSL call that did not succeed. Fails the link, unless the call has only to wait. */
static void check_result(struct link_end *end, int result)
{
    struct error cause;

    if (tls_check_result(end->session, result, &cause) < 0)
        link_end_fail(end, cause.text);
}

void link_end_put(struct link_end *end, enum standby_frame_type type, struct copy_address about,
                  struct span body)
{
    if (end->failed)
        return;
    standby_frame_put(&end->output, &(struct standby_frame){type, about, body});
    end->queued += STANDBY_FRAME_HEAD_BYTES + body.length;
    if (end->output.failed)
        link_end_fail(end, "out of memory");
}

void link_end_send(struct link_end *end)
{
    struct buffer *output = &end->output;
    size_t before = buffer_length(output);

    if (!end->session || !before)
        return;
    while (buffer_length(output)) {
        clear_errors();

        int count = SSL_write(end->session, buffer_span(output).data,
                              (int)MIN(buffer_length(output), RECORD_BYTES));

        if (count <= 0) {
            check_result(end, count);
            break;
        }
        buffer_consume(output, count);
        end->node->bytes_sent += count;
    }
    watch_for(end, buffer_length(output) ? EPOLLIN | EPOLLOUT : EPOLLIN);
    /* One largest value must always get through. */
    if (buffer_length(output) > LINK_END_UNSENT_MAX + 2 * end->node->workers->node.item_max)
        link_end_fail(end, "it lags too far behind");
    else if (!buffer_length(output) && output->capacity > OUTPUT_KEPT_MAX)
        buffer_free(output);
}

/* Reads one record, and returns its size or 0. *more is whether to read again without an event:
 * OpenSSL may hold bytes that it has read ahead, and after a full record more are likely. */
static size_t read_record(struct link_end *end, bool *more)
{
    char *room = buffer_reserve(&end->input, RECORD_BYTES);
    int count = 0;

    link_end_lock(end);
    if (!room)
        link_end_fail(end, "out of memory");
    if (!end->failed) {
        clear_errors();
        if ((count = SSL_read(end->session, room, RECORD_BYTES)) <= 0)
            check_result(end, count);
    }
    *more = count == RECORD_BYTES || (count > 0 && SSL_has_pending(end->session));
    link_end_unlock(end);
    buffer_commit(&end->input, MAX(count, 0));
    return MAX(count, 0);
}

static void handle_frames(struct link_end *end)
{
    struct standby_frame frame;
    struct error error;
    int result = 0;

    while (!end->failed &&
           (result = standby_frame_parse(buffer_span(&end->input), &frame, &error)) > 0 &&
           (result = end->handlers->frame(end, &frame, &error)) == 0) {
        buffer_consume(&end->input, STANDBY_FRAME_HEAD_BYTES + frame.body.length);
        end->received += STANDBY_FRAME_HEAD_BYTES + frame.body.length;
    }
    if (result < 0) {
        link_end_lock(end);
        link_end_fail(end, error.text);
        link_end_unlock(end);
    }
}

static void receive(struct link_end *end)
{
    size_t total = 0;
    bool more = true;

    while (more && total < READ_PER_EVENT) {
        total += read_record(end, &more);
        handle_frames(end);
    }
    if (more)
        worker_schedule(end->home, &end->check, 0);
    if (!total)
        return;
    end->silent_checks = 0;
    end->node->bytes_received += total;
    *end->home->work += total;
    end->handlers->frames_done(end);
}

static void on_ready(struct event_source *watch)
{
    struct link_end *end = (struct link_end *)watch;

    receive(end);
    link_end_lock(end);
    if (watch->events & EPOLLOUT)
        link_end_send(end);
    link_end_unlock(end);
}

static void on_check(struct worker_task *task)
{
    struct link_end *end = CONTAINER_OF(task, struct link_end, check);
    int64_t now_ms = end->home->context.now_ms;

    end->silent_checks += now_ms >= end->next_check_ms;
    /* On a multiple, so that all of a worker's links share one wake-up. */
    end->next_check_ms = now_ms - now_ms % LINK_END_CHECK_MS + LINK_END_CHECK_MS;
    receive(end);
    if (end->handlers->check)
        end->handlers->check(end);
    link_end_lock(end);
    if (end->silent_checks > LINK_END_SILENCE_MS / LINK_END_CHECK_MS)
        link_end_fail(end, "it has been silent for 3 s");
    else if (tls_key_position(end->session) < 0)
        link_end_fail(end, "the link's key has been retired");
    link_end_send(end);
    link_end_unlock(end);
    if (!end->failed)
        worker_schedule(end->home, task, end->next_check_ms);
}

void link_end_init(struct link_end *end, struct standby_node *node,
                   const struct link_end_handlers *handlers)
{
    *end = (struct link_end){
        .watch = {.ready = on_ready, .fd = -1},
        .handlers = handlers,
        .node = node,
        .home = node->workers->each[node->links_made++ % node->workers->count],
        .check.run = on_check,
    };
    pthread_mutex_init(&end->lock, NULL);
}

void link_end_connect(struct link_end *end, struct tls_socket socket)
{
    SSL_set_mode(socket.session,
                 SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_set_read_ahead(socket.session, 1);
    SSL_set_default_read_buffer_len(socket.session, READ_AHEAD_BYTES);
    tcp_set_option(socket.fd, IPPROTO_TCP, TCP_NODELAY, 1);
    worker_lock(end->home);
    link_end_lock(end);
    end->watch.fd = socket.fd;
    end->session = socket.session;
    watch_for(end, EPOLLIN);
    link_end_unlock(end);
    worker_schedule(end->home, &end->check, 0);
    worker_unlock(end->home);
}

void link_end_destroy(struct link_end *end)
{
    worker_lock(end->home);
    end->home->generation++;
    worker_unschedule(&end->check);
    worker_unschedule(&end->linger);
    if (end->session) {
        worker_watch(end->home, &end->watch, 0);
        tls_socket_close((struct tls_socket){end->watch.fd, end->session});
    }
    worker_unlock(end->home);
    buffer_free(&end->input);
    buffer_free(&end->output);
    free(end->slots);
    pthread_mutex_destroy(&end->lock);
}

bool link_end_set_slot(struct link_end *end, uint32_t index, void *value)
{
    if (index >= end->slot_count && value) {
        size_t count = MAX(2 * end->slot_count, (size_t)index + 1);
        void **slots = reallocarray(end->slots, count, sizeof *slots);

        if (!slots)
            return false;
        memset(slots + end->slot_count, 0, (count - end->slot_count) * sizeof *slots);
        end->slots = slots;
        end->slot_count = count;
    }
    if (index < end->slot_count)
        end->slots[index] = value;
    return true;
}
