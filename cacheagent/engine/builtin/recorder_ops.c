/* The builtin engine's recorder, behind engine/recorder_ops.h. */
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/serve/loop.h"
#include "cacheagent/engine/builtin/serve/recorder.h"

static struct engine_recorder *begin(struct engine_block_set *set, struct recorder_sink *sink,
                                     void *data, struct error *error)
{
    return recorder_begin(builtin_serve_set(set), sink, data, error);
}

static int conclude(struct engine_block_set *set, int64_t now_ms, bool exact, struct error *error)
{
    return recorder_conclude(builtin_serve_set(set), now_ms, exact, error);
}

const struct engine_recorder_ops builtin_recorder_ops = {
    .begin = begin,
    .end = recorder_end,
    .confirm = recorder_confirm,
    .replace = loop_replace,
    .barrier = recorder_barrier,
    .rewind = recorder_rewind,
    .snapshot = recorder_snapshot,
    .conclude = conclude,
};
