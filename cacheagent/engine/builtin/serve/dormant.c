#include "cacheagent/engine/builtin/serve/dormant.h"

#include <assert.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/param.h>

/* For each hold of the worker's lock, so that its other clients are served. */
#define POLLS_PER_TURN 512
#define CLOSES_PER_TURN 32
#define WAKES_PER_MS 64

static size_t slot_count(const struct serve_block_set *set)
{
    return buffer_length(&set->dormant.table) / sizeof(struct dormant_slot);
}

static struct connection *find(const struct serve_block_set *set, size_t number)
{
    return number < slot_count(set) ? dormant_slots(set)[number].connection : NULL;
}

bool dormant_reserve(struct serve_block_set *set, uint32_t number)
{
    assert(number >= slot_count(set));
    return buffer_reserve(&set->dormant.table,
                          (number + 1 - slot_count(set)) * sizeof(struct dormant_slot));
}

void dormant_add(struct connection *connection, uint32_t number)
{
    struct serve_block_set *set = connection->set;
    struct dormant_slot gap = {.fd = -1}, slot = {connection, connection->watch.fd};

    assert(!connection->dormant && (set->dormant.shared || !slot_count(set)));
    while (slot_count(set) < number)
        buffer_append(&set->dormant.table, span_of(&gap, sizeof gap));
    buffer_append(&set->dormant.table, span_of(&slot, sizeof slot));
    TAILQ_REMOVE(&set->connections, connection, siblings);
    connection->dormant = true;
    connection->dormant_number = number;
    set->dormant.count++;
    set->dormant.shared = true;
}

/* Only an event on its socket can make the worker touch such a connection. */
static bool is_idle(const struct connection *connection)
{
    const struct conversation *conversation = &connection->conversation;

    return connection->watch.events == EPOLLIN && !connection->charged && !conversation->runnable &&
           !conversation->input_ended && !conversation->ended &&
           !connection_awaits_others(connection);
}

static void take_woken(struct serve_block_set *set, struct buffer *woken)
{
    buffer_append(woken, buffer_span(&set->dormant.woken));
    woken->failed |= set->dormant.woken.failed;
    buffer_free(&set->dormant.woken);
}

bool dormant_offer(struct serve_block_set *set, size_t most, dormant_send_fn *send, void *data,
                   struct buffer *woken)
{
    if (!worker_try_lock(set->worker))
        return false;

    /* Those of an earlier move wake first, as their numbers are needed. */
    bool ready = set->dormant.shared || !slot_count(set);

    /* Within the same hold of the lock. Otherwise a connection could wake and be sent again, while
     * the target still had its earlier copy on the same ports. */
    take_woken(set, woken);
    for (most = ready ? MIN(most, set->connection_count - set->dormant.count) : 0; most; most--) {
        struct connection *first = TAILQ_FIRST(&set->connections);
        uint32_t number = (uint32_t)slot_count(set);

        TAILQ_REMOVE(&set->connections, first, siblings);
        TAILQ_INSERT_TAIL(&set->connections, first, siblings);
        if (is_idle(first) && dormant_reserve(set, number) &&
            send((struct engine_connection *)first, data))
            dormant_add(first, number);
    }
    worker_unlock(set->worker);
    return ready;
}

void dormant_wake(struct serve_block_set *set, uint32_t number)
{
    worker_lock(set->worker);
    if (find(set, number))
        connection_end_dormancy(find(set, number));
    worker_unlock(set->worker);
}

/* The worker cannot be asked, since it may not have looked at its epoll set yet. It has read
 * nothing from a dormant socket, so all that has come since the dump is still there to be seen. */
static void wake_those_with_events(struct serve_block_set *set, size_t first, size_t count)
{
    const struct dormant_slot *slots = dormant_slots(set) + first;
    struct pollfd polls[POLLS_PER_TURN];

    for (size_t i = 0; i < count; i++)
        polls[i] = (struct pollfd){.fd = slots[i].fd, .events = POLLIN | POLLPRI};

    int found = poll(polls, count, 0);

    for (size_t i = 0; found && i < count; i++)
        if (slots[i].connection && (found < 0 || polls[i].revents))
            connection_end_dormancy(slots[i].connection);
}

void dormant_check(struct serve_block_set *set, struct buffer *woken)
{
    size_t first = 0;

    assert(!set->running);
    if (!slot_count(set))
        return;
    for (bool more = true; more; first += POLLS_PER_TURN) {
        worker_lock(set->worker);
        if (set->dormant.shared)
            wake_those_with_events(set, first, MIN(slot_count(set) - first, POLLS_PER_TURN));
        else
            dormant_wake_all(set);
        take_woken(set, woken);
        more = first + POLLS_PER_TURN < slot_count(set);
        worker_unlock(set->worker);
    }
}

/* One that cannot be watched now is tried again when it is woken after the move. */
void dormant_watch(struct serve_block_set *set)
{
    worker_lock(set->worker);
    for (; set->dormant.watched < slot_count(set); set->dormant.watched++)
        if (find(set, set->dormant.watched))
            worker_watch(set->worker, &find(set, set->dormant.watched)->watch, EPOLLIN);
    worker_unlock(set->worker);
}

void dormant_discard(struct serve_block_set *set, const uint32_t *numbers, size_t count)
{
    assert(!set->running);
    while (count) {
        worker_lock(set->worker);
        set->worker->generation++;
        for (int i = 0; i < CLOSES_PER_TURN && count; i++, numbers++, count--)
            if (find(set, *numbers))
                connection_close(find(set, *numbers));
        worker_unlock(set->worker);
    }
}

struct connection *dormant_last(struct serve_block_set *set)
{
    while (slot_count(set) && !find(set, slot_count(set) - 1))
        set->dormant.table.end -= sizeof(struct dormant_slot);
    return slot_count(set) ? find(set, slot_count(set) - 1) : NULL;
}

/* The table keeps its length, since a move may go on numbering from there. */
void dormant_wake_all(struct serve_block_set *set)
{
    assert(worker_is_locked(set->worker));
    for (size_t i = 0; set->dormant.count; i++)
        if (find(set, i))
            connection_end_dormancy(find(set, i));
    if (!set->dormant.shared)
        dormant_free(set);
}

static void wake_some(struct worker_task *task)
{
    struct serve_block_set *set =
        (struct serve_block_set *)((char *)task - offsetof(struct serve_block_set, dormant.waking));

    assert(!set->dormant.shared);
    if (!set->running)
        return;
    for (int i = 0; i < WAKES_PER_MS && dormant_last(set); i++) {
        struct connection *last = dormant_last(set);

        connection_end_dormancy(last);
        if (!last->watch.events && !last->waits_in)
            connection_wake(last);
    }
    if (dormant_last(set))
        worker_schedule(set->worker, task, set->worker->context.now_ms + 1);
    else
        dormant_free(set);
}

void dormant_resume(struct serve_block_set *set)
{
    if (!set->running || set->dormant.shared || !slot_count(set))
        return;
    set->dormant.waking.run = wake_some;
    worker_schedule(set->worker, &set->dormant.waking, set->worker->context.now_ms + 1);
}

void dormant_release(struct serve_block_set *set)
{
    if (!set->dormant.shared)
        return;
    worker_lock(set->worker);
    set->dormant.shared = false;
    buffer_free(&set->dormant.woken);
    dormant_resume(set);
    worker_unlock(set->worker);
}

void dormant_free(struct serve_block_set *set)
{
    assert(!set->dormant.count);
    worker_unschedule(&set->dormant.waking);
    buffer_free(&set->dormant.table);
    buffer_free(&set->dormant.woken);
    set->dormant.watched = 0;
}
