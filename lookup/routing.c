#include "lookup/routing.h"

#include <stdlib.h>
#include <time.h>

#include "lookup/reply.h"

#define LIST_MAX 65536

/* How long an address is asked directly, before it is asked for its list again. An agent takes no
 * guests while a block set is watched or helped, and an older server until it is upgraded. */
#define UNLISTED_SECONDS 5
#define NO_EXTENSION_SECONDS NAL_HINT_SECONDS_MAX

/* A connection that only a refused request has needed is closed once it has been idle this long. */
#define SPARE_SECONDS 3

static bool is_spare(const struct nal_client *client, const struct nal_connection *connection)
{
    return nal_routing_route(client, connection->block_set).at != connection->block_set;
}

void nal_routing_begin(struct nal_client *client)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    if (client->now_s == (uint32_t)now.tv_sec)
        return;
    client->now_s = (uint32_t)now.tv_sec;

    struct nal_connection *next;
    for (struct nal_connection *each = TAILQ_FIRST(&client->connections.by_use);
         each && client->now_s - each->used_s >= SPARE_SECONDS; each = next) {
        next = TAILQ_NEXT(each, by_use);
        if (is_spare(client, each))
            nal_connections_close(&client->connections, each);
    }
}

void nal_routing_close_twin(struct nal_client *client, struct nal_connection *connection)
{
    if (is_spare(client, connection))
        nal_connections_close(&client->connections, connection);
}

/* A connection goes where its block set goes. So if the list names an entry that is connected, that
 * connection is on this worker, and it stays the worker's only one. */
static uint32_t choose_entry(const struct nal_client *client, uint32_t asked,
                             const uint32_t *addresses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        int64_t other = nal_pool_block_set(&client->connections.pool, addresses[i]);
        if (other >= 0 && other != asked && nal_hints_is_entry(&client->hints, (uint32_t)other) &&
            nal_connections_find(&client->connections, (uint32_t)other))
            return (uint32_t)other;
    }
    return asked;
}

static void learn(struct nal_client *client, uint32_t asked, const uint32_t *addresses,
                  size_t count)
{
    if (!count) {
        nal_hints_set_direct(&client->hints, asked, client->now_s + UNLISTED_SECONDS);
        return;
    }

    uint32_t entry = choose_entry(client, asked, addresses, count);
    nal_hints_set_entry(&client->hints, entry);
    for (size_t i = 0; i < count; i++) {
        int64_t guest = nal_pool_block_set(&client->connections.pool, addresses[i]);
        if (guest >= 0)
            nal_hints_set_guest(&client->hints, (uint32_t)guest, entry);
    }
}

static void learn_no_extension(struct nal_client *client, const struct nal_connection *connection)
{
    nal_hints_set_direct(&client->hints, connection->block_set,
                         client->now_s + NO_EXTENSION_SECONDS);
    nal_cache_pause(client->cache, connection->block_set, client->now_s + NO_EXTENSION_SECONDS);
}

enum nal_status nal_routing_read_list(struct nal_client *client, struct nal_connection *connection)
{
    struct nal_span line;
    enum nal_status status = nal_transfer_line(&client->transfer, &line);
    if (status != NAL_OK)
        return status;
    connection->relist = false;
    client->met_no_extension = nal_reply_is(line, "ERROR");
    if (client->met_no_extension) {
        learn_no_extension(client, connection);
        return NAL_OK;
    }

    uint32_t *addresses;
    size_t count;
    status = nal_reply_words(&client->transfer, line, "NL ", LIST_MAX, &addresses, &count);
    if (status == NAL_OK) {
        learn(client, connection->block_set, addresses, count);
        free(addresses);
    }
    return status;
}

enum nal_refusal nal_routing_refusal(struct nal_client *client, struct nal_connection *connection,
                                     uint32_t block_set, struct nal_span line)
{
    if (nal_reply_is(line, "NN"))
        return NAL_NOT_NOW;
    if (nal_reply_is(line, "NH")) {
        /* A list that came earlier in this call may have put the hint right already. */
        if (nal_routing_route(client, block_set).at == connection->block_set)
            nal_hints_forget(&client->hints, block_set);
        connection->relist = true;
        return NAL_NOT_HERE;
    }
    /* The entry has moved to a server without the extension. */
    if (nal_reply_is(line, "ERROR") || nal_reply_take(&line, "CLIENT_ERROR ")) {
        learn_no_extension(client, connection);
        return NAL_NOT_HERE;
    }
    return NAL_NOT_REFUSED;
}

bool nal_routing_no_lease(struct nal_client *client, const struct nal_connection *connection,
                          struct nal_span line)
{
    bool unknown = nal_reply_is(line, "ERROR");
    if (!unknown && !nal_reply_is(line, "NH") && !nal_reply_is(line, "NN"))
        return false;
    nal_cache_pause(client->cache, connection->block_set,
                    client->now_s + (unknown ? NO_EXTENSION_SECONDS : UNLISTED_SECONDS));
    return true;
}
