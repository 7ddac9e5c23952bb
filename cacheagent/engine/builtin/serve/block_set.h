/*
 * A block set on the builtin engine: its items, its listening socket, its connections and its
 * followers, all on one worker. That worker's lock guards each field, unless a comment says
 * otherwise. control.h has the operations on it.
 *
 * The files of this folder call one way. From the top down they are: control and workers; spreader
 * and loop; shift and parking; placement, batch and listener; request_path; guests and
 * client_loads and subscriptions; follower, import and dormant; connection; hold; block_set;
 * worker. A worker reaches the upper layers only through the callback of an event_source.
 */
#ifndef NAL_ENGINE_BUILTIN_SERVE_BLOCK_SET_H
#define NAL_ENGINE_BUILTIN_SERVE_BLOCK_SET_H

#include "cacheagent/engine/builtin/serve/worker.h"
#include "common/endpoint.h"

TAILQ_HEAD(hold_waiters, hold_waiter);

/* The block set's part of hold.h. */
struct holds {
    struct unconfirmed books;
    struct hold_waiters waiters;
    uint64_t to_ask; /* the bits of the confirmers that the end of this round asks */
    bool due;        /* it is in its worker's list for the end of this round */
    LIST_ENTRY(serve_block_set) due_link;
};

/* The block set's part of guests.h. */
struct guests {
    struct serve_block_set *next_in_bucket;
    struct hold_waiters held; /* those of its connections that wait for another block set */
    int64_t paused_until_ms;  /* no guest may begin such a wait before this */
    /* Counted for guests, and still to be left out of its own counters. */
    uint64_t bytes_read, bytes_written;
};

struct dormant_slot {
    struct connection *connection; /* NULL once it has woken or closed */
    int fd;                        /* -1 then */
};

/* The block set's part of dormant.h. */
struct dormant {
    struct buffer table; /* of struct dormant_slot, by number */
    struct buffer woken; /* the numbers that the other node has yet to be told of */
    size_t watched;      /* at a target, the slots that are in the epoll set */
    bool shared;         /* another node has copies of them; only the control thread writes it */
    _Atomic size_t count;
    struct worker_task waking;
};

/* What serves a block set's connections in place of its store. It may leave a connection with a
 * plan, and then resumes that connection itself. */
struct serve_relay {
    /* As session_run. */
    enum session_status (*run)(struct connection *connection, struct span *input,
                               struct buffer *output);
    /* Ends the connection's plan if that loses nothing, or in any case if it is `closing`. */
    void (*give_up)(struct connection *connection, bool closing);
    bool halted; /* it serves nothing any more */
};

struct serve_block_set {
    struct event_source listener; /* first, so that one converts to the other */
    /* A guest's request uses the fields from here to `published`. They lie together, since
     * with thousands of block sets each of their cache lines is a miss. */
    struct worker *worker;
    struct store_block_set *store_set;
    uint64_t *counters;
    struct endpoint at;
    bool running;
    bool throttled; /* its requests wait for the log to catch up */
    unsigned helper_count;
    const struct serve_relay *relay;       /* NULL unless it is a helper, or in a warm switch */
    struct client_loads *client_loads;     /* NULL unless someone watches them */
    LIST_HEAD(, serve_follower) streaming; /* the followers that are told of changes */
    struct guests guests;
    struct published_load published; /* read without the lock */
    struct holds holds;
    uint64_t seed;
    struct connection_list connections; /* all but the dormant ones */
    struct dormant dormant;
    struct connection_list held;       /* deferred while it is stopped, or a backlog is full */
    struct stream_reader *reader;      /* during an import */
    struct engine_recorder *recorder;  /* NULL unless it is logged */
    bool outdated;                     /* a warm switch empties it when it starts */
    struct connection_list parked;     /* see parking.h */
    struct subscription *subscription; /* NULL unless clients cache it */
    LIST_ENTRY(serve_block_set) siblings;
    /* These need no lock. */
    _Atomic size_t connection_count;
    _Atomic unsigned pins; /* it is not shifted while a confirmer holds one, as for a snapshot */
    /* The control thread's own. */
    LIST_HEAD(, serve_follower) followers; /* all, also before and after their streams */
    unsigned follower_count;
    struct shift *shift; /* NULL unless it is being shifted */
    double load;         /* requests a second */
    uint64_t requests_weighed;
};

static inline struct dormant_slot *dormant_slots(const struct serve_block_set *set)
{
    return (void *)set->dormant.table.data;
}

static inline void serve_publish(struct serve_block_set *set)
{
    published_load_write(&set->published, set->counters);
}

/* Takes no lock, and reads what the worker has published: COUNTER_CONNECTIONS, and the
 * PUBLISHED_COUNTERS as of the block set's last request. What changes without a request, such as
 * expiry, shows within 10 ms for every 32 block sets. */
static inline uint64_t serve_counter(const struct serve_block_set *set, enum counter counter)
{
    return counter == COUNTER_CONNECTIONS ? set->connection_count
                                          : published_load_read(&set->published, counter);
}

#endif
