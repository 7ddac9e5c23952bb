#include "lookup/connections.h"

#include <assert.h>
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

int nal_connections_init(struct nal_connections *connections, const struct nal_pool *pool,
                         uint32_t limit)
{
    *connections = (struct nal_connections){.pool = *pool, .limit = limit};
    TAILQ_INIT(&connections->by_use);
    connections->buckets = calloc(limit, sizeof *connections->buckets);
    return connections->buckets ? 0 : -1;
}

void nal_connections_destroy(struct nal_connections *connections)
{
    struct nal_connection *next;
    for (struct nal_connection *connection = TAILQ_FIRST(&connections->by_use); connection;
         connection = next) {
        next = TAILQ_NEXT(connection, by_use);
        nal_connections_close(connections, connection);
    }
    free(connections->buckets);
}

static int begin_connecting(const struct nal_pool *pool, uint32_t block_set)
{
    struct sockaddr_in to = {.sin_family = AF_INET,
                             .sin_port = htons(pool->port),
                             .sin_addr.s_addr = htonl(nal_pool_address(pool, block_set))};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (connect(fd, (struct sockaddr *)&to, sizeof to) == 0 || errno == EINPROGRESS)
        return fd;

    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

struct nal_connection *nal_connections_find(const struct nal_connections *connections,
                                            uint32_t block_set)
{
    struct nal_connection *connection =
        LIST_FIRST(&connections->buckets[block_set % connections->limit]);
    while (connection && connection->block_set != block_set)
        connection = LIST_NEXT(connection, in_bucket);
    return connection;
}

static struct nal_connection *connection_new(struct nal_connections *connections,
                                             uint32_t block_set)
{
    if (connections->count == connections->limit)
        nal_connections_close(connections, TAILQ_FIRST(&connections->by_use));

    struct nal_connection *connection = calloc(1, sizeof *connection);
    if (!connection)
        return NULL;
    connection->block_set = block_set;
    connection->fd = begin_connecting(&connections->pool, block_set);
    if (connection->fd < 0) {
        free(connection);
        return NULL;
    }
    LIST_INSERT_HEAD(&connections->buckets[block_set % connections->limit], connection, in_bucket);
    connections->count++;
    return connection;
}

struct nal_connection *nal_connections_get(struct nal_connections *connections, uint32_t block_set,
                                           uint32_t now_s)
{
    struct nal_connection *connection = nal_connections_find(connections, block_set);
    if (connection)
        TAILQ_REMOVE(&connections->by_use, connection, by_use);
    else if (!(connection = connection_new(connections, block_set)))
        return NULL;
    TAILQ_INSERT_TAIL(&connections->by_use, connection, by_use);
    connection->used_s = now_s;
    return connection;
}

void nal_connections_close(struct nal_connections *connections, struct nal_connection *connection)
{
    assert(!connection->request);
    LIST_REMOVE(connection, in_bucket);
    TAILQ_REMOVE(&connections->by_use, connection, by_use);
    connections->count--;
    close(connection->fd);
    free(connection);
}
