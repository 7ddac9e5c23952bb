#include "lookup/renewal.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "lookup/cache_wire.h"
#include "lookup/reply.h"
#include "lookup/routing.h"

/* So many renewals are sent before any reply is read. */
#define WAVE_MAX 64

struct renewal {
    struct nal_session *session;
    struct nal_connection *connection;
};

struct renewing {
    struct nal_client *client;
    bool timed_out;
    bool tried[NAL_SESSIONS_MAX]; /* by slot */
    size_t count;
    struct renewal wave[WAVE_MAX];
};

enum nal_status nal_renewal_collect(struct nal_client *client, struct nal_session *session)
{
    struct nal_span line;
    enum nal_status status = nal_transfer_line(&client->transfer, &line);
    if (status != NAL_OK)
        return status;
    if (nal_reply_is(line, "NO"))
        nal_freshness_end(session);
    /* The connection may have been carried elsewhere, and the journal still be where it was. */
    if (nal_reply_is(line, "NO") || nal_reply_is(line, "NH") || nal_reply_is(line, "ERROR"))
        return nal_transfer_end(&client->transfer);

    uint32_t *notices;
    size_t count;
    status = nal_reply_words(&client->transfer, line, "NR ", NAL_NOTICES_MAX, &notices, &count);
    if (status != NAL_OK)
        return status;
    nal_cache_renew(client->cache, &client->connections.pool, session, notices, count,
                    client->now_ms);
    free(notices);
    return nal_transfer_end(&client->transfer);
}

static void fail(struct renewing *renewing, uint32_t asked, enum nal_status status)
{
    renewing->timed_out |= status == NAL_TIMEOUT;
    nal_client_fail(renewing->client, asked, status);
}

static void begin_transfer(const struct renewing *renewing, const struct nal_connection *connection)
{
    nal_transfer_begin(&renewing->client->transfer, connection->fd,
                       nal_client_timeout(renewing->client, renewing->timed_out));
}

static void collect_wave(struct renewing *renewing)
{
    for (const struct renewal *each = renewing->wave; renewing->count; renewing->count--, each++) {
        begin_transfer(renewing, each->connection);
        enum nal_status status = nal_renewal_collect(renewing->client, each->session);
        if (status != NAL_OK)
            fail(renewing, each->connection->block_set, status);
    }
}

static bool is_in_wave(const struct renewing *renewing, uint32_t at)
{
    for (size_t i = 0; i < renewing->count; i++)
        if (renewing->wave[i].connection->block_set == at)
            return true;
    return false;
}

/* It goes where a read of the block set would go, which is that journal's worker if hints hold. */
static void send_renewal(struct renewing *renewing, struct nal_session *session, uint32_t block_set)
{
    struct nal_client *client = renewing->client;
    uint32_t at = nal_routing_route(client, block_set).at;
    if (renewing->count == MIN(WAVE_MAX, client->connections.limit) || is_in_wave(renewing, at))
        collect_wave(renewing);

    struct nal_connection *connection =
        nal_connections_get(&client->connections, at, client->now_s);
    if (!connection) {
        fail(renewing, at, nal_transfer_fail(&client->transfer, errno));
        return;
    }

    char line[sizeof "nr1 18446744073709551615 18446744073709551615\r\n"];
    int length =
        sprintf(line, "nr1 %" PRIu64 " %" PRIu64 "\r\n", session->journal, session->position);
    begin_transfer(renewing, connection);
    client->cache->figures[NAL_CACHE_RENEWALS]++;

    enum nal_status status =
        nal_transfer_send(&client->transfer, &(struct iovec){line, (size_t)length}, 1);
    if (status == NAL_OK)
        renewing->wave[renewing->count++] = (struct renewal){session, connection};
    else
        fail(renewing, at, status);
}

bool nal_renewal_run(struct nal_client *client, const struct nal_wanted_list *keys)
{
    struct nal_cache *cache = client->cache;
    struct renewing renewing = {.client = client};
    for (const struct nal_wanted *each = keys->first; each; each = each->next) {
        const struct nal_cache_entry *entry = nal_cache_find(cache, nal_wanted_key(each));
        if (!entry || renewing.tried[entry->standing.slot] ||
            nal_cache_judge(cache, entry, client->now_ms) != NAL_LAPSED)
            continue;
        renewing.tried[entry->standing.slot] = true;
        send_renewal(&renewing, &cache->sessions.slots[entry->standing.slot], each->block_set);
    }
    collect_wave(&renewing);
    return renewing.timed_out;
}
