/*
 * One client's conversation: request bytes in, reply bytes out. It sees no socket, and points into
 * neither input nor store between calls, so it can be saved at any point and go on on another node.
 * This folder has no locks. A session runs on a worker's thread, under the lock of its store.
 */
#ifndef NAL_ENGINE_BUILTIN_PROTOCOL_SESSION_H
#define NAL_ENGINE_BUILTIN_PROTOCOL_SESSION_H

#include "cacheagent/engine/builtin/heat/heat.h"
#include "cacheagent/engine/builtin/store/cursor.h"
#include "cacheagent/engine/builtin/store/store.h"
#include "cacheagent/engine/builtin/store/unconfirmed.h"
#include "common/buffer.h"

/* session_run stops once the output holds this much, so it holds at most one value more. */
#ifndef SESSION_OUTPUT_HIGH
#define SESSION_OUTPUT_HIGH (256 << 10)
#endif

/* The work (store/work.h) of parsing and serving a batch of short requests, or of keys. */
#define SESSION_BATCH_WORK (8 << 10)

/* The longest text line, with its end. A longer multi-get is served as its keys arrive. */
#ifndef SESSION_LINE_MAX
#define SESSION_LINE_MAX (16 << 10)
#endif

/* The shortest value that is lent, and the most loans in one call. */
#ifndef SESSION_LOAN_MIN
#define SESSION_LOAN_MIN (8 << 10)
#endif
#define SESSION_LOANS_MAX 32

enum session_protocol {
    SESSION_UNDECIDED,
    SESSION_TEXT, /* classic and meta commands */
    SESSION_BINARY,
};

enum session_phase {
    SESSION_AT_REQUEST,
    SESSION_IN_KEYS,        /* part of a multi-get has been served */
    SESSION_SKIPPING_LINE,  /* the rest of a refused multi-get */
    SESSION_SKIPPING_BYTES, /* a refused value */
    SESSION_OVER,
    SESSION_LISTING, /* part of a list of keys has been sent; the rest needs no input */
};

/* What a retrieval command does with each of its keys. */
struct session_retrieval {
    bool with_cas;
    bool touch;
    int64_t exptime; /* as the client gave it, so it holds under another node's clock */
};

enum session_listing_form {
    LISTING_METADUMP,
    LISTING_MGDUMP,
    LISTING_CACHEDUMP,
};

struct session_listing {
    uint8_t form;
    uint64_t left; /* the most lines that may still follow */
    struct store_cursor cursor;
};

/* All zero is a new session. It owns no memory. */
struct session {
    uint8_t protocol;
    uint8_t phase;
    struct session_retrieval retrieval; /* for SESSION_IN_KEYS */
    uint32_t skip;                      /* for SESSION_SKIPPING_BYTES */
    /* These two only spare work on an incomplete request, and are not saved. */
    uint32_t scanned;               /* so many bytes of the input hold no line end */
    size_t wanted;                  /* nothing can be done until the input is this long */
    struct session_listing listing; /* for SESSION_LISTING; last, since it is large */
};

/* What `stats` says of the node. */
struct session_node {
    int64_t started_ms;
    uint64_t memory_limit;
    uint64_t item_max;
    uint64_t connections_max;
    unsigned threads;
    const struct nal_pool *pool; /* NULL outside a cluster */
    const struct memory *memory; /* may be NULL */
};

/* A value that belongs in the output before its byte `at`, and still lies in the store. */
struct session_loan {
    size_t at;
    struct span bytes;
};

/* What a call works on. One per worker; the serving loop fills it in. */
struct session_context {
    const struct session_node *node;
    struct store_block_set *set;
    struct unconfirmed *unconfirmed; /* told of each key that is named; NULL with no confirmer */
    struct guest_host *guests;       /* guest.h; NULL if no other block set may be named */
    int64_t now_ms;                  /* the store's time */
    int64_t unix_ms;                 /* the same moment on the wall clock */
    uint64_t work_max; /* a call starts no request, or key, after this much work; 0 for no limit */
    struct buffer scratch; /* for the protocols' use within one call */
    /* If `lends` is set, a call may leave loans, in order. Before anything changes the store or
     * runs a session, the caller sends or recalls them, and zeroes both counts. */
    bool lends;
    unsigned loan_count;
    size_t loaned_bytes;
    struct session_loan loans[SESSION_LOANS_MAX];
    /* See cached_read.h. NULL if no client may cache. */
    struct subscription_host *subscriptions;
    struct heat heat; /* last, since it is large and seldom touched but for its start */
};

enum session_status {
    SESSION_WANTS_INPUT,  /* what is left of the input, if any, is part of a request */
    SESSION_WANTS_OUTPUT, /* call again, even with no input, once the output has been sent */
    SESSION_YIELDS,       /* the same, but it stopped because it has done `work_max` */
    SESSION_ENDED,        /* send the output, then close */
};

/* Serves the requests in *input and advances it past what was used. What it leaves under
 * SESSION_WANTS_INPUT is at most one request line and one value. */
enum session_status session_run(struct session *session, struct session_context *context,
                                struct span *input, struct buffer *output);

/* Copies the loans into the output at their places, and zeroes both counts. */
void session_recall_loans(struct session_context *context, struct buffer *output);

/* A hint for a caller that has the input of several sessions: if the first request plainly names a
 * key, sets *key and calls store_prefetch. */
bool session_prefetch(const struct session *session, const struct store_block_set *set,
                      struct span input, struct store_key *key);

/* A versioned form of at most SESSION_SAVED_MAX bytes. Any input to session_load is safe. */
#define SESSION_SAVED_MAX 512
void session_save(const struct session *session, struct buffer *out);
int session_load(struct session *session, struct span saved, struct error *error);

#endif
