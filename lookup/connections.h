/*
 * A client's open connections, one for each address at most. The least recently used is closed at
 * the limit. They belong to the client's thread.
 */
#ifndef NAL_LOOKUP_CONNECTIONS_H
#define NAL_LOOKUP_CONNECTIONS_H

#include <stdbool.h>
#include <sys/queue.h>

#include "lookup/nal.h"

struct nal_connection {
    int fd;                      /* non-blocking, and perhaps still connecting */
    uint32_t block_set;          /* the one at its address */
    uint32_t used_s;             /* when it was last asked for */
    bool relist;                 /* a hint that led here was wrong, so its worker may be another */
    struct nal_request *request; /* read.c's, while a request is planned or out */
    LIST_ENTRY(nal_connection) in_bucket;
    TAILQ_ENTRY(nal_connection) by_use;
};

struct nal_connections {
    struct nal_pool pool;
    uint32_t count;
    uint32_t limit;
    LIST_HEAD(nal_bucket, nal_connection) * buckets; /* `limit` of them */
    TAILQ_HEAD(, nal_connection) by_use;             /* least recently used first */
};

int nal_connections_init(struct nal_connections *connections, const struct nal_pool *pool,
                         uint32_t limit);
void nal_connections_destroy(struct nal_connections *connections);

/* The connection to the block set's address, or NULL if there is none. */
struct nal_connection *nal_connections_find(const struct nal_connections *connections,
                                            uint32_t block_set);
/*
 * The same, but it begins to connect if need be, and does not wait for that. Returns NULL with
 * errno. The result stays valid until it is closed or `limit` other block sets have been asked for.
 */
struct nal_connection *nal_connections_get(struct nal_connections *connections, uint32_t block_set,
                                           uint32_t now_s);
void nal_connections_close(struct nal_connections *connections, struct nal_connection *connection);

#endif
