#include "lookup/request.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>

#include "lookup/cache_wire.h"
#include "lookup/reply.h"
#include "lookup/routing.h"

/* The most that a key's part of a request has besides the key. */
#define KEY_FRAMING (sizeof "ng1  0ac80001\r\n" - 1)
#define DIGEST_FRAMING (sizeof " 18446744073709551615" - 1)
#define REQUEST_FRAMING (sizeof NAL_LIST_REQUEST "gets\r\n")

static size_t bytes_for(const struct nal_request *request, size_t key_length)
{
    return key_length + KEY_FRAMING + (request->subscribes ? DIGEST_FRAMING : 0);
}

static bool has_reply_for_each_key(const struct nal_request *request)
{
    return request->as_guests || request->subscribes;
}

/* A request fits the transfer's buffer, and so the socket's. Sending it therefore never waits for
 * a server that is itself waiting for its replies to be read. */
bool nal_request_has_room(const struct nal_request *request, size_t key_length)
{
    return request->bytes + bytes_for(request, key_length) <= NAL_TRANSFER_BYTES - REQUEST_FRAMING;
}

void nal_request_add(struct nal_request *request, struct nal_wanted *wanted)
{
    assert(nal_request_has_room(request, wanted->length));
    assert(request->as_guests || wanted->block_set == request->connection->block_set);
    request->bytes += bytes_for(request, wanted->length);
    nal_wanted_append(&request->keys, wanted);
}

static char *put(char *to, const char *text)
{
    return mempcpy(to, text, strlen(text));
}

static char *put_line(char *to, const struct nal_pool *pool, const struct nal_wanted *wanted)
{
    uint32_t address = nal_pool_address(pool, wanted->block_set);
    to = put(
        mempcpy(put(to, wanted->subscribes ? "nc1 " : "ng1 "), wanted->read->key, wanted->length),
        " ");
    for (int shift = 28; shift >= 0; shift -= 4)
        *to++ = "0123456789abcdef"[address >> shift & 0xf];
    if (wanted->subscribes)
        to += sprintf(to, " %" PRIu64, wanted->digest);
    return put(to, "\r\n");
}

enum nal_status nal_request_send(struct nal_client *client, const struct nal_request *request,
                                 uint32_t timeout_ms)
{
    struct nal_transfer *transfer = &client->transfer;
    char *to = request->lists ? put(transfer->bytes, NAL_LIST_REQUEST) : transfer->bytes;
    if (has_reply_for_each_key(request)) {
        for (const struct nal_wanted *each = request->keys.first; each; each = each->next)
            to = put_line(to, &client->connections.pool, each);
    } else {
        to = put(to, "gets");
        for (const struct nal_wanted *each = request->keys.first; each; each = each->next)
            to = mempcpy(put(to, " "), each->read->key, each->length);
        to = put(to, "\r\n");
    }
    nal_transfer_begin(transfer, request->connection->fd, timeout_ms);
    return nal_transfer_send(transfer,
                             &(struct iovec){transfer->bytes, (size_t)(to - transfer->bytes)}, 1);
}

/* The keys before `hit` were misses, which is the status that they began with. */
static enum nal_status take_hit(struct nal_client *client, struct nal_request *request,
                                struct nal_wanted *hit, struct nal_span line,
                                struct nal_span numbers)
{
    enum nal_status status = nal_reply_value(&client->transfer, line, numbers, &hit->read->value);
    if (status == NAL_OK) {
        hit->read->status = NAL_OK;
        request->keys.first = hit->next;
    }
    return status;
}

static bool take_grant(struct nal_span *numbers, struct nal_grant *grant)
{
    uint64_t term_ms = 0;
    bool whole = nal_reply_take_number(numbers, UINT64_MAX, &grant->journal) &&
                 nal_reply_take(numbers, " ") &&
                 nal_reply_take_number(numbers, INT64_MAX, &grant->position) &&
                 nal_reply_take(numbers, " ") &&
                 nal_reply_take_number(numbers, NAL_SUBSCRIPTION_MS, &term_ms) &&
                 nal_reply_take(numbers, " ");
    grant->term_ms = (uint32_t)term_ms;
    return whole;
}

static enum nal_status take_value_to_cache(struct nal_client *client, struct nal_request *request,
                                           struct nal_span line, struct nal_span numbers)
{
    struct nal_wanted *wanted = request->keys.first;
    struct nal_grant grant;
    if (!take_grant(&numbers, &grant))
        return nal_reply_failure(&client->transfer, line);

    enum nal_status status = take_hit(client, request, wanted, line, numbers);
    if (status == NAL_OK)
        nal_cache_keep(client->cache, nal_wanted_key(wanted), &wanted->read->value, grant,
                       client->now_ms, !wanted->unasked);
    return status;
}

static enum nal_status take_unchanged(struct nal_client *client, struct nal_request *request,
                                      struct nal_span line, struct nal_span numbers,
                                      struct nal_wanted_list *again)
{
    struct nal_grant grant;
    uint64_t flags;
    if (!request->keys.first->digest || !take_grant(&numbers, &grant) ||
        !nal_reply_take_number(&numbers, UINT32_MAX, &flags) || numbers.length)
        return nal_reply_failure(&client->transfer, line);

    struct nal_wanted *wanted = nal_wanted_take(&request->keys);
    struct nal_cache_entry *entry = nal_cache_find(client->cache, nal_wanted_key(wanted));
    if (entry) {
        entry->value.flags = (uint32_t)flags;
        entry->wanted = false;
        nal_cache_confirm(client->cache, entry, grant, client->now_ms);
    }
    if (wanted->unasked)
        return NAL_OK;
    if (entry && nal_cache_copy_out(client->cache, entry, &wanted->read->value)) {
        wanted->read->status = NAL_OK;
    } else {
        /* An earlier reply of this call has taken its room. */
        wanted->digest = 0;
        nal_wanted_append(again, wanted);
    }
    return NAL_OK;
}

/* The key's own address has refused `nc1`, so it is read again without. */
static enum nal_status take_no_lease(struct nal_client *client, struct nal_request *request,
                                     struct nal_span line, struct nal_wanted_list *again)
{
    if (!nal_routing_no_lease(client, request->connection, line))
        return nal_reply_failure(&client->transfer, line);

    struct nal_wanted *wanted = nal_wanted_take(&request->keys);
    if (!wanted->unasked) {
        wanted->subscribes = false;
        client->cache->figures[NAL_CACHE_NO_LEASE]++;
        nal_wanted_append(again, wanted);
    }
    return NAL_OK;
}

/* For `ng1` and `nc1`. */
static enum nal_status take_key_reply(struct nal_client *client, struct nal_request *request,
                                      struct nal_span line, struct nal_wanted_list *again)
{
    struct nal_wanted *wanted = request->keys.first;
    struct nal_span numbers = line;
    if (request->subscribes && nal_reply_take(&numbers, "NC "))
        return take_value_to_cache(client, request, line, numbers);
    if (request->subscribes && nal_reply_take(&numbers, "NS "))
        return take_unchanged(client, request, line, numbers, again);
    if (!request->subscribes && nal_reply_take(&numbers, "NV "))
        return take_hit(client, request, wanted, line, numbers);
    if (nal_reply_is(line, "EN")) {
        if (wanted->digest)
            nal_cache_remove(client->cache, nal_wanted_key(wanted));
        nal_wanted_take(&request->keys);
        return NAL_OK;
    }
    if (!request->as_guests)
        return take_no_lease(client, request, line, again);

    enum nal_refusal refusal =
        nal_routing_refusal(client, request->connection, wanted->block_set, line);
    if (!refusal)
        return nal_reply_failure(&client->transfer, line);
    wanted->at_address |= refusal == NAL_NOT_NOW || wanted->missed_once;
    wanted->missed_once = true;
    nal_wanted_append(again, nal_wanted_take(&request->keys));
    return NAL_OK;
}

/* `gets` answers only hits, in the order asked. */
static enum nal_status take_plain_hit(struct nal_client *client, struct nal_request *request,
                                      struct nal_span line)
{
    struct nal_span key = line;
    if (!nal_reply_take(&key, "VALUE "))
        return nal_reply_failure(&client->transfer, line);
    for (struct nal_wanted *each = request->keys.first; each; each = each->next) {
        struct nal_span numbers = key;
        if (nal_reply_take(&numbers, each->read->key) && nal_reply_take(&numbers, " "))
            return take_hit(client, request, each, line, numbers);
    }
    return nal_reply_failure(&client->transfer, line);
}

enum nal_status nal_request_collect(struct nal_client *client, struct nal_request *request,
                                    uint32_t timeout_ms, struct nal_wanted_list *again)
{
    struct nal_transfer *transfer = &client->transfer;
    struct nal_span line;
    nal_transfer_begin(transfer, request->connection->fd, timeout_ms);

    enum nal_status status =
        request->lists ? nal_routing_read_list(client, request->connection) : NAL_OK;
    while (status == NAL_OK && (request->keys.first || !has_reply_for_each_key(request)) &&
           (status = nal_transfer_line(transfer, &line)) == NAL_OK) {
        if (has_reply_for_each_key(request)) {
            status = take_key_reply(client, request, line, again);
        } else if (nal_reply_is(line, "END")) {
            request->keys.first = NULL;
            break;
        } else {
            status = take_plain_hit(client, request, line);
        }
    }
    return status == NAL_OK ? nal_transfer_end(transfer) : status;
}
