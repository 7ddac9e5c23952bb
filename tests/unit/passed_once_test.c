/*
 * A request that was passed on, to an old server or to a helper's owner, and whose connection is to
 * be carried before the reply comes. One with a side effect must be waited for, and never repeated.
 * The test itself is the old server, so it decides when each reply comes.
 */
#include <arpa/inet.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/previous/old_protocol.h"
#include "cacheagent/engine/builtin/previous/switcher.h"
#include "cacheagent/engine/builtin/serve/connection.h"
#include "common/quantity.h"
#include "tests/unit/helper_rig.h"
#include "tests/unit/loopback.h"

#define ALARM_S 120
#define LONG_VALUE 700000

struct passing_rig {
    struct rig_node node;
    struct previous_server server;
    struct previous_tier tier;
    int client, old;
};

static int listen_on_loopback(uint16_t *port)
{
    struct sockaddr_in at = {AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int fd = socket(AF_INET, SOCK_STREAM, 0);

    assert_int_equal(bind(fd, (struct sockaddr *)&at, sizeof at), 0);
    assert_int_equal(listen(fd, 1), 0);
    assert_int_equal(getsockname(fd, (struct sockaddr *)&at, &(socklen_t){sizeof at}), 0);
    *port = ntohs(at.sin_port);
    return fd;
}

/* One get is passed on and answered, so that the link to the old server is there. */
static void open_in_through(struct passing_rig *rig)
{
    struct key_mapping_settings hash = {CLIENT_HASH_NAL};
    struct error error;

    *rig = (struct passing_rig){.server.address = INADDR_LOOPBACK};

    int listener = listen_on_loopback(&rig->server.port);
    struct key_server listed = {.at = {INADDR_LOOPBACK, rig->server.port}};

    rig->tier = (struct previous_tier){
        &rig->server, 1, key_mapping_of_servers(&hash, &listed, 1, &error), INT32_MAX};
    assert_non_null(rig->tier.mapping);
    rig_open_owner(&rig->node, 64 * MIB);

    const struct engine_ops *ops = rig->node.engine->ops;

    ops->stop(rig->node.set);
    assert_int_equal(ops->previous->begin(rig->node.engine, &rig->tier, &error), 0);
    ops->previous->take(rig->node.engine, SWITCH_THROUGH, 0);
    ops->start(rig->node.set);
    rig->client = loopback_connect(rig->node.set, 0);
    loopback_say(rig->client, "get first\r\n");
    rig->old = TEMP_FAILURE_RETRY(accept(listener, NULL, NULL));
    close(listener);
    loopback_hear(rig->old, "get first\r\nmn\r\n");
    loopback_say(rig->old, "END\r\nMN\r\n");
    loopback_hear(rig->client, "END\r\n");
}

/* The old server's next request must be the client's next, and so no repeated one. */
static void check_and_close(struct passing_rig *rig)
{
    loopback_say(rig->client, "get last\r\n");
    loopback_hear(rig->old, "get last\r\nmn\r\n");
    close(rig->client);
    rig_close(&rig->node);
    close(rig->old);
    key_mapping_free(rig->tier.mapping);
}

/* Tries to give up the plan of the block set's only connection, as a cut does. */
static bool keeps_plan(struct serve_block_set *set)
{
    worker_lock(set->worker);

    struct connection *connection = TAILQ_FIRST(&set->connections);

    set->relay->give_up(connection, false);

    bool kept = connection->plan;

    worker_unlock(set->worker);
    return kept;
}

static void a_cut_waits_for_a_read_with_a_side_effect(void **state)
{
    static const char *const exchanges[][2] = {
        {"mg key v\r\n", "VA 1 X W\r\nx\r\n"},
        {"mg key h\r\n", "HD h0\r\n"},
        {"mg key N30\r\n", "HD W\r\n"},
        {"gat -1 key\r\n", "VALUE key 0 1\r\nx\r\nEND\r\n"},
    };
    struct passing_rig rig;

    (void)state;
    open_in_through(&rig);
    for (size_t i = 0; i < sizeof exchanges / sizeof *exchanges; i++) {
        loopback_say(rig.client, exchanges[i][0]);
        loopback_hear(rig.old, exchanges[i][0]);
        loopback_hear(rig.old, "mn\r\n");
        rig.node.engine->ops->stop(rig.node.set);
        assert_true(keeps_plan(rig.node.served));
        loopback_say(rig.old, exchanges[i][1]);
        loopback_say(rig.old, "MN\r\n");
        while (!builtin_settle_switch(rig.node.served))
            usleep(1000);
        rig.node.engine->ops->start(rig.node.set);
        loopback_hear(rig.client, exchanges[i][1]);
    }
    check_and_close(&rig);
}

static void a_cut_does_not_wait_for_a_plain_get(void **state)
{
    struct passing_rig rig;

    (void)state;
    open_in_through(&rig);
    loopback_say(rig.client, "get key\r\n");
    loopback_hear(rig.old, "get key\r\nmn\r\n");
    rig.node.engine->ops->stop(rig.node.set);
    assert_false(keeps_plan(rig.node.served));
    rig.node.engine->ops->start(rig.node.set);
    loopback_hear(rig.old, "get key\r\nmn\r\n");
    loopback_say(rig.old, "END\r\nMN\r\nEND\r\nMN\r\n");
    loopback_hear(rig.client, "END\r\n");
    check_and_close(&rig);
}

/* Together the two replies are more than a plan keeps of reads that it can repeat. */
static void long_replies_to_meta_gets_are_not_asked_for_again(void **state)
{
    static char value[LONG_VALUE + 1];
    const char *head = "VA " CONFIG_TEXT_OF(LONG_VALUE) " X W\r\n";
    struct passing_rig rig;

    (void)state;
    memset(value, 'v', LONG_VALUE);
    open_in_through(&rig);
    loopback_say(rig.client, "mg one v\r\nmg two v\r\n");
    loopback_hear(rig.old, "mg one v\r\nmn\r\nmg two v\r\nmn\r\n");
    for (int i = 0; i < 2; i++) {
        loopback_say(rig.old, head);
        loopback_say(rig.old, value);
        loopback_say(rig.old, "\r\nMN\r\n");
    }
    for (int i = 0; i < 2; i++) {
        loopback_hear(rig.client, head);
        for (int heard = 0; heard < LONG_VALUE; heard += 1000)
            loopback_hear(rig.client, value + LONG_VALUE - 1000);
        loopback_hear(rig.client, "\r\n");
    }
    check_and_close(&rig);
}

static unsigned marks_of(const char *reply)
{
    struct item item;

    assert_true(old_read_fetched(span_of_string(reply), 0, &item));
    return item.marks;
}

static void a_repeated_fetch_leaves_a_stale_item_to_be_won(void **state)
{
    (void)state;
    assert_int_equal(marks_of("VA 1 f0 t-1 X W\r\nx\r\n"), ITEM_STALE);
    assert_int_equal(marks_of("VA 1 f0 t-1 Z X\r\nx\r\n"), ITEM_STALE);
    assert_int_equal(marks_of("VA 0 f0 t30 Z\r\n\r\n"), ITEM_TOKEN_SENT);
}

static bool has_plan(struct serve_block_set *set)
{
    worker_lock(set->worker);

    bool planned = TAILQ_FIRST(&set->connections) && TAILQ_FIRST(&set->connections)->plan;

    worker_unlock(set->worker);
    return planned;
}

/* The owner cannot answer while the test holds its lock. */
static void a_helper_waits_for_a_meta_get_too(void **state)
{
    struct rig_node owner, helper;

    (void)state;
    rig_open_owner(&owner, 64 * MIB);
    rig_open_helper(&helper, &owner, 64 * MIB, false);

    int writer = loopback_connect(owner.set, 0), client = loopback_connect(helper.set, 0);

    loopback_say(writer, "ms key 1\r\nx\r\nmd key I\r\n");
    loopback_hear(writer, "HD\r\nHD\r\n");
    worker_lock(owner.served->worker);
    loopback_say(client, "mg key v\r\n");
    while (!has_plan(helper.served))
        usleep(1000);

    bool kept = keeps_plan(helper.served);

    worker_unlock(owner.served->worker);
    assert_true(kept);
    loopback_hear(client, "VA 1 X W\r\nx\r\n");
    close(writer);
    close(client);
    rig_close(&helper);
    rig_close(&owner);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cut_waits_for_a_read_with_a_side_effect),
        cmocka_unit_test(a_cut_does_not_wait_for_a_plain_get),
        cmocka_unit_test(long_replies_to_meta_gets_are_not_asked_for_again),
        cmocka_unit_test(a_repeated_fetch_leaves_a_stale_item_to_be_won),
        cmocka_unit_test(a_helper_waits_for_a_meta_get_too),
    };

    alarm(ALARM_S);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
