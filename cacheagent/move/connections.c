#include "cacheagent/move/connections.h"

#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/engine/dormant_ops.h"
#include "cacheagent/net/socket_list.h"
#include "common/log.h"

#define BLANKS_PER_CALL 256
#define DISCARDS_PER_CALL 256

static enum tcp_dump blame(struct endpoint client, struct error *error)
{
    error_prefix(error, "the connection from %s", endpoint_text(client).text);
    return TCP_DUMP_FAILED;
}

static void remember(struct handover *handover, struct endpoint at, const struct tcp_image *image)
{
    waker_remember(
        handover->waker,
        &(struct waker_connection){at, image->peer, image->send_sequence, image->receive_sequence});
}

static int put(const struct move_context *context, const struct connection_state *state,
               struct tcp_image image, const struct tcp_leftovers *leftovers, struct buffer *out,
               struct error *error)
{
    unsigned mtu = context->handover->mtu;

    image.peer = state->peer;
    /* A client on this host was offered the loopback interface's MSS, but from now on its segments
     * leave by the same interface as everyone's come in. */
    if (mtu > TCP_IP_HEADER_BYTES)
        image.advertised_mss = (uint16_t)MIN(image.advertised_mss, mtu - TCP_IP_HEADER_BYTES);
    remember(context->handover, context->at, &image);
    /* A socket that was itself rebuilt has never seen the client's FIN. */
    image.peer_closed |= state->input_ended;

    struct frame_connection frame = {.image = image,
                                     .runnable = state->runnable || leftovers->unread.length,
                                     .ended = state->ended,
                                     .session = state->session,
                                     .input = {state->input, leftovers->unread},
                                     .output = {leftovers->unsent, state->output}};

    return frame_put_connection(out, &frame, error);
}

bool connection_send_ahead(const struct move_context *context,
                           const struct engine_connection *connection, struct buffer *batch)
{
    const struct engine_connection_ops *ops = context->engine_set->ops->connections;
    char room[ENGINE_SESSION_MAX];
    struct buffer session = {.data = room, .capacity = sizeof room};
    struct connection_state state = ops->save(connection, &session);
    struct tcp_image image = {0};
    struct error error;

    /* The cut resets a client that has the alias as its own address. */
    if (state.peer.address == context->at.address ||
        !tcp_repair_dump_dormant(ops->socket(connection), &image))
        return false;
    /* Only a connection with much under way can be too long for a frame. */
    batch->failed |=
        put(context, &state, image, &(struct tcp_leftovers){SPAN(""), SPAN("")}, batch, &error) < 0;
    return true;
}

static enum tcp_dump pack(const struct move_context *context,
                          const struct engine_connection *connection, struct buffer *scratch,
                          struct buffer *out, struct error *error)
{
    const struct engine_connection_ops *ops = context->engine_set->ops->connections;
    char room[ENGINE_SESSION_MAX];
    struct buffer session = {.data = room, .capacity = sizeof room};
    struct connection_state state = ops->save(connection, &session);
    struct tcp_image image = {0};
    struct tcp_leftovers leftovers;
    int fd = ops->socket(connection);
    enum tcp_dump result = tcp_repair_dump(fd, &image, &leftovers, scratch, error);

    if (result != TCP_DUMP_DONE)
        return result == TCP_DUMP_OVER ? result : blame(state.peer, error);
    if (put(context, &state, image, &leftovers, out, error) == 0)
        return TCP_DUMP_DONE;
    tcp_repair_end(fd);
    return blame(state.peer, error);
}

static void log_reset(struct endpoint at, uint64_t earlier, const struct error *cause)
{
    if (earlier < CONNECTION_RESETS_LOGGED)
        log_warning("moving %s resets %s", address_text(at.address).text, cause->text);
}

enum tcp_dump connection_carry(const struct move_context *context,
                               const struct engine_connection *connection, struct buffer *scratch,
                               struct buffer *out, struct buffer *carried, uint64_t resets)
{
    int fd = context->engine_set->ops->connections->socket(connection);
    struct error error;
    enum tcp_dump result = pack(context, connection, scratch, out, &error);

    if (result == TCP_DUMP_DONE)
        buffer_append(carried, span_of(&fd, sizeof fd));
    else if (result == TCP_DUMP_FAILED)
        log_reset(context->at, resets, &error);
    return result;
}

int connections_give_up(const struct buffer *carried, struct span failed, struct error *error)
{
    const int *descriptors = (const void *)carried->data;
    int count = 0;

    if (carried->failed)
        return error_set(error, "out of memory");
    for (struct wire_reader reader = {.rest = failed}; reader.rest.length; count++) {
        size_t position = wire_get(&reader, 4);

        if (reader.failed || position >= buffer_length(carried) / sizeof(int))
            return error_set(error, "the target names a connection that was not sent");
        tcp_repair_end(descriptors[position]);
    }
    return count;
}

static int open_blank(const struct connection_import *import, struct error *error)
{
    int fd = tcp_repair_open(import->at, error);

    if (fd < 0 || import->set->ops->connections->prepare(import->set, fd) == 0)
        return fd;
    close(fd);
    return error_set(error, "the target has no descriptor left for a client");
}

bool connection_import_prepare(struct connection_import *import, size_t count)
{
    struct error later;

    for (int i = 0, fd; i < BLANKS_PER_CALL; i++) {
        if (buffer_length(&import->blanks) / sizeof fd >= count ||
            !buffer_reserve(&import->blanks, sizeof fd) || (fd = open_blank(import, &later)) < 0)
            return true;
        buffer_append(&import->blanks, span_of(&fd, sizeof fd));
    }
    return false;
}

static int take_blank(struct connection_import *import)
{
    int fd = -1;

    if (buffer_length(&import->blanks)) {
        memcpy(&fd, buffer_span(&import->blanks).data, sizeof fd);
        buffer_consume(&import->blanks, sizeof fd);
    }
    return fd;
}

/* A frame that is too large is dropped without a word to its sender, and a connection has no way
 * to lower the MSS that it began with. A reset makes the client connect again, with the right one.
 */
static int check_mtu(const struct connection_import *import, const struct tcp_image *image,
                     struct error *error)
{
    unsigned needed = image->advertised_mss + TCP_IP_HEADER_BYTES;

    if (!import->handover->mtu || needed <= import->handover->mtu)
        return 0;
    return error_set(error,
                     "it may send packets of %u bytes, and the MTU of %s is %u here; give all "
                     "nodes the same MTU",
                     needed, import->handover->interface->name, import->handover->mtu);
}

/* Returns the socket. */
static int rebuild_socket(struct connection_import *import, const struct tcp_image *image,
                          bool dormant, struct error *error)
{
    for (bool first = true;; first = false) {
        int fd = take_blank(import);

        if (fd < 0 && (fd = open_blank(import, error)) < 0)
            return -1;

        enum tcp_rebuild result =
            (dormant ? tcp_repair_rebuild_dormant : tcp_repair_rebuild)(fd, image, error);

        if (result == TCP_REBUILD_DONE)
            return fd;
        close(fd);
        /* The client has used its port again since the address was last here. */
        if (result != TCP_REBUILD_PORTS_TAKEN || !first ||
            socket_remove_leftover(import->handover->diag, import->at, image->peer, error) < 0)
            return -1;
    }
}

static void add_prompt(struct connection_import *import, struct tcp_segment prompt)
{
    buffer_append(&import->prompts, span_of(&prompt, sizeof prompt));
}

/* The route to such a peer is the loopback interface's, with its large MTU. */
static bool peer_is_local(const struct connection_import *import, int fd)
{
    int mtu = 0;

    getsockopt(fd, IPPROTO_IP, IP_MTU, &mtu, &(socklen_t){sizeof mtu});
    return (unsigned)mtu > import->handover->mtu;
}

/* A peer with this host's address may be a container behind NAT. A segment in its name would be
 * taken for another connection's and get another port, so the peer is asked to send its own. */
static void add_prompts(struct connection_import *import, int fd, const struct tcp_image *image)
{
    add_prompt(import, peer_is_local(import, fd) ? tcp_repair_first_ack_prompt(import->at, image)
                                                 : tcp_repair_first_ack(import->at, image));
    if (image->owes_ack)
        add_prompt(import, tcp_repair_ack_prompt(import->at, image));
}

static int rebuild(struct connection_import *import, const struct frame_connection *frame,
                   bool dormant, struct error *error)
{
    struct connection_state state = {.peer = frame->image.peer,
                                     .session = frame->session,
                                     .input = frame->input[0],
                                     .output = frame->output[0],
                                     .runnable = frame->runnable,
                                     .input_ended = frame->image.peer_closed,
                                     .ended = frame->ended,
                                     .parked = import->parks,
                                     .dormant = dormant,
                                     .dormant_number = import->dormant_count};
    int fd = rebuild_socket(import, &frame->image, dormant, error);

    if (fd < 0)
        return -1;
    if (import->set->ops->connections->adopt(import->set, fd, &state, error) < 0) {
        close(fd);
        return -1;
    }
    if (!dormant)
        add_prompts(import, fd, &frame->image);
    return 0;
}

/* The kernel drops a packet that it should forward if one of its own sockets matches it. So a
 * dormant copy would cut a container of this host off from the source. */
static bool may_be_dormant(const struct connection_import *import,
                           const struct frame_connection *frame)
{
    return !frame->image.unacknowledged.length && !frame->image.peer_closed && !frame->runnable &&
           !frame->ended && !frame->input[0].length && !frame->output[0].length &&
           !handover_routes_between(import->handover, frame->image.peer.address,
                                    import->at.address);
}

static int unpack(struct connection_import *import, struct span body, bool dormant,
                  struct error *error)
{
    struct frame_connection frame;

    if (frame_read_connection(body, &frame, error) < 0)
        return blame(frame.image.peer, error);
    if (!import->count && !import->dormant_count)
        handover_begin(import->handover, import->at.address);
    if (dormant && !may_be_dormant(import, &frame))
        return error_set(error, "it cannot be dormant here");
    /* The first release sends it as its kernel gave it. */
    tcp_image_normalize(&frame.image);
    remember(import->handover, import->at, &frame.image);
    if (check_mtu(import, &frame.image, error) < 0 || rebuild(import, &frame, dormant, error) < 0)
        return blame(frame.image.peer, error);
    buffer_append(&import->clients, span_of(&frame.image.peer, sizeof frame.image.peer));
    return 0;
}

void connection_import_take(struct connection_import *import, struct span body)
{
    struct error error;

    if (unpack(import, body, false, &error) < 0) {
        log_reset(import->at, buffer_length(&import->failed) / 4, &error);
        wire_put(&import->failed, import->count, 4);
    }
    import->count++;
}

int connection_import_take_dormant(struct connection_import *import, struct span body,
                                   struct buffer *failed, struct error *error)
{
    for (struct move_frame frame; body.length; import->dormant_count++) {
        if (frame_parse(body, &frame, error) <= 0 || frame.type != FRAME_CONNECTION)
            return error_set(error, "a batch of idle connections is malformed");
        if (unpack(import, frame.body, true, error) < 0)
            wire_put(failed, import->dormant_count, 4);
        body = span_skip(body, FRAME_HEAD_BYTES + frame.body.length);
    }
    import->set->ops->connections->dormant->watch(import->set);
    return failed->failed ? error_set(error, "out of memory") : 0;
}

int connection_import_discard(struct connection_import *import, struct span body,
                              struct error *error)
{
    struct wire_reader reader = {.rest = body};

    while (reader.rest.length) {
        uint32_t numbers[DISCARDS_PER_CALL];
        size_t count = 0;

        while (reader.rest.length && count < COUNT_OF(numbers))
            if ((numbers[count++] = (uint32_t)wire_get(&reader, 4)) >= import->dormant_count ||
                reader.failed)
                return error_set(error, "the source names a connection that it has not sent");
        import->set->ops->connections->dormant->discard(import->set, numbers, count);
    }
    return 0;
}

void connection_import_admit(struct connection_import *import, struct reach *reach)
{
    struct buffer *clients = &import->clients;

    reach->ops->admit(reach, import->at, (const void *)clients->data,
                      buffer_length(clients) / sizeof(struct endpoint));
    buffer_consume(clients, buffer_length(clients));
}

void connection_import_prompt(const struct connection_import *import)
{
    if (buffer_length(&import->prompts))
        handover_inject(import->handover, buffer_span(&import->prompts));
}

void connection_import_free(struct connection_import *import)
{
    for (int fd; (fd = take_blank(import)) >= 0;)
        close(fd);
    buffer_free(&import->blanks);
    buffer_free(&import->failed);
    buffer_free(&import->clients);
    buffer_free(&import->prompts);
}

enum engine_progress connections_load_clients(struct reach *reach, struct span body,
                                              struct error *error)
{
    if (!reach->ops->load_clients)
        return error_set(error, "it has another reach; give every config the same [cluster]");

    int done = reach->ops->load_clients(reach, body, error);

    if (done < 0)
        return ENGINE_FAILED;
    return done ? ENGINE_DONE : ENGINE_PENDING;
}

void connections_end_repair(struct engine_block_set *set)
{
    const struct engine_connection_ops *ops = set->ops->connections;

    for (struct engine_connection *each = NULL; (each = ops->next(set, each));)
        tcp_repair_end(ops->socket(each));
    ops->dormant->release(set);
}
