/*
 * The rules of a warm switch, under random schedules of one key, one old server and two nodes. The
 * nodes take views at their own pace; the block set moves, fails over and evicts; links break; all
 * state is lost; and clients of the old tier write whenever the manual lets them. No read may find
 * a value that is older than a write that was answered, and each broken rule must lead to such a
 * read.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "cacheagent/rules/switch.h"

#define SCHEDULES 20000
#define SCHEDULES_TO_CATCH 400000
#define EVENTS 400
#define CLIENTS 3
#define CALLS_MAX 16
#define ABSENT 0
#define NOBODY (-1)

enum broken_rule {
    BROKEN_NONE,
    BROKEN_WARM_DELETE,
    BROKEN_CLOSING_DELETE,
    BROKEN_CLOSING_FETCH,
    BROKEN_WARM_DOUBT,
    BROKEN_THROUGH_DOUBT,
    BROKEN_EMPTYING,
    BROKEN_LATE_FETCH,
    BROKEN_RECORD,
    BROKEN_WAITING,
    BROKEN_COUNT,
};

struct model_view {
    unsigned version;
    enum switch_step step;
    bool debts[2], orphaned;
};

struct model_call {
    enum switch_route kind;
    enum switch_request request;
    int client;
    struct switch_moment asked;
    unsigned found, written;
};

struct model_node {
    struct model_view view;
    uint32_t round;
    uint64_t incarnation;
    struct model_call calls[CALLS_MAX];
    size_t call_count, served; /* the old server has served the first ones */
    bool owes;
    unsigned repaying;
    struct switch_debt debt;
};

struct model_client {
    bool busy, failed, passed;
    enum switch_request request;
    uint32_t round;
    unsigned unanswered, floor, began; /* the last is the number of a delete in SWITCH_THROUGH */
};

/* A value is the number of the write that made it. */
struct switch_model {
    enum broken_rule broken;
    unsigned short random[3];
    unsigned writes, floor, old, held;
    int owner;
    bool stale, may_be_old;
    struct model_node nodes[2];
    struct model_client clients[CLIENTS];
    struct model_view view;
    unsigned step_version, debt_versions[2];
    uint64_t serials[2];
};

static unsigned below(struct switch_model *model, unsigned limit)
{
    return (unsigned)(nrand48(model->random) >> 8) % limit;
}

static void see(struct switch_model *model, unsigned value, unsigned floor)
{
    model->stale |= value != ABSENT && value < floor;
}

static void answer_write(struct switch_model *model, unsigned value)
{
    model->floor = value > model->floor ? value : model->floor;
}

static bool owed(const struct model_node *node)
{
    return node->owes || node->repaying;
}

static bool in_doubt(const struct model_view *view)
{
    return view->debts[0] || view->debts[1] || view->orphaned;
}

static bool has_spread(const struct switch_model *model, unsigned version)
{
    return model->nodes[0].view.version >= version && model->nodes[1].view.version >= version;
}

static struct switch_conduct conduct_of(const struct model_node *node)
{
    return switch_conduct_in(node->view.step, in_doubt(&node->view));
}

static unsigned route_of(const struct switch_model *model, enum switch_request request)
{
    const struct model_node *node = &model->nodes[model->owner];
    enum switch_step step = conduct_of(node).step;
    bool blind =
        model->broken == (step == SWITCH_THROUGH ? BROKEN_THROUGH_DOUBT : BROKEN_WARM_DOUBT);

    if (step == SWITCH_CLOSING && model->broken == BROKEN_CLOSING_DELETE)
        step = SWITCH_DONE;
    if (step == SWITCH_CLOSING && model->broken == BROKEN_CLOSING_FETCH)
        step = SWITCH_WARM;

    unsigned route = switch_route(step, request, model->held,
                                  !blind && (conduct_of(node).in_doubt || owed(node)));

    return step == SWITCH_WARM && model->broken == BROKEN_WARM_DELETE ? route & ~ROUTE_DELETE
                                                                      : route;
}

static struct switch_moment moment_of(const struct model_node *node)
{
    return (struct switch_moment){.round = node->round, .flush_ms = INT64_MAX};
}

static void begin_request(struct switch_model *model, int number)
{
    struct model_node *node = &model->nodes[model->owner];
    struct model_client *client = &model->clients[number];
    enum switch_request request = below(model, 2) ? SWITCH_READS : below(model, 4);
    unsigned route = route_of(model, request);

    if (node->call_count + 2 > CALLS_MAX)
        return;
    *client = (struct model_client){true,        false, route & ROUTE_PASS, request,
                                    node->round, 0,     model->floor,       0};
    client->began = ++model->writes;
    for (unsigned kind = ROUTE_FETCH; kind <= ROUTE_PASS; kind *= 2) {
        if (route & kind) {
            node->calls[node->call_count++] =
                (struct model_call){kind, request, number, moment_of(node), 0, 0};
            client->unanswered++;
        }
    }
}

static void end_request(struct switch_model *model, struct model_client *client)
{
    const struct model_node *node = &model->nodes[model->owner];

    if (client->failed && model->broken != BROKEN_RECORD &&
        !switch_may_answer(1, owed(node), node->debt.recorded))
        return;
    client->busy = false;
    if (client->passed || client->round != node->round)
        return;
    if (client->request == SWITCH_READS || client->request == SWITCH_CHANGES)
        see(model, model->held, client->floor);
    if (client->request == SWITCH_READS)
        return;
    answer_write(model, conduct_of(node).step == SWITCH_THROUGH ? client->began : ++model->writes);
    model->held = client->request == SWITCH_DISCARDS ? ABSENT : model->writes;
}

static void serve_call(struct switch_model *model, struct model_node *node)
{
    struct model_call *call = &node->calls[node->served++];

    call->found = model->old;
    if (call->kind == ROUTE_DELETE)
        model->old = ABSENT;
    else if (call->kind == ROUTE_PASS && call->request != SWITCH_READS)
        model->old = call->written = ++model->writes;
}

static void end_call(struct switch_model *model, struct model_node *node, bool answered)
{
    struct model_call call = node->calls[0];
    struct model_client *client = call.client == NOBODY ? NULL : &model->clients[call.client];
    bool writes = call.kind != ROUTE_FETCH && call.request != SWITCH_READS;

    memmove(node->calls, node->calls + 1, --node->call_count * sizeof call);
    node->served -= node->served > 0;
    node->repaying -= call.request == SWITCH_DISCARDS && call.asked.now_ms;
    node->owes |= writes && !answered;
    if (!client)
        return;
    client->unanswered--;
    client->failed |= writes && !answered;
    if (answered && call.kind == ROUTE_PASS && call.request != SWITCH_REPLACES)
        see(model, call.found, client->floor);
    if (answered && call.kind == ROUTE_PASS)
        answer_write(model, call.written);
    if (answered && call.kind == ROUTE_FETCH && !model->held &&
        (model->broken == BROKEN_LATE_FETCH ||
         switch_keeps_fetch(call.asked, moment_of(node), model->held)))
        model->held = call.found;
}

/* Its time marks it as the link's own call. */
static void repay(struct model_node *node)
{
    if (!node->owes || node->call_count == CALLS_MAX)
        return;
    node->calls[node->call_count++] =
        (struct model_call){ROUTE_DELETE, SWITCH_DISCARDS, NOBODY, {.now_ms = 1}, 0, 0};
    node->owes = false;
    node->repaying++;
}

static void empty_if_due(struct switch_model *model)
{
    if (switch_empties(conduct_of(&model->nodes[model->owner]).step) &&
        model->broken != BROKEN_EMPTYING)
        model->held = ABSENT;
}

static void take_view(struct switch_model *model, struct model_node *node)
{
    enum switch_step step = switch_follow(node->view.step, model->view.step);
    bool changes = switch_conduct_in(step, 0).step != conduct_of(node).step;

    node->view = model->view;
    node->view.step = step;
    node->round += changes;
    if (changes && node == &model->nodes[model->owner])
        empty_if_due(model);
}

static void poll_node(struct switch_model *model, int number)
{
    struct model_node *node = &model->nodes[number];

    if (model->view.debts[number] && has_spread(model, model->debt_versions[number]))
        switch_debt_hear(&node->debt, model->serials[number]);
    node->owes |= model->view.orphaned;
    switch_debt_note(&node->debt, owed(node), node->incarnation);
    model->view.version += model->view.orphaned || model->view.debts[number] != node->debt.owed;
    if (node->debt.owed && !model->view.debts[number])
        model->debt_versions[number] = model->view.version;
    model->view.orphaned = false;
    model->view.debts[number] = node->debt.owed;
    model->serials[number] = node->debt.serial;
}

static void take_step(struct switch_model *model)
{
    enum switch_step step = model->view.step;

    /* After a loss, the manual has the operator flush the old tier before `through`. */
    if (step == SWITCH_WAITING && model->may_be_old)
        model->old = ABSENT;
    model->may_be_old = false;
    if (step == SWITCH_WARM && below(model, 4))
        step = SWITCH_THROUGH;
    else if (step != SWITCH_DONE && has_spread(model, model->step_version))
        step++;
    else
        return;
    model->view.step = step;
    model->step_version = ++model->view.version;
}

static void give_up_requests(struct switch_model *model)
{
    struct model_node *node = &model->nodes[model->owner];

    memset(model->clients, 0, sizeof model->clients);
    for (size_t i = 0; i < node->call_count; i++)
        node->calls[i].client = NOBODY;
}

static bool passes_a_write(const struct switch_model *model)
{
    for (const struct model_client *each = model->clients; each < model->clients + CLIENTS; each++)
        if (each->busy && each->passed && each->request != SWITCH_READS)
            return true;
    return false;
}

static void move(struct switch_model *model)
{
    give_up_requests(model);
    model->owner = !model->owner;
    empty_if_due(model);
}

/* A node is admitted again by a view. A standby may have kept the item. */
static void restart_owner(struct switch_model *model)
{
    struct model_node *node = &model->nodes[model->owner];

    model->view.orphaned |= model->view.debts[model->owner];
    model->view.debts[model->owner] = false;
    model->view.version++;
    move(model);
    *node = (struct model_node){.view = model->view, .incarnation = node->incarnation + 1};
    model->held = below(model, 2) ? model->held : ABSENT;
}

/* The controller and every agent start again, and remember nothing. */
static void lose_everything(struct switch_model *model)
{
    enum switch_step step = model->broken == BROKEN_WAITING ? SWITCH_THROUGH : SWITCH_WAITING;

    memset(model->clients, 0, sizeof model->clients);
    model->view = (struct model_view){.version = model->view.version + 1, .step = step};
    model->step_version = model->view.version;
    for (struct model_node *each = model->nodes; each < model->nodes + 2; each++)
        *each = (struct model_node){.view = model->view, .incarnation = each->incarnation + 1};
    model->held = ABSENT;
    model->may_be_old = true;
}

static void act_as_client(struct switch_model *model, int number)
{
    struct model_client *client = &model->clients[number];

    if (!client->busy &&
        (conduct_of(&model->nodes[model->owner]).step == SWITCH_THROUGH || !passes_a_write(model)))
        begin_request(model, number);
    if (client->busy && !client->unanswered)
        end_request(model, client);
}

static void act_as_old_client(struct switch_model *model)
{
    if (model->view.step != SWITCH_THROUGH || !has_spread(model, model->step_version) ||
        in_doubt(&model->view))
        return;
    see(model, model->old, model->floor);
    answer_write(model, model->old = ++model->writes);
}

static void act(struct switch_model *model)
{
    int number = (int)below(model, 2);
    struct model_node *node = &model->nodes[number];
    unsigned event = below(model, 100);

    if (event < 28)
        act_as_client(model, (int)below(model, CLIENTS));
    else if (event < 43 && node->served < node->call_count)
        serve_call(model, node);
    else if (event >= 43 && event < 58 && node->served)
        end_call(model, node, true);
    else if (event >= 58 && event < 62)
        while (node->call_count)
            end_call(model, node, false);
    else if (event >= 62 && event < 66)
        repay(node);
    else if (event >= 66 && event < 75)
        take_view(model, node);
    else if (event >= 75 && event < 84)
        poll_node(model, number);
    else if (event >= 84 && event < 88)
        take_step(model);
    else if (event >= 88 && event < 92 && !passes_a_write(model))
        move(model);
    else if (event == 92 && !below(model, 4))
        lose_everything(model);
    else if (event == 92)
        restart_owner(model);
    else if (event > 92 && event < 96)
        model->held = ABSENT;
    else if (event >= 96)
        act_as_old_client(model);
}

/* The first seed that ends in a stale read, or 0. */
static unsigned find_stale_read(enum broken_rule broken, unsigned schedules)
{
    for (unsigned seed = 1; seed <= schedules; seed++) {
        struct switch_model model = {broken, {0, seed & 0xffff, seed >> 16}, .writes = 1, .old = 1};

        for (int i = 0; i < EVENTS && !model.stale; i++)
            act(&model);
        if (model.stale)
            return seed;
    }
    return 0;
}

static void no_schedule_has_a_stale_read(void **state)
{
    (void)state;
    assert_int_equal(find_stale_read(BROKEN_NONE, SCHEDULES), 0);
}

static void each_broken_rule_is_caught(void **state)
{
    (void)state;
    for (int broken = BROKEN_NONE + 1; broken < BROKEN_COUNT; broken++)
        if (!find_stale_read(broken, SCHEDULES_TO_CATCH))
            fail_msg("broken rule %d was not caught", broken);
}

static void a_fetch_does_not_cross_a_flush(void **state)
{
    struct switch_moment asked = {.flush_ms = 100}, answered = {.now_ms = 99};

    (void)state;
    assert_true(switch_keeps_fetch(asked, answered, false));
    assert_false(switch_keeps_fetch(asked, answered, true));
    assert_false(switch_keeps_fetch(asked, (struct switch_moment){.now_ms = 100}, false));
    assert_false(switch_keeps_fetch(asked, (struct switch_moment){.flushes = 1}, false));
    assert_int_equal(switch_fetched_expiry(500, 3), 2500);
    assert_int_equal(switch_fetched_expiry(500, 0), 500);
    assert_int_equal(switch_fetched_expiry(500, -1), INT64_MAX);
}

static void a_record_holds_only_for_the_report_and_incarnation_that_it_was_for(void **state)
{
    struct switch_debt debt = {0};

    (void)state;
    switch_debt_note(&debt, 1, 7);

    uint64_t first = debt.serial;

    switch_debt_note(&debt, 0, 7);
    switch_debt_note(&debt, 1, 7);
    switch_debt_hear(&debt, first);
    assert_int_equal(debt.recorded, 0);
    switch_debt_hear(&debt, debt.serial);
    switch_debt_note(&debt, 3, 7);
    assert_int_equal(debt.recorded, 1);
    switch_debt_note(&debt, 3, 8);
    assert_int_equal(debt.recorded, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_schedule_has_a_stale_read),
        cmocka_unit_test(each_broken_rule_is_caught),
        cmocka_unit_test(a_fetch_does_not_cross_a_flush),
        cmocka_unit_test(a_record_holds_only_for_the_report_and_incarnation_that_it_was_for),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
