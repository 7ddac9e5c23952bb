#include "common/feed_protocol.h"

#include <stdlib.h>

#include "common/endpoint.h"
#include "common/packed.h"
#include "common/wire.h"

#define LENGTH_BYTES 4
#define TUNNEL_MTU_MIN 576

int feed_take(struct buffer *input, size_t limit, struct control_message *message,
              struct error *error)
{
    struct wire_reader reader = {.rest = buffer_span(input)};

    *message = (struct control_message){0};
    if (wire_get(&reader, LENGTH_BYTES) > limit)
        return error_set(error, "a message is over the limit of %zu bytes", limit);
    if (message_take(input, message, error) < 0)
        return -1;
    if (!message->body || message->op)
        return 0;
    json_decref(message->body);
    message->body = NULL;
    return error_set(error, "malformed message: it is no notice");
}

/* Takes over `body`, which is NULL if memory ran out. */
static void put(struct buffer *output, json_t *body)
{
    struct error unused;

    if (!body || message_put(output, body, &unused) < 0)
        output->failed = true;
    json_decref(body);
}

static int malformed(const char *op, const char *cause, struct error *error)
{
    return error_set(error, "malformed %s: %s", op, cause);
}

static bool in_range(json_int_t number, json_int_t min, json_int_t max)
{
    return number >= min && number <= max;
}

void feed_put_hello(struct buffer *output, const struct feed_hello *hello)
{
    put(output, json_pack("{s:s, s:s, s:s}", "op", "hello", "host", address_text(hello->host).text,
                          "prefixes", prefix_list_text(&hello->prefixes).text));
}

int feed_read_hello(json_t *body, struct feed_hello *hello, struct error *error)
{
    const char *host, *prefixes = "";
    json_error_t cause;

    if (json_unpack_ex(body, &cause, 0, "{s:s, s?s}", "host", &host, "prefixes", &prefixes) < 0)
        return malformed("hello", cause.text, error);
    if (address_parse(host, &hello->host, error) < 0)
        return -1;
    return prefix_list_parse(prefixes, &hello->prefixes, error);
}

void feed_put_welcome(struct buffer *output, const struct feed_cluster *cluster,
                      const struct credential_proof *proof)
{
    const struct nal_pool *pool = &cluster->pool;

    put(output,
        json_pack("{s:s, s:s, s:s, s:I, s:i, s:i, s:i}", "op", "welcome", "proof", proof->text,
                  "pool", prefix_text((struct ip_prefix){pool->network, pool->prefix_length}).text,
                  "addresses", (json_int_t)pool->count, "port", pool->port, "tunnel_port",
                  cluster->tunnel_port, "tunnel_mtu", cluster->tunnel_mtu));
}

int feed_read_welcome(json_t *body, struct feed_cluster *cluster, const char **proof,
                      struct error *error)
{
    json_int_t addresses, port, tunnel_port, tunnel_mtu;
    const char *pool;
    json_error_t cause;

    if (json_unpack_ex(body, &cause, 0, "{s:s, s:s, s:I, s:I, s:I, s:I}", "proof", proof, "pool",
                       &pool, "addresses", &addresses, "port", &port, "tunnel_port", &tunnel_port,
                       "tunnel_mtu", &tunnel_mtu) < 0)
        return malformed("welcome", cause.text, error);
    if (!in_range(addresses, 1, FEED_ADDRESSES_MAX) || !in_range(port, 1, UINT16_MAX) ||
        !in_range(tunnel_port, 1, UINT16_MAX) || !in_range(tunnel_mtu, TUNNEL_MTU_MIN, UINT16_MAX))
        return malformed("welcome", "a number is out of range", error);
    cluster->tunnel_port = (uint16_t)tunnel_port;
    cluster->tunnel_mtu = (uint16_t)tunnel_mtu;
    return nal_pool_init(&cluster->pool, pool, (uint32_t)addresses, (uint16_t)port, error->text,
                         sizeof error->text) != 0
               ? -1
               : 0;
}

bool feed_cluster_equal(const struct feed_cluster *one, const struct feed_cluster *other)
{
    return one->pool.network == other->pool.network && one->pool.count == other->pool.count &&
           one->pool.port == other->pool.port && one->tunnel_port == other->tunnel_port;
}

void feed_put_outcome(struct buffer *output, const char *op, const char *cause)
{
    /* A cause that quotes a peer's bytes may not be UTF-8. */
    json_t *text = json_string(cause);

    put(output, json_pack("{s:s, s:o}", "op", op, "cause",
                          text ? text : json_string("a message is malformed")));
}

const char *feed_read_outcome(json_t *body)
{
    const char *cause = json_string_value(json_object_get(body, "cause"));

    return cause ? cause : "";
}

/* Two sorted lists, walked side by side. */
struct claim_walk {
    const struct feed_claims *left, *right;
    size_t left_at, right_at;
};

/* Steps to the next index that either list has. A list that lacks it gives NULL. */
static bool walk_on(struct claim_walk *walk, const struct feed_claim **left,
                    const struct feed_claim **right)
{
    *left = walk->left_at < walk->left->count ? &walk->left->items[walk->left_at] : NULL;
    *right = walk->right_at < walk->right->count ? &walk->right->items[walk->right_at] : NULL;
    if (*left && *right && (*left)->index != (*right)->index)
        *((*left)->index < (*right)->index ? right : left) = NULL;
    walk->left_at += *left != NULL;
    walk->right_at += *right != NULL;
    return *left || *right;
}

bool feed_view_equal(const struct feed_view *one, const struct feed_view *other)
{
    return one->generation == other->generation && one->term == other->term &&
           one->version == other->version;
}

static bool detours_equal(const struct feed_detours *one, const struct feed_detours *other)
{
    return one->count == other->count &&
           (!one->count || memcmp(one->items, other->items, one->count * sizeof *one->items) == 0);
}

bool feed_state_is_urgent(const struct feed_state *known, const struct feed_state *state)
{
    struct claim_walk walk = {&known->claims, &state->claims, 0, 0};

    for (const struct feed_claim *before, *after; walk_on(&walk, &before, &after);)
        if (after && (!before || before->epoch != after->epoch))
            return true;
    return !feed_view_equal(&known->view, &state->view) || known->leased != state->leased ||
           !detours_equal(&known->detours, &state->detours);
}

static json_t *pack_view(const struct feed_view *view)
{
    json_t *members = json_array();

    for (size_t i = 0; i < view->count; i++)
        json_array_append_new(members, json_string(address_text(view->members[i]).text));
    return json_pack("{s:I, s:I, s:I, s:s, s:o}", "generation", (json_int_t)view->generation,
                     "term", (json_int_t)view->term, "version", (json_int_t)view->version, "self",
                     address_text(view->self).text, "members", members);
}

static json_t *pack_detours(const struct feed_detours *detours)
{
    struct buffer text = {0};

    for (size_t i = 0; i < detours->count; i++) {
        packed_put(&text, detours->items[i].index);
        packed_put(&text, detours->items[i].host);
        packed_put(&text, detours->items[i].node);
    }

    json_t *packed =
        text.failed ? NULL : json_stringn(buffer_span(&text).data, buffer_length(&text));

    buffer_free(&text);
    return packed;
}

void feed_put_state(struct buffer *output, const struct feed_state *known,
                    const struct feed_state *state)
{
    static const struct feed_claims none;
    struct claim_walk walk = {known ? &known->claims : &none, &state->claims, 0, 0};
    json_t *body = json_pack("{s:s, s:b}", "op", "state", "leased", state->leased);
    struct buffer changes = {0};

    for (const struct feed_claim *before, *after; walk_on(&walk, &before, &after);) {
        const struct feed_claim *claim = after ? after : before;

        if (!claim || (before && after && before->epoch == after->epoch))
            continue;
        packed_put(&changes, claim->index);
        packed_put(&changes, after ? after->epoch : 0);
    }
    if (changes.failed || (!known && json_object_set_new(body, "whole", json_true()) < 0) ||
        ((!known || !feed_view_equal(&known->view, &state->view)) &&
         json_object_set_new(body, "view", pack_view(&state->view)) < 0) ||
        (buffer_length(&changes) &&
         json_object_set_new(body, "claims", json_stringn(changes.data, buffer_length(&changes))) <
             0))
        output->failed = true;
    if ((known ? !detours_equal(&known->detours, &state->detours) : state->detours.count > 0) &&
        json_object_set_new(body, "detours", pack_detours(&state->detours)) < 0)
        output->failed = true;
    buffer_free(&changes);
    put(output, body);
}

static int read_view(json_t *body, struct feed_view *view, struct error *error)
{
    json_int_t generation, term, version;
    const char *self;
    json_t *members;
    json_error_t cause;

    if (json_unpack_ex(body, &cause, 0, "{s:I, s:I, s:I, s:s, s:o}", "generation", &generation,
                       "term", &term, "version", &version, "self", &self, "members", &members) < 0)
        return malformed("view", cause.text, error);
    if (!in_range(generation, 0, UINT32_MAX) || term < 0 || version < 0 ||
        json_array_size(members) > FEED_MEMBERS_MAX)
        return malformed("view", "a number is out of range", error);
    free(view->members);
    *view = (struct feed_view){(uint32_t)generation, (uint64_t)term, (uint64_t)version,
                               .members = calloc(json_array_size(members) + 1, sizeof(uint32_t))};
    if (!view->members)
        return error_set(error, "out of memory");
    for (; view->count < json_array_size(members); view->count++) {
        const char *member = json_string_value(json_array_get(members, view->count));

        if (address_parse(member ? member : "", &view->members[view->count], error) < 0)
            return error_wrap(error, "malformed view");
    }
    return address_parse(self, &view->self, error);
}

/* `changes` has room for every two characters of the text. */
static int unpack_changes(struct span text, uint32_t addresses, struct feed_claims *changes,
                          struct error *error)
{
    while (text.length) {
        uint64_t index, epoch;

        if (!packed_take(&text, &index) || !packed_take(&text, &epoch) || index >= addresses ||
            (changes->count && index <= changes->items[changes->count - 1].index))
            return malformed("state", "its claims are not in order, or not of the pool", error);
        changes->items[changes->count++] = (struct feed_claim){(uint32_t)index, epoch};
    }
    return 0;
}

static int apply_changes(struct feed_claims *claims, const struct feed_claims *changes,
                         struct error *error)
{
    struct feed_claims merged = {calloc(claims->count + changes->count + 1, sizeof *merged.items),
                                 0};
    struct claim_walk walk = {claims, changes, 0, 0};

    if (!merged.items)
        return error_set(error, "out of memory");
    for (const struct feed_claim *old, *change; walk_on(&walk, &old, &change);) {
        const struct feed_claim *claim = change ? change : old;

        if (claim && claim->epoch)
            merged.items[merged.count++] = *claim;
    }
    free(claims->items);
    *claims = merged;
    return merged.count > FEED_CLAIMS_MAX ? malformed("state", "too many claims", error) : 0;
}

static int read_detours(struct span text, uint32_t addresses, struct feed_detours *detours,
                        struct error *error)
{
    free(detours->items);
    *detours = (struct feed_detours){calloc(FEED_DETOURS_MAX, sizeof *detours->items), 0};
    if (!detours->items)
        return error_set(error, "out of memory");
    while (text.length) {
        uint64_t index, host, node;

        if (!packed_take(&text, &index) || !packed_take(&text, &host) ||
            !packed_take(&text, &node) || index >= addresses || (host | node) > UINT32_MAX ||
            !node || detours->count == FEED_DETOURS_MAX)
            return malformed("state", "its detours are too many, or not of the pool", error);
        detours->items[detours->count++] =
            (struct feed_detour){(uint32_t)index, (uint32_t)host, (uint32_t)node};
    }
    return 0;
}

int feed_read_state(json_t *body, uint32_t addresses, struct feed_state *state, struct error *error)
{
    const char *packed = "", *detours = NULL;
    int leased, whole = false, result = 0;
    json_t *view = NULL;
    json_error_t cause;

    if (json_unpack_ex(body, &cause, 0, "{s:b, s?b, s?o, s?s, s?s}", "leased", &leased, "whole",
                       &whole, "view", &view, "claims", &packed, "detours", &detours) < 0)
        return malformed("state", cause.text, error);
    if (whole)
        feed_state_free(state);
    state->leased = leased;
    if (view && read_view(view, &state->view, error) < 0)
        return -1;
    if (detours && read_detours(span_of_string(detours), addresses, &state->detours, error) < 0)
        return -1;
    if (!*packed)
        return 0;

    struct feed_claims changes = {calloc(strlen(packed) / 2 + 1, sizeof *changes.items), 0};

    if (!changes.items)
        return error_set(error, "out of memory");
    if (unpack_changes(span_of_string(packed), addresses, &changes, error) < 0 ||
        apply_changes(&state->claims, &changes, error) < 0)
        result = -1;
    free(changes.items);
    return result;
}

void feed_state_free(struct feed_state *state)
{
    free(state->view.members);
    free(state->claims.items);
    free(state->detours.items);
    memset(state, 0, sizeof *state);
}
