/*
 * Some of a client's pieces (splitter.h), of which part are answered here and part elsewhere, and
 * how their replies go back into the order of the requests. Neighbours that are answered elsewhere
 * are joined into one step. The replies that are made here wait in the sequence until their turn.
 *
 * A sequence covers the start of the client's input, and holds no pointer into it. So the input
 * stays with the connection until its replies are taken, and a sequence that has changed nothing
 * can be thrown away. It has its connection's thread and lock. All zero is empty.
 */
#ifndef NAL_ENGINE_BUILTIN_RELAY_SEQUENCE_H
#define NAL_ENGINE_BUILTIN_RELAY_SEQUENCE_H

#include "cacheagent/engine/builtin/relay/splitter.h"

struct sequence_step {
    uint32_t at;     /* where its bytes begin in the input, after any head */
    uint32_t length; /* of those bytes */
    enum split_place begin;
    enum split_place end;
    /* The rest is for a step that is answered here, which is one piece. */
    bool local;
    bool doubtful; /* for the caller's use */
    uint8_t key_length;
    uint16_t key_at; /* in its bytes */
    uint32_t reply_length;
};

struct sequence {
    struct buffer steps;
    struct buffer replies; /* write a local piece's reply here, and then add the piece */
    size_t claimed;        /* how much of `replies` belongs to steps */
    size_t length;         /* how much of the input it covers */
    bool remote;           /* a step is answered elsewhere */
    bool changes;          /* serving it twice may differ from serving it once */
};

void sequence_free(struct sequence *sequence);
void sequence_add_remote(struct sequence *sequence, const struct piece *piece);
void sequence_add_local(struct sequence *sequence, const struct piece *piece, bool doubtful);
/* Takes the first step off, and appends its reply to `output`: `reply`, or with NULL the one that
 * was made here. */
struct sequence_step sequence_take(struct sequence *sequence, const struct span *reply,
                                   struct buffer *output);

static inline bool sequence_failed(const struct sequence *sequence)
{
    return sequence->steps.failed || sequence->replies.failed;
}

static inline size_t sequence_count(const struct sequence *sequence)
{
    return buffer_length(&sequence->steps) / sizeof(struct sequence_step);
}

static inline struct sequence_step *sequence_step(const struct sequence *sequence, size_t index)
{
    return (struct sequence_step *)(sequence->steps.data + sequence->steps.start) + index;
}

#endif
