/* The builtin engine's client hosts, as steering sees them. */
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/serve/client_loads.h"
#include "cacheagent/engine/builtin/serve/parking.h"

static void traffic(struct engine_block_set *set, uint64_t figures[TRAFFIC_FIGURE_COUNT])
{
    figures[TRAFFIC_REQUESTS] = serve_counter(builtin_serve_set(set), COUNTER_REQUESTS);
    figures[TRAFFIC_SENT] = serve_counter(builtin_serve_set(set), COUNTER_BYTES_WRITTEN);
    figures[TRAFFIC_RECEIVED] = serve_counter(builtin_serve_set(set), COUNTER_BYTES_READ);
}

static void watch(struct engine_block_set *set, bool wanted)
{
    client_loads_watch(builtin_serve_set(set), wanted);
}

static void take_loads(struct engine_block_set *set, struct buffer *out)
{
    client_loads_take(builtin_serve_set(set), out);
}

static bool list_peers(struct engine_block_set *opaque, size_t most, struct buffer *out)
{
    struct serve_block_set *set = builtin_serve_set(opaque);

    if (!worker_try_lock(set->worker))
        return false;
    for (struct connection *each = TAILQ_FIRST(&set->connections); each && most--;
         each = TAILQ_NEXT(each, siblings))
        buffer_append(out, span_of(&each->peer, sizeof each->peer));
    worker_unlock(set->worker);
    return true;
}

static bool park(struct engine_block_set *set, struct client_list clients)
{
    return parking_park(builtin_serve_set(set), clients);
}

static struct engine_connection *next_parked(struct engine_block_set *set,
                                             struct engine_connection *previous)
{
    struct connection *found = previous ? TAILQ_NEXT((struct connection *)previous, waiting)
                                        : TAILQ_FIRST(&builtin_serve_set(set)->parked);

    return (struct engine_connection *)found;
}

static void unpark(struct engine_block_set *set)
{
    parking_resume(builtin_serve_set(set));
}

static void close_parked(struct engine_block_set *set)
{
    parking_close(builtin_serve_set(set));
}

const struct engine_host_ops builtin_host_ops = {
    .traffic = traffic,
    .watch = watch,
    .take_loads = take_loads,
    .list_peers = list_peers,
    .park = park,
    .next_parked = next_parked,
    .unpark = unpark,
    .close_parked = close_parked,
};
