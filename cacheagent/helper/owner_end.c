#include "cacheagent/helper/owner_end.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/timer.h"

#define ENDING_RETRY_MS 1
/* After hosts that had to come back did not. */
#define RECALL_RETRY_MS 200
#define NO_HELPER (-1)

struct owner_end {
    struct helper_context context;
    const struct owner_end_handlers *handlers;
    void *data;
    struct event *review;
    struct helper_link *helpers[HELPERS_MAX];
    struct served_clients table;
    int stepping; /* the helper with which a host move runs */
    int64_t recall_ms;
    struct error trouble; /* for this review's report */
    /* The order. The owner's own have no waiter. */
    bool ordered;
    struct host_order order;
    struct buffer wanted, own;
    struct steer_waiter waiter;
    struct steer_figures figures;
    int64_t deadline_ms;
};

static struct reach *reach_of(const struct owner_end *end)
{
    return end->context.move.reach;
}

static void answer(struct owner_end *end, const char *failure)
{
    struct steer_waiter waiter = end->waiter;

    end->waiter = (struct steer_waiter){0};
    if (waiter.ended)
        waiter.ended(failure ? NULL : &end->figures, failure, waiter.data);
}

/* No step of the order may be running. */
static void finish_order(struct owner_end *end, const char *failure)
{
    end->ordered = false;
    buffer_free(&end->wanted);
    buffer_free(&end->own);
    answer(end, failure);
}

static void begin_order(struct owner_end *end, uint32_t emptied, const uint32_t *hosts,
                        size_t count)
{
    assert(!end->ordered && count <= HOST_ORDER_HOSTS_MAX);
    end->ordered = true;
    end->order =
        (struct host_order){.to = HOST_TABLE_OWNER, .emptied = emptied, .host_count = count};
    for (size_t i = 0; i < count; i++)
        end->order.hosts[i] = hosts[i];
    end->figures = (struct steer_figures){0};
    end->deadline_ms = clock_now_ms() + STEER_ORDER_MAX_MS;
}

static size_t count_hosts(const struct steering_step *step)
{
    size_t count = 0;

    for (size_t i = 0, k; i < step->count; i++) {
        for (k = 0; step->clients[k].host != step->clients[i].host;)
            k++;
        count += k == i;
    }
    return count;
}

/* The helper's own host does not count unless it was asked for, and nor does the way by the owner.
 */
static void count_step(struct owner_end *end, const struct helper_link *helper)
{
    const struct host_move_figures *moved = &helper->mover.figures;
    struct steering_step named = {0};

    for (size_t i = 0; i < helper->step.count; i++)
        if (host_table_find(&end->table, helper->step.clients[i].prefix.network)->named)
            named.clients[named.count++] = helper->step.clients[i];

    size_t hosts = count_hosts(&named);

    if (helper->step.to_helper || end->order.to == HOST_TABLE_OWNER) {
        end->figures.hosts += hosts;
        end->figures.moves.connections += moved->connections;
    }
    end->figures.moves.resets += moved->resets;
    end->figures.moves.cut_us += moved->cut_us;
    log_write(moved->resets ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO,
              "steered %zu host%s of %s %s %s: %" PRIu64 " connection%s carried, %" PRIu64
              " reset, cut %.2f ms",
              COUNTED(hosts), address_text(end->context.move.at.address).text,
              helper->step.to_helper ? "to" : "back from", helper->peer.name,
              COUNTED(moved->connections), moved->resets, (double)moved->cut_us / 1000);
}

static void fail_step(struct owner_end *end, struct helper_link *helper)
{
    struct error cause = helper_review_has_failed(&helper->review) ? helper->review.failure
                                                                   : helper->step_failure,
                 unused;

    error_prefix(&cause, "steering hosts of %s %s %s failed",
                 address_text(end->context.move.at.address).text,
                 helper->step.to_helper ? "to" : "back from", helper->peer.name);
    log_warning("%s", cause.text);
    if (!end->waiter.ended && !helper->step.to_helper) {
        end->trouble = cause;
        end->recall_ms = clock_now_ms() + RECALL_RETRY_MS;
    }
    /* A helper that can neither serve its hosts nor give them back would keep them waiting. */
    if (!helper_review_has_failed(&helper->review) &&
        helper_link_check_requests(helper, &unused) < 0)
        helper->review.failure = unused;
    finish_order(end, cause.text);
}

static void collect_step(struct owner_end *end)
{
    struct helper_link *helper = end->stepping == NO_HELPER ? NULL : end->helpers[end->stepping];

    if (!helper || helper->step_state == HELPER_STEP_RUNS)
        return;
    if (helper->step_state == HELPER_STEP_FAILED) {
        fail_step(end, helper);
    } else {
        if (!helper->step.to_helper)
            count_step(end, helper);
        host_table_apply(&end->table, &end->order, &helper->step);
        if (helper->step.to_helper)
            count_step(end, helper);
        end->handlers->steered(false, end->data);
    }
    helper->step_state = HELPER_STEP_NONE;
    end->stepping = NO_HELPER;
}

static void take_hosts_from(struct owner_end *end, const struct helper_link *helper,
                            const struct steering_step *step)
{
    const struct reach_steering_ops *steering = reach_of(end)->ops->steering;
    uint32_t address = end->context.move.at.address;
    struct error error;

    log_warning(
        "%s no longer helps with %s, and its hosts are back here without their connections: %s",
        helper->peer.name, address_text(address).text, helper->review.failure.text);
    host_table_apply(&end->table, &end->order, step);
    if (steering->direct(reach_of(end), address, steering_step_clients(step), STEER_HERE,
                         (struct locator){{0}}, &error) < 0)
        log_error("%s", error.text);
    if (steering->dismiss)
        steering->dismiss(reach_of(end), address, helper->peer.locator);
    helper_link_wake_clients(helper);
    end->context.totals->helpers_lost++;
    end->handlers->steered(true, end->data);
}

static void give_up(struct owner_end *end, int number)
{
    struct helper_link *helper = end->helpers[number];
    struct steering_step step;
    struct error cause;

    helper_link_hang_up(helper);
    collect_step(end);
    host_table_empty(&end->table, number, &step);
    if (step.count)
        take_hosts_from(end, helper, &step);
    error_format(&cause, "%s cannot help: %s", helper->peer.name, helper->review.failure.text);
    if (!end->ordered || end->order.to != number)
        return;
    /* The order ends once its step with another helper has. */
    end->deadline_ms = 0;
    answer(end, cause.text);
}

static bool is_needed(const struct owner_end *end, int number)
{
    for (size_t i = 0; i < end->table.count; i++)
        if (end->table.each[i].helper == number)
            return true;
    return end->stepping == number || (end->ordered && end->order.to == number);
}

static void check_helper(struct owner_end *end, int number)
{
    const struct move_context *move = &end->context.move;
    struct helper_link *helper = end->helpers[number];
    struct error cause;

    if (helper->phase == HELPER_ENDING)
        return;
    if (!is_needed(end, number))
        helper_link_hang_up(helper);
    else if (helper_review_has_failed(&helper->review) ||
             helper_check_peer(move->lease, &helper->peer, clock_now_ms(),
                               &helper->review.failure) < 0)
        give_up(end, number);
    else if (helper->requests &&
             (helper_link_check_requests(helper, &cause) < 0 || link_has_retired_key(helper->link)))
        helper->leaving = true;
}

/* Returns whether one is still ending. */
static bool check_helpers(struct owner_end *end)
{
    bool ending = false;

    for (int number = 0; number < HELPERS_MAX; number++) {
        struct helper_link *helper = end->helpers[number];

        if (helper)
            check_helper(end, number);
        if (!helper || helper->phase != HELPER_ENDING)
            continue;
        if (!helper_link_end_requests(helper) || is_needed(end, number)) {
            ending = true;
            continue;
        }
        helper_link_free(helper);
        end->helpers[number] = NULL;
    }
    return ending;
}

static void order_chores(struct owner_end *end)
{
    uint32_t host =
        reach_of(end)->ops->steering->find_unheeding(reach_of(end), end->context.move.at.address);
    uint32_t emptied = 0;
    bool all = end->handlers->must_empty(end->data);

    if (clock_now_ms() < end->recall_ms)
        return;
    for (int number = 0; number < HELPERS_MAX; number++)
        if (is_needed(end, number) && (all || end->helpers[number]->leaving))
            emptied |= 1U << number;
    if (host)
        end->handlers->unheeding(host, end->data);
    if (emptied || host)
        begin_order(end, emptied, &host, host != 0);
}

static void list_own_host(struct owner_end *end, uint32_t address)
{
    const struct reach_steering_ops *steering = reach_of(end)->ops->steering;
    struct client_host group = {.client = address};

    steering->group(reach_of(end), &group, 1);
    if (!group.flags)
        steering->prefixes(reach_of(end), &group.host, 1, &end->own);
    if (!client_list_find(client_list_of(&end->own), address))
        client_list_append(&end->own, (struct client_prefix){prefix_of_address(address), address});
    end->order.own = client_list_of(&end->own);
}

/* Why the order cannot go on, or NULL. */
static const char *hindrance(const struct owner_end *end, const struct helper_link *target)
{
    if (clock_now_ms() >= end->deadline_ms)
        return "it took too long";
    if (target && end->handlers->must_empty(end->data))
        return "the block set is about to leave this node";
    if (target && target->leaving)
        return "the helper is leaving";
    return end->wanted.failed || end->own.failed ? "out of memory" : NULL;
}

static void advance_order(struct owner_end *end)
{
    const struct helper_link *target =
        end->order.to == HOST_TABLE_OWNER ? NULL : end->helpers[end->order.to];
    struct steering_step step;

    if (target && target->phase == HELPER_JOINED && !end->order.own.count)
        list_own_host(end, target->own_host);

    const char *failure = hindrance(end, target);

    if (!failure && target && target->phase == HELPER_INVITED)
        return;
    if (failure || !host_table_plan(&end->table, &end->order, &step)) {
        finish_order(end, failure);
        return;
    }
    end->stepping = step.helper;
    helper_link_begin_step(end->helpers[step.helper], &step);
}

static void on_review(evutil_socket_t fd, short what, void *data)
{
    struct owner_end *end = data;

    (void)fd, (void)what;
    *end->trouble.text = '\0';
    collect_step(end);
    check_helpers(end);
    if (end->stepping != NO_HELPER && clock_now_ms() >= end->deadline_ms)
        answer(end, "it took too long");
    if (end->ordered && end->stepping == NO_HELPER)
        advance_order(end);
    if (!end->ordered) {
        order_chores(end);
        if (end->ordered)
            advance_order(end);
    }
    timer_set_ms(end->review, check_helpers(end) ? ENDING_RETRY_MS : HELPER_CHECK_EVERY_MS);

    struct error trouble = end->trouble;

    end->handlers->reviewed(*trouble.text ? trouble.text : NULL, end->data);
}

static int find_helper(const struct owner_end *end, const char *name)
{
    for (int number = 0; number < HELPERS_MAX; number++) {
        const struct helper_link *helper = end->helpers[number];

        if (helper && helper->phase != HELPER_ENDING && strcmp(helper->peer.name, name) == 0)
            return number;
    }
    return NO_HELPER;
}

static int find_or_invite(struct owner_end *end, const struct steer_request *request,
                          struct error *error)
{
    int number = find_helper(end, request->to.name);

    if (number != NO_HELPER)
        return number;
    for (number = 0; number < HELPERS_MAX && end->helpers[number];)
        number++;
    if (number == HELPERS_MAX)
        return error_set(error, "a block set has at most %d helpers", HELPERS_MAX);
    end->helpers[number] =
        helper_link_open(&end->context, &request->to, request->move_port, end->review, error);
    return end->helpers[number] ? number : -1;
}

static int order_to_helper(struct owner_end *end, const struct steer_request *request,
                           struct error *error)
{
    reach_of(end)->ops->steering->prefixes(reach_of(end), request->hosts, request->host_count,
                                           &end->wanted);
    end->order.wanted = client_list_of(&end->wanted);
    if (!end->order.wanted.count) {
        end->order.host_count = 0;
        return 0;
    }

    size_t added = 1;

    for (size_t i = 0; i < end->order.wanted.count; i++)
        added += !host_table_find(&end->table, end->order.wanted.items[i].prefix.network);
    if (end->table.count + added > STEERED_PREFIXES_MAX)
        return error_set(error, "a node steers at most %d prefixes of clients",
                         STEERED_PREFIXES_MAX);
    return (end->order.to = find_or_invite(end, request, error)) < 0 ? -1 : 0;
}

int owner_end_steer(struct owner_end *end, const struct steer_request *request,
                    struct steer_waiter waiter, struct error *error)
{
    int from = request->from ? find_helper(end, request->from) : NO_HELPER;
    uint32_t emptied = from == NO_HELPER ? 0 : 1U << from;

    owner_end_review_soon(end);
    if (end->ordered)
        return error_set(error, "hosts of the block set are being steered already");
    begin_order(end, request->from && !*request->from ? UINT32_MAX : emptied, request->hosts,
                request->host_count);
    if (*request->to.name && order_to_helper(end, request, error) < 0) {
        finish_order(end, NULL);
        return -1;
    }
    end->waiter = waiter;
    return 0;
}

void owner_end_review_soon(struct owner_end *end)
{
    event_active(end->review, EV_TIMEOUT, 0);
}

bool owner_end_is_empty(const struct owner_end *end)
{
    for (int number = 0; number < HELPERS_MAX; number++)
        if (end->helpers[number])
            return false;
    return !end->ordered;
}

bool owner_end_is_busy(const struct owner_end *end)
{
    return end->ordered;
}

const struct served_clients *owner_end_table(const struct owner_end *end)
{
    return &end->table;
}

const struct helper_link *owner_end_helper(const struct owner_end *end, int number)
{
    return end->helpers[number];
}

struct owner_end *owner_end_open(const struct helper_context *context,
                                 const struct owner_end_handlers *handlers, void *data,
                                 struct error *error)
{
    struct reach *reach = context->move.reach;
    struct owner_end *end = calloc(1, sizeof *end);

    error_format(error, "out of memory");
    if (!end)
        return NULL;
    end->context = *context;
    end->handlers = handlers;
    end->data = data;
    end->stepping = NO_HELPER;
    if ((end->review = evtimer_new(context->move.base, on_review, end)) &&
        reach->ops->steering->share(reach, context->move.at.address, NULL, error) == 0)
        return end;
    timer_free(end->review);
    free(end);
    return NULL;
}

bool owner_end_revoke_leases(struct owner_end *end)
{
    bool done = true;

    for (int number = 0; number < HELPERS_MAX; number++) {
        if (!end->helpers[number])
            continue;
        end->helpers[number]->leaving = true;
        done &= helper_link_end_requests(end->helpers[number]);
    }
    return done;
}

void owner_end_close(struct owner_end *end, const char *cause)
{
    for (int number = 0; number < HELPERS_MAX; number++) {
        if (!end->helpers[number])
            continue;
        helper_link_hang_up(end->helpers[number]);
        helper_link_free(end->helpers[number]);
    }
    finish_order(end, cause);
    reach_of(end)->ops->steering->unshare(reach_of(end), end->context.move.at.address);
    event_free(end->review);
    free(end);
}
