#include "cacheagent/cluster/feed.h"

#include <assert.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "cacheagent/cluster/feed_server.h"
#include "cacheagent/cluster/helpers.h"
#include "common/timer.h"
#include "common/wire.h"

/* After a take-over, the packets that the source held must arrive before those that routers send
 * straight here. Each further change starts the delay again, up to a limit. */
#define PUSH_DELAY_MS 2
#define PUSH_DELAY_MAX_MS 20

static_assert(OWNER_BLOCK_SETS_MAX <= FEED_CLAIMS_MAX, "a router must take all of a node's claims");
static_assert(STEERED_PREFIXES_MAX <= FEED_DETOURS_MAX, "and all of its detours");

/* If this has not changed, neither has what routers are told. */
struct feed_stamp {
    uint64_t claims_version, term, version, leased, steering;
};

struct feed {
    struct node *node;
    struct feed_shared shared;
    struct feed_server *server;
    int grants; /* this thread's end of shared.grants */
    struct event *grant_ready, *push, *heartbeat;
    struct feed_stamp stamp;
    int64_t changed_ms; /* when the first change happened that is not pushed yet */
};

/* The seed is new whenever a cluster starts afresh. It keys the store's hash, so it stays secret.
 */
static uint32_t generation_of(uint64_t seed)
{
    unsigned char digest[SHA256_DIGEST_LENGTH];
    char bytes[sizeof seed];

    wire_store(bytes, seed, sizeof bytes);
    SHA256((unsigned char *)bytes, sizeof bytes, digest);
    return (uint32_t)wire_get(&(struct wire_reader){.rest = span_of(digest, sizeof digest)}, 4);
}

static bool copy_view(const struct lease *lease, struct feed_view *view)
{
    const struct lease_member *self = lease_member(lease, lease->name);

    *view = (struct feed_view){.generation = generation_of(lease->view.seed),
                               .term = lease->view.term,
                               .version = lease->view.version,
                               .self = self ? self->endpoint.address : 0,
                               .members = calloc(lease->view.count + 1, sizeof *view->members)};
    for (; view->members && view->count < lease->view.count; view->count++)
        view->members[view->count] = lease->view.members[view->count].endpoint.address;
    return view->members;
}

/* A source keeps its claim through the cut, since it holds the packets until the move is decided.
 */
static bool draws_packets(const struct owner_block_set *set)
{
    return set->state != BLOCK_SET_NONE && set->state != BLOCK_SET_RECEIVING &&
           set->state != BLOCK_SET_READY;
}

static bool copy_claims(const struct owner *owner, struct feed_claims *claims)
{
    claims->items = calloc(owner->held + 1, sizeof *claims->items);
    for (size_t i = 0; claims->items && i < owner->count; i++)
        if (draws_packets(owner->sets[i]))
            claims->items[claims->count++] =
                (struct feed_claim){owner->sets[i]->index, owner->sets[i]->epoch};
    return claims->items;
}

/* If memory runs out, the next heartbeat tries again. */
static void publish(struct feed *feed)
{
    const struct owner *owner = &feed->node->owner;
    struct feed_state *state = calloc(1, sizeof *state);

    if (!state)
        return;
    state->leased = lease_holds(&owner->lease, clock_now_ms());
    if (copy_view(&owner->lease, &state->view) &&
        (!state->leased || (copy_claims(owner, &state->claims) &&
                            helped_list_detours(feed->node, &state->detours)))) {
        state = atomic_exchange(&feed->shared.state, state);
        eventfd_write(feed->shared.wake, 1);
    }
    if (state)
        feed_state_free(state);
    free(state);
}

static void on_push(evutil_socket_t fd, short what, void *feed)
{
    (void)fd, (void)what;
    publish(feed);
}

/* Heartbeats start here, so that routers notice a control thread that hangs. */
static void on_heartbeat(evutil_socket_t fd, short what, void *data)
{
    struct feed *feed = data;

    (void)fd, (void)what;
    atomic_store(&feed->shared.heartbeat_due, true);
    if (!evtimer_pending(feed->push, NULL))
        publish(feed);
    timer_set_ms(feed->heartbeat, FEED_HEARTBEAT_MS);
}

void feed_notice_change(struct feed *feed)
{
    if (!feed)
        return;

    const struct owner *owner = &feed->node->owner;
    int64_t now_ms = clock_now_ms();
    struct feed_stamp stamp = {owner->claims_version, owner->lease.view.term,
                               owner->lease.view.version, lease_holds(&owner->lease, now_ms),
                               feed->node->helpers ? feed->node->helpers->version : 0};

    if (memcmp(&stamp, &feed->stamp, sizeof stamp) == 0)
        return;
    feed->stamp = stamp;
    if (!evtimer_pending(feed->push, NULL))
        feed->changed_ms = now_ms;
    if (now_ms - feed->changed_ms < PUSH_DELAY_MAX_MS)
        timer_set_ms(feed->push, PUSH_DELAY_MS);
}

/* Leaves `failure` alone unless one fails. */
static void add_routes(struct reach *reach, const struct ip_prefix *prefixes, size_t count,
                       uint32_t host, bool named, struct error *failure)
{
    struct error error;

    for (const struct ip_prefix *each = prefixes; each < prefixes + count; each++)
        if (reach->ops->add_client_prefix(reach, each->network, each->length, host, named, &error) <
            0)
            *failure = error;
}

static void on_grant(evutil_socket_t fd, short what, void *data)
{
    struct reach *reach = ((struct feed *)data)->node->reach;
    struct feed_grant asked;

    (void)what;
    if (recv(fd, &asked, sizeof asked, 0) != sizeof asked)
        return;

    const struct registry_grant *grant = &asked.grant;
    struct feed_grant_result result = {.router_id = asked.router_id};

    add_routes(reach, grant->named.items, grant->named.count, grant->host, true, &result.failure);
    add_routes(reach, grant->prefixes, grant->count, grant->host, false, &result.failure);
    /* There is room, as only FEED_GRANTS_PENDING_MAX are ever unanswered. */
    send(fd, &result, sizeof result, MSG_NOSIGNAL);
}

static int open_sockets(struct feed *feed, struct error *error)
{
    int pair[2];

    if ((feed->shared.wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0 ||
        socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, pair) < 0)
        return error_errno(error, "start the feed");
    feed->grants = pair[0];
    feed->shared.grants = pair[1];
    return 0;
}

static int start_events(struct feed *feed, struct error *error)
{
    struct event_base *base = feed->node->base;

    if (!(feed->push = evtimer_new(base, on_push, feed)) ||
        !(feed->heartbeat = evtimer_new(base, on_heartbeat, feed)) ||
        !(feed->grant_ready =
              event_new(base, feed->grants, EV_READ | EV_PERSIST, on_grant, feed)) ||
        event_add(feed->grant_ready, NULL) < 0)
        return error_set(error, "start the feed: out of memory");
    timer_set_ms(feed->heartbeat, 0);
    return 0;
}

int feed_open(struct node *node, struct error *error)
{
    const struct agent_config *config = &node->config;
    const struct cluster_config *cluster = &config->cluster;
    struct feed_server_settings settings = {
        .at = {config->agent.listen.address, (uint16_t)cluster->feed_port},
        .cluster = {cluster->pool, (uint16_t)cluster->tunnel_port, (uint16_t)cluster->tunnel_mtu},
        .prefix_hold_ms = (int64_t)config->agent.prefix_hold_ms};
    struct feed *feed;

    if (!node->reach->ops->add_client_prefix)
        return 0;
    if (!(feed = node->feed = malloc(sizeof *feed)))
        return error_set(error, "start the feed: out of memory");
    *feed = (struct feed){.node = node, .shared = {.wake = -1, .grants = -1}, .grants = -1};
    if (!(feed->shared.tls = tls_new_deriving(&cluster->keyring, TLS_FEED_PROTOCOL, error)) ||
        open_sockets(feed, error) < 0 || start_events(feed, error) < 0)
        return -1;
    if (!(feed->server = feed_server_start(&settings, &feed->shared, error)))
        return config_blame(config->file, "cluster", NULL, "feed_port", error);
    return 0;
}

void feed_close(struct feed *feed)
{
    if (!feed)
        return;
    feed_server_stop(feed->server);
    timer_free(feed->grant_ready);
    timer_free(feed->push);
    timer_free(feed->heartbeat);

    struct feed_state *unread = atomic_load(&feed->shared.state);
    int descriptors[] = {feed->shared.wake, feed->shared.grants, feed->grants};

    if (unread)
        feed_state_free(unread);
    free(unread);
    for (size_t i = 0; i < COUNT_OF(descriptors); i++)
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    tls_free(feed->shared.tls);
    free(feed);
}

void feed_set_keyring(struct feed *feed, const struct keyring *keyring)
{
    if (feed)
        tls_set_keyring(feed->shared.tls, keyring);
}

uint64_t feed_router_count(const struct feed *feed)
{
    return feed ? atomic_load(&feed->shared.routers) : 0;
}

struct feed_figures feed_figures(const struct feed *feed)
{
    if (!feed)
        return (struct feed_figures){0};
    return (struct feed_figures){.routers = atomic_load(&feed->shared.routers),
                                 .unregistered = atomic_load(&feed->shared.unregistered),
                                 .refusals = atomic_load(&feed->shared.refusals),
                                 .updates = atomic_load(&feed->shared.updates),
                                 .cpu_us = feed_server_cpu_us(feed->server)};
}
