/* What a router tells of itself over HTTP: /health, /metrics and /status. */
#ifndef NAL_ROUTER_STATUS_H
#define NAL_ROUTER_STATUS_H

#include "common/http.h"
#include "common/metrics.h"
#include "router/router.h"

extern const struct metric router_metrics[];

/* Fails with the reason unless this host can be expected to reach the whole pool. A node that is
 * down does not count, once others have its addresses or while a failover may be under way. */
int router_check(const struct router *router, struct error *error);
struct http *router_status_serve(struct router *router, struct error *error);

#endif
