#include "cacheagent/engine/builtin/helper/planner.h"

#include <sys/param.h>

#include "cacheagent/engine/builtin/protocol/binary.h"
#include "common/clock.h"

/* A plan takes no further piece once it has so much of the input, or so many steps. */
#define PLAN_BYTES_MAX (64 << 10)
#define PLAN_STEPS_MAX 256
/* Within a plan, the read of a shorter value is passed on and does not wait for a copy that is
 * under way. That costs the owner little, and spares the client a round trip. */
#define AWAITED_BYTES_MIN 1024
/* The session meters a whole batch for each piece, of which this much is given back. */
#define PIECE_REFUND (SESSION_BATCH_WORK - SESSION_BATCH_WORK / 16)

/* One call of planner_run. */
struct planning {
    struct plans *plans;
    struct connection *connection;
    struct session *session;
    struct session_context *context;
    bool leased;
};

/* The piece is a read or a no-op, and the output is not full, so all of it is served. */
static void serve_piece(const struct planning *planning, struct session *session,
                        const struct piece *piece, struct buffer *output)
{
    struct span bytes = piece->bytes;
    uint64_t *work = planning->connection->set->worker->work, before = *work;

    split_place_enter(piece->begin, session);
    session_run(session, planning->context, &bytes, output);
    if (*work - before >= PIECE_REFUND)
        *work -= PIECE_REFUND;
}

static enum copy_verdict judge(const struct planning *planning, const struct piece *piece,
                               struct held_key **held)
{
    if (piece->kind != PIECE_READ && piece->kind != PIECE_META_READ)
        return COPY_PASS_ON;
    return copies_look_up(planning->plans->copies, piece, planning->leased, held);
}

static bool is_full(const struct planning *planning, const struct buffer *output)
{
    return buffer_length(output) + planning->context->loaned_bytes >= SESSION_OUTPUT_HIGH;
}

static void stage(const struct planning *planning, struct plan *plan, const struct piece *piece,
                  enum copy_verdict verdict, struct held_key *held)
{
    struct session session = {.protocol = planning->session->protocol};
    bool unread = held->present && !(held->marks & ITEM_FETCHED);

    serve_piece(planning, &session, piece, &plan->sequence.replies);
    sequence_add_local(&plan->sequence, piece, verdict != COPY_ANSWER || unread);
    plan->unleased |= verdict == COPY_ANSWER_IF_CURRENT;
    plan->unsettled = MAX(plan->unsettled, held->rule.unsettled);
    copies_note_read(planning->plans->copies, held, plan->sequence.remote || plan->unleased);
}

static bool takes_more(const struct planning *planning, const struct sequence *sequence)
{
    uint32_t call_bytes = planning->connection->call_bytes;

    return sequence->length < MIN(call_bytes ? call_bytes : UINT32_MAX, PLAN_BYTES_MAX) &&
           sequence_count(sequence) < PLAN_STEPS_MAX && !is_full(planning, &sequence->replies) &&
           !sequence_failed(sequence);
}

/* `piece` is the first, and has been judged. `rest` follows it. */
static void fill_plan(const struct planning *planning, struct plan *plan, struct splitter *splitter,
                      struct piece piece, struct span rest, enum copy_verdict verdict,
                      struct held_key *held)
{
    planning->context->lends = false;
    do {
        if (verdict == COPY_PASS_ON || verdict == COPY_WAIT)
            sequence_add_remote(&plan->sequence, &piece);
        else
            stage(planning, plan, &piece, verdict, held);
        if (!rest.length || piece.end == SPLIT_ELSEWHERE ||
            !takes_more(planning, &plan->sequence) || splitter_next(splitter, &rest, &piece))
            break;
        verdict = judge(planning, &piece, &held);
    } while (verdict != COPY_WAIT || held->rule.length < AWAITED_BYTES_MIN);
    planning->context->lends = true;
}

/* False if out of memory. */
static bool make_plan(const struct planning *planning, struct splitter *splitter,
                      const struct piece *piece, struct span input, enum copy_verdict verdict,
                      struct held_key *held)
{
    struct plan *plan = plan_new(planning->plans, planning->connection);

    if (!plan)
        return false;
    if (verdict == COPY_WAIT) {
        plan_wait(plan, &held->waiters);
    } else if (!plans_have_room(planning->plans)) {
        plan_wait(plan, &planning->plans->blocked);
    } else {
        fill_plan(planning, plan, splitter, *piece,
                  span_skip(input, piece->head + piece->bytes.length), verdict, held);
        if (sequence_failed(&plan->sequence)) {
            plan_give_up(planning->connection, false);
            return false;
        }
        plan_start(plan, input);
    }
    return true;
}

/* The bytes of a refused request are dropped here, and never cross the link. */
static void skip(const struct planning *planning, struct span *input, struct buffer *output)
{
    const char *newline = memchr(input->data, '\n', input->length);
    size_t length =
        planning->session->phase == SESSION_SKIPPING_BYTES
            ? MIN(input->length, planning->session->skip)
            : (size_t)((newline ? newline + 1 : input->data + input->length) - input->data);
    struct span skipped = span_of(input->data, length);

    session_run(planning->session, planning->context, &skipped, output);
    *input = span_skip(*input, length - skipped.length);
}

/* Answers the next piece, or makes a plan, or says how much input is wanted. */
static void step(const struct planning *planning, struct span *input, struct buffer *output)
{
    struct session *session = planning->session;
    struct splitter splitter = splitter_at(session, planning->context->node->item_max);
    struct span rest = *input;
    struct held_key *held = NULL;
    struct piece piece;
    size_t wanted = splitter_next(&splitter, &rest, &piece);

    if (wanted) {
        session->wanted = piece.head + wanted;
        return;
    }
    /* The owner has seen this request begin, and takes it to be longer than the splitter does.
     * The first key of a multi-get is rightly shorter than the line that was waited for. */
    if (piece.head || piece.bytes.length >= session->wanted)
        session->wanted = 0;
    else
        piece = (struct piece){.kind = PIECE_OTHER,
                               .bytes = span_of(input->data, session->wanted),
                               .begin = SPLIT_ELSEWHERE,
                               .end = SPLIT_ELSEWHERE};

    enum copy_verdict verdict = judge(planning, &piece, &held);

    if (piece.kind != PIECE_NO_OP && verdict != COPY_ANSWER) {
        output->failed |= !make_plan(planning, &splitter, &piece, *input, verdict, held);
        return;
    }
    serve_piece(planning, session, &piece, output);
    if (held)
        copies_note_read(planning->plans->copies, held, false);
    *input = rest;
}

/* The owner writes a listing one call at a time. It needs no input for that, so the call has none.
 */
static void ask_for_more_keys(const struct planning *planning, struct span input,
                              struct buffer *output)
{
    struct splitter splitter = splitter_at(planning->session, planning->context->node->item_max);
    struct piece nothing = {.kind = PIECE_OTHER,
                            .bytes = span_of(input.data, 0),
                            .begin = SPLIT_ELSEWHERE,
                            .end = SPLIT_ELSEWHERE};

    output->failed |= !make_plan(planning, &splitter, &nothing, input, COPY_PASS_ON, NULL);
}

enum session_status planner_run(struct plans *plans, struct connection *connection,
                                struct span *input, struct buffer *output)
{
    struct worker *worker = connection->set->worker;
    struct session *session = &connection->conversation.session;
    struct helper_time time = {worker->context.now_ms, input->length ? clock_unix_ms() : 0};
    struct planning planning = {plans, connection, session, &worker->context,
                                helper_lease_holds(&plans->copies->lease, time)};
    uint64_t work_end = *worker->work + worker->context.work_max;

    worker->context.work_max = 0;
    while (session->phase != SESSION_OVER && !output->failed) {
        bool listing = session->phase == SESSION_LISTING;

        if (connection->plan || (!listing && (!input->length || input->length < session->wanted)))
            return SESSION_WANTS_INPUT;
        if (is_full(&planning, output))
            return SESSION_WANTS_OUTPUT;
        if (*worker->work >= work_end)
            return SESSION_YIELDS;
        if (session->protocol == SESSION_UNDECIDED)
            session->protocol =
                (uint8_t)input->data[0] == BINARY_REQUEST_MAGIC ? SESSION_BINARY : SESSION_TEXT;
        if (listing)
            ask_for_more_keys(&planning, *input, output);
        else if (session->phase == SESSION_SKIPPING_BYTES ||
                 session->phase == SESSION_SKIPPING_LINE)
            skip(&planning, input, output);
        else
            step(&planning, input, output);
    }
    return SESSION_ENDED;
}
