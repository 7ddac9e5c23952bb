/*
 * A helper is a node that serves some client hosts of another node's block set. docs/helpers.md has
 * the model. This folder has both ends of the steering link between the two, on which hosts change
 * node with their connections. The engine runs a second link, for requests (engine/helper_ops.h).
 *
 * The owner decides, and a helper is soft state: when their steering link breaks, the helper resets
 * its connections and ends, and its hosts are the owner's again.
 *
 * Neither end frees itself. Each reports straight from the event loop, with nothing of its own on
 * the stack, so the node may free it there. Everything here runs on the control thread.
 */
#ifndef NAL_HELPER_HELPER_H
#define NAL_HELPER_HELPER_H

#include <sys/param.h>

#include "cacheagent/engine/helper_ops.h"
#include "cacheagent/engine/host_ops.h"
#include "cacheagent/move/move.h"
#include "cacheagent/reach/steering_ops.h"

/* Names the steering link's format and its version, by ALPN. */
#define STEERING_LINK_PROTOCOL "nal-help/1"
/* How often each end looks at its leases and at the engine's link. */
#define HELPER_CHECK_EVERY_MS 50
#define HELPER_SILENCE_MIN_MS 1000

/* Of the node, since the agent started. */
struct helper_totals {
    uint64_t host_moves, host_moves_failed; /* from this node */
    uint64_t connections_carried, connections_reset;
    uint64_t helpers_lost;
};

/* What either end is given by its node. All that it points to outlives the end. */
struct helper_context {
    struct move_context move; /* without `owner_set`, `report` and `data` */
    uint32_t index;
    uint64_t epoch;
    struct helper_totals *totals;
};

/* The other end. */
struct helper_peer {
    char name[CONFIG_NAME_MAX];
    uint64_t incarnation;
    struct locator locator;
};

/* Giving a helper up resets connections, so it gets as long as a node that is to be fenced. */
static inline int64_t helper_silence_ms(const struct lease *lease)
{
    return MAX(lease->view.lease_ms, HELPER_SILENCE_MIN_MS);
}

/* Fails, with the cause, unless this node has its lease and the peer is a member. */
static inline int helper_check_peer(const struct lease *lease, const struct helper_peer *peer,
                                    int64_t now_ms, struct error *error)
{
    const struct lease_member *member = lease_member(lease, peer->name);

    if (!lease_holds(lease, now_ms))
        return error_set(error, "%s has no lease", lease->name);
    if (!member || !member->incarnation || member->incarnation != peer->incarnation)
        return error_set(error, "%s is not in the view of %s, or was fenced", peer->name,
                         lease->name);
    return 0;
}

#endif
