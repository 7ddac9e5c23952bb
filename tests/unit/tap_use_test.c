/* When the relay's packet socket is bound, which costs every packet of the node. The test runs in a
 * network namespace of its own. */
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "cacheagent/reach/base/relay.h"
#include "common/clock.h"

#define ADDRESS 0x0ac80001
#define OTHER_ADDRESS 0x0ac80002
#define WAIT_MS 20000

struct rig {
    struct interface interface;
    struct reach_settings settings;
    struct relay *relay;
};

static int bound_taps(void)
{
    FILE *file = fopen("/proc/net/packet", "re");
    char line[256];
    int count = 0;

    assert_non_null(file);
    while (fgets(line, sizeof line, file))
        count += strstr(line, " 0003 ") != NULL; /* ETH_P_ALL */
    fclose(file);
    return count;
}

static void open_rig(struct rig *rig, int64_t forward_idle_ms)
{
    static const struct relay_handlers handlers = {0};
    struct error error;

    *rig = (struct rig){.interface = {.name = "lo", .index = if_nametoindex("lo")},
                        .settings = {.base = event_base_new(), .interface = &rig->interface}};
    rig->relay = relay_open(&rig->settings, forward_idle_ms, &handlers, NULL, &error);
    assert_non_null(rig->relay);
    assert_int_equal(bound_taps(), 0);
}

static void hold(struct rig *rig, uint32_t address)
{
    assert_int_equal(relay_hold_openings(rig->relay, address, &(struct error){0}), 0);
    assert_int_equal(bound_taps(), 1);
    relay_hold_all(rig->relay, address);
}

/* The drain clears the socket's error for a link that is down, so the turn waits for the timer.
 * That is set again only if the tap stays. */
static void assert_tap_outlasts_the_timer(struct rig *rig)
{
    relay_drain(rig->relay);
    event_base_loop(rig->settings.base, EVLOOP_ONCE);
    assert_int_equal(event_base_get_num_events(rig->settings.base, EVENT_BASE_COUNT_ADDED), 2);
    assert_int_equal(bound_taps(), 1);
}

static void await_release(struct rig *rig)
{
    for (int64_t end_ms = clock_now_ms() + WAIT_MS; bound_taps();) {
        assert_true(clock_now_ms() < end_ms);
        event_base_loopexit(rig->settings.base, &(struct timeval){.tv_usec = 5000});
        event_base_dispatch(rig->settings.base);
    }
}

static void close_rig(struct rig *rig)
{
    relay_close(rig->relay);
    event_base_free(rig->settings.base);
}

static void idle_forwarding_ends_but_a_hold_does_not(void **state)
{
    struct rig rig;

    (void)state;
    open_rig(&rig, 1);
    hold(&rig, ADDRESS);
    hold(&rig, OTHER_ADDRESS);
    relay_forward(rig.relay, ADDRESS, (struct station){0});
    assert_tap_outlasts_the_timer(&rig);
    relay_take_back(rig.relay, OTHER_ADDRESS);
    await_release(&rig);
    hold(&rig, ADDRESS);
    close_rig(&rig);
}

static void forwarding_without_a_limit_goes_on(void **state)
{
    struct rig rig;

    (void)state;
    open_rig(&rig, 0);
    hold(&rig, ADDRESS);
    relay_forward(rig.relay, ADDRESS, (struct station){0});
    assert_tap_outlasts_the_timer(&rig);
    close_rig(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(idle_forwarding_ends_but_a_hold_does_not),
        cmocka_unit_test(forwarding_without_a_limit_goes_on),
    };

    if (unshare(CLONE_NEWNET) < 0 && unshare(CLONE_NEWUSER | CLONE_NEWNET) < 0) {
        perror("make a network namespace");
        return 1;
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
