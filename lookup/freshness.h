/*
 * Decides whether a cached value may be returned (docs/client-cache.md). A client has a *session*
 * with each worker's journal: a position in it, and the time of the last renewal. The rule is:
 *
 *     A value is returned only if it was the block set's current one at some moment less than one
 *     lease before the call began.
 *
 * Two things show that: the read that brought the value, and a renewal that brought every notice
 * since that read, with none about the value. Each counts from before it was sent, so a late reply
 * cannot lengthen a lease, and the client's clock is the only one that matters.
 *
 * This is pure, and belongs to the client's thread.
 */
#ifndef NAL_LOOKUP_FRESHNESS_H
#define NAL_LOOKUP_FRESHNESS_H

#include <stdbool.h>
#include <stdint.h>

#define NAL_SESSIONS_MAX 1024

struct nal_session {
    uint64_t serial; /* 0 for a free slot; no two sessions of a client share one */
    uint64_t journal;
    uint64_t position;  /* the client has applied all notices up to this */
    int64_t renewed_ms; /* when it asked for them */
    int64_t used_ms;
};

struct nal_sessions {
    uint32_t lease_ms;
    uint64_t last_serial;
    struct nal_session slots[NAL_SESSIONS_MAX];
};

/* What a server says along with a value. */
struct nal_grant {
    uint64_t journal;
    uint64_t position;
    uint32_t term_ms; /* the value is to be read again after this long, whatever the lease */
};

/* What the client knows of one cached value. */
struct nal_standing {
    uint64_t serial;   /* its session's, or 0 once the journal tells no more of it */
    uint64_t position; /* the journal's when it was read */
    int64_t asked_ms;
    uint32_t term_ms;
    uint16_t slot;
    bool outdated; /* only a new read can make it fresh */
};

enum nal_verdict {
    NAL_FRESH,
    NAL_LAPSED,     /* a renewal may make it fresh */
    NAL_UNVERIFIED, /* it is probably current, but only a read can tell */
    NAL_OUTDATED,   /* it has probably changed or expired */
};

enum nal_verdict nal_freshness_judge(const struct nal_sessions *sessions,
                                     const struct nal_standing *standing, int64_t now_ms);

/* For a value whose read was sent at or after `asked_ms`. False if it must not be kept. */
bool nal_freshness_grant(struct nal_sessions *sessions, struct nal_grant grant, int64_t asked_ms,
                         struct nal_standing *standing);

/* Whether the session's notice at this position can be about the value, and is news to it. */
bool nal_freshness_concerns(const struct nal_session *session, uint64_t position,
                            const struct nal_standing *standing);
/* Once the session's next `count` notices, which were all that there were, have been applied. */
void nal_freshness_renew(struct nal_session *session, uint64_t count, int64_t asked_ms);
/* Notices have been lost. All the session's values become unverified. */
void nal_freshness_end(struct nal_session *session);

#endif
