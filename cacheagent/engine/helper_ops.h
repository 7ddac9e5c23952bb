/*
 * What an engine offers for helpers (docs/helpers.md). A helper is a block set that holds only
 * copies of hot keys, and passes all other requests over a link to the block set's owner. The
 * engine's workers run both ends of that link.
 *
 * Every call comes from the control thread, and waits for one turn of a worker at most.
 */
#ifndef NAL_ENGINE_HELPER_OPS_H
#define NAL_ENGINE_HELPER_OPS_H

#include "cacheagent/engine/engine.h"
#include "common/transport.h"

/* Names the link's format and its version, by ALPN. */
#define HELPER_LINK_PROTOCOL "nal-relay/1"

/* One end of a link. It lives until `end` is done, or until its block set is dropped. */
struct engine_link;

struct engine_link_settings {
    int64_t silence_ms; /* the link breaks if the peer sends nothing for so long */
    int broken_fd;      /* an eventfd that is written to when the link breaks, or -1 */
};

/* All but the last only count up. */
enum link_figure {
    LINK_BYTES_SENT,
    LINK_BYTES_RECEIVED,
    LINK_ANSWERED,      /* requests that the helper answered from its copies */
    LINK_PASSED,        /* requests that it passed on */
    LINK_VALUES,        /* copies that the owner sent */
    LINK_INVALIDATIONS, /* changes that the owner reported */
    LINK_LAPSES,        /* times that the helper's lease ran out */
    LINK_KEYS,          /* hot keys that the helper has now */
    LINK_FIGURE_COUNT,
};

struct engine_helper_ops {
    /* Makes a helper of a block set that was opened and has never been started. It is then
     * started, stopped and dropped, and takes and gives connections, as any other. It stays a
     * helper until it is dropped. Takes over the socket, also on failure. */
    struct engine_link *(*help)(struct engine_block_set *set, struct tls_socket socket,
                                const struct engine_link_settings *settings, struct error *error);
    /* The owner's end. Takes over the socket, also on failure. While the block set is stopped,
     * what the helper passes on waits, and its lease is not renewed. */
    struct engine_link *(*lend)(struct engine_block_set *set, struct tls_socket socket,
                                const struct engine_link_settings *settings, struct error *error);

    /* These two take no lock. The first fails, with the cause, once the link has broken or the peer
     * has ended it. A helper then answers nothing more, and its connections wait to be carried
     * away. It closes only those that had passed on a write, whose outcome nobody knows. */
    int (*check)(struct engine_link *link, struct error *error);
    void (*report)(struct engine_link *link, uint64_t figures[LINK_FIGURE_COUNT]);

    /* Breaks the link, and frees this end once it is done. The helper's end is done at once. The
     * owner's is pending until the helper has given up its lease or that has run out, which takes
     * 200 ms at most. Until then no other node may serve the block set. */
    enum engine_progress (*end)(struct engine_link *link);
};

#endif
