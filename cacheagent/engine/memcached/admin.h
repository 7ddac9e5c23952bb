/*
 * The commands to memcached that concern no single key: statistics, settings, flushes and crawls.
 * They block, take no lock, and run on the thread that holds the connection.
 */
#ifndef NAL_ENGINE_MEMCACHED_ADMIN_H
#define NAL_ENGINE_MEMCACHED_ADMIN_H

#include "cacheagent/engine/memcached/backend.h"

struct admin_stats {
    char version[32];
    uint64_t pid, uptime, time;
    uint64_t memory, threads;
    uint64_t requests, hits, misses, evictions, flushes;
    uint64_t items, bytes;
    uint64_t connections, accepted, rejected, bytes_read, bytes_written;
    uint64_t connections_max;
    uint64_t times_full; /* how often a connection was refused or had to wait */
    uint64_t accepting;  /* 0 while new connections have to wait */
    uint64_t crawling;
};

/* What memcached reports about flush_all, which flush.h interprets. Times are on its own clock. */
struct admin_flushes {
    uint64_t count;
    uint64_t oldest; /* items last used up to then are hidden from then on; 0 if never flushed */
    uint64_t now;
};

typedef void admin_connection_fn(uint32_t local_address, void *data);

int admin_read_stats(struct backend_connection *backend, struct admin_stats *stats,
                     struct error *error);
bool admin_is_at_least(const struct admin_stats *stats, const char *version);
/* Fails, with the remedy, if memcached was started in a way that the engine cannot work with. */
int admin_check_settings(struct backend_connection *backend, struct error *error);
int admin_read_flushes(struct backend_connection *backend, struct admin_flushes *flushes,
                       struct error *error);
/* Calls `found` for each IPv4 connection that memcached has not closed yet. */
int admin_list_connections(struct backend_connection *backend, admin_connection_fn *found,
                           void *data, struct error *error);
/* Sends flush_all, which only hides items. See flush.h for how to really empty memcached. */
int admin_flush(struct backend_connection *backend, uint64_t delay_s, struct error *error);
/* Tells the crawler to free expired and flushed items. `started` is false if it is busy. */
int admin_start_crawl(struct backend_connection *backend, bool *started, struct error *error);

#endif
