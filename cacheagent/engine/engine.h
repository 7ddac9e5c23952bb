/*
 * An engine keeps a node's items and answers its clients. The rest of the agent reaches items and
 * connections through the calls below. Only start-up names an engine, to open it.
 *
 * Every call comes from the control thread, and the engine does its own locking. A call waits for
 * one turn of a worker at most, and never for the network. One that returns ENGINE_PENDING is made
 * again soon.
 */
#ifndef NAL_ENGINE_ENGINE_H
#define NAL_ENGINE_ENGINE_H

#include "cacheagent/engine/hot_key.h"
#include "cacheagent/engine/key_page.h"
#include "cacheagent/engine/protection.h"
#include "cacheagent/engine/service.h"
#include "cacheagent/engine/subscription_figures.h"
#include "cacheagent/rules/permit.h"
#include "common/buffer.h"
#include "common/endpoint.h"
#include "common/key_prefixes.h"
#include "common/span.h"

#define ENGINE_SESSION_MAX 512

enum engine_progress {
    ENGINE_FAILED = -1,
    ENGINE_PENDING,
    ENGINE_DONE,
};

/* In the order of a poll reply. Those before LOAD_ITEMS only ever count up. */
enum engine_load {
    LOAD_REQUESTS,
    LOAD_HITS,
    LOAD_MISSES,
    LOAD_EVICTIONS,
    LOAD_GHOST_HITS,
    LOAD_ITEMS,
    LOAD_BYTES,
    LOAD_COUNT,
};

enum import_mark {
    IMPORT_HAS_ROOM, /* more bytes may be given */
    IMPORT_APPLIED,  /* all bytes given so far have taken effect */
    IMPORT_ENDED,    /* and they were a whole stream; it fails if they were not */
};

/* An engine's own struct begins with this one, as does its struct for a block set with the next. */
struct engine {
    const struct engine_ops *ops;
    _Atomic uint64_t host_repairs; /* times that it has put back what it keeps in the kernel */
};

/* One block set, as its engine holds it. */
struct engine_block_set {
    const struct engine_ops *ops;
    size_t resets; /* how many connections the last stop has reset, where they cannot be carried */
};

/* One reader of a block set's stream, with its own position, backlog and backlog limit. It lives
 * from export_begin until export_end, or until its block set is dropped. */
struct engine_follower;

struct engine_size {
    uint64_t memory;
    uint64_t threads;
};

/* A client's connection, as its engine holds it. */
struct engine_connection;

/* All that a move carries of a connection, besides its socket. */
struct connection_state {
    struct endpoint peer;
    struct span session; /* its place in the protocol, in the engine's own versioned form */
    struct span input;   /* read and not yet served */
    struct span output;  /* not yet taken by the socket */
    bool runnable;       /* there is work to do without more input */
    bool input_ended;    /* the client has sent its FIN */
    bool ended;          /* send the output, then close */
    bool parked;         /* it arrives parked (host_ops.h), so the block set may be running */
    bool dormant;        /* it arrives dormant (dormant_ops.h), with this number */
    uint32_t dormant_number;
};

/* For an engine that has the clients' sockets itself, so that a move can carry them. */
struct engine_connection_ops {
    const struct engine_dormant_ops *dormant;
    int (*listener)(struct engine_block_set *set);
    size_t (*count)(struct engine_block_set *set);

    /* The rest is for a block set that is stopped. */

    /* Empties the listener's accept queue. */
    void (*accept_waiting)(struct engine_block_set *set);
    /* False while a follower has yet to confirm a change. Until then no connection may be carried,
     * or its new node would send the replies that are held for that change. */
    bool (*settle)(struct engine_block_set *set);
    /* Resets the connections that come from `address`, and returns how many. */
    size_t (*reset_from)(struct engine_block_set *set, uint32_t address);
    /* Closes up to `most` as a drop would, the dormant ones last. */
    void (*close_some)(struct engine_block_set *set, size_t most);
    /* The first if `previous` is NULL, and NULL after the last. */
    struct engine_connection *(*next)(struct engine_block_set *set,
                                      struct engine_connection *previous);
    int (*socket)(const struct engine_connection *connection);
    /* The state points into the connection, and into `session`, which gets ENGINE_SESSION_MAX bytes
     * at most. */
    struct connection_state (*save)(const struct engine_connection *connection,
                                    struct buffer *session);
    /* Gives a socket a client's options. Fails if no descriptor is left for a client. */
    int (*prepare)(struct engine_block_set *set, int fd);
    /* Takes over the prepared socket, unless it fails. The block set has never been started. */
    int (*adopt)(struct engine_block_set *set, int fd, const struct connection_state *state,
                 struct error *error);
};

struct engine_ops {
    const char *name;
    const struct engine_connection_ops *connections; /* NULL if they cannot be carried */
    const struct engine_helper_ops *helpers;         /* NULL then too */
    const struct engine_host_ops *hosts;             /* NULL then too */
    const struct engine_recorder_ops *recorders;     /* NULL if it cannot be logged */
    const struct engine_standby_ops *standbys;       /* NULL if it can keep none */
    const struct engine_previous_ops *previous; /* NULL if it cannot take over from another tier */
    bool estimates; /* the load of each block set, where it cannot count it */
    /* For an engine that can fail on its own, else NULL. While this fails the node has failed: it
     * must drop every block set, and can open none. Otherwise it gives the size that the engine
     * found.
     */
    int (*check)(struct engine *engine, struct engine_size *size, struct error *error);
    /* After every block set is dropped. */
    void (*close)(struct engine *engine);
    /* After each change to the permit, which is always the same object and outlives the engine. No
     * request may be served against it, nor before the first call. */
    void (*set_lease)(struct engine *engine, const struct permit *permit);
    /* A slice of background work. Returns when it is next due. NULL if the engine has none. */
    int64_t (*tend)(struct engine *engine, int64_t now_ms);
    /* Keeps the items with these prefixes from eviction, in place of any former ones. Both are NULL
     * if the engine cannot. */
    void (*protect)(struct engine *engine, const struct key_prefixes *prefixes);
    struct protection_figures (*protection)(struct engine *engine);
    struct service_figures (*service)(struct engine *engine);
    /* NULL if clients cannot cache its items. */
    void (*subscriptions)(struct engine *engine, uint64_t figures[SUBSCRIPTION_FIGURES]);

    /* Empty and stopped. */
    struct engine_block_set *(*open)(struct engine *engine, struct endpoint at, uint64_t seed,
                                     struct error *error);
    /* In any state, once the alias is gone. Resets the connections, ends the followers and forgets
     * the items. */
    void (*drop)(struct engine_block_set *set);
    /* Start comes after the alias is added, and stop before it is removed. */
    void (*start)(struct engine_block_set *set);
    void (*stop)(struct engine_block_set *set);
    void (*report)(struct engine_block_set *set, uint64_t load[LOAD_COUNT]);
    /* The hottest first. Returns how many. */
    size_t (*hot_keys)(struct engine_block_set *set, struct hot_key *keys, size_t room);
    /* Answers with the next page of keys, which may be empty. Done with the last one. */
    enum engine_progress (*list_keys)(struct engine_block_set *set, struct key_page *page,
                                      struct error *error);

    /* Adds a follower, which gets the block set as a stream (stream/format.h) while it is served.
     * Fails if the block set already has as many followers as the engine allows. */
    struct engine_follower *(*export_begin)(struct engine_block_set *set, struct error *error);
    /* Requests wait while this follower has more than so many bytes of changes left to take. */
    void (*export_limit)(struct engine_follower *follower, size_t backlog_max);
    /* Fills the empty `out` with the changes so far and about `bytes` more of the snapshot. Done
     * once the snapshot is complete; with no `bytes` the result says only whether it failed. */
    enum engine_progress (*export_take)(struct engine_follower *follower, size_t bytes,
                                        struct buffer *out, struct error *error);
    /* How much of all that it took was snapshot, and not changes. NULL if it cannot tell. */
    uint64_t (*export_snapshot_bytes)(struct engine_follower *follower);
    /* Takes the rest of the stream, once the block set is stopped and the alias is gone. */
    enum engine_progress (*export_finish)(struct engine_follower *follower, struct buffer *out,
                                          struct error *error);
    /* Frees the follower, at any point of its stream. The block set and its other followers stay.
     */
    void (*export_end)(struct engine_follower *follower);

    /* The next bytes of a stream, for a block set that has never been started. */
    int (*import)(struct engine_block_set *set, struct span bytes, struct error *error);
    enum engine_progress (*import_reached)(struct engine_block_set *set, enum import_mark mark,
                                           struct error *error);
};

#endif
