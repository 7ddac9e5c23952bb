/*
 * One block set with its helpers, under a simulated clock and network. The nodes decide by the
 * product's own rules (helper_lease.h, helper_copy.h and permit.h). A seed gives one schedule of
 * reads, writes, flushes, delays, freezes, pauses, breaks, moves and failovers.
 *
 * The values of a key are numbered in the order in which owners store them. A key is linearizable
 * if no read returns less than any read or write that had ended before it began.
 */
#ifndef NAL_TESTS_FAULTS_HELPERS_TIER_H
#define NAL_TESTS_FAULTS_HELPERS_TIER_H

#include "cacheagent/engine/builtin/helper/frame.h"
#include "cacheagent/rules/helper_copy.h"
#include "cacheagent/rules/helper_lease.h"
#include "netns-lab/workload/random.h"

#define TIER_HELPERS 2
#define TIER_KEYS 2
#define TIER_CLIENTS 8
/* The owners that a schedule may go through. A former one runs on, as far as it can tell. */
#define TIER_OWNERS 4
#define TIER_QUEUE_MAX 256

struct tier_clock {
    int64_t offset_ms;
    int64_t rate; /* in millionths of the true rate */
    int64_t frozen_until_ms;
    bool paused; /* the clock stands still too */
};

struct tier_message {
    enum relay_type type;
    int64_t due_ms;
    unsigned key, client;
    uint64_t sequence, position, ticket, value, count;
    struct helper_time asked;
    bool flag;   /* settled, the value follows, or the helper has made the reply */
    bool writes; /* of a call */
};

/* One direction of a link. */
struct tier_queue {
    size_t first, count;
    struct tier_message messages[TIER_QUEUE_MAX];
};

/* For each helper, the position that it must have confirmed. */
struct tier_dependency {
    uint64_t owed[TIER_HELPERS];
};

struct tier_lender {
    bool ended;
    struct helper_grants grants;
    uint64_t confirmed, sequence;
    bool lent[TIER_KEYS];
    struct lent_key keys[TIER_KEYS];
    uint64_t unsettled; /* the last version that was sent so, until `settling` is met */
    struct tier_dependency settling;
};

struct tier_owner {
    struct tier_clock clock;
    struct permit permit;
    bool running;
    uint64_t position;
    uint64_t values[TIER_KEYS];
    struct tier_dependency pending[TIER_KEYS];
    struct tier_lender lenders[TIER_HELPERS];
};

struct tier_helper {
    struct tier_clock clock;
    struct tier_owner *owner; /* NULL while it has no link */
    struct tier_queue up, down;
    int64_t delay_ms; /* of its link */
    bool halted;      /* it has ended the link */
    bool cut;         /* the link carries nothing, and neither end knows */
    int64_t ask_ms;
    struct helper_lease lease;
    uint64_t heard, settled, tickets;
    bool held[TIER_KEYS];
    struct helper_copy copies[TIER_KEYS];
    uint64_t values[TIER_KEYS];
};

enum tier_phase {
    TIER_IDLE,
    TIER_AT_HELPER, /* its request is to be looked at */
    TIER_SETTLING,
    TIER_CALLING,
    TIER_HELD, /* at an owner */
};

struct tier_client {
    enum tier_phase phase;
    struct tier_helper *helper; /* NULL if it has gone to the owner */
    struct tier_owner *owner;
    unsigned key;
    bool writes;
    uint64_t least, value, unsettled;
    struct tier_dependency dependency;
    int64_t held_ms; /* for how long the owner has run while it was held */
};

struct tier_counts {
    uint64_t answered, settled, vouched, pushed, declined, lapsed, moves, failovers;
};

struct tier {
    struct random random;
    int64_t now_ms;
    bool tracing;
    struct tier_counts *counts;
    const char *broken; /* the first promise that was */
    uint64_t last_value;
    uint64_t seen[TIER_KEYS]; /* the highest value of any request that has ended */
    struct tier_owner owners[TIER_OWNERS], *owner;
    bool moving;
    int64_t failover_ms; /* when the next owner starts, or 0 */
    struct tier_helper helpers[TIER_HELPERS];
    struct tier_client clients[TIER_CLIENTS];
};

/* Fails if a promise is broken. */
int tier_run(uint64_t seed, bool tracing, struct tier_counts *counts, struct error *error);

/* In tier_network.c. */
struct helper_time tier_time(const struct tier *tier, const struct tier_clock *clock);
void tier_send(struct tier *tier, struct tier_helper *helper, struct tier_queue *queue,
               struct tier_message message);
bool tier_receive(struct tier *tier, struct tier_queue *queue, struct tier_message *message);
/* The client's request ends, with its `value`. */
void tier_reply(struct tier *tier, struct tier_client *client);
void tier_trace(const struct tier *tier, const char *format, ...) PRINTF_LIKE(2);

/* In tier_owner.c. */
void tier_owner_step(struct tier *tier, struct tier_owner *owner);
/* Does nothing if the owner may not serve. */
void tier_owner_serve(struct tier *tier, struct tier_owner *owner, struct tier_client *client,
                      bool writes);
void tier_owner_flush(struct tier *tier, struct tier_owner *owner);
/* True once no helper can have a lease. */
bool tier_owner_end_links(struct tier *tier, struct tier_owner *owner);

/* In tier_helper.c. */
void tier_helper_step(struct tier *tier, struct tier_helper *helper);
void tier_helper_forget(struct tier *tier, struct tier_helper *helper, unsigned key);

#endif
