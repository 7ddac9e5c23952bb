#include "cacheagent/helper/frames.h"

struct link_name link_name_of(struct tls_socket socket)
{
    struct link_name name = {{0}};

    SSL_get_client_random(socket.session, name.bytes, sizeof name.bytes);
    return name;
}

static void get_bytes(struct wire_reader *reader, void *to, size_t length)
{
    struct span bytes = wire_take(reader, length);

    memcpy(to, bytes.data, bytes.length);
}

void frame_put_invite(struct buffer *out, const struct frame_invite *invite)
{
    size_t body_at = frame_begin(out, FRAME_INVITE);

    wire_put(out, invite->index, 4);
    wire_put(out, invite->epoch, 8);
    frame_put_endpoint(out, invite->at);
    wire_put(out, invite->helper_incarnation, 8);
    wire_put(out, invite->owner.incarnation, 8);
    wire_put_counted(out, span_of_string(invite->owner.name));
    buffer_append(out, span_of(&invite->owner.locator, sizeof invite->owner.locator));
    buffer_append(out, span_of(&invite->request_link, sizeof invite->request_link));
    frame_finish(out, body_at);
}

int frame_read_invite(struct span body, struct frame_invite *invite, struct error *error)
{
    struct wire_reader reader = {.rest = body};

    *invite = (struct frame_invite){.index = (uint32_t)wire_get(&reader, 4)};
    invite->epoch = wire_get(&reader, 8);
    invite->at = frame_get_endpoint(&reader);
    invite->helper_incarnation = wire_get(&reader, 8);
    invite->owner.incarnation = wire_get(&reader, 8);

    struct span name = wire_get_counted(&reader);

    get_bytes(&reader, &invite->owner.locator, sizeof invite->owner.locator);
    get_bytes(&reader, &invite->request_link, sizeof invite->request_link);
    if (reader.failed || name.length >= sizeof invite->owner.name || invite->epoch > INT64_MAX)
        return error_set(error, "the invitation is malformed");
    memcpy(invite->owner.name, name.data, name.length);
    return 0;
}

void frame_put_join(struct buffer *out, const struct frame_join *join)
{
    size_t body_at = frame_begin(out, FRAME_JOIN);

    buffer_append(out, span_of(&join->locator, sizeof join->locator));
    wire_put(out, join->own_host, 4);
    frame_finish(out, body_at);
}

int frame_read_join(struct span body, struct frame_join *join, struct error *error)
{
    struct wire_reader reader = {.rest = body};

    get_bytes(&reader, &join->locator, sizeof join->locator);
    join->own_host = (uint32_t)wire_get(&reader, 4);
    return reader.failed ? error_set(error, "the answer to the invitation is malformed") : 0;
}

void frame_put_hosts(struct buffer *out, enum frame_type type, const struct steering_step *step,
                     uint32_t connections)
{
    size_t body_at = frame_begin(out, type);

    wire_put(out, step->last, 1);
    wire_put(out, connections, 4);
    wire_put(out, step->count, 2);
    for (const struct client_prefix *each = step->clients; each < step->clients + step->count;
         each++) {
        wire_put(out, each->prefix.network, 4);
        wire_put(out, each->prefix.length, 1);
        wire_put(out, each->host, 4);
    }
    frame_finish(out, body_at);
}

int frame_read_hosts(struct span body, struct steering_step *step, uint32_t *connections,
                     struct error *error)
{
    struct wire_reader reader = {.rest = body};

    step->last = wire_get(&reader, 1);
    *connections = (uint32_t)wire_get(&reader, 4);

    size_t count = wire_get(&reader, 2);

    reader.failed |= count > COUNT_OF(step->clients);
    for (step->count = 0; step->count < count && !reader.failed; step->count++) {
        struct client_prefix *client = &step->clients[step->count];

        client->prefix.network = (uint32_t)wire_get(&reader, 4);
        client->prefix.length = (unsigned)wire_get(&reader, 1);
        client->host = (uint32_t)wire_get(&reader, 4);
        reader.failed |= client->prefix.length - 1 >= 32 ||
                         (uint32_t)((uint64_t)client->prefix.network << client->prefix.length);
    }
    return reader.failed ? error_set(error, "the list of hosts is malformed") : 0;
}
