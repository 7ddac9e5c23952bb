#include "cacheagent/engine/builtin/serve/control.h"

#include <assert.h>
#include <stdlib.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/serve/dormant.h"
#include "cacheagent/engine/builtin/serve/guests.h"
#include "cacheagent/engine/builtin/serve/listener.h"
#include "cacheagent/engine/builtin/serve/placement.h"
#include "cacheagent/engine/builtin/serve/recorder.h"
#include "cacheagent/engine/builtin/serve/request_path.h"
#include "cacheagent/engine/builtin/serve/spreader.h"
#include "cacheagent/engine/builtin/serve/subscriptions.h"
#include "cacheagent/stream/first_cas.h"
#include "common/clock.h"

/* Connections closed per turn of the worker's lock, so that its other block sets are served. */
#define CLOSES_PER_TURN 32

struct serve_block_set *serve_open(struct workers *workers, const struct serve_settings *settings,
                                   struct error *error)
{
    struct serve_block_set *set = calloc(1, sizeof *set);
    struct worker *worker = spreader_choose(workers);

    if (!set) {
        error_format(error, "out of memory");
        return NULL;
    }
    set->at = settings->at;
    set->seed = settings->seed;
    TAILQ_INIT(&set->connections);
    TAILQ_INIT(&set->held);
    TAILQ_INIT(&set->parked);
    TAILQ_INIT(&set->holds.waiters);
    if (listener_open(&set->listener, settings->at, settings->movable, error) == 0) {
        worker_lock(worker);
        struct store_block_set *store_set =
            store_block_set_new(worker->store, settings->seed, first_cas(), error);

        if (store_set)
            placement_join(set, worker, store_set);
        worker_unlock(worker);
    }
    if (set->store_set)
        return set;
    if (set->listener.fd >= 0)
        close(set->listener.fd);
    free(set);
    return NULL;
}

void serve_close_some(struct serve_block_set *set, size_t most)
{
    assert(!set->running);
    while (most && set->connection_count) {
        worker_lock(set->worker);
        set->worker->generation++;
        for (int i = 0; i < CLOSES_PER_TURN && most && set->connection_count; i++, most--)
            connection_reset(TAILQ_EMPTY(&set->connections) ? dormant_last(set)
                                                            : TAILQ_FIRST(&set->connections));
        worker_unlock(set->worker);
    }
}

void serve_drop(struct serve_block_set *set)
{
    if (!set)
        return;
    struct worker *worker = set->worker;

    serve_stop(set);
    while (set->follower_count)
        follower_end(LIST_FIRST(&set->followers));
    serve_close_some(set, SIZE_MAX);
    recorder_end(set->recorder);
    worker_lock(worker);
    worker->generation++;
    close(set->listener.fd);
    stream_reader_free(set->reader);
    guests_abandon(set);
    dormant_free(set);
    assert(!set->holds.books.set && TAILQ_EMPTY(&set->holds.waiters));
    placement_leave(set);
    worker_unlock(worker);
    free(set->client_loads);
    free(set);
}

void serve_start(struct serve_block_set *set)
{
    worker_lock(set->worker);
    set->running = true;
    placement_wake(set);
    worker_unlock(set->worker);
}

void serve_stop(struct serve_block_set *set)
{
    shift_cancel(set);
    worker_lock(set->worker);
    set->running = false;
    subscriptions_end(set);
    serve_publish(set);
    worker_unlock(set->worker);
}

size_t serve_hot_keys(struct serve_block_set *set, struct hot_key *keys, size_t room)
{
    const struct heat *heat = published_heat_read(&set->worker->heat);

    return heat_top(heat, set->store_set, clock_now_ms(), keys, room);
}

unsigned serve_thread(const struct serve_block_set *set)
{
    return set->worker->number;
}

int serve_listener(const struct serve_block_set *set)
{
    return set->listener.fd;
}

struct serve_follower *serve_follow(struct serve_block_set *set, struct error *error)
{
    shift_cancel(set);
    return follower_new(set, error);
}

bool serve_settle(struct serve_block_set *set)
{
    if (!worker_try_lock(set->worker))
        return false;

    bool settled = hold_settle(set) && TAILQ_EMPTY(&set->guests.held);

    worker_unlock(set->worker);
    return settled;
}

void serve_accept_waiting(struct serve_block_set *set)
{
    assert(!set->running);
    worker_lock(set->worker);
    listener_accept(set, LISTENER_BACKLOG + 1);
    worker_unlock(set->worker);
}

size_t serve_reset_from(struct serve_block_set *set, uint32_t address)
{
    size_t count = 0;

    assert(!set->running);
    for (struct connection *each = TAILQ_FIRST(&set->connections), *next; each; each = next) {
        next = TAILQ_NEXT(each, siblings);
        if (each->peer.address != address)
            continue;
        worker_lock(set->worker);
        set->worker->generation++;
        connection_reset(each);
        worker_unlock(set->worker);
        count++;
    }
    return count;
}

struct connection_list *serve_connections(struct serve_block_set *set)
{
    return &set->connections;
}

int serve_prepare(const struct serve_block_set *set, int fd)
{
    listener_tune(fd);
    return fd < set->worker->workers->descriptor_max ? 0 : -1;
}

int serve_adopt(struct serve_block_set *set, int fd, struct endpoint peer,
                const struct conversation *conversation, const uint32_t *dormant_number)
{
    assert(!set->running);
    if (dormant_number && !dormant_reserve(set, *dormant_number))
        return -1;

    struct connection *connection = connection_new(set, fd, peer, request_path_ready);

    if (!connection)
        return -1;
    connection->conversation = *conversation;
    if (dormant_number)
        dormant_add(connection, *dormant_number);
    return 0;
}
