/*
 * A saved session: version (1 byte), protocol (1), phase (1), whether a retrieval returns CAS
 * tokens (1) and touches (1), its expiry (8), and the bytes still to skip (4).
 *
 * Version 2 adds a listing: its form (1), the lines left (8) and its cursor. Only a session that is
 * listing is saved so, since the first release reads no other version than 1.
 */
#include "cacheagent/engine/builtin/protocol/session.h"
#include "common/wire.h"

#define SAVED_VERSION 1
#define SAVED_LISTING_VERSION 2

void session_save(const struct session *session, struct buffer *out)
{
    bool listing = session->phase == SESSION_LISTING;

    wire_put(out, listing ? SAVED_LISTING_VERSION : SAVED_VERSION, 1);
    wire_put(out, session->protocol, 1);
    wire_put(out, session->phase, 1);
    wire_put(out, session->retrieval.with_cas, 1);
    wire_put(out, session->retrieval.touch, 1);
    wire_put(out, session->retrieval.exptime, 8);
    wire_put(out, session->skip, 4);
    if (!listing)
        return;
    wire_put(out, session->listing.form, 1);
    wire_put(out, session->listing.left, 8);
    store_cursor_save(&session->listing.cursor, out);
}

static bool is_possible(const struct session *session)
{
    if (session->protocol > SESSION_BINARY)
        return false;
    switch (session->phase) {
    case SESSION_AT_REQUEST:
    case SESSION_OVER:
        return true;
    case SESSION_IN_KEYS:
    case SESSION_SKIPPING_LINE:
        return session->protocol == SESSION_TEXT;
    case SESSION_SKIPPING_BYTES:
        return session->protocol != SESSION_UNDECIDED && session->skip;
    case SESSION_LISTING:
        return session->protocol == SESSION_TEXT && session->listing.form <= LISTING_CACHEDUMP;
    default:
        return false;
    }
}

int session_load(struct session *session, struct span saved, struct error *error)
{
    struct wire_reader reader = {.rest = saved};
    struct session loaded = {0};
    unsigned version = wire_get(&reader, 1);

    if (!reader.failed && version != SAVED_VERSION && version != SAVED_LISTING_VERSION)
        return error_set(error, "saved session has version %u; this agent reads up to version %d",
                         version, SAVED_LISTING_VERSION);
    loaded.protocol = wire_get(&reader, 1);
    loaded.phase = wire_get(&reader, 1);
    loaded.retrieval.with_cas = wire_get(&reader, 1);
    loaded.retrieval.touch = wire_get(&reader, 1);
    loaded.retrieval.exptime = (int64_t)wire_get(&reader, 8);
    loaded.skip = wire_get(&reader, 4);
    if (version == SAVED_LISTING_VERSION) {
        loaded.listing.form = wire_get(&reader, 1);
        loaded.listing.left = wire_get(&reader, 8);
        store_cursor_load(&loaded.listing.cursor, &reader);
    }
    if (reader.failed || reader.rest.length)
        return error_set(error, "saved session has a wrong length: %zu bytes", saved.length);
    if (!is_possible(&loaded) ||
        (loaded.phase == SESSION_LISTING) != (version == SAVED_LISTING_VERSION))
        return error_set(error, "saved session has no phase %u in protocol %u", loaded.phase,
                         loaded.protocol);
    *session = loaded;
    return 0;
}
