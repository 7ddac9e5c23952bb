#include "cacheagent/engine/builtin/serve/workers.h"

#include <assert.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "cacheagent/engine/builtin/serve/loop.h"
#include "cacheagent/engine/builtin/store/protect.h"
#include "common/clock.h"
#include "common/log.h"

/* Kept from clients, so that a flood of them cannot cut the node off from its controller. */
#define DESCRIPTORS_RESERVED 256

static int client_descriptor_max(uint64_t max_connections)
{
    struct rlimit limit = {0};

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    if (setrlimit(RLIMIT_NOFILE, &limit) < 0)
        getrlimit(RLIMIT_NOFILE, &limit);

    int total = limit.rlim_cur < INT_MAX ? (int)limit.rlim_cur : INT_MAX;
    int usable = total - (total / 4 < DESCRIPTORS_RESERVED ? total / 4 : DESCRIPTORS_RESERVED);

    if ((uint64_t)usable < max_connections)
        log_warning("the limit of %d descriptors allows fewer than max_connections = %" PRIu64
                    "; raise it with LimitNOFILE or ulimit -n",
                    total, max_connections);
    return usable;
}

struct workers *workers_start(const struct workers_settings *settings, struct error *error)
{
    struct memory_settings memory = {.limit = settings->memory,
                                     .item_max = settings->item_max,
                                     .stores = settings->threads,
                                     .protected_percent = settings->protected_percent};
    struct workers *workers = calloc(1, sizeof *workers);

    if (!workers) {
        error_format(error, "out of memory");
        return NULL;
    }
    workers->node = (struct session_node){.started_ms = clock_now_ms(),
                                          .memory_limit = settings->memory,
                                          .item_max = settings->item_max,
                                          .connections_max = settings->max_connections,
                                          .threads = settings->threads,
                                          .pool = settings->pool};
    workers->buffer_budget = settings->buffer_memory / settings->threads;
    workers->descriptor_max = client_descriptor_max(settings->max_connections);
    workers->io_uring = settings->io_uring;
    workers->memory = memory_new(&memory, error);
    while (workers->memory && workers->count < settings->threads &&
           (workers->each[workers->count] = loop_start(workers, error)))
        workers->count++;
    if (workers->count < settings->threads) {
        workers_stop(workers);
        return NULL;
    }
    workers->node.memory = workers->memory;
    if (settings->protected)
        workers_protect(workers, settings->protected);
    return workers;
}

struct service_figures workers_service(const struct workers *workers)
{
    struct service_figures figures = {.open = workers->connections, .timed = true};

    for (size_t i = 0; i < workers->count; i++)
        service_meter_read(&workers->each[i]->meter, &figures);
    return figures;
}

void workers_protect(struct workers *workers, const struct key_prefixes *prefixes)
{
    for (size_t i = 0; i < workers->count; i++) {
        worker_lock(workers->each[i]);
        store_protect(workers->each[i]->store, prefixes);
        worker_unlock(workers->each[i]);
    }
}

void workers_stop(struct workers *workers)
{
    if (!workers)
        return;
    assert(workers->set_count == 0);
    for (size_t i = 0; i < workers->count; i++)
        loop_stop(workers->each[i]);
    if (workers->memory)
        memory_free(workers->memory);
    free(workers);
}

void workers_set_lease(struct workers *workers, const struct permit *permit)
{
    workers->permit = permit;
}
