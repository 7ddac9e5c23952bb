#include "cacheagent/engine/builtin/previous/old_link.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/previous/old_protocol.h"
#include "common/log.h"
#include "common/tcp.h"
#include "common/wire.h"

#define RETRY_MS 200
#define READ_BYTES (64 << 10)
#define BUFFER_KEPT_MAX (256 << 10)
/* So many deletes of a debt are under way at once, so that they end well within the timeout. */
#define REPAYMENTS_MAX 256

static int64_t now_of(const struct old_link *link)
{
    return link->links->worker->context.now_ms;
}

static const struct previous_server *server_of(const struct old_link *link)
{
    return &link->links->tier->servers[link->server];
}

static const struct old_call *first_call(const struct old_link *link)
{
    return buffer_length(&link->calls) ? (const void *)buffer_span(&link->calls).data : NULL;
}

static void make_busy(struct old_link *link)
{
    if (!link->busy)
        LIST_INSERT_HEAD(&link->links->busy, link, siblings);
    link->busy = true;
    worker_schedule(link->links->worker, link->links->task, 0);
}

static void publish(struct old_links *links)
{
    uint64_t owed = 0, silent = 0;

    for (struct old_link *each = links->each; each < links->each + 2 * links->tier->count; each++) {
        owed |= each->owes ? switch_server_bit(each->server) : 0;
        silent |= each->silent ? switch_server_bit(each->server) : 0;
    }
    for (uint32_t i = 0; i < SWITCH_SERVER_BITS; i++)
        if (owed & ~links->owed & switch_server_bit(i))
            links->owed_since_ms[i] = links->worker->context.now_ms;
    links->owed = owed;
    links->silent = silent;
}

static void review_debt(struct old_link *link)
{
    bool owes = buffer_length(&link->debt) || link->owes_flush || link->repaying;

    if (owes == link->owes)
        return;
    link->owes = owes;
    publish(link->links);
    make_busy(link);
}

void old_link_owe_flush(struct old_link *link)
{
    link->links->debt_bytes -= buffer_length(&link->debt);
    buffer_free(&link->debt);
    link->owes_flush = true;
    review_debt(link);
}

static void owe(struct old_link *link, enum old_call_kind kind, struct span key)
{
    size_t before = buffer_length(&link->debt);

    if (kind < CALL_PASS_WRITE || link->owes_flush)
        return;
    if (kind != CALL_FLUSH)
        wire_put_counted(&link->debt, key);
    link->links->debt_bytes += buffer_length(&link->debt) - before;
    if (kind == CALL_FLUSH || link->debt.failed || link->links->debt_bytes > OLD_DEBT_BYTES_MAX)
        old_link_owe_flush(link);
    review_debt(link);
}

/* A client's flush that the server refuses is refused in turn, and so leaves no debt. */
static void end_first_call(struct old_link *link, const struct span *reply)
{
    struct old_call call = *first_call(link);
    struct span key = span_of(buffer_span(&link->keys).data, call.key_length);
    bool must_confirm = call.kind == CALL_DELETE || (call.kind == CALL_FLUSH && !call.plan);

    if (reply && must_confirm && !old_reply_confirms(*reply, link->binary)) {
        reply = NULL;
        link->retry_ms = now_of(link) + RETRY_MS;
    }
    if (!reply)
        owe(link, call.kind, key);
    link->links->passing -= call.kind == CALL_PASS_WRITE;
    link->repaying -= must_confirm && !call.plan;
    if (call.plan)
        link->links->answered(link, &call, key, reply);
    buffer_consume(&link->calls, sizeof call);
    buffer_consume(&link->keys, call.key_length);
    review_debt(link);
}

/* A reset, or the kernel would go on sending writes that were given up. */
static void disconnect(struct old_link *link)
{
    struct linger at_once = {.l_onoff = 1};

    if (link->watch.fd >= 0) {
        worker_watch(link->links->worker, &link->watch, 0);
        setsockopt(link->watch.fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
        close(link->watch.fd);
    }
    link->watch.fd = -1;
    link->watch.events = 0;
    while (first_call(link))
        end_first_call(link, NULL);
    buffer_free(&link->output);
    buffer_free(&link->input);
    buffer_free(&link->calls);
    buffer_free(&link->keys);
}

/* A server may close a connection that is idle, and that is no failure. */
static void fail(struct old_link *link, const char *cause)
{
    bool falls_silent = first_call(link) && !link->silent;

    disconnect(link);
    if (falls_silent) {
        log_warning("the previous server %s is given up until it answers again: %s",
                    server_of(link)->label.text, cause);
        link->silent = true;
        publish(link->links);
    }
    link->retry_ms = now_of(link) + RETRY_MS;
    make_busy(link);
}

static bool enqueue(struct old_link *link, struct old_call call, struct span key)
{
    call.key_length = key.length;
    call.asked.now_ms = now_of(link);
    if (!buffer_reserve(&link->calls, sizeof call) || !buffer_reserve(&link->keys, key.length + 1))
        return false;
    buffer_append(&link->calls, span_of(&call, sizeof call));
    buffer_append(&link->keys, key);
    link->links->passing += call.kind == CALL_PASS_WRITE;
    make_busy(link);
    return true;
}

struct buffer *old_link_begin_call(struct old_link *link, struct old_call call, struct span key)
{
    if (!link->silent && enqueue(link, call, key))
        return &link->output;
    owe(link, call.kind, key);
    link->links->answered(link, &call, key, NULL);
    return NULL;
}

void old_link_end_call(struct old_link *link)
{
    old_put_end(&link->output, link->binary);
}

static void take_replies(struct old_link *link)
{
    struct span input = buffer_span(&link->input), reply;
    enum old_reply_state state = OLD_REPLY_WHOLE;

    while (first_call(link) &&
           (state = old_take_reply(&input, link->binary, &reply)) == OLD_REPLY_WHOLE) {
        if (first_call(link)->kind == CALL_PROBE) {
            log_info("the previous server %s answers again", server_of(link)->label.text);
            link->silent = false;
            link->retry_ms = 0;
            publish(link->links);
        }
        end_first_call(link, &reply);
    }
    buffer_consume(&link->input, buffer_length(&link->input) - input.length);
    if (state == OLD_REPLY_GARBLED || (input.length && !first_call(link)))
        fail(link, "its reply is not that of memcached 1.6");
    else if (!input.length && link->input.capacity > BUFFER_KEPT_MAX)
        buffer_free(&link->input);
}

/* False if there was nothing to read. */
static bool receive(struct old_link *link)
{
    size_t most = MAX(READ_BYTES, MIN(buffer_length(&link->input), WORKER_RUN_WORK));
    char *room = buffer_reserve(&link->input, most);
    ssize_t count = room ? recv(link->watch.fd, room, most, 0) : -1;

    if (count > 0) {
        buffer_commit(&link->input, count);
        *link->links->worker->work += count;
        take_replies(link);
    } else if (!room || !count || (errno != EAGAIN && errno != EINTR)) {
        fail(link, count ? strerror(errno) : "it has closed the connection");
    }
    return count > 0;
}

static void on_ready(struct event_source *watch)
{
    struct old_link *link = (struct old_link *)watch;

    if (link->watch.fd < 0)
        return;
    receive(link);
    make_busy(link);
}

static void transmit(struct old_link *link)
{
    struct span bytes = buffer_span(&link->output);
    struct endpoint at = {server_of(link)->address, server_of(link)->port};
    struct error error;

    if (link->output.failed || link->calls.failed || link->keys.failed) {
        fail(link, "out of memory");
        return;
    }
    if (link->watch.fd < 0 && bytes.length && (link->watch.fd = tcp_connect(0, at, &error)) < 0)
        fail(link, error.text);
    if (link->watch.fd < 0)
        return;

    ssize_t sent = bytes.length ? send(link->watch.fd, bytes.data, bytes.length, MSG_NOSIGNAL) : 0;
    bool failed = sent < 0 && errno != EAGAIN && errno != EINTR;

    buffer_consume(&link->output, MAX(sent, 0));
    if (failed || worker_watch(link->links->worker, &link->watch,
                               buffer_length(&link->output) ? EPOLLIN | EPOLLOUT : EPOLLIN) < 0)
        fail(link, strerror(errno));
    else if (!buffer_length(&link->output) && link->output.capacity > BUFFER_KEPT_MAX)
        buffer_free(&link->output);
}

static void repay(struct old_link *link)
{
    if (link->owes_flush && enqueue(link, (struct old_call){.kind = CALL_FLUSH}, SPAN(""))) {
        old_put_flush(&link->output, link->binary, 0);
        old_link_end_call(link);
        link->owes_flush = false;
        link->repaying++;
    }
    while (buffer_length(&link->debt) && link->repaying < REPAYMENTS_MAX) {
        struct wire_reader reader = {.rest = buffer_span(&link->debt)};
        struct span key = wire_get_counted(&reader);
        size_t size = buffer_length(&link->debt) - reader.rest.length;

        if (!enqueue(link, (struct old_call){.kind = CALL_DELETE}, key))
            return;
        old_put_delete(&link->output, link->binary, key);
        old_link_end_call(link);
        link->repaying++;
        link->links->debt_bytes -= size;
        buffer_consume(&link->debt, size);
    }
    if (!buffer_length(&link->debt))
        buffer_free(&link->debt);
}

static int64_t deadline_of(const struct old_link *link)
{
    const struct old_call *call = first_call(link);

    return call ? call->asked.now_ms + link->links->tier->timeout_ms : INT64_MAX;
}

/* The answer may have been waiting for a worker that was kept from running. */
static void check_deadline(struct old_link *link)
{
    while (deadline_of(link) <= now_of(link))
        if ((link->watch.fd < 0 || !receive(link)) && first_call(link))
            fail(link, "no answer within the timeout");
}

/* A node that was frozen must not send the writes that it had in hand. Their block set may have
 * failed over, and they would replace what clients have written since. */
static int64_t tend(struct old_link *link, enum permit_verdict verdict)
{
    check_deadline(link);
    if (now_of(link) >= link->retry_ms && !link->silent)
        repay(link);
    else if (now_of(link) >= link->retry_ms && !first_call(link) &&
             enqueue(link, (struct old_call){.kind = CALL_PROBE}, SPAN("")))
        old_link_end_call(link);
    if (verdict == PERMIT_REFUSE && buffer_length(&link->output))
        fail(link, "this node has lost its lease");
    else if (verdict == PERMIT_WAIT)
        return now_of(link) + 1;
    else
        transmit(link);
    if (first_call(link))
        return deadline_of(link);
    return link->silent || link->owes ? MAX(link->retry_ms, now_of(link) + 1) : INT64_MAX;
}

int64_t old_links_tend(struct old_links *links)
{
    enum permit_verdict verdict =
        links->passing ? worker_check_permit(links->worker) : PERMIT_SERVE;
    int64_t due_ms = INT64_MAX;

    for (struct old_link *each = LIST_FIRST(&links->busy), *next; each; each = next) {
        int64_t own_ms = tend(each, verdict);

        next = LIST_NEXT(each, siblings);
        due_ms = MIN(due_ms, own_ms);
        if (own_ms == INT64_MAX) {
            LIST_REMOVE(each, siblings);
            each->busy = false;
        }
    }
    return due_ms;
}

bool old_links_open(struct old_links *links)
{
    links->each = calloc(2 * (size_t)links->tier->count, sizeof *links->each);
    for (uint32_t i = 0; links->each && i < 2 * links->tier->count; i++)
        links->each[i] = (struct old_link){.watch = {.ready = on_ready, .fd = -1},
                                           .links = links,
                                           .server = i / 2,
                                           .binary = i % 2};
    return links->each;
}

void old_links_close(struct old_links *links)
{
    for (struct old_link *each = links->each; each < links->each + 2 * links->tier->count; each++) {
        disconnect(each);
        buffer_free(&each->debt);
        each->owes = each->owes_flush = each->silent = each->busy = false;
    }
    LIST_INIT(&links->busy);
    links->debt_bytes = 0;
    publish(links);
}
