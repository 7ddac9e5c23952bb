/*
 * Random conversations in all three protocols go through helpers, and to a server that has none.
 * Every byte of the replies must be the same, CAS tokens too. NAL_SEED chooses other conversations,
 * and NAL_CONVERSATIONS more of them.
 */
#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/serve/parking.h"
#include "common/quantity.h"
#include "common/tcp.h"
#include "common/wire.h"
#include "tests/unit/helper_rig.h"
#include "tests/unit/loopback.h"

#define HOT_KEYS 6
#define COLD_KEYS 3000

static struct rig_node direct, owner, helpers[2];
static uint64_t random_state;
static bool asks_if_fetched; /* only one helper's clients can know that in time */

static unsigned below(unsigned limit)
{
    random_state = random_state * 6364136223846793005U + 1442695040888963407U;
    return (random_state >> 33) % limit;
}

#define ONE_OF(...) one_of((const char *const[]){__VA_ARGS__, NULL})

static const char *one_of(const char *const *texts)
{
    unsigned count = 1;

    while (texts[count])
        count++;
    return texts[below(count)];
}

static const char *any_key(void)
{
    static char key[ITEM_KEY_MAX + 2];

    if (below(400) == 0)
        snprintf(key, sizeof key, "%0*d", ITEM_KEY_MAX + (int)below(2), 7);
    else
        snprintf(key, sizeof key, "k%u", below(4) ? below(HOT_KEYS) : below(COLD_KEYS));
    return key;
}

static size_t any_length(void)
{
    if (below(25))
        return below(12);
    return below(8) ? below(20000) : RIG_ITEM_MAX - 1 + below(3);
}

/* A value that a server takes for requests, after a line that it refuses, holds some. */
static void put_value(struct buffer *out, size_t length)
{
    const char *pattern = ONE_OF("12", "7", "get k1\r\n", "x");

    for (size_t i = 0; i < length; i++)
        wire_put(out, pattern[i % strlen(pattern)], 1);
}

static void put_retrieval(struct buffer *out)
{
    unsigned count = below(2) ? 1 : below(200) ? below(12) : 5000;

    buffer_printf(out, "%s",
                  ONE_OF("get", "get", "get", "gets", "gets", " get ", "gat 0", "gats 9000"));
    for (unsigned i = 0; i < count; i++) {
        if (count > 100 && below(100))
            buffer_printf(out, " absent%u", below(3));
        else
            buffer_printf(out, "%s%s", below(20) ? " " : "  ", any_key());
    }
    buffer_printf(out, "%s", ONE_OF("\r\n", "\r\n", "\r\n", "\r\n", "\n", " \r\n"));
}

static void put_store(struct buffer *out)
{
    size_t length = any_length();
    const char *name =
        ONE_OF("set", "set", "set", "add", "replace", "append", "prepend", "cas", "ms");

    buffer_printf(out, "%s %s ", name, any_key());
    if (!strcmp(name, "ms")) {
        buffer_printf(out, "%zu %s", length,
                      ONE_OF("", "q", "c k", "MA", "F7 T9000", "I C3", "z", "E99"));
    } else {
        buffer_printf(out, "%u %s %zu", below(3), ONE_OF("0", "0", "0", "9000", "-1"), length);
        if (!strcmp(name, "cas"))
            buffer_printf(out, " %u", below(50));
        buffer_printf(out, "%s", below(30) ? ONE_OF("", "", " noreply") : " too many");
    }
    buffer_printf(out, "\r\n");
    put_value(out, length + (below(40) == 0));
    buffer_printf(out, "\r\n");
}

static void put_text(struct buffer *out)
{
    unsigned kind = below(100);

    if (kind < 50) {
        put_retrieval(out);
    } else if (kind < 72) {
        buffer_printf(out, "mg %s ", any_key());
        buffer_printf(out, "%s\r\n",
                      below(5) ? ONE_OF("v", "v c f s k", "q v Oab", "", "s l", "v v")
                               : ONE_OF("v N9000", "T9000 v", "u v", "v C1 c", "b v", "z",
                                        asks_if_fetched ? "h" : "f"));
    } else if (kind < 86) {
        put_store(out);
    } else if (kind < 95) {
        static const char *const forms[][2] = {
            {"delete", ""},     {"delete", " noreply"}, {"incr", " 1"}, {"decr", " 2 noreply"},
            {"touch", " 9000"}, {"touch", " -1"},       {"md", " I"},   {"md", " q"},
            {"md", " x"},       {"ma", " N0 v"}};
        const char *const *form = forms[below(COUNT_OF(forms))];

        buffer_printf(out, "%s %s%s\r\n", form[0], any_key(), form[1]);
    } else {
        buffer_printf(out, "%s\r\n",
                      below(30) ? ONE_OF("mn", "mn", "version", "", "get", "nonsense", "ms k1 x")
                                : ONE_OF("flush_all", "flush_all noreply", "flush_all 90000"));
    }
}

static void put_packet(struct buffer *out)
{
    /* Each is an opcode, the length of its extras, and whether it has a key and a value. */
    static const uint8_t shapes[][4] = {
        {0x00, 0, 1, 0}, {0x09, 0, 1, 0}, {0x0c, 0, 1, 0}, {0x0d, 0, 1, 0},
        {0x0a, 0, 0, 0}, {0x01, 8, 1, 1}, {0x11, 8, 1, 1}, {0x02, 8, 1, 1},
        {0x0e, 0, 1, 1}, {0x04, 0, 1, 0}, {0x14, 0, 1, 0}, {0x05, 20, 1, 0},
        {0x1c, 4, 1, 0}, {0x1d, 4, 1, 0}, {0x0b, 0, 0, 0}, {0x77, 0, 1, 1}};
    const uint8_t *shape = shapes[below(below(3) ? 5 : COUNT_OF(shapes))];
    struct span key = span_of_string(shape[2] ? any_key() : "");
    size_t length = shape[3] ? any_length() : 0;

    key.length = MIN(key.length, ITEM_KEY_MAX);
    wire_put(out, 0x80, 1);
    wire_put(out, shape[0], 1);
    wire_put(out, key.length, 2);
    wire_put(out, (uint32_t)shape[1] << 24, 4);
    wire_put(out, shape[1] + key.length + length, 4);
    wire_put(out, below(1000), 4);
    wire_put(out, 0, 8);
    for (int i = 0; i < shape[1]; i++)
        wire_put(out, 0, 1);
    buffer_append(out, key);
    put_value(out, length);
}

/* Carries the connection to another node as steering does, but that its socket stays the same. */
static void carry(struct rig_node *from, struct rig_node *to)
{
    const struct engine_connection_ops *ops = from->engine->ops->connections;
    struct error error;

    while (!parking_park(from->served, client_list_everyone()))
        usleep(100);
    for (struct connection *each = TAILQ_FIRST(&from->served->parked); each;
         each = TAILQ_NEXT(each, waiting)) {
        struct buffer session = {0};
        struct connection_state state = ops->save((struct engine_connection *)each, &session);

        state.parked = true;
        assert_int_equal(ops->adopt(to->set, each->watch.fd, &state, &error), 0);
        each->watch.fd = -1;
        buffer_free(&session);
    }
    parking_close(from->served);
    parking_resume(to->served);
}

static struct rig_node *any_node(void)
{
    return below(5) ? &helpers[below(2)] : &owner;
}

/* Sends the requests in random parts, and takes the replies until the server closes. */
static struct buffer converse(struct rig_node *node, struct span requests, bool carries)
{
    int fd = loopback_connect(node->set, 0);
    size_t part_max = below(3) || requests.length > 4000 ? 100000 : 40;
    struct buffer replies = {0};

    tcp_set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    for (;;) {
        struct pollfd ready = {fd, POLLIN | (requests.length ? POLLOUT : 0), 0};
        size_t part = 1 + below(carries ? MIN(part_max, requests.length + 1) : part_max);

        assert_true(TEMP_FAILURE_RETRY(poll(&ready, 1, 60000)) > 0);
        if (ready.revents & POLLOUT) {
            ssize_t sent = send(fd, requests.data, MIN(part, requests.length), MSG_DONTWAIT);

            requests = span_skip(requests, MAX(sent, 0));
            if (!requests.length)
                shutdown(fd, SHUT_WR);
            sched_yield();
        }

        struct rig_node *next = carries && below(3) == 0 ? any_node() : node;

        if (next != node)
            carry(node, next);
        node = next;

        ssize_t count = recv(fd, buffer_reserve(&replies, 1 << 16), 1 << 16, MSG_DONTWAIT);

        if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR))
            break;
        buffer_commit(&replies, MAX(count, 0));
    }
    close(fd);
    return replies;
}

static void compare(struct rig_node *node, bool carries)
{
    struct buffer requests = {0};
    bool binary = below(4) == 0;

    for (unsigned i = 1 + below(60); i; i--)
        (binary ? put_packet : put_text)(&requests);

    /* How the bytes are cut depends on timing, which must not change the next conversation. */
    uint64_t next_state = random_state;
    struct buffer expected = converse(&direct, buffer_span(&requests), false);
    struct buffer got = converse(node, buffer_span(&requests), carries);
    size_t same = 0;

    random_state = next_state;
    while (same < MIN(expected.end, got.end) && expected.data[same] == got.data[same])
        same++;
    if (same < MAX(expected.end, got.end)) {
        size_t from = same - MIN(same, 100);

        fail_msg("the replies differ at byte %zu\nexpected: %.*s\ngot: %.*s\nrequests: %.*s", same,
                 (int)MIN(expected.end - from, 200), expected.data + from,
                 (int)MIN(got.end - from, 200), got.data + from, (int)MIN(requests.end, 300),
                 requests.data);
    }
    buffer_free(&requests);
    buffer_free(&expected);
    buffer_free(&got);
}

static unsigned long setting(const char *name, unsigned long fallback)
{
    const char *text = getenv(name);

    return text ? strtoul(text, NULL, 10) : fallback;
}

static int set_up(void **state)
{
    (void)state;
    random_state = random_state * 31 + setting("NAL_SEED", 1);
    rig_open_owner(&direct, 256 * MIB);
    rig_open_owner(&owner, 256 * MIB);
    for (size_t i = 0; i < COUNT_OF(helpers); i++)
        rig_open_helper(&helpers[i], &owner, 64 * MIB, false);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(helpers); i++)
        rig_close(&helpers[i]);
    rig_close(&owner);
    rig_close(&direct);
    return 0;
}

static void run(bool one_helper, bool carries)
{
    struct error error;

    asks_if_fetched = one_helper;
    for (unsigned long i = setting("NAL_CONVERSATIONS", 250); i; i--)
        compare(one_helper ? &helpers[0] : any_node(), carries);
    assert_int_equal(builtin_helper_ops.check(helpers[0].link, &error), 0);
    assert_true(rig_figure(helpers[0].link, LINK_ANSWERED) > 300);
    assert_true(rig_figure(helpers[0].link, LINK_PASSED) > 300);
    assert_true(rig_figure(helpers[0].link, LINK_INVALIDATIONS) > 30);
}

static void a_helper_answers_as_its_owner_would(void **state)
{
    (void)state;
    run(true, false);
}

static void each_node_sees_the_writes_of_the_others(void **state)
{
    (void)state;
    run(false, false);
}

static void a_connection_can_be_carried_at_any_byte(void **state)
{
    (void)state;
    run(false, true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_helper_answers_as_its_owner_would, set_up, tear_down),
        cmocka_unit_test_setup_teardown(each_node_sees_the_writes_of_the_others, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_connection_can_be_carried_at_any_byte, set_up, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
