/* Starts and stops the threads that serve clients. These calls are for the control thread. */
#ifndef NAL_ENGINE_BUILTIN_SERVE_WORKERS_H
#define NAL_ENGINE_BUILTIN_SERVE_WORKERS_H

#include "cacheagent/engine/builtin/serve/settings.h"
#include "cacheagent/engine/service.h"
#include "cacheagent/rules/permit.h"
#include "common/error.h"

struct workers;

/* Raises the process's limit on descriptors as far as it may. */
struct workers *workers_start(const struct workers_settings *settings, struct error *error);
/* After every block set is freed. */
void workers_stop(struct workers *workers);
/* A request that the permit refuses is not served: its connection is reset. So is every request
 * before the first call. */
void workers_set_lease(struct workers *workers, const struct permit *permit);
/* Takes no lock. */
struct service_figures workers_service(const struct workers *workers);
/* Waits for one turn of each worker. */
void workers_protect(struct workers *workers, const struct key_prefixes *prefixes);

#endif
