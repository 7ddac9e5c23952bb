#include "lookup/client.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "lookup/text.h"

/*
 * A dead node has many addresses. After one has timed out, the timeout of the rest is divided by
 * this, so that the call does not wait in full for each.
 */
#define SHORT_TIMEOUT_DIVISOR 10

struct nal_client *nal_client_new(const struct nal_pool *pool, uint32_t max_connections,
                                  uint32_t timeout_ms)
{
    if (!pool || !pool->count || pool->count > NAL_HINTS_COUNT_MAX ||
        max_connections > NAL_CONNECTIONS_MAX || timeout_ms > INT32_MAX) {
        errno = EINVAL;
        return NULL;
    }
    struct nal_client *client = calloc(1, sizeof *client);
    uint32_t limit = max_connections ? max_connections : NAL_CONNECTIONS_DEFAULT;
    if (!client || nal_connections_init(&client->connections, pool, limit) ||
        nal_hints_init(&client->hints, pool->count)) {
        nal_client_free(client);
        errno = ENOMEM;
        return NULL;
    }
    client->timeout_ms = timeout_ms ? timeout_ms : NAL_TIMEOUT_MS_DEFAULT;
    return client;
}

void nal_client_free(struct nal_client *client)
{
    if (!client)
        return;
    nal_connections_destroy(&client->connections);
    nal_hints_destroy(&client->hints);
    nal_cache_free(client->cache);
    free(client);
}

const char *nal_client_error(const struct nal_client *client)
{
    return client->error;
}

uint32_t nal_client_timeout(const struct nal_client *client, bool timed_out)
{
    return timed_out ? howmany(client->timeout_ms, SHORT_TIMEOUT_DIVISOR) : client->timeout_ms;
}

enum nal_status nal_client_no_memory(struct nal_client *client)
{
    snprintf(client->error, sizeof client->error, "%s", nal_status_text(NAL_NO_MEMORY));
    return NAL_NO_MEMORY;
}

enum nal_status nal_client_locate(struct nal_client *client, const char *key, uint32_t *block_set)
{
    if (!nal_key_valid(key)) {
        snprintf(client->error, sizeof client->error,
                 "a key is 1 to %d bytes, with no space or control character", NAL_KEY_MAX);
        return NAL_BAD_KEY;
    }
    *block_set = nal_key_block_set(&client->connections.pool, key, strlen(key));
    return NAL_OK;
}

void nal_client_fail(struct nal_client *client, uint32_t block_set, enum nal_status status)
{
    const struct nal_pool *pool = &client->connections.pool;
    snprintf(client->error, sizeof client->error, "%s:%u: %s",
             nal_dotted(nal_pool_address(pool, block_set)).text, pool->port,
             client->transfer.cause);

    struct nal_connection *connection = nal_connections_find(&client->connections, block_set);
    if (connection)
        nal_connections_close(&client->connections, connection);
    /* The node may be dead, and then its block sets restart on several others. */
    if (status == NAL_DISCONNECTED || status == NAL_TIMEOUT)
        nal_hints_forget(&client->hints, block_set);
}
