#include "lookup/freshness.h"

#include <stddef.h>
#include <sys/param.h>

#include "lookup/cache_wire.h"

/* A journal's session is in one of so many slots. */
#define PROBES 8

enum nal_verdict nal_freshness_judge(const struct nal_sessions *sessions,
                                     const struct nal_standing *standing, int64_t now_ms)
{
    const struct nal_session *session = &sessions->slots[standing->slot];
    if (standing->outdated)
        return NAL_OUTDATED;
    /* A term below the longest is the item's own end. */
    if (now_ms - standing->asked_ms >= standing->term_ms)
        return standing->term_ms < NAL_SUBSCRIPTION_MS ? NAL_OUTDATED : NAL_UNVERIFIED;
    if (!standing->serial || standing->serial != session->serial)
        return NAL_UNVERIFIED;

    int64_t current_ms = MAX(standing->asked_ms, session->renewed_ms);
    return now_ms - current_ms < sessions->lease_ms ? NAL_FRESH : NAL_LAPSED;
}

/* The journal's session, or else the slot that a new one should take. */
static struct nal_session *slot_for(struct nal_sessions *sessions, uint64_t journal)
{
    struct nal_session *idlest = NULL;
    for (uint64_t i = 0; i < PROBES; i++) {
        struct nal_session *each = &sessions->slots[(journal / 2 + i) % NAL_SESSIONS_MAX];
        if (each->serial && each->journal == journal)
            return each;
        if (!idlest || (idlest->serial && (!each->serial || each->used_ms < idlest->used_ms)))
            idlest = each;
    }
    return idlest;
}

bool nal_freshness_grant(struct nal_sessions *sessions, struct nal_grant grant, int64_t asked_ms,
                         struct nal_standing *standing)
{
    struct nal_session *session = slot_for(sessions, grant.journal);
    if (!session->serial || session->journal != grant.journal)
        *session = (struct nal_session){.serial = ++sessions->last_serial,
                                        .journal = grant.journal,
                                        .position = grant.position,
                                        .renewed_ms = asked_ms};
    /* Two connections may lead to one worker, and the later reply may be taken first. The session
     * then begins after this read, and would never bring a notice that lies between the two. */
    if (grant.position < session->position)
        return false;

    session->used_ms = asked_ms;
    *standing = (struct nal_standing){.serial = session->serial,
                                      .position = grant.position,
                                      .asked_ms = asked_ms,
                                      .term_ms = grant.term_ms,
                                      .slot = (uint16_t)(session - sessions->slots)};
    return true;
}

bool nal_freshness_concerns(const struct nal_session *session, uint64_t position,
                            const struct nal_standing *standing)
{
    return standing->serial == session->serial && position > standing->position;
}

void nal_freshness_renew(struct nal_session *session, uint64_t count, int64_t asked_ms)
{
    session->position += count;
    session->renewed_ms = session->used_ms = asked_ms;
}

void nal_freshness_end(struct nal_session *session)
{
    session->serial = 0;
}
