#include "cacheagent/engine/builtin/builtin.h"

#include <stdlib.h>

#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/key_pages.h"
#include "cacheagent/engine/builtin/serve/import.h"
#include "cacheagent/engine/builtin/serve/recorder.h"
#include "cacheagent/engine/builtin/serve/subscriptions.h"
#include "cacheagent/engine/builtin/standby_ops.h"
#include "cacheagent/engine/builtin/store/protect.h"

static void close_engine(struct engine *engine)
{
    builtin_end_switch(engine);
    workers_stop(((struct builtin *)engine)->workers);
    free(engine);
}

static void set_lease(struct engine *engine, const struct permit *permit)
{
    workers_set_lease(((struct builtin *)engine)->workers, permit);
}

static int64_t tend(struct engine *engine, int64_t now_ms)
{
    struct builtin *builtin = (struct builtin *)engine;

    return spreader_tend(&builtin->spreader, builtin->workers, now_ms);
}

static struct engine_block_set *open_with(struct engine *engine, struct serve_settings settings,
                                          struct error *error)
{
    struct builtin_block_set *own = calloc(1, sizeof *own);

    if (!own) {
        error_format(error, "out of memory");
        return NULL;
    }
    own->set.ops = engine->ops;
    own->served = serve_open(((struct builtin *)engine)->workers, &settings, error);
    if (own->served)
        return &own->set;
    free(own);
    return NULL;
}

static void protect(struct engine *engine, const struct key_prefixes *prefixes)
{
    workers_protect(((struct builtin *)engine)->workers, prefixes);
}

static struct protection_figures protection(struct engine *engine)
{
    return memory_protection(((struct builtin *)engine)->workers->memory);
}

static void subscriptions(struct engine *engine, uint64_t figures[SUBSCRIPTION_FIGURES])
{
    subscriptions_figures(((struct builtin *)engine)->workers, figures);
}

static struct service_figures service(struct engine *engine)
{
    return workers_service(((struct builtin *)engine)->workers);
}

static struct engine_block_set *open_block_set(struct engine *engine, struct endpoint at,
                                               uint64_t seed, struct error *error)
{
    return open_with(engine, (struct serve_settings){.at = at, .movable = true, .seed = seed},
                     error);
}

struct engine_block_set *builtin_open_fixed(struct engine *engine, struct endpoint at,
                                            uint64_t seed, struct error *error)
{
    return open_with(engine, (struct serve_settings){.at = at, .seed = seed}, error);
}

static void drop(struct engine_block_set *set)
{
    builtin_drop_links(set);
    builtin_standby_drop(set);
    serve_drop(builtin_serve_set(set));
    buffer_free(&((struct builtin_block_set *)set)->unapplied);
    free(set);
}

static void start(struct engine_block_set *set)
{
    builtin_admit_to_switch(builtin_serve_set(set));
    serve_start(builtin_serve_set(set));
}

static void stop(struct engine_block_set *set)
{
    serve_stop(builtin_serve_set(set));
}

static void report(struct engine_block_set *set, uint64_t load[LOAD_COUNT])
{
    static const enum counter sources[LOAD_COUNT] = {
        [LOAD_REQUESTS] = COUNTER_REQUESTS,     [LOAD_HITS] = COUNTER_GET_HITS,
        [LOAD_MISSES] = COUNTER_GET_MISSES,     [LOAD_EVICTIONS] = COUNTER_EVICTIONS,
        [LOAD_GHOST_HITS] = COUNTER_GHOST_HITS, [LOAD_ITEMS] = COUNTER_ITEMS,
        [LOAD_BYTES] = COUNTER_BYTES,
    };

    for (size_t i = 0; i < LOAD_COUNT; i++)
        load[i] = serve_counter(builtin_serve_set(set), sources[i]);
}

static size_t hot_keys(struct engine_block_set *set, struct hot_key *keys, size_t room)
{
    return serve_hot_keys(builtin_serve_set(set), keys, room);
}

static struct engine_follower *export_begin(struct engine_block_set *set, struct error *error)
{
    return (struct engine_follower *)serve_follow(builtin_serve_set(set), error);
}

static void export_limit(struct engine_follower *follower, size_t backlog_max)
{
    builtin_follower(follower)->backlog_max = backlog_max;
}

static enum engine_progress export_take(struct engine_follower *follower, size_t bytes,
                                        struct buffer *out, struct error *error)
{
    bool complete = follower_take(builtin_follower(follower), bytes, out);

    if (out->failed)
        return error_set(error, "out of memory");
    return complete ? ENGINE_DONE : ENGINE_PENDING;
}

static uint64_t export_snapshot_bytes(struct engine_follower *follower)
{
    return builtin_follower(follower)->snapshot_bytes;
}

static enum engine_progress export_finish(struct engine_follower *follower, struct buffer *out,
                                          struct error *error)
{
    if (!follower_finish(builtin_follower(follower), out))
        return ENGINE_PENDING;
    return out->failed ? error_set(error, "out of memory") : ENGINE_DONE;
}

static void export_end(struct engine_follower *follower)
{
    follower_end(builtin_follower(follower));
}

static enum engine_progress apply(struct builtin_block_set *own, struct span bytes,
                                  struct error *error)
{
    if (own->imported)
        return error_set(error, "the stream goes on past its end");

    enum serve_import result = serve_import(own->served, bytes, error);

    own->imported = result == SERVE_IMPORT_ENDED;
    if (result == SERVE_IMPORT_FAILED)
        return ENGINE_FAILED;
    return result == SERVE_IMPORT_BUSY ? ENGINE_PENDING : ENGINE_DONE;
}

static int import(struct engine_block_set *set, struct span bytes, struct error *error)
{
    struct builtin_block_set *own = (struct builtin_block_set *)set;
    enum engine_progress progress =
        buffer_length(&own->unapplied) ? ENGINE_PENDING : apply(own, bytes, error);

    if (progress == ENGINE_PENDING)
        buffer_append(&own->unapplied, bytes);
    if (own->unapplied.failed)
        return error_set(error, "out of memory");
    return progress == ENGINE_FAILED ? -1 : 0;
}

/* There is no room while any bytes are unapplied, so they are never more than one call's. */
static enum engine_progress import_reached(struct engine_block_set *set, enum import_mark mark,
                                           struct error *error)
{
    struct builtin_block_set *own = (struct builtin_block_set *)set;

    if (buffer_length(&own->unapplied)) {
        enum engine_progress progress = apply(own, buffer_span(&own->unapplied), error);

        if (progress != ENGINE_DONE)
            return progress;
        buffer_free(&own->unapplied);
    }
    if (mark == IMPORT_ENDED && !own->imported)
        return error_set(error, "the stream is cut short");
    return recorder_lags(own->served->recorder) ? ENGINE_PENDING : ENGINE_DONE;
}

static const struct engine_ops ops = {
    .name = "builtin",
    .connections = &builtin_connection_ops,
    .helpers = &builtin_helper_ops,
    .recorders = &builtin_recorder_ops,
    .hosts = &builtin_host_ops,
    .standbys = &builtin_standby_ops,
    .previous = &builtin_previous_ops,
    .close = close_engine,
    .set_lease = set_lease,
    .tend = tend,
    .protect = protect,
    .protection = protection,
    .service = service,
    .subscriptions = subscriptions,
    .open = open_block_set,
    .drop = drop,
    .start = start,
    .stop = stop,
    .report = report,
    .hot_keys = hot_keys,
    .list_keys = builtin_list_keys,
    .export_begin = export_begin,
    .export_limit = export_limit,
    .export_take = export_take,
    .export_snapshot_bytes = export_snapshot_bytes,
    .export_finish = export_finish,
    .export_end = export_end,
    .import = import,
    .import_reached = import_reached,
};

struct engine *builtin_open(const struct workers_settings *settings, struct error *error)
{
    struct builtin *builtin = malloc(sizeof *builtin);

    if (!builtin) {
        error_format(error, "out of memory");
        return NULL;
    }
    *builtin = (struct builtin){.engine.ops = &ops, .workers = workers_start(settings, error)};
    if (builtin->workers)
        return &builtin->engine;
    free(builtin);
    return NULL;
}
