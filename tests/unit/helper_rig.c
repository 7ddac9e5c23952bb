#include "tests/unit/helper_rig.h"

#include <fcntl.h>
#include <poll.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "common/clock.h"
#include "common/quantity.h"
#include "common/wire.h"

/* Longer than any stall of a loaded machine. */
#define SILENCE_MS 60000

/* A thread that carries bytes between two sockets, late. */
struct rig_wire {
    pthread_t thread;
    int fds[2];
    struct buffer queues[2]; /* from each: when it is due (8 bytes), and counted bytes */
    _Atomic int64_t delay_ms;
    atomic_bool cut, over;
};

static void carry(struct rig_wire *wire, int from)
{
    struct buffer *queue = &wire->queues[from];
    char bytes[16 << 10];
    ssize_t count = recv(wire->fds[from], bytes, sizeof bytes, MSG_DONTWAIT);

    if (count > 0) {
        wire_put(queue, clock_now_ms() + wire->delay_ms, 8);
        wire_put_counted(queue, span_of(bytes, count));
    }
    while (buffer_length(queue)) {
        struct wire_reader reader = {.rest = buffer_span(queue)};
        int64_t due_ms = (int64_t)wire_get(&reader, 8);
        struct span due = wire_get_counted(&reader);

        if (due_ms > clock_now_ms())
            return;
        send(wire->fds[!from], due.data, due.length, MSG_NOSIGNAL);
        buffer_consume(queue, buffer_length(queue) - reader.rest.length);
    }
}

static void *run_wire(void *data)
{
    struct rig_wire *wire = data;

    while (!wire->over && !wire->cut) {
        struct pollfd both[2] = {{wire->fds[0], POLLIN, 0}, {wire->fds[1], POLLIN, 0}};

        poll(both, 2, 2);
        carry(wire, 0);
        carry(wire, 1);
        if ((both[0].revents | both[1].revents) & POLLHUP)
            usleep(1000);
    }
    return NULL;
}

void rig_delay(struct rig_node *helper, int64_t ms)
{
    helper->wire->delay_ms = ms;
}

void rig_cut(struct rig_node *helper, bool helpers_end)
{
    helper->wire->cut = true;
    pthread_join(helper->wire->thread, NULL);
    shutdown(helper->wire->fds[!helpers_end], SHUT_RDWR);
}

void rig_secure(const int fds[2], struct tls_socket sockets[2])
{
    static struct tls *tls;
    struct error error;

    if (!tls)
        tls = tls_new(&(struct keyring){.count = 1}, HELPER_LINK_PROTOCOL, &error);
    assert_non_null(tls);
    for (int i = 0; i < 2; i++) {
        sockets[i] = (struct tls_socket){fds[i], tls_session(tls, &error)};
        fcntl(fds[i], F_SETFL, O_NONBLOCK);
        assert_true(SSL_set_fd(sockets[i].session, fds[i]));
    }
    SSL_set_connect_state(sockets[0].session);
    SSL_set_accept_state(sockets[1].session);
    for (int done = 0; done < 2; usleep(100))
        done = (SSL_do_handshake(sockets[0].session) == 1) +
               (SSL_do_handshake(sockets[1].session) == 1);
}

static void open_node(struct rig_node *node, uint64_t memory)
{
    struct workers_settings settings = {.threads = 2,
                                        .memory = memory,
                                        .item_max = RIG_ITEM_MAX,
                                        .max_connections = 500,
                                        .buffer_memory = 128 * MIB,
                                        .io_uring = true};
    struct error error;

    signal(SIGPIPE, SIG_IGN);
    *node = (struct rig_node){.engine = builtin_open(&settings, &error),
                              .permit = {.until_ms = INT64_MAX, .wall_lead_max_ms = INT64_MAX}};
    assert_non_null(node->engine);
    node->engine->ops->set_lease(node->engine, &node->permit);
    node->set = node->engine->ops->open(node->engine, (struct endpoint){INADDR_LOOPBACK, 0},
                                        (uintptr_t)node, &error);
    assert_non_null(node->set);
    node->served = builtin_serve_set(node->set);
}

void rig_open_owner(struct rig_node *node, uint64_t memory)
{
    open_node(node, memory);
    worker_lock(node->served->worker);
    store_block_set_begin_copy(node->served->store_set, 1, 0);
    worker_unlock(node->served->worker);
    node->engine->ops->start(node->set);
}

static void add_wire(struct rig_node *node, int fds[2])
{
    int far[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, far), 0);
    node->wire = calloc(1, sizeof *node->wire);
    assert_non_null(node->wire);
    node->wire->fds[0] = fds[1];
    node->wire->fds[1] = far[0];
    fds[1] = far[1];
    assert_int_equal(pthread_create(&node->wire->thread, NULL, run_wire, node->wire), 0);
}

void rig_open_helper(struct rig_node *node, struct rig_node *owner, uint64_t memory, bool wired)
{
    struct engine_link_settings settings = {.silence_ms = SILENCE_MS, .broken_fd = -1};
    struct tls_socket sockets[2];
    struct error error;
    int fds[2];

    open_node(node, memory);
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, fds), 0);
    if (wired)
        add_wire(node, fds);
    rig_secure(fds, sockets);
    node->link = builtin_helper_ops.help(node->set, sockets[0], &settings, &error);
    node->owners_link = builtin_helper_ops.lend(owner->set, sockets[1], &settings, &error);
    assert_true(node->link && node->owners_link);
    node->engine->ops->start(node->set);
}

void rig_close(struct rig_node *node)
{
    if (!node->engine)
        return;
    node->engine->ops->drop(node->set);
    node->engine->ops->close(node->engine);
    if (node->wire) {
        node->wire->over = true;
        if (!node->wire->cut)
            pthread_join(node->wire->thread, NULL);
        for (int i = 0; i < 2; i++) {
            close(node->wire->fds[i]);
            buffer_free(&node->wire->queues[i]);
        }
        free(node->wire);
    }
    *node = (struct rig_node){0};
}

uint64_t rig_figure(struct engine_link *link, enum link_figure figure)
{
    uint64_t figures[LINK_FIGURE_COUNT];

    builtin_helper_ops.report(link, figures);
    return figures[figure];
}
