#include "cacheagent/engine/builtin/previous/planner.h"

#include <sys/param.h>

#include "cacheagent/engine/builtin/previous/plan.h"
#include "cacheagent/engine/builtin/protocol/binary.h"
#include "cacheagent/engine/builtin/protocol/text.h"

/* A batch takes no further request once it has so much of the input, or so many. */
#define BATCH_BYTES_MAX (64 << 10)
#define BATCH_REQUESTS_MAX 256
/* Of reads that cannot be repeated. All their replies must be kept, however long. */
#define BATCH_ONCE_MAX 16

/* Neighbouring requests of one kind are planned together. */
enum batch_kind {
    BATCH_HERE,
    BATCH_PASSED_READS,
    BATCH_PASSED_ONCE, /* reads with a side effect, such as `mg` and `gat` */
    BATCH_PASSED_WRITES,
};

struct judged {
    struct client_request request;
    enum batch_kind kind;
    uint32_t server;
    unsigned route;
};

static void judge(const struct serve_block_set *set, struct judged *judged)
{
    const struct switcher *switcher = set->worker->switcher;
    const struct client_request *request = &judged->request;
    struct span key = request_key(request);
    struct item item;

    judged->kind = BATCH_HERE;
    judged->route = judged->server = 0;
    if (request->form != REQUEST_WHOLE && request->form != REQUEST_ONE_KEY)
        return;

    bool held = store_get(set->store_set, store_key(set->store_set, key), STORE_PEEK, &item);

    /* Most reads end here, before their key is hashed again. */
    if (!switch_route(switcher->step, request->effect, held, false))
        return;
    judged->server = key_mapping_block_set(switcher->links.tier->mapping, key);
    judged->route = switch_route(switcher->step, request->effect, held,
                                 (switcher->in_doubt | switcher->links.owed) &
                                     switch_server_bit(judged->server));
    if (switcher->step == SWITCH_THROUGH && request->effect != SWITCH_DISCARDS)
        judged->kind = request->repeatable ? BATCH_PASSED_READS
                       : request->missable ? BATCH_PASSED_ONCE
                                           : BATCH_PASSED_WRITES;
}

/* False if out of memory. */
static bool plan_request(struct connection *connection, const struct judged *judged, size_t at)
{
    struct switcher *switcher = connection->set->worker->switcher;
    const struct client_request *request = &judged->request;
    bool flushes = request->form == REQUEST_FLUSH && switcher->step != SWITCH_DONE;

    if (request->key_length && request->effect == SWITCH_READS)
        switcher_count(switcher, PREVIOUS_READS);
    if (judged->kind == BATCH_HERE && !judged->route && !flushes)
        return true;
    if (!connection->switch_plan && !switch_plan_new(connection, judged->kind != BATCH_HERE))
        return false;
    switch_plan_add(connection->switch_plan, request, at, judged->server, judged->route);
    return !connection->switch_plan->steps.failed;
}

/* Makes a plan for the next batch, or finds that prepared, or says how much input is wanted. */
static void plan_batch(struct connection *connection, struct span input, struct buffer *output)
{
    struct worker *worker = connection->set->worker;
    struct session *session = &connection->conversation.session, ahead = *session;
    size_t most = MIN(connection->call_bytes ? connection->call_bytes : SIZE_MAX, BATCH_BYTES_MAX);
    size_t length = 0;
    enum batch_kind kind = BATCH_HERE;
    struct span rest = input;
    struct judged judged;

    for (int i = 0; i < BATCH_REQUESTS_MAX && rest.length && length < most; i++) {
        size_t wanted = request_next(&ahead, &worker->context, &rest, &judged.request);

        if (!i)
            session->wanted = wanted;
        if (wanted)
            break;
        if (judged.request.form == REQUEST_LONG_KEY && !i) {
            buffer_append(output, TEXT_BAD_LINE);
            session->phase = SESSION_SKIPPING_LINE;
        }
        judge(connection->set, &judged);
        if (judged.request.form == REQUEST_LONG_KEY || (i && judged.kind != kind))
            break;
        kind = judged.kind;
        output->failed |= !plan_request(connection, &judged, length);
        length = input.length - rest.length;
        *worker->work += SESSION_BATCH_WORK / EXCHANGE_LOOKAHEAD;
        if (judged.request.ends_batch || output->failed ||
            (kind == BATCH_PASSED_ONCE && i + 1 == BATCH_ONCE_MAX))
            break;
    }
    connection->prepared_round = worker->switcher->round;
    if (connection->switch_plan)
        switch_plan_start(connection->switch_plan, length);
    else
        connection->prepared = length;
}

/* How much of the input the session may have, where it needs no request judged. */
static size_t skipped_length(const struct session *session, struct span input)
{
    if (session->phase == SESSION_SKIPPING_BYTES)
        return MIN(input.length, session->skip);
    if (session->phase != SESSION_SKIPPING_LINE)
        return 0;

    const char *newline = memchr(input.data, '\n', input.length);

    return newline ? (size_t)(newline + 1 - input.data) : input.length;
}

/* A batch may end among the keys of a retrieval whose command it has. The session would wait for
 * the end of that line, so it is put among the keys here. Returns how much it may then be given. */
static size_t enter_prepared(struct connection *connection, struct span *input)
{
    struct session *session = &connection->conversation.session, ahead = *session;
    struct client_request request;
    struct span rest = *input;

    if (request_next(&ahead, &connection->set->worker->context, &rest, &request) || !request.head)
        return 0;
    session->phase = SESSION_IN_KEYS;
    session->retrieval = request.retrieval;
    connection->prepared -= request.head;
    *input = span_skip(*input, request.head);
    return connection->prepared;
}

static enum session_status serve(struct connection *connection, size_t length, struct span *input,
                                 struct buffer *output)
{
    struct session *session = &connection->conversation.session;
    struct span bytes = span_of(input->data, length);
    enum session_status status =
        session_run(session, &connection->set->worker->context, &bytes, output);
    size_t used = length - bytes.length;

    *input = span_skip(*input, used);
    connection->prepared -= MIN(connection->prepared, used);
    if (status != SESSION_WANTS_INPUT || !bytes.length)
        return status;
    session->wanted = session->scanned = 0;
    /* Anything else that the session waits for here would never come. */
    if (session->phase != SESSION_AT_REQUEST || !enter_prepared(connection, input))
        session->phase = SESSION_OVER;
    return status;
}

/* A write that was passed on in SWITCH_THROUGH may be on another link than a fetch of its key. The
 * fetch could overtake it, so the next step begins only when all such writes are answered. */
static void plan_next(struct connection *connection, struct span input, struct buffer *output)
{
    const struct switcher *switcher = connection->set->worker->switcher;
    struct session *session = &connection->conversation.session;

    if (session->protocol == SESSION_UNDECIDED)
        session->protocol =
            (uint8_t)input.data[0] == BINARY_REQUEST_MAGIC ? SESSION_BINARY : SESSION_TEXT;
    if (switcher->step == SWITCH_THROUGH || !switcher->links.passing)
        plan_batch(connection, input, output);
    else if (switch_plan_new(connection, false))
        switch_plan_start(connection->switch_plan, 0);
    else
        output->failed = true;
}

enum session_status switch_planner_run(struct connection *connection, struct span *input,
                                       struct buffer *output)
{
    struct worker *worker = connection->set->worker;
    struct session *session = &connection->conversation.session;
    uint64_t work_end = *worker->work + worker->context.work_max;

    if (connection->prepared_round != worker->switcher->round)
        connection->prepared = 0;
    while (session->phase != SESSION_OVER && !output->failed) {
        bool listing = session->phase == SESSION_LISTING;

        if (connection->switch_plan ||
            (!listing && (!input->length || input->length < session->wanted)))
            return SESSION_WANTS_INPUT;
        if (*worker->work >= work_end)
            return SESSION_YIELDS;
        worker->context.work_max = work_end - *worker->work;

        size_t length = MAX(connection->prepared, skipped_length(session, *input));
        enum session_status status = SESSION_WANTS_INPUT;

        if (length || listing)
            status = serve(connection, length, input, output);
        else
            plan_next(connection, *input, output);
        if (status != SESSION_WANTS_INPUT)
            return status;
    }
    return SESSION_ENDED;
}
