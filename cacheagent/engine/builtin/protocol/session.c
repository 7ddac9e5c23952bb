#include "cacheagent/engine/builtin/protocol/session.h"

#include "cacheagent/engine/builtin/protocol/binary.h"
#include "cacheagent/engine/builtin/protocol/text.h"
#include "cacheagent/engine/builtin/store/work.h"

static void skip_bytes(struct session_exchange *exchange)
{
    uint32_t skip = exchange->session->skip;
    uint32_t count = exchange->input.length < skip ? exchange->input.length : skip;

    exchange->input = span_skip(exchange->input, count);
    exchange_skip(exchange, skip - count);
}

static void skip_line(struct session_exchange *exchange)
{
    const char *end = memchr(exchange->input.data, '\n', exchange->input.length);

    exchange_seek(exchange, end ? end + 1 : exchange->input.data + exchange->input.length);
    if (end)
        exchange->session->phase = SESSION_AT_REQUEST;
}

static void serve_requests(struct session_exchange *exchange)
{
    struct session *session = exchange->session;

    if (session->protocol == SESSION_UNDECIDED)
        session->protocol = (uint8_t)exchange->input.data[0] == BINARY_REQUEST_MAGIC
                                ? SESSION_BINARY
                                : SESSION_TEXT;
    if (session->protocol == SESSION_BINARY)
        binary_serve(exchange);
    else
        text_serve(exchange);
}

/* Each step uses input, goes on with a listing, ends the session or says how much input it wants.
 */
static enum session_status run(struct session_exchange *exchange)
{
    static void (*const steps[])(struct session_exchange *) = {
        [SESSION_AT_REQUEST] = serve_requests,   [SESSION_IN_KEYS] = text_resume_retrieval,
        [SESSION_SKIPPING_LINE] = skip_line,     [SESSION_SKIPPING_BYTES] = skip_bytes,
        [SESSION_LISTING] = text_resume_listing,
    };
    struct session *session = exchange->session;

    while (session->phase != SESSION_OVER && !exchange->output->failed) {
        if ((!exchange->input.length || exchange->input.length < session->wanted) &&
            session->phase != SESSION_LISTING)
            return SESSION_WANTS_INPUT;
        if (exchange_must_stop(exchange))
            return exchange_output_full(exchange) ? SESSION_WANTS_OUTPUT : SESSION_YIELDS;

        size_t before = exchange->input.length;

        session->wanted = 0;
        steps[session->phase](exchange);
        *exchange->work += SESSION_BATCH_WORK + before - exchange->input.length;
    }
    return SESSION_ENDED;
}

enum session_status session_run(struct session *session, struct session_context *context,
                                struct span *input, struct buffer *output)
{
    uint64_t *work = store_block_set_work(context->set);
    struct session_exchange exchange = {
        .session = session,
        .context = context,
        .set = context->set,
        .counters = store_block_set_counters(context->set),
        .work = work,
        .work_end = context->work_max ? *work + context->work_max : UINT64_MAX,
        .input = *input,
        .output = output,
    };
    enum session_status status = run(&exchange);

    *input = exchange.input;
    return status;
}

bool session_prefetch(const struct session *session, const struct store_block_set *set,
                      struct span input, struct store_key *key)
{
    if (session->phase != SESSION_AT_REQUEST)
        return false;

    struct span bytes =
        session->protocol == SESSION_BINARY ? binary_first_key(input) : text_first_key(input);

    if (!bytes.length)
        return false;
    *key = store_key(set, bytes);
    store_prefetch(set, *key);
    return true;
}
