#include "cacheagent/engine/builtin/serve/guests.h"

#include <assert.h>
#include <stddef.h>

#include "cacheagent/engine/builtin/serve/follower.h"
#include "common/prefetch.h"
#include "common/wire.h"

/* A shift tries again every millisecond, and renews the pause each time. */
#define SHIFT_PAUSE_MS 20

void guests_join(struct serve_block_set *set)
{
    struct serve_block_set **bucket = guests_bucket(set->worker, set->at.address);

    set->guests.next_in_bucket = *bucket;
    *bucket = set;
    TAILQ_INIT(&set->guests.held);
}

void guests_leave(struct serve_block_set *set)
{
    struct serve_block_set **link = guests_bucket(set->worker, set->at.address);

    assert(TAILQ_EMPTY(&set->guests.held));
    while (*link != set)
        link = &(*link)->guests.next_in_bucket;
    *link = set->guests.next_in_bucket;
}

static bool may_name(const struct serve_block_set *home, const struct serve_block_set *target)
{
    return guests_are_taken(target) && target->at.port == home->at.port;
}

static struct serve_block_set *home_of(const struct guest_host *host)
{
    return ((const struct guest_run *)host)->connection->set;
}

static void list(struct guest_host *host, struct buffer *out)
{
    const struct serve_block_set *home = home_of(host);

    for (const struct serve_block_set *each = LIST_FIRST(&home->worker->sets); each;
         each = LIST_NEXT(each, siblings))
        if (may_name(home, each))
            wire_put(out, each->at.address, sizeof each->at.address);
}

/* In three passes, so that the misses of the CPU's cache overlap. */
static void find(struct guest_host *host, struct guest_target *targets, size_t count)
{
    const struct serve_block_set *home = home_of(host);
    struct guest_target *end = targets + count;

    for (struct guest_target *each = targets; each < end; each++)
        each->handle = *guests_bucket(home->worker, each->address);
    for (const struct guest_target *each = targets; each < end; each++) {
        const struct serve_block_set *first = each->handle;

        if (first) {
            prefetch_range(&first->worker, &first->published + 1);
            __builtin_prefetch(&first->holds.books.set);
        }
    }
    for (struct guest_target *each = targets; each < end; each++) {
        struct serve_block_set *set = each->handle;

        while (set && (set->at.address != each->address || !may_name(home, set)))
            set = set->guests.next_in_bucket;
        if (set) {
            *each = (struct guest_target){each->address, set->store_set, set};
            store_prefetch_block_set(set->store_set);
        }
    }
}

static bool is_paused(const struct serve_block_set *set)
{
    return set->worker->context.now_ms < set->guests.paused_until_ms;
}

/* The run's own allowance is its home's. A target's is checked for each request, so its backlogs
 * too pass their limits by one request at most. */
static bool enter(struct guest_host *host, const struct guest_target *named)
{
    const struct connection *connection = ((struct guest_run *)host)->connection;
    struct serve_block_set *target = named->handle;

    if (target == connection->set)
        return true;
    if (!followers_allowance(target, connection->costly) ||
        (target->holds.books.set && (is_paused(target) || is_paused(connection->set))))
        return false;
    hold_begin_run(target);
    return true;
}

static bool leave(struct guest_host *host, const struct guest_target *named, size_t received,
                  size_t sent)
{
    struct guest_run *run = (struct guest_run *)host;
    struct serve_block_set *target = named->handle, *home = run->connection->set;
    struct dependency dependency = {0};

    if (target == home)
        return true;
    target->counters[COUNTER_BYTES_READ] += received;
    target->counters[COUNTER_BYTES_WRITTEN] += sent;
    home->guests.bytes_read += received;
    home->guests.bytes_written += sent;
    serve_publish(target);
    home->worker->context.unconfirmed = home->holds.books.set ? &home->holds.books : NULL;
    if (!hold_end_run(target, &dependency))
        return true;
    run->awaited = target;
    run->connection->guest_waiter.dependency = dependency;
    return false;
}

const struct guest_host guests_host = {list, find, enter, leave};

/* The replies are dropped and the connection closes, so the client cannot tell what became of its
 * write. It is not freed here: if its home is stopped, the control thread may be walking its list.
 */
static void break_off(struct conversation *conversation)
{
    buffer_consume(&conversation->input, buffer_length(&conversation->input));
    buffer_consume(&conversation->output, buffer_length(&conversation->output));
    conversation->runnable = false;
    conversation->ended = true;
}

static void on_released(struct hold_waiter *waiter)
{
    struct connection *connection =
        (struct connection *)((char *)waiter - offsetof(struct connection, guest_waiter));

    if (hold_is_abandoned(connection->guest_of, waiter->dependency))
        break_off(&connection->conversation);
    hold_cancel(&connection->waiter);
    hold_wait(connection->set, &connection->waiter);
}

void guests_hold(const struct guest_run *run)
{
    struct connection *connection = run->connection;
    struct serve_block_set *home = connection->set;

    hold_cancel(&connection->waiter);
    TAILQ_INSERT_TAIL(&home->guests.held, &connection->waiter, link);
    connection->waiter.waits_in = &home->guests.held;
    connection->guest_of = run->awaited;
    connection->guest_waiter.released = on_released;
    hold_wait(run->awaited, &connection->guest_waiter);
}

static struct hold_waiter *first_guest_waiter(const struct serve_block_set *target)
{
    struct hold_waiter *each = TAILQ_FIRST(&target->holds.waiters);

    while (each && each->released != on_released)
        each = TAILQ_NEXT(each, link);
    return each;
}

bool guests_allow_shift(struct serve_block_set *set)
{
    if (TAILQ_EMPTY(&set->guests.held) && !first_guest_waiter(set))
        return true;
    set->guests.paused_until_ms = set->worker->context.now_ms + SHIFT_PAUSE_MS;
    return false;
}

void guests_abandon(struct serve_block_set *set)
{
    struct hold_waiter *waiter;

    assert(!set->running && !set->holds.books.taken);
    while ((waiter = first_guest_waiter(set))) {
        hold_cancel(waiter);
        on_released(waiter);
    }
}
