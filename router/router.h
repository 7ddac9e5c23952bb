/*
 * nal-router keeps one kernel route on a client host for each address of the pool, through the
 * tunnel to the node that serves it. It stands on no packet's path.
 *
 * The subscription learns from the agents who serves what, and pool_routes puts that into the
 * kernel. Both run on one libevent loop, so there is no lock.
 */
#ifndef NAL_ROUTER_ROUTER_H
#define NAL_ROUTER_ROUTER_H

#include "router/pool_routes.h"
#include "router/subscription.h"

struct router {
    const char *config_path;
    struct router_config config;
    struct event_base *base;
    struct feed_subscription subscription;
    struct pool_routes routes;
    struct http *http;
    struct event *tick;
    int64_t started_ms;
    bool ready; /* the service manager has been told */
};

#endif
