/*
 * Reads. A call works in rounds. Each round puts the waiting keys into one request for each
 * connection, sends them all, and then collects the replies. With good hints, one round is all.
 *
 * One list gives the hints for a whole worker. So the first round asks only one address that it
 * knows nothing of, and each later round twice as many. A new client thus opens about as many
 * connections as there are workers, in a few rounds, however many addresses its keys have.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "lookup/cached_call.h"
#include "lookup/routing.h"

struct read_call {
    struct nal_client *client;
    struct nal_wanted_list waiting;
    struct nal_request *requests; /* this round's */
    size_t request_count, request_max;
    size_t unknown_count, unknown_max; /* of its requests, those to an address with no hint */
    uint32_t timeout_ms;
    enum nal_status status;
};

/* A guest is always tried at its own address, since only its entry may be in trouble. A key that
 * the cache has added is not worth a second try. */
static void key_failed(struct read_call *call, struct nal_wanted *wanted, uint32_t asked,
                       enum nal_status status)
{
    if (wanted->unasked)
        return;
    if (wanted->block_set != asked) {
        wanted->at_address = status != NAL_DISCONNECTED || wanted->missed_once;
        wanted->missed_once = true;
    } else if (status == NAL_DISCONNECTED && !wanted->retried) {
        wanted->retried = wanted->at_address = true;
    } else {
        call->status = wanted->read->status = status;
        return;
    }
    nal_wanted_append(&call->waiting, wanted);
}

static void request_failed(struct read_call *call, struct nal_request *request,
                           enum nal_status status)
{
    uint32_t asked = request->connection->block_set;
    request->connection->request = NULL;
    request->connection = NULL;
    nal_client_fail(call->client, asked, status);
    if (status == NAL_TIMEOUT)
        call->timeout_ms = nal_client_timeout(call->client, true);
    while (request->keys.first)
        key_failed(call, nal_wanted_take(&request->keys), asked, status);
}

static struct nal_route route_of(const struct read_call *call, const struct nal_wanted *wanted)
{
    struct nal_route route = nal_routing_route(call->client, wanted->block_set);
    if (wanted->at_address && route.way == NAL_WAY_GUEST)
        return (struct nal_route){NAL_WAY_DIRECT, wanted->block_set};
    return route;
}

static bool may_add_request(const struct read_call *call, struct nal_route route)
{
    /* Servers that have no lists teach nothing of other addresses, so waiting gains nothing. */
    return call->request_count < call->request_max &&
           (route.way != NAL_WAY_UNKNOWN || call->unknown_count < call->unknown_max ||
            call->client->met_no_extension);
}

/* Asking a server that gives no lease would cost a round trip each time. */
static bool is_without_lease(const struct nal_client *client, uint32_t block_set,
                             struct nal_route route)
{
    return route.way != NAL_WAY_GUEST &&
           (nal_cache_is_paused(client->cache, block_set, client->now_s) ||
            (route.way == NAL_WAY_UNKNOWN && client->met_no_extension));
}

/* NULL with errno. */
static struct nal_request *add_request(struct read_call *call, struct nal_route route,
                                       bool subscribes)
{
    struct nal_client *client = call->client;
    struct nal_connection *connection =
        nal_connections_get(&client->connections, route.at, client->now_s);
    if (!connection)
        return NULL;

    bool as_guests = route.way == NAL_WAY_GUEST, unknown = route.way == NAL_WAY_UNKNOWN;
    call->unknown_count += unknown;
    connection->request = &call->requests[call->request_count++];
    *connection->request =
        (struct nal_request){.connection = connection,
                             .as_guests = as_guests,
                             .subscribes = subscribes,
                             .lists = unknown || (as_guests && connection->relist)};
    return connection->request;
}

/* Puts the key into a request of this round, or leaves it for the next. */
static void plan(struct read_call *call, struct nal_wanted *wanted)
{
    struct nal_client *client = call->client;
    struct nal_route route = route_of(call, wanted);
    struct nal_connection *connection = nal_connections_find(&client->connections, route.at);
    struct nal_request *request = connection ? connection->request : NULL;

    if (client->cache && wanted->subscribes && is_without_lease(client, wanted->block_set, route)) {
        if (wanted->unasked)
            return;
        wanted->subscribes = false;
        client->cache->figures[NAL_CACHE_NO_LEASE]++;
    }
    if (!request && may_add_request(call, route) &&
        !(request = add_request(call, route, wanted->subscribes))) {
        enum nal_status status = nal_transfer_fail(&client->transfer, errno);
        nal_client_fail(client, route.at, status);
        key_failed(call, wanted, route.at, status);
    } else if (request && request->as_guests == (route.way == NAL_WAY_GUEST) &&
               request->subscribes == wanted->subscribes &&
               nal_request_has_room(request, wanted->length)) {
        nal_request_add(request, wanted);
    } else {
        nal_wanted_append(&call->waiting, wanted);
    }
}

static void collect(struct read_call *call, struct nal_request *request)
{
    enum nal_status status =
        nal_request_collect(call->client, request, call->timeout_ms, &call->waiting);
    if (status != NAL_OK) {
        request_failed(call, request, status);
        return;
    }
    request->connection->request = NULL;
    if (request->lists)
        nal_routing_close_twin(call->client, request->connection);
}

static void run_round(struct read_call *call)
{
    struct nal_wanted_list keys = call->waiting;
    call->waiting.first = NULL;
    call->request_count = call->unknown_count = 0;
    while (keys.first)
        plan(call, nal_wanted_take(&keys));

    for (size_t i = 0; i < call->request_count; i++) {
        enum nal_status status =
            nal_request_send(call->client, &call->requests[i], call->timeout_ms);
        if (status != NAL_OK)
            request_failed(call, &call->requests[i], status);
    }
    for (size_t i = 0; i < call->request_count; i++)
        if (call->requests[i].connection)
            collect(call, &call->requests[i]);
    call->unknown_max = MIN(2 * call->unknown_max, call->request_max);
}

static size_t requests_for(const struct nal_client *client, size_t count)
{
    return MIN(count, client->connections.limit);
}

/* `keys` has room for every read, and `requests` for requests_for() them. */
static enum nal_status serve(struct nal_client *client, struct nal_read *reads, size_t count,
                             struct nal_wanted *keys, struct nal_request *requests)
{
    struct read_call call = {.client = client,
                             .requests = requests,
                             .request_max = requests_for(client, count),
                             .unknown_max = 1};
    nal_routing_begin(client);
    for (size_t i = 0; i < count; i++) {
        reads[i] = (struct nal_read){.key = reads[i].key, .status = NAL_NOT_FOUND};
        keys[i] = (struct nal_wanted){.read = &reads[i]};
        if (nal_client_locate(client, reads[i].key, &keys[i].block_set) == NAL_OK) {
            keys[i].length = (uint8_t)strlen(reads[i].key);
            nal_wanted_append(&call.waiting, &keys[i]);
        } else {
            call.status = reads[i].status = NAL_BAD_KEY;
        }
    }

    struct nal_cached_call cached = {0};
    if (client->cache)
        cached = nal_cached_call_begin(client, &call.waiting);
    call.timeout_ms = nal_client_timeout(client, cached.timed_out);
    while (call.waiting.first)
        run_round(&call);
    nal_cached_call_end(&cached);
    return call.status;
}

enum nal_status nal_get(struct nal_client *client, const char *key, struct nal_value *value)
{
    struct nal_read read = {.key = key};
    struct nal_wanted wanted;
    struct nal_request request;
    serve(client, &read, 1, &wanted, &request);
    *value = read.value;
    return read.status;
}

enum nal_status nal_get_many(struct nal_client *client, struct nal_read *reads, size_t count)
{
    if (count == 0)
        return NAL_OK;
    struct nal_wanted *keys = reallocarray(NULL, count, sizeof *keys);
    struct nal_request *requests = malloc(requests_for(client, count) * sizeof *requests);

    enum nal_status status;
    if (keys && requests) {
        status = serve(client, reads, count, keys, requests);
    } else {
        status = nal_client_no_memory(client);
        for (size_t i = 0; i < count; i++)
            reads[i] = (struct nal_read){.key = reads[i].key, .status = status};
    }
    free(keys);
    free(requests);
    return status;
}
