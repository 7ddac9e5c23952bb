#include "router/pool_routes.h"

#include <errno.h>
#include <linux/rtnetlink.h>
#include <stdalign.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/net/tunnel.h"
#include "common/cluster_config.h"
#include "common/log.h"
#include "common/timer.h"
#include "router/tunnel_address.h"

/* The kernel reports no change to the guard, so it is looked for this often. */
#define CHECK_EVERY_MS 1000
#define REREAD_EVERY_MS 30000
/* So that another program which undoes our work costs little. */
#define REREAD_GAP_MS 100
#define EVENTS_PER_TURN 256

static struct kernel_route route_of(const struct pool_routes *routes, uint32_t index)
{
    return (struct kernel_route){.table = RT_TABLE_MAIN,
                                 .network = nal_pool_address(&routes->cluster.pool, index),
                                 .prefix_length = 32,
                                 .device = (unsigned)routes->device,
                                 .source = routes->host,
                                 .tunnel_to = routes->by_index[index].wanted};
}

/* An agent on this host has routes with the same protocol number. */
static bool is_a_routers(const struct kernel_route *route)
{
    return route->prefix_length == 32 && route->tunnel_to && route->source && !route->metric;
}

/* Adds the routes that it has made to *count. */
static int apply(struct pool_routes *routes, uint64_t *count, struct error *error)
{
    for (uint32_t i = 0; i < routes->cluster.pool.count; i++) {
        struct pool_route *each = &routes->by_index[i];

        if (!each->wanted || each->wanted == each->actual)
            continue;

        struct kernel_route route = route_of(routes, i);

        if (route_table_put(routes->route, &route, error) < 0)
            return -1;
        each->actual = each->wanted;
        ++*count;
    }
    return 0;
}

static int take_route(struct pool_routes *routes, const struct kernel_route *route,
                      struct error *error)
{
    int64_t index = nal_pool_block_set(&routes->cluster.pool, route->network);

    if (!is_a_routers(route))
        return 0;
    if (index < 0 || !routes->by_index)
        return route_table_remove(routes->route, route, error);

    struct pool_route *each = &routes->by_index[index];

    if (!each->wanted)
        each->wanted = route->tunnel_to;
    if (route->device == (unsigned)routes->device && route->source == routes->host)
        each->actual = route->tunnel_to;
    return 0;
}

static int read_routes(struct pool_routes *routes, struct error *error)
{
    struct buffer list = {0};
    int result = route_table_list(routes->route, RT_TABLE_MAIN, &list, error);
    const struct kernel_route *found = (struct kernel_route *)list.data;

    for (uint32_t i = 0; result == 0 && i < routes->cluster.pool.count; i++)
        routes->by_index[i].actual = 0;
    for (size_t i = 0; result == 0 && i < buffer_length(&list) / sizeof *found; i++)
        result = take_route(routes, &found[i], error);
    buffer_free(&list);
    return result;
}

/* With `renew` the guard is written afresh, since it names the pool. */
static int reconcile(struct pool_routes *routes, bool renew, uint64_t *count, struct error *error)
{
    const struct feed_cluster *cluster = &routes->cluster;
    struct tunnel_settings tunnel = {&cluster->pool, cluster->tunnel_port, cluster->tunnel_mtu};
    int device = tunnel_ensure(routes->route, routes->netfilter, &tunnel, renew, error);
    int64_t now_ms = clock_now_ms();

    if (device < 0)
        return -1;
    if (device == routes->device && now_ms < routes->reread_ms)
        return 0;
    routes->device = device;
    routes->read_ms = now_ms;
    routes->reread_ms = now_ms + REREAD_EVERY_MS;
    if (tunnel_address_set(routes->route, (unsigned)device, routes->host, error) < 0 ||
        read_routes(routes, error) < 0)
        return -1;
    return apply(routes, count, error);
}

static void note_outcome(struct pool_routes *routes, int result, const struct error *error)
{
    if (result == 0 && *routes->failure.text)
        log_info("the routes are in order again");
    if (result < 0 && strcmp(error->text, routes->failure.text) != 0)
        log_error("%s", error->text);
    routes->failure = result < 0 ? *error : (struct error){""};
    if (result < 0)
        routes->reread_ms = 0;
}

static void on_check(evutil_socket_t fd, short what, void *data)
{
    struct pool_routes *routes = data;
    bool failed = *routes->failure.text;
    uint64_t count = 0;
    struct error error;

    (void)fd, (void)what;
    note_outcome(routes, reconcile(routes, failed, &count, &error), &error);
    *(failed ? &routes->changes : &routes->repairs) += count;
    if (count && !failed)
        log_warning("put back %zu route%s that someone had removed or changed",
                    COUNTED((size_t)count));
    timer_set_ms(routes->check, CHECK_EVERY_MS);
}

/* The kernel drops routes without a word when their device goes down or their source goes away. */
static bool concerns_us(const struct pool_routes *routes, const struct nlmsghdr *message)
{
    const uint32_t *address;

    if (message->nlmsg_type == RTM_NEWLINK || message->nlmsg_type == RTM_DELLINK)
        return ((struct ifinfomsg *)mnl_nlmsg_get_payload(message))->ifi_index == routes->device;
    if (message->nlmsg_pid == mnl_socket_get_portid(routes->route))
        return false;
    if (message->nlmsg_type == RTM_DELADDR) {
        address = netlink_attribute(message, sizeof(struct ifaddrmsg), IFA_LOCAL, sizeof *address);
        return address && ntohl(*address) == routes->host;
    }
    if ((message->nlmsg_type != RTM_NEWROUTE && message->nlmsg_type != RTM_DELROUTE) ||
        ((struct rtmsg *)mnl_nlmsg_get_payload(message))->rtm_table != RT_TABLE_MAIN)
        return false;
    address = netlink_attribute(message, sizeof(struct rtmsg), RTA_DST, sizeof *address);
    return address && nal_pool_block_set(&routes->cluster.pool, ntohl(*address)) >= 0;
}

static void on_kernel_event(evutil_socket_t fd, short what, void *data)
{
    alignas(struct nlmsghdr) char room[NETLINK_ANSWER_BYTES];
    struct pool_routes *routes = data;
    bool touched = false;

    (void)what;
    for (int i = 0; i < EVENTS_PER_TURN; i++) {
        int left = (int)recv(fd, room, sizeof room, 0);

        if (left < 0) {
            touched |= errno == ENOBUFS; /* Events were lost. */
            break;
        }
        for (struct nlmsghdr *message = (struct nlmsghdr *)room; mnl_nlmsg_ok(message, left);
             message = mnl_nlmsg_next(message, &left))
            touched |= concerns_us(routes, message);
    }
    if (!touched || !routes->by_index || !routes->reread_ms)
        return;
    routes->reread_ms = 0;
    timer_set_ms(routes->check, routes->read_ms + REREAD_GAP_MS - clock_now_ms());
}

static int change_cluster(struct pool_routes *routes, const struct feed_cluster *cluster,
                          struct error *error)
{
    struct pool_route *by_index = calloc(cluster->pool.count, sizeof *by_index);

    if (!by_index)
        return error_set(error, "out of memory");
    /* A device cannot change its port. */
    if (routes->by_index && cluster->tunnel_port != routes->cluster.tunnel_port &&
        tunnel_remove(routes->route, routes->netfilter, error) < 0) {
        free(by_index);
        return -1;
    }
    free(routes->by_index);
    routes->by_index = by_index;
    log_info("the pool is %u address%s of %s/%u, and the tunnel has UDP port %u",
             COUNTED_ES(cluster->pool.count), address_text(cluster->pool.network).text,
             cluster->pool.prefix_length, cluster->tunnel_port);
    return 0;
}

void pool_routes_set(struct pool_routes *routes, const struct feed_cluster *cluster, uint32_t host,
                     const struct choice_route *chosen)
{
    bool same_cluster = routes->by_index && feed_cluster_equal(cluster, &routes->cluster);
    bool same_host = host == routes->host;
    struct error error;

    if (!same_cluster && change_cluster(routes, cluster, &error) < 0) {
        log_error("%s", error.text);
        return;
    }
    routes->cluster = *cluster;
    routes->host = host;
    for (uint32_t i = 0; i < cluster->pool.count; i++)
        if (chosen[i].node)
            routes->by_index[i].wanted = chosen[i].node;
    if (same_cluster && same_host) {
        /* After a failure it is the check that tries again, once a second. */
        if (!*routes->failure.text)
            note_outcome(routes, apply(routes, &routes->changes, &error), &error);
        return;
    }
    routes->reread_ms = 0;
    note_outcome(routes, reconcile(routes, true, &routes->changes, &error), &error);
    timer_set_ms(routes->check, CHECK_EVERY_MS);
}

void pool_routes_find_nodes(struct pool_routes *routes, struct seed_addresses *nodes)
{
    struct buffer list = {0};
    struct error error;

    if (route_table_list(routes->route, RT_TABLE_MAIN, &list, &error) < 0)
        log_warning("%s", error.text);

    const struct kernel_route *found = (struct kernel_route *)list.data;

    for (size_t i = 0; i < buffer_length(&list) / sizeof *found; i++)
        if (is_a_routers(&found[i]))
            seed_addresses_add(nodes, found[i].tunnel_to);
    buffer_free(&list);
}

static int open_sockets(struct pool_routes *routes, struct error *error)
{
    return (routes->route = netlink_open(NETLINK_ROUTE, 0, error)) &&
                   (routes->netfilter = netlink_open(NETLINK_NETFILTER, 0, error))
               ? 0
               : -1;
}

int pool_routes_open(struct pool_routes *routes, struct event_base *base, struct error *error)
{
    const unsigned groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV4_ROUTE;

    *routes = (struct pool_routes){0};
    if (open_sockets(routes, error) < 0 ||
        !(routes->watch = netlink_open(NETLINK_ROUTE, groups, error)))
        return -1;
    routes->watched = event_new(base, mnl_socket_get_fd(routes->watch), EV_READ | EV_PERSIST,
                                on_kernel_event, routes);
    routes->check = evtimer_new(base, on_check, routes);
    if (!routes->watched || !routes->check || event_add(routes->watched, NULL) < 0)
        return error_set(error, "out of memory");
    return 0;
}

void pool_routes_close(struct pool_routes *routes)
{
    struct mnl_socket *sockets[] = {routes->route, routes->netfilter, routes->watch};

    timer_free(routes->watched);
    timer_free(routes->check);
    for (size_t i = 0; i < COUNT_OF(sockets); i++)
        if (sockets[i])
            mnl_socket_close(sockets[i]);
    free(routes->by_index);
}

int pool_routes_clean_up(struct error *error)
{
    struct pool_routes routes = {0};
    struct buffer agents = {0};
    int result = open_sockets(&routes, error);

    if (result == 0)
        result = route_table_list(routes.route, TUNNEL_TABLE, &agents, error);
    /* An agent on this host shares the device, and removes it when it stops. */
    if (result == 0 && buffer_length(&agents))
        result = read_routes(&routes, error); /* With no pool, it removes every route. */
    else if (result == 0)
        result = tunnel_remove(routes.route, routes.netfilter, error);
    buffer_free(&agents);
    pool_routes_close(&routes);
    return result;
}
