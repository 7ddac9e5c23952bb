/* The rules of steering: host moves under every order of events, and the owner's plan. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <stdlib.h>

#include "cacheagent/helper/frames.h"
#include "cacheagent/rules/host_move.h"

#define IN_FLIGHT_MAX 8
#define MOVES 3

/* One end, and what it does with one connection. */
struct move_end {
    enum host_move_state state;
    bool serves, has_socket, hung_up;
    size_t count; /* of the events that are on their way to it */
    enum host_move_event coming[IN_FLIGHT_MAX];
};

struct move_world {
    struct move_end ends[2];
    int moves_left;
    bool lost_after_commit;
};

static void send_to(struct move_end *end, enum host_move_event event)
{
    assert_true(end->count < IN_FLIGHT_MAX);
    end->coming[end->count++] = event;
}

static void happen(struct move_world *world, int side, enum host_move_event event)
{
    static const struct {
        enum host_move_action action;
        enum host_move_event heard;
    } frames[] = {
        {HOST_MOVE_DO_OFFER, HOST_MOVE_HEARD_OFFER},
        {HOST_MOVE_DO_ACCEPT, HOST_MOVE_HEARD_ACCEPT},
        {HOST_MOVE_DO_CUT, HOST_MOVE_HEARD_CONNECTION},
        {HOST_MOVE_DO_END, HOST_MOVE_HEARD_END},
        {HOST_MOVE_DO_SAY_READY, HOST_MOVE_HEARD_READY},
        {HOST_MOVE_DO_COMMIT, HOST_MOVE_HEARD_COMMIT},
        {HOST_MOVE_DO_TAKE_OVER, HOST_MOVE_HEARD_TAKEN},
        {HOST_MOVE_DO_ABORT, HOST_MOVE_HEARD_REFUSE},
    };
    struct move_end *end = &world->ends[side], *other = &world->ends[!side];
    enum host_move_action action = host_move_decide(&end->state, event);

    assert_int_not_equal(action, HOST_MOVE_OUT_OF_TURN);
    for (size_t i = 0; i < COUNT_OF(frames); i++)
        if (frames[i].action == action)
            send_to(other, frames[i].heard);
    if (action == HOST_MOVE_DO_CUT)
        end->serves = false;
    if (action == HOST_MOVE_DO_REBUILD)
        end->has_socket = true;
    if (action == HOST_MOVE_DO_RELEASE || action == HOST_MOVE_DO_DISCARD)
        end->has_socket = false;
    if (action == HOST_MOVE_DO_RESUME || action == HOST_MOVE_DO_ABORT ||
        action == HOST_MOVE_DO_TAKE_OVER) {
        assert_true(end->has_socket);
        end->serves = true;
    }
    end->hung_up |= event == HOST_MOVE_BROKEN;
    world->lost_after_commit |= event == HOST_MOVE_BROKEN && action == HOST_MOVE_DO_RELEASE;
}

/* False if that cannot happen now. */
static bool take_turn(struct move_world *world, int side, enum host_move_event event)
{
    struct move_end *end = &world->ends[side];
    bool cutting = end->state == HOST_MOVE_GATING || end->state == HOST_MOVE_CUT;

    if (end->hung_up)
        return false;
    if (end->count && end->coming[0] == event)
        memmove(end->coming, end->coming + 1, --end->count * sizeof event);
    else if (event == HOST_MOVE_ORDERED && end->serves && end->state == HOST_MOVE_IDLE &&
             world->moves_left)
        world->moves_left--;
    else if (!(event == HOST_MOVE_BROKEN || (event == HOST_MOVE_FAILED && cutting) ||
               (event == HOST_MOVE_SETTLED && end->state == HOST_MOVE_GATING) ||
               (event == HOST_MOVE_CARRIED && end->state == HOST_MOVE_CUT)))
        return false;
    happen(world, side, event);
    return true;
}

static void one_node_at_most_serves_a_connection_whatever_happens(void **state)
{
    static struct move_world stack[1024];
    size_t depth = 1, endings[3] = {0};

    (void)state;
    stack[0] = (struct move_world){{{.serves = true, .has_socket = true}}, .moves_left = MOVES};
    while (depth) {
        const struct move_world world = stack[--depth];
        const struct move_end *ends = world.ends;

        assert_false(ends[0].serves && ends[1].serves);
        if (ends[0].hung_up && ends[1].hung_up) {
            assert_true(ends[0].serves || ends[1].serves || world.lost_after_commit);
            assert_true(ends[0].has_socket == ends[0].serves &&
                        ends[1].has_socket == ends[1].serves);
            endings[ends[0].serves + 2 * ends[1].serves]++;
        }
        for (int side = 0; side < 2; side++) {
            for (enum host_move_event event = 0; event <= HOST_MOVE_BROKEN; event++) {
                assert_true(depth < COUNT_OF(stack));
                stack[depth] = world;
                depth += take_turn(&stack[depth], side, event);
            }
        }
    }
    assert_true(endings[0] && endings[1] && endings[2]);
}

#define HOSTS 12
#define HELPERS 3

/* The hosts are 1 to HOSTS, and helper N runs on host N + 1. */
static int place_of(const struct served_clients *table, uint32_t host)
{
    const struct served_client *found = host_table_find(table, host);

    return found ? found->helper : HOST_TABLE_OWNER;
}

static void check_own_hosts(const struct served_clients *table)
{
    for (size_t i = 0; i < table->count; i++)
        assert_int_equal(place_of(table, table->each[i].helper + 1), table->each[i].helper);
}

static void carry_out(struct served_clients *table, const struct host_order *order)
{
    static struct steering_step step;

    for (int steps = 0; host_table_plan(table, order, &step); steps++) {
        assert_true(steps <= HELPERS);
        assert_true(host_table_allows(table, &step));
        host_table_apply(table, order, &step);
        check_own_hosts(table);
        assert_int_equal(step.last, place_of(table, step.helper + 1) != step.helper);
    }
}

static void any_order_is_carried_out_and_a_helper_keeps_its_own_host(void **state)
{
    static struct served_clients table, before;
    unsigned seed = 1;

    (void)state;
    for (int round = 0; round < 20000; round++) {
        struct host_order order = {.to = rand_r(&seed) % (HELPERS + 1) - 1};
        struct client_prefix wanted[HOSTS], own = {prefix_of_address(order.to + 1), order.to + 1};
        bool named[HOSTS + 1] = {false};

        for (uint32_t host = 1; host <= HOSTS; host++) {
            if (!(named[host] = rand_r(&seed) % 4 == 0))
                continue;
            wanted[order.host_count] = (struct client_prefix){prefix_of_address(host), host};
            order.hosts[order.host_count++] = host;
        }
        if (order.to != HOST_TABLE_OWNER) {
            order.wanted = (struct client_list){wanted, order.host_count};
            order.own = (struct client_list){&own, order.host_count > 0};
        }
        before = table;
        carry_out(&table, &order);
        for (uint32_t host = HELPERS + 1; host <= HOSTS; host++)
            assert_int_equal(place_of(&table, host),
                             named[host] ? order.to : place_of(&before, host));
    }
    carry_out(&table, &(struct host_order){.to = HOST_TABLE_OWNER, .emptied = UINT32_MAX});
    assert_int_equal(table.count, 0);
}

static void a_damaged_list_of_hosts_is_refused_or_harmless(void **state)
{
    static struct steering_step sent = {.count = 2,
                                        .clients = {{{0x0a000001, 32}, 0x0a000001},
                                                    {{0x0b000000, 8}, 0x0a000001}}},
                                read;
    struct buffer frame = {0};
    struct error error;
    uint32_t connections;

    (void)state;
    frame_put_hosts(&frame, FRAME_OFFER, &sent, 7);

    struct span body = span_skip(buffer_span(&frame), FRAME_HEAD_BYTES);

    assert_int_equal(frame_read_hosts(body, &read, &connections, &error), 0);
    assert_int_equal(connections, 7);
    assert_memory_equal(read.clients, sent.clients, sizeof sent.clients);
    for (size_t at = 0; at < body.length; at++) {
        assert_int_equal(frame_read_hosts(span_of(body.data, at), &read, &connections, &error), -1);
        frame.data[FRAME_HEAD_BYTES + at] ^= -1;
        if (frame_read_hosts(body, &read, &connections, &error) == 0)
            for (size_t i = 0; i < read.count; i++)
                assert_in_range(read.clients[i].prefix.length, 1, 32);
        frame.data[FRAME_HEAD_BYTES + at] ^= -1;
    }
    buffer_free(&frame);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_node_at_most_serves_a_connection_whatever_happens),
        cmocka_unit_test(any_order_is_carried_out_and_a_helper_keeps_its_own_host),
        cmocka_unit_test(a_damaged_list_of_hosts_is_refused_or_harmless),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
