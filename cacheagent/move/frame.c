#include "cacheagent/move/frame.h"

/* More than a connection's fixed fields take. */
#define CONNECTION_FIELDS_BYTES 128

/* The part of a locator that every release sends. The rest is optional, and zero if it is absent.
 */
#define LOCATOR_HEAD_BYTES 6

enum {
    FLAG_PEER_CLOSED = 1,
    FLAG_OWES_ACK = 2,
    FLAG_RUNNABLE = 4,
    FLAG_ENDED = 8,
};

int frame_parse(struct span bytes, struct move_frame *frame, struct error *error)
{
    struct wire_reader reader = {.rest = bytes};

    frame->type = (uint8_t)wire_get(&reader, 1);

    size_t length = wire_get(&reader, 4);

    if (length > FRAME_MAX)
        return error_set(error, "a frame has %zu bytes, and the limit is %d", length, FRAME_MAX);
    frame->body = wire_take(&reader, length);
    return !reader.failed;
}

size_t frame_begin(struct buffer *out, enum frame_type type)
{
    wire_put(out, type, 1);
    wire_put(out, 0, 4);
    return buffer_length(out);
}

void frame_finish(struct buffer *out, size_t body_at)
{
    if (!out->failed)
        wire_store(out->data + out->start + body_at - 4, buffer_length(out) - body_at, 4);
}

void frame_put(struct buffer *out, enum frame_type type, struct span body)
{
    wire_put(out, type, 1);
    wire_put_counted(out, body);
}

void frame_put_numbers(struct buffer *out, enum frame_type type, const struct buffer *numbers)
{
    size_t body_at = frame_begin(out, type);

    for (size_t i = 0; i < buffer_length(numbers) / sizeof(uint32_t); i++)
        wire_put(out, ((const uint32_t *)numbers->data)[i], 4);
    frame_finish(out, body_at);
}

void frame_put_endpoint(struct buffer *out, struct endpoint endpoint)
{
    wire_put(out, endpoint.address, 4);
    wire_put(out, endpoint.port, 2);
}

struct endpoint frame_get_endpoint(struct wire_reader *reader)
{
    uint32_t address = (uint32_t)wire_get(reader, 4);

    return (struct endpoint){address, (uint16_t)wire_get(reader, 2)};
}

void frame_put_offer(struct buffer *out, const struct frame_offer *offer)
{
    size_t body_at = frame_begin(out, FRAME_OFFER);

    wire_put(out, offer->move.index, 4);
    frame_put_endpoint(out, offer->at);
    wire_put(out, offer->move.epoch, 8);
    wire_put(out, offer->move.new_epoch, 8);
    wire_put(out, offer->target_incarnation, 8);
    wire_put(out, offer->move.peer_incarnation, 8);
    wire_put_counted(out, span_of_string(offer->move.peer));
    if (offer->needs_bytes || offer->needs_all || offer->copy) {
        wire_put(out, offer->needs_bytes, 8);
        wire_put(out, offer->needs_all, 1);
    }
    if (offer->copy)
        wire_put(out, offer->copy, 8);
    frame_finish(out, body_at);
}

int frame_read_offer(struct span body, struct frame_offer *offer, struct error *error)
{
    struct wire_reader reader = {.rest = body};

    *offer = (struct frame_offer){.move.index = (uint32_t)wire_get(&reader, 4)};
    offer->at = frame_get_endpoint(&reader);
    offer->move.epoch = wire_get(&reader, 8);
    offer->move.new_epoch = wire_get(&reader, 8);
    offer->target_incarnation = wire_get(&reader, 8);
    offer->move.peer_incarnation = wire_get(&reader, 8);

    struct span name = wire_get_counted(&reader);

    if (reader.rest.length) {
        offer->needs_bytes = wire_get(&reader, 8);
        offer->needs_all = wire_get(&reader, 1);
    }
    if (reader.rest.length >= sizeof offer->copy)
        offer->copy = wire_get(&reader, 8);
    if (reader.failed || name.length >= sizeof offer->move.peer ||
        (offer->move.epoch | offer->move.new_epoch) > INT64_MAX)
        return error_set(error, "the offer is malformed");
    memcpy(offer->move.peer, name.data, name.length);
    return 0;
}

void frame_put_accept(struct buffer *out, const struct frame_accept *accept)
{
    static const struct locator zero;
    struct span locator = span_of(&accept->locator, sizeof accept->locator);
    struct span tail = span_skip(locator, LOCATOR_HEAD_BYTES);
    size_t body_at = frame_begin(out, FRAME_ACCEPT);

    buffer_append(out, span_of(locator.data, LOCATOR_HEAD_BYTES));
    wire_put(out, accept->handover, 1);
    if (accept->takes_copy || accept->takes_dormant || memcmp(tail.data, &zero, tail.length) != 0)
        buffer_append(out, tail);
    if (accept->takes_copy || accept->takes_dormant)
        wire_put(out, accept->takes_copy, 1);
    if (accept->takes_dormant)
        wire_put(out, true, 1);
    frame_finish(out, body_at);
}

int frame_read_accept(struct span body, struct frame_accept *accept, struct error *error)
{
    struct wire_reader reader = {.rest = body};
    struct span head = wire_take(&reader, LOCATOR_HEAD_BYTES);
    const size_t tail_bytes = LOCATOR_BYTES - LOCATOR_HEAD_BYTES;

    *accept = (struct frame_accept){.handover = wire_get(&reader, 1)};
    if (reader.failed)
        return error_set(error, "the answer to the offer is malformed");
    memcpy(accept->locator.bytes, head.data, head.length);
    if (reader.rest.length >= tail_bytes)
        memcpy(accept->locator.bytes + head.length, reader.rest.data, tail_bytes);
    accept->takes_copy = reader.rest.length > tail_bytes && reader.rest.data[tail_bytes];
    accept->takes_dormant = reader.rest.length > tail_bytes + 1 && reader.rest.data[tail_bytes + 1];
    return 0;
}

void frame_put_taken(struct buffer *out, const struct frame_taken *taken)
{
    size_t body_at = frame_begin(out, FRAME_TAKEN);

    wire_put(out, taken->kept, 8);
    wire_put(out, taken->evicted, 8);
    frame_finish(out, body_at);
}

bool frame_read_taken(struct span body, struct frame_taken *taken)
{
    struct wire_reader reader = {.rest = body};

    taken->kept = wire_get(&reader, 8);
    taken->evicted = wire_get(&reader, 8);
    return !reader.failed;
}

static void put_image(struct buffer *out, const struct tcp_image *image)
{
    const struct tcp_repair_window *window = &image->window;
    const uint32_t words[] = {image->send_sequence, image->receive_sequence, image->timestamp,
                              window->snd_wl1,      window->snd_wnd,         window->max_window,
                              window->rcv_wnd,      window->rcv_wup};

    frame_put_endpoint(out, image->peer);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        wire_put(out, words[i], 4);
    wire_put(out, image->mss, 2);
    wire_put(out, image->options, 1);
    wire_put(out, image->send_scale, 1);
    wire_put(out, image->receive_scale, 1);
    wire_put_counted(out, image->unacknowledged);
}

static void get_image(struct wire_reader *reader, struct tcp_image *image)
{
    struct tcp_repair_window *window = &image->window;
    uint32_t *words[] = {&image->send_sequence, &image->receive_sequence, &image->timestamp,
                         &window->snd_wl1,      &window->snd_wnd,         &window->max_window,
                         &window->rcv_wnd,      &window->rcv_wup};

    image->peer = frame_get_endpoint(reader);
    for (size_t i = 0; i < COUNT_OF(words); i++)
        *words[i] = (uint32_t)wire_get(reader, 4);
    image->mss = (uint16_t)wire_get(reader, 2);
    image->options = (uint8_t)wire_get(reader, 1);
    image->send_scale = (uint8_t)wire_get(reader, 1);
    image->receive_scale = (uint8_t)wire_get(reader, 1);
    image->unacknowledged = wire_get_counted(reader);
}

static size_t length_of(const struct span pieces[2])
{
    return pieces[0].length + pieces[1].length;
}

static void put_pieces(struct buffer *out, const struct span pieces[2])
{
    wire_put(out, length_of(pieces), 4);
    buffer_append(out, pieces[0]);
    buffer_append(out, pieces[1]);
}

int frame_put_connection(struct buffer *out, const struct frame_connection *connection,
                         struct error *error)
{
    const struct tcp_image *image = &connection->image;
    size_t bytes = image->unacknowledged.length + connection->session.length +
                   length_of(connection->input) + length_of(connection->output);

    if (bytes > FRAME_MAX - CONNECTION_FIELDS_BYTES)
        return error_set(error, "it has %zu bytes under way, and at most %d MB are carried", bytes,
                         FRAME_MAX >> 20);

    size_t body_at = frame_begin(out, FRAME_CONNECTION);

    put_image(out, image);
    wire_put(out,
             image->peer_closed * FLAG_PEER_CLOSED | image->owes_ack * FLAG_OWES_ACK |
                 connection->runnable * FLAG_RUNNABLE | connection->ended * FLAG_ENDED,
             1);
    wire_put_counted(out, connection->session);
    put_pieces(out, connection->input);
    put_pieces(out, connection->output);
    if (image->advertised_mss)
        wire_put(out, image->advertised_mss, 2);
    frame_finish(out, body_at);
    return 0;
}

int frame_read_connection(struct span body, struct frame_connection *connection,
                          struct error *error)
{
    struct wire_reader reader = {.rest = body};

    *connection = (struct frame_connection){0};
    get_image(&reader, &connection->image);

    uint64_t flags = wire_get(&reader, 1);

    connection->image.peer_closed = flags & FLAG_PEER_CLOSED;
    connection->image.owes_ack = flags & FLAG_OWES_ACK;
    connection->runnable = flags & FLAG_RUNNABLE;
    connection->ended = flags & FLAG_ENDED;
    connection->session = wire_get_counted(&reader);
    connection->input[0] = wire_get_counted(&reader);
    connection->output[0] = wire_get_counted(&reader);
    if (reader.rest.length)
        connection->image.advertised_mss = (uint16_t)wire_get(&reader, 2);
    return reader.failed ? error_set(error, "its state is malformed") : 0;
}
