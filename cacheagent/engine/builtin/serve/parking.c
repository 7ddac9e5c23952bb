#include "cacheagent/engine/builtin/serve/parking.h"

#include "cacheagent/engine/builtin/serve/dormant.h"
#include "cacheagent/engine/builtin/serve/listener.h"
#include "cacheagent/engine/builtin/serve/request_path.h"

/* For each turn of the worker's lock, so that its other clients are served. */
#define CONNECTIONS_PER_TURN 32

bool parking_park(struct serve_block_set *set, struct client_list clients)
{
    bool quiet = true;

    worker_lock(set->worker);
    /* The worker may have an event for one of them in hand. */
    set->worker->generation++;
    listener_accept(set, LISTENER_BACKLOG + 1);
    dormant_wake_all(set);
    for (struct connection *each = TAILQ_FIRST(&set->connections); each;
         each = TAILQ_NEXT(each, siblings)) {
        if (!client_list_find(clients, each->peer.address))
            continue;
        /* Again for one that is parked: an answer may have put it among those that can be shed. */
        connection_park(each);
        connection_defer(each, &set->parked);
        if (each->plan)
            set->relay->give_up(each, false);
        quiet &= !connection_awaits_others(each);
    }
    /* Nobody has asked the followers for a write that has no reply. */
    if (!quiet)
        hold_settle(set);
    worker_unlock(set->worker);
    return quiet;
}

int parking_adopt(struct serve_block_set *set, int fd, struct endpoint peer,
                  const struct conversation *conversation)
{
    worker_lock(set->worker);

    struct connection *connection = connection_new(set, fd, peer, request_path_ready);

    if (connection) {
        connection->conversation = *conversation;
        connection_defer(connection, &set->parked);
    }
    worker_unlock(set->worker);
    return connection ? 0 : -1;
}

static void empty(struct serve_block_set *set, void (*take)(struct connection *connection))
{
    for (bool more = true; more;) {
        worker_lock(set->worker);
        set->worker->generation++;
        for (int i = 0; i < CONNECTIONS_PER_TURN && !TAILQ_EMPTY(&set->parked); i++) {
            struct connection *first = TAILQ_FIRST(&set->parked);

            connection_undefer(first);
            take(first);
        }
        more = !TAILQ_EMPTY(&set->parked);
        set->counters[COUNTER_CONNECTIONS] = set->connection_count;
        worker_unlock(set->worker);
    }
}

void parking_resume(struct serve_block_set *set)
{
    empty(set, connection_wake);
}

void parking_close(struct serve_block_set *set)
{
    empty(set, connection_reset);
}
