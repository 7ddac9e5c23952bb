/*
 * What an engine offers for standbys (docs/standbys.md). A *sender* keeps a *copy* of one block set
 * up to date on another node. All senders to one node share a link, and the engine's workers run
 * both of its ends. Senders and copies are known by their block set's index.
 *
 * Every call comes from the control thread, and waits for one turn of each of two workers at most.
 */
#ifndef NAL_ENGINE_STANDBY_OPS_H
#define NAL_ENGINE_STANDBY_OPS_H

#include "cacheagent/engine/engine.h"
#include "common/config.h"
#include "common/tls.h"

/* Names the link's format and its version, by ALPN. */
#define STANDBY_LINK_PROTOCOL "nal-standby/1"
/* A standby that takes longer to confirm a write loses its link. */
#define STANDBY_LATE_MS 150

struct copy_id {
    uint32_t index;
    uint64_t epoch, number;
    uint64_t owner_incarnation, standby_incarnation;
    char owner[CONFIG_NAME_MAX];
};

struct copy_figures {
    uint64_t items, bytes, evictions;
};

struct standby_figures {
    uint64_t whole_senders;
    uint64_t copies, items, bytes;
    /* The rest only count up. */
    uint64_t bytes_sent, bytes_received;
    uint64_t waits;     /* batches of changes for which a reply waited */
    uint64_t failures;  /* of senders */
    uint64_t evictions; /* from copies */
    uint64_t resent;    /* items that a copy had evicted */
};

enum standby_news_kind {
    STANDBY_SENDER_WHOLE,
    STANDBY_SENDER_FAILED,
    STANDBY_COPY_OFFERED, /* call `answer` before any other news is taken */
    STANDBY_COPY_ENDED,
};

struct standby_news {
    enum standby_news_kind kind;
    struct copy_id id;
    bool damaged;       /* of a copy that has ended */
    struct error cause; /* of a failure or an end */
};

/* The owner's end of a link. */
struct sender_link;

struct engine_standby_ops {
    /* Before any other call. Returns a descriptor that is readable when there may be news. */
    int (*open)(struct engine *engine, struct error *error);
    /* After every block set is dropped and every link is freed. It frees the copies. */
    void (*close)(struct engine *engine);
    /* False if there is none. The descriptor says nothing more until this has been false. */
    bool (*take_news)(struct engine *engine, struct standby_news *news);
    struct standby_figures (*figures)(struct engine *engine);

    /* Senders may begin on it before it is connected. NULL if out of memory. */
    struct sender_link *(*link_new)(struct engine *engine);
    /* Takes over the socket, unless there is a `failure`, which then fails the link. */
    void (*link_connect)(struct sender_link *link, struct tls_socket socket, const char *failure);
    bool (*link_has_failed)(struct sender_link *link);
    /* False, having done nothing, while it has senders. An ended one may count for a moment. */
    bool (*link_free)(struct sender_link *link);

    /* All senders share the `rate` of filling, which is in bytes a second, or 0 for unpaced. */
    int (*sender_begin)(struct engine_block_set *set, struct sender_link *link,
                        const struct copy_id *id, uint64_t rate, struct error *error);
    /* Releases the replies that wait for it. It takes no worker's lock. Dropping a block set ends
     * its sender too. */
    void (*sender_end)(struct engine *engine, uint32_t index);

    /* The standby's end of a link. Takes over the socket. */
    void (*link_accept)(struct engine *engine, struct tls_socket socket);
    /* To the offer that was taken last. With no `refusal`, it replaces any copy of that block set.
     */
    void (*answer)(struct engine *engine, const char *refusal);
    /* `set` has never been started. The copy is gone afterwards, also after a failure. */
    int (*promote)(struct engine_block_set *set, const struct copy_id *id, struct error *error);
    void (*discard)(struct engine *engine, uint32_t index);
    /* Takes no lock. False if there is no such copy. */
    bool (*report)(struct engine *engine, uint32_t index, struct copy_figures *figures);

    /* The rest is for a move to the standby's node, which takes the copy in place of a stream. The
     * changes go on coming by the standby's link. These work even if `open` was never called. */

    /* At the source: the number of the whole copy at that incarnation of a node, or 0. */
    uint64_t (*copy_at)(struct engine_block_set *set, uint32_t index, uint64_t incarnation);
    /* Has the sender send again what the copy has evicted. It is called until it is done. */
    enum engine_progress (*complete_copy)(struct engine_block_set *set, uint32_t index,
                                          uint64_t number, struct error *error);
    /* Once the block set is stopped: sends the last changes, under the move's new epoch. */
    enum engine_progress (*seal_copy)(struct engine_block_set *set, uint32_t index, uint64_t number,
                                      uint64_t new_epoch, struct error *error);
    /* After a move that has failed. The sender goes on, unless the target has taken the copy. */
    void (*keep_copy)(struct engine_block_set *set, uint32_t index);

    /* At the target. False unless that copy is whole, and still gets the changes. Only the index,
     * epoch, number and owner's incarnation count. */
    bool (*has_copy)(struct engine_block_set *set, const struct copy_id *id,
                     struct copy_figures *figures);
    /* After that, once. If `set` has a recorder, that records the copy until it is taken, and an
     * import waits for the end of its next snapshot. False if out of memory. */
    bool (*expect_copy)(struct engine_block_set *set, const struct copy_id *id);
    /* Gives the copy's items to `set` once it is sealed. The copy then ends as damaged. */
    enum engine_progress (*take_copy)(struct engine_block_set *set, const struct copy_id *id,
                                      uint64_t new_epoch, struct error *error);
};

#endif
