/*
 * What an engine offers so that single client hosts can change node: their load, and a way to take
 * their connections out of service while the block set serves on. Such a connection is parked.
 * engine.h has the threading rules.
 */
#ifndef NAL_ENGINE_HOST_OPS_H
#define NAL_ENGINE_HOST_OPS_H

#include "cacheagent/engine/engine.h"
#include "cacheagent/rules/client_list.h"

enum traffic_figure {
    TRAFFIC_REQUESTS,
    TRAFFIC_SENT,
    TRAFFIC_RECEIVED,
    TRAFFIC_FIGURE_COUNT,
};

struct client_load {
    uint32_t client; /* 0 for all that had no room of their own */
    uint64_t figures[TRAFFIC_FIGURE_COUNT];
};

struct engine_host_ops {
    /* Of all clients. It only counts up, and takes no lock. */
    void (*traffic)(struct engine_block_set *set, uint64_t figures[TRAFFIC_FIGURE_COUNT]);
    /* Starts or stops counting for each client address. If the worker is in a long turn this does
     * nothing, so call it again and again. */
    void (*watch)(struct engine_block_set *set, bool wanted);
    /* Appends a client_load for each address that was served since the last call. */
    void (*take_loads)(struct engine_block_set *set, struct buffer *out);
    /* Appends the struct endpoint of each connection's client, up to `most`. False if the worker is
     * in a long turn. */
    bool (*list_peers)(struct engine_block_set *set, size_t most, struct buffer *out);

    /* Parks those clients' connections, with the ones that wait to be accepted. False while one
     * waits for a follower or for its owner; call it again soon. */
    bool (*park)(struct engine_block_set *set, struct client_list clients);
    /* Once that was true. The first if `previous` is NULL, and NULL after the last. */
    struct engine_connection *(*next_parked)(struct engine_block_set *set,
                                             struct engine_connection *previous);
    /* Each ends the parking of all. Closing sends a reset, unless the socket is in repair mode. */
    void (*unpark)(struct engine_block_set *set);
    void (*close_parked)(struct engine_block_set *set);
};

#endif
