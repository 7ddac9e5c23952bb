#include "cacheagent/cluster/feed_routers.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/tcp.h"
#include "common/transport.h"

/* Clients leave so many to the rest of the agent. */
#define DESCRIPTORS_RESERVED 256
#define COMPLAINT_EVERY_MS 10000

enum feed_router_phase {
    ROUTER_GREETING, /* until its hello */
    ROUTER_REGISTERING,
    ROUTER_SUBSCRIBED,
};

struct feed_router {
    struct feed_routers *all;
    struct transport *transport;
    uint64_t id;
    int64_t accepted_ms;
    enum feed_router_phase phase;
    bool wants_grant, awaits_grant;
    bool behind;   /* it has missed an update */
    size_t unsent; /* its share of all->unsent */
    TAILQ_ENTRY(feed_router) others;
    struct registry_request request;
    struct error refusal; /* as it was last told; empty if all is registered */
    struct error coming;  /* the refusal that goes with the grant that it awaits */
};

struct feed_routers {
    struct event_base *base;
    struct feed_shared *shared;
    struct feed_cluster cluster;
    struct tcp_listener *listener;
    TAILQ_HEAD(, feed_router) list; /* oldest first */
    size_t count, unsent, grants_pending;
    uint64_t last_id;
    rlim_t descriptor_max;
    int64_t complain_ms;
    struct client_registry registry;
    struct feed_state known; /* what every subscribed router has, unless it is behind */
    struct buffer whole;     /* that as a message; empty until a router needs it */
};

/* The body may remove the one that it is at. The first argument names a new variable. */
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define FOR_EACH_ROUTER(router, all)                                                               \
    for (struct feed_router *router = TAILQ_FIRST(&(all)->list), *next_;                           \
         router && (next_ = TAILQ_NEXT(router, others), true); router = next_)
/* NOLINTEND(bugprone-macro-parentheses) */

/* A fleet with one wrong setting must not flood the log. */
static void complain(struct feed_routers *all, uint32_t host, const char *cause)
{
    int64_t now_ms = clock_now_ms();

    if (now_ms < all->complain_ms)
        return;
    all->complain_ms = now_ms + COMPLAINT_EVERY_MS;
    log_warning("the router at %s is refused: %s", address_text(host).text, cause);
}

static void count_refusal(struct feed_routers *all, uint32_t host, const char *cause)
{
    all->shared->refusals++;
    complain(all, host, cause);
}

static bool has_router(const struct feed_routers *all, uint32_t host)
{
    FOR_EACH_ROUTER(router, all)
    {
        if (router->request.peer == host && router->phase != ROUTER_GREETING)
            return true;
    }
    return false;
}

static void drop(struct feed_router *router)
{
    struct feed_routers *all = router->all;

    TAILQ_REMOVE(&all->list, router, others);
    all->count--;
    all->unsent -= router->unsent;
    all->shared->routers -= router->phase == ROUTER_SUBSCRIBED;
    all->shared->unregistered -= *router->refusal.text != '\0';
    if (router->phase != ROUTER_GREETING && !has_router(all, router->request.peer))
        client_registry_leave(&all->registry, router->request.peer, clock_now_ms());
    transport_close(router->transport);
}

/* A failure is reported from the loop, so the router is still there afterwards. */
static void flush(struct feed_router *router)
{
    struct feed_routers *all = router->all;
    struct buffer *output = transport_output(router->transport);

    transport_flush(router->transport);
    all->unsent += buffer_length(output) - router->unsent;
    router->unsent = buffer_length(output);
    if (!router->unsent && !output->failed)
        buffer_free(output);
    else if (all->unsent > FEED_UNSENT_MAX)
        transport_fail(router->transport, &(struct error){"too many routers do not read"});
}

static void send_message(struct feed_router *router, const struct buffer *message)
{
    struct buffer *output = transport_output(router->transport);

    buffer_append(output, buffer_span(message));
    output->failed |= message->failed;
    flush(router);
}

static void send_whole_state(struct feed_router *router)
{
    struct feed_routers *all = router->all;

    if (!buffer_length(&all->whole))
        feed_put_state(&all->whole, NULL, &all->known);
    router->behind = false;
    send_message(router, &all->whole);
}

static void ask_for_grants(struct feed_routers *all)
{
    FOR_EACH_ROUTER(router, all)
    {
        if (all->grants_pending == FEED_GRANTS_PENDING_MAX)
            return;
        if (!router->wants_grant || router->awaits_grant)
            continue;

        struct feed_grant asked = {.router_id = router->id};

        if (client_registry_grant(&all->registry, &router->request, &all->known.view,
                                  clock_now_ms(), &asked.grant, &router->coming) == 0)
            *router->coming.text = '\0';
        /* After a failure, the next heartbeat tries again. */
        if (send(all->shared->grants, &asked, sizeof asked, MSG_NOSIGNAL) < 0)
            return;
        router->wants_grant = false;
        router->awaits_grant = true;
        all->grants_pending++;
    }
}

static void finish_grant(struct feed_router *router, const struct error *refusal)
{
    struct feed_routers *all = router->all;

    router->awaits_grant = false;
    if (router->phase == ROUTER_SUBSCRIBED && strcmp(refusal->text, router->refusal.text) == 0)
        return;
    all->shared->unregistered += (*refusal->text != '\0') - (*router->refusal.text != '\0');
    router->refusal = *refusal;
    if (*refusal->text && all->known.view.count)
        complain(all, router->request.peer, refusal->text);
    feed_put_outcome(transport_output(router->transport), "registered", refusal->text);
    if (router->phase == ROUTER_SUBSCRIBED) {
        flush(router);
        return;
    }
    router->phase = ROUTER_SUBSCRIBED;
    all->shared->routers++;
    send_whole_state(router);
}

void feed_routers_granted(struct feed_routers *all, const struct feed_grant_result *result)
{
    assert(all->grants_pending > 0);
    all->grants_pending--;
    FOR_EACH_ROUTER(router, all)
    {
        if (router->id == result->router_id)
            finish_grant(router, *result->failure.text ? &result->failure : &router->coming);
    }
    ask_for_grants(all);
}

static void update_router(struct feed_router *router, const struct buffer *change)
{
    if (transport_key_position(router->transport) < 0)
        transport_fail(router->transport, &(struct error){"its key has been retired"});
    else if (router->unsent)
        router->behind = true;
    else
        send_message(router, change);
}

void feed_routers_update(struct feed_routers *all, struct feed_state state, bool heartbeat)
{
    bool urgent = feed_state_is_urgent(&all->known, &state);
    bool reconsider = heartbeat || state.view.count != all->known.view.count;
    struct buffer change = {0};

    if (!urgent && !heartbeat) {
        feed_state_free(&state);
        return;
    }
    feed_put_state(&change, &all->known, &state);
    feed_state_free(&all->known);
    buffer_free(&all->whole);
    all->known = state;
    all->shared->updates += urgent;
    FOR_EACH_ROUTER(router, all)
    {
        if (router->phase == ROUTER_SUBSCRIBED)
            update_router(router, &change);
        router->wants_grant |= reconsider && (*router->refusal.text || *router->coming.text);
    }
    buffer_free(&change);
    ask_for_grants(all);
}

static void on_drained(void *data)
{
    struct feed_router *router = data;

    flush(router);
    if (router->behind)
        send_whole_state(router);
}

/* Among the connections that have said hello, or among those that have not: the oldest, if there
 * are `limit` of them. The two kinds are counted apart, so that no program on a host can push out
 * the host's router. A `host` of 0 stands for all. */
static struct feed_router *oldest_at_limit(const struct feed_routers *all, uint32_t host,
                                           bool greeting, size_t limit)
{
    struct feed_router *oldest = NULL;
    size_t count = 0;

    FOR_EACH_ROUTER(router, all)
    {
        if ((router->phase == ROUTER_GREETING) == greeting &&
            (!host || router->request.peer == host) && count++ == 0)
            oldest = router;
    }
    return count >= limit ? oldest : NULL;
}

static bool make_room_for_handshake(struct feed_routers *all, uint32_t host, int64_t now_ms)
{
    struct feed_router *oldest = oldest_at_limit(all, host, true, FEED_HANDSHAKES_PER_HOST_MAX);

    if (!oldest) {
        oldest = oldest_at_limit(all, 0, true, FEED_HANDSHAKES_MAX);
        if (oldest && now_ms - oldest->accepted_ms < FEED_HANDSHAKE_PROTECTED_MS)
            return false;
    }
    if (oldest)
        drop(oldest);
    return true;
}

static int greet(struct feed_router *router, const struct control_message *message,
                 struct error *error)
{
    struct registry_request *request = &router->request;
    struct feed_routers *all = router->all;
    struct credential_proof proof;
    struct feed_router *oldest;

    if (strcmp(message->op, "hello") != 0)
        return error_set(error, "a router begins with hello");
    if (credential_accept(transport_session(router->transport), &request->scope, &proof, error) <
            0 ||
        feed_read_hello(message->body, &request->hello, error) < 0 ||
        client_registry_admit(&all->registry, request, error) < 0)
        return -1;
    if ((oldest = oldest_at_limit(all, request->peer, false, FEED_ROUTERS_PER_HOST_MAX)))
        drop(oldest);
    transport_set_silence_limit(router->transport, 0);
    feed_put_welcome(transport_output(router->transport), &all->cluster, &proof);
    router->phase = ROUTER_REGISTERING;
    router->wants_grant = true;
    ask_for_grants(all);
    return 0;
}

static enum transport_input on_input(struct buffer *input, void *data, struct error *error)
{
    struct feed_router *router = data;
    struct control_message message;
    int result;

    if (router->phase != ROUTER_GREETING)
        return error_set(error, "a router says nothing after its hello");
    result = feed_take(input, FEED_HELLO_MAX, &message, error);
    if (result == 0 && !message.body)
        return TRANSPORT_INCOMPLETE;
    if (result == 0)
        result = greet(router, &message, error);
    json_decref(message.body);
    if (result == 0)
        return TRANSPORT_TAKEN;
    feed_put_outcome(transport_output(router->transport), "refused", error->text);
    flush(router);
    count_refusal(router->all, router->request.peer, error->text);
    return TRANSPORT_INVALID;
}

static void on_failed(const char *cause, void *data)
{
    struct feed_router *router = data;

    if (strcmp(cause, TLS_WRONG_KEY) == 0)
        count_refusal(router->all, router->request.peer,
                      "its credential was not made from a key that this node has");
    drop(router);
}

static void on_accept(int fd, struct endpoint peer, void *data)
{
    static const struct transport_handlers handlers = {
        .input = on_input, .drained = on_drained, .failed = on_failed, .release = free};
    struct transport_options options = {.accepted = true, .silence_ms = FEED_HANDSHAKE_MS};
    struct feed_routers *all = data;
    int64_t now_ms = clock_now_ms();
    struct feed_router *router;
    struct error error;

    if (!make_room_for_handshake(all, peer.address, now_ms)) {
        close(fd); /* A router tries again soon. */
        return;
    }
    if (all->count >= FEED_ROUTERS_MAX || (rlim_t)fd >= all->descriptor_max ||
        !(router = malloc(sizeof *router))) {
        count_refusal(all, peer.address,
                      "the node is at its limit of routers, of descriptors or of memory");
        close(fd);
        return;
    }
    *router = (struct feed_router){
        .all = all, .id = ++all->last_id, .accepted_ms = now_ms, .request.peer = peer.address};
    router->transport =
        transport_new(all->base, all->shared->tls, fd, options, &handlers, router, &error);
    if (!router->transport) {
        free(router);
        return;
    }
    TAILQ_INSERT_TAIL(&all->list, router, others);
    all->count++;
}

static rlim_t usable_descriptors(void)
{
    struct rlimit limit = {0};

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    getrlimit(RLIMIT_NOFILE, &limit);
    /* Half of the reserve is open to routers, so that a flood of clients cannot keep them all out.
     */
    return limit.rlim_cur > DESCRIPTORS_RESERVED ? limit.rlim_cur - DESCRIPTORS_RESERVED / 2
                                                 : limit.rlim_cur / 2;
}

struct feed_routers *feed_routers_open(struct event_base *base,
                                       const struct feed_server_settings *settings,
                                       struct feed_shared *shared, struct error *error)
{
    struct feed_routers *all = malloc(sizeof *all);

    if (!all) {
        error_format(error, "out of memory");
        return NULL;
    }
    *all = (struct feed_routers){
        .base = base,
        .shared = shared,
        .cluster = settings->cluster,
        .descriptor_max = usable_descriptors(),
        .registry = {.pool = settings->cluster.pool, .hold_ms = settings->prefix_hold_ms}};
    TAILQ_INIT(&all->list);
    if ((all->listener = tcp_listen(base, settings->at, on_accept, all, error)))
        return all;
    free(all);
    return NULL;
}

void feed_routers_close(struct feed_routers *all)
{
    if (!all)
        return;
    tcp_listener_free(all->listener);
    FOR_EACH_ROUTER(router, all)
    {
        transport_close(router->transport);
    }
    client_registry_free(&all->registry);
    feed_state_free(&all->known);
    buffer_free(&all->whole);
    free(all);
}
