/*
 * Cuts a client's bytes into pieces that can be served in different places: whole requests, and the
 * single keys of a multi-get. It knows all three protocols, serves nothing and keeps no state.
 *
 * It does not judge requests. Where it cannot tell what a server would make of the bytes, it says
 * so, and whoever serves that piece decides where the next one begins.
 */
#ifndef NAL_ENGINE_BUILTIN_RELAY_SPLITTER_H
#define NAL_ENGINE_BUILTIN_RELAY_SPLITTER_H

#include "cacheagent/engine/builtin/protocol/session.h"

/* Where a conversation stands between two pieces. */
enum split_place {
    SPLIT_AT_REQUEST,
    SPLIT_IN_GET, /* between two keys */
    SPLIT_IN_GETS,
    SPLIT_ELSEWHERE, /* only the session knows */
};

enum piece_kind {
    PIECE_READ,      /* reads `key` and changes nothing */
    PIECE_META_READ, /* the same, unless it wins the right to refresh a stale item */
    PIECE_NO_OP,     /* its reply depends on nothing */
    PIECE_OTHER,
};

struct piece {
    enum piece_kind kind;
    size_t head; /* a multi-get's command, which comes before `bytes` and which `begin` says */
    struct span bytes; /* in the input */
    struct span key;   /* in `bytes`; the first one as the client spelled it, or empty */
    enum split_place begin;
    enum split_place end;
};

struct splitter {
    bool binary;
    enum split_place place;
    uint64_t item_max; /* a longer value is not waited for: its piece ends before it */
};

/* For a session that knows its protocol, and is at a request or among keys. */
struct splitter splitter_at(const struct session *session, uint64_t item_max);
/* Returns 0, and moves both the splitter and *input past the piece. Otherwise returns the length
 * that the input must reach first. The input is not empty. */
size_t splitter_next(struct splitter *splitter, struct span *input, struct piece *piece);

/* Readies a session for the bytes of a piece that begins at `place`. */
void split_place_enter(enum split_place place, struct session *session);
/* Whether the session is at this place, which it never is for SPLIT_ELSEWHERE. */
bool split_place_reached(enum split_place place, const struct session *session);

#endif
