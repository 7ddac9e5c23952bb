/*
 * A worker's thread. In each turn it handles the events of its epoll set, then its deferred
 * connections, then its store's background work. worker.h has the rules for turns and for the lock.
 * The calls here are for the control thread.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_LOOP_H
#define NAL_ENGINE_BUILTIN_SERVE_LOOP_H

#include "cacheagent/engine/builtin/serve/worker.h"

struct worker *loop_start(struct workers *workers, struct error *error);
/* Starts a new thread for the worker whose own is away on this errand. */
int loop_replace(struct recorder_errand *errand, struct error *error);
/* Waits for the thread to end, and frees the worker, which must have no block sets. */
void loop_stop(struct worker *worker);

#endif
