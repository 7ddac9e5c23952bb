/* The builtin engine's connections, as a move sees them. */
#include <assert.h>

#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/serve/dormant.h"
#include "cacheagent/engine/builtin/serve/parking.h"

static_assert(SESSION_SAVED_MAX <= ENGINE_SESSION_MAX, "a saved session fits a move's room for it");

static int listener(struct engine_block_set *set)
{
    return serve_listener(builtin_serve_set(set));
}

static size_t count(struct engine_block_set *set)
{
    return serve_counter(builtin_serve_set(set), COUNTER_CONNECTIONS);
}

static void accept_waiting(struct engine_block_set *set)
{
    serve_accept_waiting(builtin_serve_set(set));
}

static bool settle(struct engine_block_set *set)
{
    return builtin_settle_switch(builtin_serve_set(set)) && serve_settle(builtin_serve_set(set));
}

static size_t reset_from(struct engine_block_set *set, uint32_t address)
{
    return serve_reset_from(builtin_serve_set(set), address);
}

static void close_some(struct engine_block_set *set, size_t most)
{
    serve_close_some(builtin_serve_set(set), most);
}

static struct engine_connection *next(struct engine_block_set *set,
                                      struct engine_connection *previous)
{
    struct connection *found = previous ? TAILQ_NEXT((struct connection *)previous, siblings)
                                        : TAILQ_FIRST(serve_connections(builtin_serve_set(set)));

    return (struct engine_connection *)found;
}

static int socket_of(const struct engine_connection *connection)
{
    return ((const struct connection *)connection)->watch.fd;
}

static struct connection_state save(const struct engine_connection *opaque, struct buffer *session)
{
    const struct connection *connection = (const struct connection *)opaque;
    const struct conversation *conversation = &connection->conversation;

    session_save(&conversation->session, session);
    return (struct connection_state){.peer = connection->peer,
                                     .session = buffer_span(session),
                                     .input = buffer_span(&conversation->input),
                                     .output = buffer_span(&conversation->output),
                                     .runnable = conversation->runnable,
                                     .input_ended = conversation->input_ended,
                                     .ended = conversation->ended};
}

static int prepare(struct engine_block_set *set, int fd)
{
    return serve_prepare(builtin_serve_set(set), fd);
}

static int take_over(struct serve_block_set *set, int fd, const struct connection_state *state,
                     const struct conversation *conversation)
{
    if (state->parked)
        return parking_adopt(set, fd, state->peer, conversation);
    return serve_adopt(set, fd, state->peer, conversation,
                       state->dormant ? &state->dormant_number : NULL);
}

static int adopt(struct engine_block_set *set, int fd, const struct connection_state *state,
                 struct error *error)
{
    struct conversation conversation = {
        .runnable = state->runnable, .input_ended = state->input_ended, .ended = state->ended};
    int result = session_load(&conversation.session, state->session, error);

    buffer_append(&conversation.input, state->input);
    buffer_append(&conversation.output, state->output);
    if (result == 0 && (conversation.input.failed || conversation.output.failed ||
                        take_over(builtin_serve_set(set), fd, state, &conversation) < 0))
        result = error_set(error, "out of memory");
    if (result < 0)
        conversation_free(&conversation);
    return result;
}

static size_t count_dormant(struct engine_block_set *set)
{
    return builtin_serve_set(set)->dormant.count;
}

static bool offer(struct engine_block_set *set, size_t most, dormant_send_fn *send, void *data,
                  struct buffer *woken)
{
    return dormant_offer(builtin_serve_set(set), most, send, data, woken);
}

static void wake(struct engine_block_set *set, uint32_t number)
{
    dormant_wake(builtin_serve_set(set), number);
}

static void check(struct engine_block_set *set, struct buffer *woken)
{
    dormant_check(builtin_serve_set(set), woken);
}

static void watch(struct engine_block_set *set)
{
    dormant_watch(builtin_serve_set(set));
}

static void discard(struct engine_block_set *set, const uint32_t *numbers, size_t number_count)
{
    dormant_discard(builtin_serve_set(set), numbers, number_count);
}

static void release(struct engine_block_set *set)
{
    dormant_release(builtin_serve_set(set));
}

static const struct engine_dormant_ops dormant_ops = {
    .count = count_dormant,
    .offer = offer,
    .wake = wake,
    .check = check,
    .watch = watch,
    .discard = discard,
    .release = release,
};

const struct engine_connection_ops builtin_connection_ops = {
    .dormant = &dormant_ops,
    .listener = listener,
    .count = count,
    .accept_waiting = accept_waiting,
    .settle = settle,
    .reset_from = reset_from,
    .close_some = close_some,
    .next = next,
    .socket = socket_of,
    .save = save,
    .prepare = prepare,
    .adopt = adopt,
};
