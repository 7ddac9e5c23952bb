/* When a cut gives up waiting for handshakes, in a network namespace of the test's own. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cacheagent/handover/handshakes.h"
#include "common/tcp.h"

#define SERVER ((struct endpoint){INADDR_LOOPBACK, 11211})
#define BEGAN_US 7000000
#define LIMIT_US 50000
#define COUNTS 20
#define DEFER_S 600

struct handshakes_rig {
    struct event_base *base;
    struct interface loopback;
    struct mnl_socket *diag;
    struct handshakes *handshakes;
    int listener, client;
    struct handshakes_wait wait;
    uint64_t resets;
};

static int enter_namespace(void **state)
{
    struct ifreq up = {.ifr_name = "lo", .ifr_flags = IFF_UP};

    (void)state;
    assert_true(unshare(CLONE_NEWNET) == 0 || unshare(CLONE_NEWUSER | CLONE_NEWNET) == 0);

    int fd = socket(AF_INET, SOCK_DGRAM, 0);

    assert_int_equal(ioctl(fd, SIOCSIFFLAGS, &up), 0);
    return close(fd);
}

/* The listener defers the handshake's end until data comes. With no injector, nothing hastens it.
 */
static int begin_handshake(void **state)
{
    static struct handshakes_rig rig;
    struct sockaddr_in at = endpoint_sockaddr(SERVER);
    struct error error;

    rig = (struct handshakes_rig){.base = event_base_new(),
                                  .loopback = {.name = "lo", .index = if_nametoindex("lo")},
                                  .diag = netlink_open(NETLINK_SOCK_DIAG, 0, &error),
                                  .listener = socket(AF_INET, SOCK_STREAM, 0),
                                  .client = socket(AF_INET, SOCK_STREAM, 0),
                                  .wait.began_us = BEGAN_US};
    rig.handshakes = handshakes_open(rig.base, &rig.loopback, -1, rig.diag, &error);
    assert_non_null(rig.handshakes);
    tcp_set_option(rig.listener, SOL_SOCKET, SO_REUSEADDR, 1);
    tcp_set_option(rig.listener, IPPROTO_TCP, TCP_DEFER_ACCEPT, DEFER_S);
    assert_int_equal(bind(rig.listener, (struct sockaddr *)&at, sizeof at), 0);
    assert_int_equal(listen(rig.listener, 8), 0);
    assert_int_equal(connect(rig.client, (struct sockaddr *)&at, sizeof at), 0);
    *state = &rig;
    return 0;
}

static int tear_down(void **state)
{
    struct handshakes_rig *rig = *state;

    close(rig->listener);
    close(rig->client);
    handshakes_close(rig->handshakes);
    mnl_socket_close(rig->diag);
    event_base_free(rig->base);
    return 0;
}

static int settle(struct handshakes_rig *rig, int64_t waited_us)
{
    return handshakes_settle(rig->handshakes, &rig->wait, SERVER, client_list_everyone(),
                             BEGAN_US + waited_us, &rig->resets, &(struct error){""});
}

static void counts_alone_give_nothing_up(void **state)
{
    struct handshakes_rig *rig = *state;

    for (int i = 0; i < 2 * COUNTS; i++)
        assert_int_equal(settle(rig, LIMIT_US - 1), 0);
    assert_int_equal(rig->resets, 0);
    assert_int_equal(settle(rig, LIMIT_US), 1);
    assert_int_equal(rig->resets, 1);
}

static void time_alone_gives_nothing_up(void **state)
{
    struct handshakes_rig *rig = *state;

    rig->resets = 3;
    for (int i = 1; i < COUNTS; i++)
        assert_int_equal(settle(rig, (int64_t)100 * LIMIT_US), 0);
    assert_int_equal(settle(rig, (int64_t)100 * LIMIT_US), 1);
    assert_int_equal(rig->resets, 4);
}

static void the_wait_ends_with_the_last_handshake(void **state)
{
    struct handshakes_rig *rig = *state;

    assert_int_equal(settle(rig, 0), 0);
    assert_int_equal(write(rig->client, "", 1), 1);
    assert_int_equal(close(accept(rig->listener, NULL, NULL)), 0);
    assert_int_equal(settle(rig, 0), 1);
    assert_int_equal(rig->resets, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(counts_alone_give_nothing_up, begin_handshake, tear_down),
        cmocka_unit_test_setup_teardown(time_alone_gives_nothing_up, begin_handshake, tear_down),
        cmocka_unit_test_setup_teardown(the_wait_ends_with_the_last_handshake, begin_handshake,
                                        tear_down),
    };

    return cmocka_run_group_tests(tests, enter_namespace, NULL);
}
