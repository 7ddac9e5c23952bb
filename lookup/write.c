/*
 * Requests that change an item. A write is sent a second time only if the first cannot have been
 * carried out: an entry has refused it as a guest, or the kernel has taken none of its bytes.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "lookup/reply.h"
#include "lookup/routing.h"

#define REQUEST_LINE_MAX (NAL_KEY_MAX + 80)
#define PREFACE_MAX 48

/* Those up to CAS have a value. */
enum verb {
    SET,
    ADD,
    CAS,
    INCR,
    DECR,
    TOUCH,
    DELETE,
};

struct write {
    enum verb verb;
    const char *key;
    const void *data;
    size_t length;
    uint32_t flags;
    int32_t expiry;
    uint64_t operand; /* the CAS token or the delta */
};

static const struct {
    const char *name;
    const char *done; /* the reply for success, unless that is a number */
} verbs[] = {
    [SET] = {"set", "STORED"},        [ADD] = {"add", "STORED"}, [CAS] = {"cas", "STORED"},
    [INCR] = {"incr", NULL},          [DECR] = {"decr", NULL},   [TOUCH] = {"touch", "TOUCHED"},
    [DELETE] = {"delete", "DELETED"},
};

/* One try at sending a write. */
struct attempt {
    struct nal_client *client;
    const struct write *write;
    uint32_t block_set;
    struct nal_route route;
    uint64_t number;          /* the result of incr or decr */
    enum nal_refusal refusal; /* if set, the write was not carried out, and may be sent again */
};

/* Without the line's end. */
static int format_line(char line[REQUEST_LINE_MAX], const struct write *write)
{
    int length = sprintf(line, "%s %s", verbs[write->verb].name, write->key);
    if (write->verb <= CAS)
        length += sprintf(line + length, " %" PRIu32 " %" PRId32 " %zu", write->flags,
                          write->expiry, write->length);
    if (write->verb == TOUCH)
        length += sprintf(line + length, " %" PRId32, write->expiry);
    if (write->verb == CAS || write->verb == INCR || write->verb == DECR)
        length += sprintf(line + length, " %" PRIu64, write->operand);
    return length;
}

static enum nal_status send_write(const struct attempt *attempt)
{
    const struct write *write = attempt->write;
    bool guest = attempt->route.way == NAL_WAY_GUEST, has_value = write->verb <= CAS;
    char preface[PREFACE_MAX] = "", line[REQUEST_LINE_MAX];
    size_t line_length = (size_t)format_line(line, write);
    size_t length = line_length + 2 + (has_value ? write->length + 2 : 0);

    if (guest)
        snprintf(preface, sizeof preface, "ms nw1 %zu @%08" PRIx32 "\r\n", length,
                 nal_pool_address(&attempt->client->connections.pool, attempt->block_set));
    else if (attempt->route.way == NAL_WAY_UNKNOWN)
        snprintf(preface, sizeof preface, NAL_LIST_REQUEST);

    struct iovec pieces[] = {
        {preface, strlen(preface)},
        {line, line_length},
        {(char *)"\r\n", 2},
        {(void *)write->data, write->length},
        {(char *)"\r\n\r\n", 2 * ((size_t)has_value + guest)},
    };
    return nal_transfer_send(&attempt->client->transfer, pieces, sizeof pieces / sizeof *pieces);
}

static enum nal_status outcome_of(struct attempt *attempt, struct nal_span line)
{
    const char *done = verbs[attempt->write->verb].done;
    struct nal_span rest = line;
    if (done ? nal_reply_is(line, done)
             : nal_reply_take_number(&rest, UINT64_MAX, &attempt->number) && !rest.length)
        return NAL_OK;
    if (nal_reply_is(line, "NOT_FOUND"))
        return NAL_NOT_FOUND;
    if (nal_reply_is(line, "NOT_STORED") || nal_reply_is(line, "EXISTS"))
        return NAL_EXISTS;
    return nal_reply_failure(&attempt->client->transfer, line);
}

static enum nal_status read_outcome(struct attempt *attempt, struct nal_connection *connection)
{
    struct nal_client *client = attempt->client;
    struct nal_span line;
    enum nal_status status = NAL_OK;
    if (attempt->route.way == NAL_WAY_UNKNOWN)
        status = nal_routing_read_list(client, connection);
    if (status == NAL_OK)
        status = nal_transfer_line(&client->transfer, &line);
    if (status != NAL_OK)
        return status;

    if (attempt->route.way != NAL_WAY_GUEST || nal_reply_take(&line, "NW ")) {
        status = outcome_of(attempt, line);
    } else {
        attempt->refusal = nal_routing_refusal(client, connection, attempt->block_set, line);
        status = attempt->refusal ? NAL_OK : nal_reply_failure(&client->transfer, line);
    }
    return status >= 0 && nal_transfer_end(&client->transfer) < 0 ? NAL_DISCONNECTED : status;
}

static enum nal_status try_write(struct attempt *attempt)
{
    struct nal_client *client = attempt->client;
    struct nal_transfer *transfer = &client->transfer;
    struct nal_connection *connection =
        nal_connections_get(&client->connections, attempt->route.at, client->now_s);

    nal_transfer_begin(transfer, connection ? connection->fd : -1, client->timeout_ms);
    enum nal_status status = connection ? send_write(attempt) : nal_transfer_fail(transfer, errno);
    /* An entry's trouble need not be its guest's. */
    if (status == NAL_DISCONNECTED && !transfer->sent && attempt->route.way == NAL_WAY_GUEST)
        attempt->refusal = NAL_NOT_HERE;
    if (connection && status == NAL_OK)
        status = read_outcome(attempt, connection);
    if (status < 0)
        nal_client_fail(client, attempt->route.at, status);
    else if (connection && attempt->route.way == NAL_WAY_UNKNOWN)
        nal_routing_close_twin(client, connection);
    return status;
}

static enum nal_status run(struct nal_client *client, struct write write, uint64_t *result)
{
    struct attempt attempt = {.client = client, .write = &write};
    enum nal_status status = nal_client_locate(client, write.key, &attempt.block_set);
    if (status != NAL_OK)
        return status;
    /* A server would refuse the line, and take the value for requests. */
    if (write.length > NAL_VALUE_MAX) {
        snprintf(client->error, sizeof client->error, "no server takes a value above 1 GB");
        return NAL_TOO_LARGE;
    }

    nal_routing_begin(client);
    attempt.route = nal_routing_route(client, attempt.block_set);
    status = try_write(&attempt);
    if (attempt.refusal) {
        attempt.route = (struct nal_route){
            attempt.refusal == NAL_NOT_NOW ? NAL_WAY_DIRECT : NAL_WAY_UNKNOWN, attempt.block_set};
        status = try_write(&attempt);
    }
    /* Even a write that failed may have been carried out. A refused `cas` shows that the cached
     * token is old. Only a refused `add` tells nothing that the cache does not know. */
    if (write.verb != ADD || status != NAL_EXISTS)
        nal_cache_forget(client, write.key);
    if (status == NAL_OK && result)
        *result = attempt.number;
    return status;
}

enum nal_status nal_set(struct nal_client *client, const char *key, const void *data, size_t length,
                        uint32_t flags, int32_t expiry)
{
    return run(client, (struct write){SET, key, data, length, flags, expiry, 0}, NULL);
}

enum nal_status nal_add(struct nal_client *client, const char *key, const void *data, size_t length,
                        uint32_t flags, int32_t expiry)
{
    return run(client, (struct write){ADD, key, data, length, flags, expiry, 0}, NULL);
}

enum nal_status nal_cas(struct nal_client *client, const char *key, const void *data, size_t length,
                        uint32_t flags, int32_t expiry, uint64_t cas)
{
    return run(client, (struct write){CAS, key, data, length, flags, expiry, cas}, NULL);
}

enum nal_status nal_incr(struct nal_client *client, const char *key, uint64_t delta,
                         uint64_t *result)
{
    return run(client, (struct write){.verb = INCR, .key = key, .operand = delta}, result);
}

enum nal_status nal_decr(struct nal_client *client, const char *key, uint64_t delta,
                         uint64_t *result)
{
    return run(client, (struct write){.verb = DECR, .key = key, .operand = delta}, result);
}

enum nal_status nal_touch(struct nal_client *client, const char *key, int32_t expiry)
{
    return run(client, (struct write){.verb = TOUCH, .key = key, .expiry = expiry}, NULL);
}

enum nal_status nal_delete(struct nal_client *client, const char *key)
{
    return run(client, (struct write){.verb = DELETE, .key = key}, NULL);
}
