#include "cacheagent/reach/tunnel/tunnel_reach.h"

#include <stdlib.h>

#include <linux/rtnetlink.h>

#include "cacheagent/net/device.h"
#include "cacheagent/net/route.h"
#include "cacheagent/net/tunnel.h"
#include "cacheagent/reach/base/base.h"
#include "cacheagent/reach/interface_watch.h"
#include "cacheagent/reach/tunnel/client_routes.h"
#include "common/cluster_config.h"
#include "common/log.h"
#include "common/timer.h"

/* Without it, the routes back to the clients would go with the node's last alias. */
#define ANCHOR_ADDRESS 0x7fd30002 /* 127.211.0.2 */
#define CHECK_EVERY_MS 1000
#define COMPLAINT_EVERY_MS 10000
#define LINGER_MS 1200

struct tunnel_reach {
    struct reach_base base;
    struct tunnel_settings tunnel;
    struct interface device;
    struct interface_watch *link_watch;
    struct mnl_socket *netfilter;
    struct client_routes clients;
    struct event *timer;
    int64_t complain_ms;
};

static struct tunnel_reach *own(const struct reach *reach)
{
    return (struct tunnel_reach *)reach;
}

/* Returns how many routes it had to put back. */
static int check(struct tunnel_reach *reach, bool first, struct error *error)
{
    struct mnl_socket *socket = reach->clients.socket;
    int device = tunnel_ensure(socket, reach->netfilter, &reach->tunnel, first, error);

    if (device < 0 || device_add_address(socket, device, ANCHOR_ADDRESS, UINT32_MAX, error) < 0 ||
        route_table_set_rule(socket, reach->tunnel.pool, TUNNEL_TABLE, true, error) < 0)
        return -1;
    reach->clients.device = device;
    if (reach->device.index != (unsigned)device) {
        reach->device.index = device;
        if (!first && reach_base_follow_interface(&reach->base, error) < 0)
            return -1;
    }
    return client_routes_check(&reach->clients, error);
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
    struct tunnel_reach *reach = data;
    const struct reach_settings *settings = &reach->base.settings;
    struct error error;
    int repaired = check(reach, false, &error);

    (void)fd, (void)what;
    timer_set_ms(reach->timer, repaired > 0 ? 0 : CHECK_EVERY_MS);
    if (repaired > 0)
        settings->handlers->restored(settings->data);
    if (!repaired || clock_now_ms() < reach->complain_ms)
        return;
    reach->complain_ms = clock_now_ms() + COMPLAINT_EVERY_MS;
    if (repaired < 0)
        log_error("%s", error.text);
    else
        log_warning("routes back to client hosts were removed, and are put back");
}

static void on_deleted(struct reach_base *base)
{
    log_warning(TUNNEL_DEVICE " was removed, and is put back");
    timer_set_ms(own(&base->reach)->timer, 0);
}

static void on_link_deleted(void *data)
{
    const struct reach_settings *settings = &own(data)->base.settings;
    struct error cause;

    error_format(&cause, "the interface %s is gone", settings->link->name);
    settings->handlers->failed(cause.text, settings->data);
}

static int add_client_prefix(struct reach *reach, uint32_t network, unsigned prefix_length,
                             uint32_t host, bool named, struct error *error)
{
    return client_routes_put(&own(reach)->clients, network, prefix_length, host, named, error);
}

static void save_clients(struct reach *reach, struct buffer *out)
{
    client_routes_save(&own(reach)->clients, out);
}

static int load_clients(struct reach *reach, struct span saved, struct error *error)
{
    return client_routes_load(&own(reach)->clients, saved, error);
}

static bool is_this_host(const struct tunnel_reach *reach, uint32_t host)
{
    return route_get(reach->clients.socket, host, 0).local;
}

/* A host is a nal-router, with the containers behind it. */
static void group(struct reach *reach, struct client_host *clients, size_t count)
{
    for (struct client_host *each = clients; each < clients + count; each++) {
        uint32_t host = client_routes_host_of(&own(reach)->clients, each->client);

        each->host = host ? host : each->client;
        each->flags = host && !is_this_host(own(reach), host) ? 0 : HOST_IS_FIXED;
    }
}

static void prefixes(struct reach *reach, const uint32_t *hosts, size_t count, struct buffer *out)
{
    for (size_t i = 0; i < count; i++)
        if (!is_this_host(own(reach), hosts[i]))
            client_routes_list(&own(reach)->clients, hosts[i], out);
}

/* A nal-router on this host shares the device, and its traffic goes on. */
static int remove_tunnel(struct tunnel_reach *reach, struct error *error)
{
    struct mnl_socket *socket = reach->clients.socket;
    struct buffer routers = {0};
    int result = route_table_set_rule(socket, reach->tunnel.pool, TUNNEL_TABLE, false, error);

    if (result == 0)
        result = route_table_list(socket, RT_TABLE_MAIN, &routers, error);
    if (result == 0 && buffer_length(&routers))
        client_routes_clear(&reach->clients);
    else if (result == 0)
        result = tunnel_remove(socket, reach->netfilter, error);
    buffer_free(&routers);
    return result;
}

static void close_reach(struct reach *opaque)
{
    struct tunnel_reach *reach = own(opaque);
    struct error error;

    interface_watch_free(reach->link_watch);
    reach_base_close(&reach->base);
    if (reach->device.index && remove_tunnel(reach, &error) < 0)
        log_warning("%s", error.text);
    client_routes_free(&reach->clients);
    timer_free(reach->timer);
    if (reach->netfilter)
        mnl_socket_close(reach->netfilter);
    if (reach->clients.socket)
        mnl_socket_close(reach->clients.socket);
    free(reach);
}

static const struct reach_steering_ops steering_ops = {
    REACH_BASE_STEERING_OPS,
    .group = group,
    .prefixes = prefixes,
};

static const struct reach_ops ops = {
    REACH_BASE_OPS,
    .steering = &steering_ops,
    .linger_ms = LINGER_MS,
    .close = close_reach,
    .set_lease = reach_base_set_lease,
    .forward = reach_base_forward,
    .forget = reach_base_forget,
    .add_client_prefix = add_client_prefix,
    .save_clients = save_clients,
    .load_clients = load_clients,
};

struct reach *tunnel_reach_open(const struct reach_settings *settings, struct error *error)
{
    static const struct base_hooks hooks = {.deleted = on_deleted};
    static const struct interface_handlers link_handlers = {.deleted = on_link_deleted};
    struct tunnel_reach *reach = malloc(sizeof *reach);

    error_format(error, "out of memory");
    if (!reach)
        return NULL;
    *reach = (struct tunnel_reach){
        .tunnel = {settings->pool, settings->tunnel_port, settings->tunnel_mtu},
        .device.name = TUNNEL_DEVICE,
        .timer = evtimer_new(settings->base, on_timer, reach)};
    reach_base_init(&reach->base, &ops, settings, &hooks);
    if (reach->timer && (reach->clients.socket = netlink_open(NETLINK_ROUTE, 0, error)) &&
        (reach->netfilter = netlink_open(NETLINK_NETFILTER, 0, error)) &&
        (reach->link_watch = interface_watch_new(settings->base, settings->link, 0, &link_handlers,
                                                 reach, error)) &&
        check(reach, true, error) >= 0 &&
        reach_base_open(&reach->base, &reach->device, error) == 0) {
        timer_set_ms(reach->timer, CHECK_EVERY_MS);
        return &reach->base.reach;
    }
    close_reach(&reach->base.reach);
    return NULL;
}
