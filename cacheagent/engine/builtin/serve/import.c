#include "cacheagent/engine/builtin/serve/import.h"

#include <assert.h>

#include "cacheagent/engine/builtin/serve/recorder.h"
#include "cacheagent/engine/builtin/store/stream.h"

/* A log gets each item as it arrives, and would not hear of a later correction of its expiry. A
 * move's target begins its recorder before it accepts, and the source begins the stream after. */
static bool open_reader(struct serve_block_set *set, struct error *error)
{
    set->reader = stream_reader_new(set->store_set, error);
    if (set->reader && set->recorder)
        stream_reader_begun_after(set->reader, recorder_began_ms(set->recorder));
    return set->reader;
}

static enum serve_import apply(struct serve_block_set *set, struct span bytes, struct error *error)
{
    if (!set->reader && !open_reader(set, error))
        return SERVE_IMPORT_FAILED;
    if (stream_read(set->reader, bytes, error) < 0)
        return SERVE_IMPORT_FAILED;
    serve_publish(set);
    if (!stream_reader_ended(set->reader))
        return SERVE_IMPORT_APPLIED;
    stream_reader_free(set->reader);
    set->reader = NULL;
    set->requests_weighed = set->counters[COUNTER_REQUESTS];
    return SERVE_IMPORT_ENDED;
}

enum serve_import serve_import(struct serve_block_set *set, struct span bytes, struct error *error)
{
    assert(!set->running);
    if (!worker_try_lock(set->worker))
        return SERVE_IMPORT_BUSY;

    enum serve_import result = apply(set, bytes, error);

    worker_unlock(set->worker);
    return result;
}
