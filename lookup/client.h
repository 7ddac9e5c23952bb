/*
 * What reads and writes share. A client belongs to one thread at a time, and has no lock.
 *
 * The files of this folder call one way. From the top down they are: read and write; cached_call
 * and cache_api; renewal; request; routing; client; cache, connections, hints and reply; freshness
 * and transfer.
 */
#ifndef NAL_LOOKUP_CLIENT_H
#define NAL_LOOKUP_CLIENT_H

#include "lookup/cache.h"
#include "lookup/connections.h"
#include "lookup/hints.h"
#include "lookup/transfer.h"

struct nal_client {
    struct nal_connections connections;
    struct nal_hints hints;
    bool
        met_no_extension; /* the last server that was asked for its list did not know the command */
    uint32_t now_s;       /* when this call began */
    uint32_t timeout_ms;
    struct nal_cache *cache; /* NULL unless it is enabled */
    int64_t now_ms;          /* when this read began, on the cache's clock */
    char error[160];
    struct nal_transfer transfer;
};

/* The bound on a wait, given whether one has timed out in this call already. */
uint32_t nal_client_timeout(const struct nal_client *client, bool timed_out);

/* Each records its failure, if any, for nal_client_error. */
enum nal_status nal_client_no_memory(struct nal_client *client);
enum nal_status nal_client_locate(struct nal_client *client, const char *key, uint32_t *block_set);

/*
 * After a request to the block set's address has failed, with the cause in the transfer. This
 * closes the connection, so that a late reply cannot be taken for the next request's.
 */
void nal_client_fail(struct nal_client *client, uint32_t block_set, enum nal_status status);

#endif
