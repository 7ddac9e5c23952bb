/*
 * One kind of traffic over a set of connections, in the classic text protocol. Keys are drawn
 * uniformly. Each reply is checked for its form and its value's length.
 */
#ifndef NAL_LAB_BENCH_FLOW_H
#define NAL_LAB_BENCH_FLOW_H

#include "common/buffer.h"
#include "common/endpoint.h"
#include "netns-lab/workload/random.h"

#define NS_PER_S 1000000000
#define FLOW_DEPTH_MAX 256
#define FLOW_LINE_MAX 320
#define FLOW_VALUE_BYTE 'v'

struct flow_settings {
    struct endpoint server;
    uint64_t addresses; /* consecutive, from the server's; each has its part of the keys */
    uint64_t connections;
    uint64_t depth;
    uint64_t first_key, keys;
    uint64_t key_bytes, value_bytes;
    uint64_t ttl_s;
    uint64_t set_percent;
    uint64_t keys_per_get;
    uint64_t rate; /* requests a second, or 0 for as many as are answered */
    bool in_step;  /* at a rate too, a connection waits for each answer */
};

struct flow_link {
    struct flow *flow;
    int fd;
    bool blocked;
    uint64_t number;
    uint64_t asked, answered;
    uint64_t skip; /* what is still to come of a value */
    struct buffer output;
    size_t line_length;
    char line[FLOW_LINE_MAX];
};

struct flow {
    struct flow_settings settings;
    int epoll;
    struct flow_link *links;
    struct random random;
    struct buffer set_tail; /* what follows the key of a set */
    struct buffer hit_tail; /* and in the first line of a hit */
    bool filling;           /* sets each key once, in order */
    bool stopping;
    int64_t started_ns;
    uint64_t asked, answered, keys_asked, hits;
    struct buffer latencies; /* at a fixed rate: uint32_t nanoseconds from when each was due */
};

int64_t flow_now_ns(void);
/* A blocking socket, or -1. */
int flow_connect(struct endpoint server, struct error *error);

/* The caller has set `settings` and `epoll`, and calls flow_close even after a failure. */
int flow_open(struct flow *flow, struct error *error);
void flow_close(struct flow *flow);
/* Zeroes the counts and sends the first requests. None may be unanswered. */
int flow_start(struct flow *flow, bool filling, struct error *error);
/* At a fixed rate, requests go to the connections in turn. Latency counts from this moment even if
 * the request is sent later, so a stall shows in every request that it held up. */
int64_t flow_due_ns(const struct flow *flow, uint64_t request);
/* Whether the next request at a rate has to wait for an answer. */
bool flow_is_held(const struct flow *flow);
/* At a fixed rate: sends what has come due. */
int flow_pace(struct flow *flow, struct error *error);
/* For an event of the epoll set, whose pointer is the link. */
int flow_ready(struct flow_link *link, uint32_t events, struct error *error);

/* In flow_wire.c. */
void flow_write_request(struct flow_link *link);
/* Returns the number of requests that these bytes finish answering, or -1. */
int flow_read_replies(struct flow_link *link, struct span bytes, struct error *error);

#endif
