#include "router/subscription.h"

#include <stdlib.h>
#include <sys/param.h>
#include <sys/random.h>

#include "common/log.h"
#include "common/timer.h"

#define BACKOFF_MIN_MS 100
#define BACKOFF_MAX_MS 2000
/* After this, a connection's first packet is waiting to be sent again. */
#define STALLED_MS 1000

static void review_soon(void *subscription)
{
    timer_set_ms(((struct feed_subscription *)subscription)->review, 0);
}

static void remove_node(struct feed_subscription *subscription, struct subscription_node *node)
{
    TAILQ_REMOVE(&subscription->nodes, node, others);
    feed_link_close(&node->link);
    free(node);
}

/* NULL if memory runs out. */
static struct subscription_node *find_or_add(struct feed_subscription *subscription,
                                             uint32_t address)
{
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        if (node->address == address)
            return node;
    }

    struct subscription_node *added = calloc(1, sizeof *added);

    if (added) {
        added->address = address;
        TAILQ_INSERT_TAIL(&subscription->nodes, added, others);
    }
    return added;
}

static bool has_welcome(const struct feed_subscription *subscription)
{
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        if (node->link.welcomed)
            return true;
    }
    return false;
}

/* The first node to answer says which cluster this is, and from which address this host reaches it.
 * Both may change only while no node is connected. */
static int on_welcomed(struct feed_link *link, void *data, struct error *error)
{
    struct feed_subscription *subscription = data;
    bool same = subscription->routes && feed_cluster_equal(&subscription->cluster, &link->cluster);
    bool settled = has_welcome(subscription);

    if (settled && !same)
        return error_set(error, "its pool or tunnel_port is not that of the other nodes");
    if (settled && link->local != subscription->host)
        return error_set(error, "it was reached from another address than the other nodes");
    if (!same) {
        struct choice_route *routes = calloc(link->cluster.pool.count, sizeof *routes);

        if (!routes)
            return error_set(error, "out of memory");
        free(subscription->routes);
        subscription->routes = routes;
        subscription->cluster = link->cluster;
    }
    subscription->host = link->local;
    return 0;
}

/* Each trouble is logged once, however often it is tried again. */
static void log_trouble(struct subscription_node *node)
{
    const struct feed_link *link = &node->link;
    const struct error *trouble = link->up ? &link->refusal : &link->failure;

    if (strcmp(trouble->text, node->logged.text) == 0)
        return;
    node->logged = *trouble;
    if (!*trouble->text)
        log_info("node %s: connected and registered", address_text(node->address).text);
    else
        log_warning("node %s: %s%s", address_text(node->address).text,
                    link->up ? "not registered: " : "", trouble->text);
}

/* The wait is random, so that a fleet of routers does not come back all at once. */
static void back_off(struct subscription_node *node)
{
    uint16_t chance;

    if (getrandom(&chance, sizeof chance, GRND_NONBLOCK) < 0)
        chance = 0;
    node->backoff_ms = MIN(MAX(2 * node->backoff_ms, BACKOFF_MIN_MS), BACKOFF_MAX_MS);
    node->retry_ms = clock_now_ms() + node->backoff_ms / 2 + chance % (node->backoff_ms / 2);
}

static void on_link_changed(struct feed_link *link, void *data)
{
    struct subscription_node *node = (struct subscription_node *)link;
    struct feed_subscription *subscription = data;

    log_trouble(node);
    if (link->up) {
        node->backoff_ms = 0;
        node->has_been_up = true;
    } else {
        subscription->disconnections += node->has_been_up;
        node->has_been_up = false;
        back_off(node);
    }
    review_soon(subscription);
}

/* A new view often means that a node is back, and about to be given block sets. */
static void follow_view(struct feed_subscription *subscription, const struct feed_view *view,
                        int64_t now_ms)
{
    if (!view || (subscription->followed.count && feed_view_equal(view, &subscription->followed)))
        return;
    subscription->followed = *view;
    subscription->followed.members = NULL;
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        node->is_member = false;
    }
    for (size_t i = 0; i < view->count; i++) {
        struct subscription_node *node = find_or_add(subscription, view->members[i]);

        if (!node) {
            subscription->followed.count = 0;
            continue;
        }
        node->is_member = true;
        node->retry_ms = 0;
        if (!node->link.welcomed && now_ms - node->opened_ms >= STALLED_MS)
            feed_link_close(&node->link);
    }
}

/* A node that was removed and still runs keeps its last view. While the members are out of reach it
 * may be the only one that answers, and the router would forget them for good. So without a lease,
 * a view counts only if it is the first or a newer one. */
static bool may_follow_unleased(const struct feed_view *view, const struct feed_view *followed)
{
    if (!view || !followed->count)
        return true;
    return view->generation == followed->generation &&
           (view->term != followed->term ? view->term > followed->term
                                         : view->version > followed->version);
}

static void choose(struct feed_subscription *subscription, int64_t now_ms)
{
    struct choice_source sources[FEED_MEMBERS_MAX + 2 * SEED_ADDRESSES_MAX];
    size_t count = 0;
    bool leased = false;

    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        if (!node->link.up || count == COUNT_OF(sources))
            continue;
        /* While tunnel_mtu is being changed node by node, the smallest is safe. */
        if (!count || node->link.cluster.tunnel_mtu < subscription->cluster.tunnel_mtu)
            subscription->cluster.tunnel_mtu = node->link.cluster.tunnel_mtu;
        leased |= node->link.state.leased;
        sources[count++] =
            (struct choice_source){&node->link.state, node->link.heard_ms, node->link.local};
    }
    if (subscription->routes)
        choice_update(subscription->routes, subscription->cluster.pool.count,
                      count ? sources : NULL, count, now_ms);

    const struct feed_view *view = count ? choice_view(sources, count) : NULL;

    if (leased || may_follow_unleased(view, &subscription->followed))
        follow_view(subscription, view, now_ms);
}

static bool needs_seeds(const struct feed_subscription *subscription)
{
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        if (node->is_member && node->link.state.leased)
            return false;
    }
    return true;
}

static void add_seeds(struct feed_subscription *subscription, const struct seed_addresses *seeds)
{
    for (size_t i = 0; i < seeds->count; i++) {
        struct subscription_node *node = find_or_add(subscription, seeds->items[i]);

        if (node)
            node->is_seed = true;
    }
}

/* Returns when to come back. */
static int64_t update_nodes(struct feed_subscription *subscription, int64_t now_ms)
{
    int64_t next_ms = INT64_MAX;

    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        node->is_seed = false;
    }
    if (needs_seeds(subscription)) {
        struct seed_addresses listed = {0};

        next_ms = seeds_collect(subscription->seeds, now_ms, &listed);
        add_seeds(subscription, &listed);
        add_seeds(subscription, &subscription->previous);
    } else {
        subscription->previous.count = 0;
    }
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        if (!node->is_member && !node->is_seed)
            remove_node(subscription, node);
    }
    return next_ms;
}

/* Returns when to come back. */
static int64_t connect_nodes(struct feed_subscription *subscription, int64_t now_ms)
{
    const struct router_config *config = subscription->config;
    uint32_t from = has_welcome(subscription) ? subscription->host : config->address;
    int64_t next_ms = INT64_MAX;

    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        struct endpoint to = {node->address, (uint16_t)config->router.feed_port};

        if (!node->link.transport && now_ms >= node->retry_ms) {
            node->opened_ms = now_ms;
            if (!feed_link_open(&node->link, &subscription->context, from, to)) {
                log_trouble(node);
                back_off(node);
            }
        }
        if (!node->link.transport)
            next_ms = MIN(next_ms, node->retry_ms);
    }
    return next_ms;
}

static void on_review(evutil_socket_t fd, short what, void *data)
{
    struct feed_subscription *subscription = data;
    int64_t now_ms = clock_now_ms();

    (void)fd, (void)what;
    choose(subscription, now_ms);
    subscription->changed(subscription->data);

    int64_t look_up_ms = update_nodes(subscription, now_ms);
    int64_t connect_ms = connect_nodes(subscription, now_ms);

    if (MIN(look_up_ms, connect_ms) != INT64_MAX)
        timer_set_ms(subscription->review, MIN(look_up_ms, connect_ms) - now_ms);
}

static int renew_connections(struct feed_subscription *subscription, struct error *error)
{
    const struct router_config *config = subscription->config;
    struct tls *tls = tls_new_derived(&config->credential.key, TLS_FEED_PROTOCOL, error);

    if (!tls)
        return -1;
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        feed_link_close(&node->link);
        node->retry_ms = node->backoff_ms = 0;
    }
    tls_free(subscription->context.tls);
    subscription->context.tls = tls;
    subscription->context.credential = config->credential;
    subscription->context.prefixes = config->prefixes;
    return 0;
}

int subscription_reload(struct feed_subscription *subscription, bool reconnect, struct error *error)
{
    struct seeds *seeds = seeds_new(subscription->context.base, &subscription->config->seeds,
                                    review_soon, subscription);

    if (!seeds)
        return error_set(error, "out of memory");
    seeds_free(subscription->seeds);
    subscription->seeds = seeds;
    review_soon(subscription);
    return reconnect ? renew_connections(subscription, error) : 0;
}

int subscription_start(struct feed_subscription *subscription, struct event_base *base,
                       const struct router_config *config, void (*changed)(void *data), void *data,
                       struct error *error)
{
    *subscription =
        (struct feed_subscription){.context = {.base = base,
                                               .welcomed = on_welcomed,
                                               .changed = on_link_changed,
                                               .data = subscription},
                                   .config = config,
                                   .changed = changed,
                                   .data = data,
                                   .review = evtimer_new(base, on_review, subscription)};
    TAILQ_INIT(&subscription->nodes);
    if (!subscription->review)
        return error_set(error, "out of memory");
    return subscription_reload(subscription, true, error);
}

void subscription_stop(struct feed_subscription *subscription)
{
    FOR_EACH_SUBSCRIBED(node, subscription)
    {
        remove_node(subscription, node);
    }
    seeds_free(subscription->seeds);
    timer_free(subscription->review);
    tls_free(subscription->context.tls);
    free(subscription->routes);
}
