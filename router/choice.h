/*
 * Which node each address is routed to, given what the agents say. Pure: time is passed in.
 *
 * A route is only a hint. A node without the block set or without a lease serves nothing, so a
 * wrong route can cost a hop or a wait, and never a stale read. The rules are:
 *
 * - Only nodes with a lease count, and of their claims the one with the highest epoch wins. So a
 *   frozen or fenced node loses as soon as its block set starts elsewhere.
 * - Epochs start over with each generation of the cluster. Only the generation of the node that was
 *   heard last counts, since a frozen node of an earlier one is not heard again.
 * - The winner may send this host to one of its helpers instead. No helper claims an address.
 * - An address that nobody claims keeps its route. Its last owner forwards, or may come back.
 * - A route goes back to a lower epoch only if that claim is repeated after the higher one has
 *   gone. In a move from A to B and on to C, B's withdrawal may be read before both A's withdrawal
 *   and C's claim, and then only B knows where to forward.
 */
#ifndef NAL_ROUTER_CHOICE_H
#define NAL_ROUTER_CHOICE_H

#include "common/feed_protocol.h"

/* A move or a failover leaves an address without a claim for less time than this. */
#define CHOICE_UNCLAIMED_MAX_MS 10000

struct choice_source {
    const struct feed_state *state;
    int64_t heard_ms;
    uint32_t host; /* this one, as that node knows it */
};

/* All zero is an address that nobody has claimed yet. */
struct choice_route {
    uint32_t node;
    uint32_t generation;
    uint64_t epoch;
    bool claimed;         /* the node still says so */
    int64_t unclaimed_ms; /* else, since when it does not */
    /* Used only within choice_update. */
    const struct choice_source *best;
    uint64_t best_epoch;
    uint32_t best_node;
};

/* `routes` is by index, and has room for every claim. Returns how many got another node. */
size_t choice_update(struct choice_route *routes, size_t route_count,
                     const struct choice_source *sources, size_t source_count, int64_t now_ms);
/* Whether no node can be expected to serve the address: none has ever claimed it, or none has for
 * too long. */
bool choice_is_unserved(const struct choice_route *route, int64_t now_ms);
/* The view whose members to connect to, or NULL if no source has one. */
const struct feed_view *choice_view(const struct choice_source *sources, size_t count);

#endif
