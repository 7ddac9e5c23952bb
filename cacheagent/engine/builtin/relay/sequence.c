#include "cacheagent/engine/builtin/relay/sequence.h"

#include <assert.h>

static_assert(SESSION_LINE_MAX <= UINT16_MAX, "a key's place in its line fits a step");

void sequence_free(struct sequence *sequence)
{
    buffer_free(&sequence->steps);
    buffer_free(&sequence->replies);
    *sequence = (struct sequence){0};
}

static void add(struct sequence *sequence, const struct piece *piece, struct sequence_step step)
{
    step.at = sequence->length + piece->head;
    step.length = piece->bytes.length;
    step.begin = piece->begin;
    step.end = piece->end;
    buffer_append(&sequence->steps, span_of(&step, sizeof step));
    sequence->length = step.at + step.length;
}

/* A multi-get starts a step of its own, since a server takes no part of a line without its end. */
void sequence_add_remote(struct sequence *sequence, const struct piece *piece)
{
    size_t count = sequence_count(sequence);
    struct sequence_step *last = count ? sequence_step(sequence, count - 1) : NULL;

    sequence->remote = true;
    /* Were a meta get given up and sent again, the first could have won the right to refresh a
     * stale item, and no client would ever hear that it has. */
    sequence->changes |= piece->kind == PIECE_OTHER || piece->kind == PIECE_META_READ;
    if (!last || last->local || piece->head) {
        add(sequence, piece, (struct sequence_step){0});
        return;
    }
    last->length += piece->bytes.length;
    last->end = piece->end;
    sequence->length += piece->bytes.length;
}

void sequence_add_local(struct sequence *sequence, const struct piece *piece, bool doubtful)
{
    size_t made = buffer_length(&sequence->replies);

    assert(piece->kind != PIECE_OTHER);
    add(sequence, piece,
        (struct sequence_step){
            .local = true,
            .doubtful = doubtful,
            .key_length = piece->key.length,
            .key_at = piece->key.length ? piece->key.data - piece->bytes.data : 0,
            .reply_length = made - sequence->claimed,
        });
    sequence->claimed = made;
}

struct sequence_step sequence_take(struct sequence *sequence, const struct span *reply,
                                   struct buffer *output)
{
    assert(sequence_count(sequence) && !sequence_failed(sequence));

    struct sequence_step step = *sequence_step(sequence, 0);

    assert(reply || step.local);
    buffer_append(output, reply ? *reply
                                : span_of(buffer_span(&sequence->replies).data, step.reply_length));
    buffer_consume(&sequence->replies, step.reply_length);
    buffer_consume(&sequence->steps, sizeof step);
    sequence->claimed -= step.reply_length;
    return step;
}
