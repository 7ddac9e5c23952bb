#include "cacheagent/net/route_table.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/fib_rules.h>
#include <linux/lwtunnel.h>
#include <linux/rtnetlink.h>
#include <stdalign.h>

#include "common/endpoint.h"
#include "common/prefix.h"

/* After the rule for the host's own addresses, which has 0. */
#define RULE_PRIORITY 12

static struct nlmsghdr *begin(char *room, uint16_t type, const struct kernel_route *route)
{
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    struct rtmsg *head = mnl_nlmsg_put_extra_header(request, sizeof *head);

    request->nlmsg_type = type;
    request->nlmsg_flags = NLM_F_ACK;
    *head = (struct rtmsg){.rtm_family = AF_INET,
                           .rtm_dst_len = route->prefix_length,
                           .rtm_protocol = ROUTE_PROTOCOL,
                           .rtm_scope = RT_SCOPE_LINK,
                           .rtm_type = RTN_UNICAST};
    mnl_attr_put_u32(request, RTA_TABLE, route->table);
    mnl_attr_put_u32(request, RTA_DST, htonl(route->network));
    mnl_attr_put_u32(request, RTA_PRIORITY, route->metric);
    return request;
}

int route_table_put(struct mnl_socket *socket, const struct kernel_route *route,
                    struct error *error)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = begin(room, RTM_NEWROUTE, route);

    request->nlmsg_flags |= NLM_F_CREATE | NLM_F_REPLACE;
    mnl_attr_put_u32(request, RTA_OIF, route->device);
    if (route->source)
        mnl_attr_put_u32(request, RTA_PREFSRC, htonl(route->source));
    if (route->tunnel_to) {
        struct nlattr *encap = mnl_attr_nest_start(request, RTA_ENCAP);

        mnl_attr_put_u32(request, LWTUNNEL_IP_DST, htonl(route->tunnel_to));
        mnl_attr_nest_end(request, encap);
        mnl_attr_put_u16(request, RTA_ENCAP_TYPE, LWTUNNEL_ENCAP_IP);
    }
    if (netlink_ask(socket, request, NULL, NULL) < 0)
        return error_errno(error, "add a route to %s/%u", address_text(route->network).text,
                           route->prefix_length);
    return 0;
}

int route_table_remove(struct mnl_socket *socket, const struct kernel_route *route,
                       struct error *error)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};

    if (netlink_ask(socket, begin(room, RTM_DELROUTE, route), NULL, NULL) < 0 && errno != ESRCH)
        return error_errno(error, "remove the route to %s/%u", address_text(route->network).text,
                           route->prefix_length);
    return 0;
}

/* 0 if the message has no such attribute. */
static uint32_t number_in(const struct nlmsghdr *message, uint16_t type)
{
    const uint32_t *number = netlink_attribute(message, sizeof(struct rtmsg), type, sizeof *number);

    return number ? *number : 0;
}

static uint32_t tunnel_end_in(const struct nlmsghdr *message)
{
    const struct nlattr *attribute, *inner;

    mnl_attr_for_each(attribute, message, sizeof(struct rtmsg))
    {
        if (mnl_attr_get_type(attribute) != RTA_ENCAP)
            continue;
        mnl_attr_for_each_nested(inner, attribute)
        {
            if (mnl_attr_get_type(inner) == LWTUNNEL_IP_DST &&
                mnl_attr_get_payload_len(inner) == sizeof(uint32_t))
                return ntohl(mnl_attr_get_u32(inner));
        }
    }
    return 0;
}

bool route_table_parse(const struct nlmsghdr *message, struct kernel_route *route)
{
    const struct rtmsg *head = mnl_nlmsg_get_payload(message);

    if (head->rtm_family != AF_INET || head->rtm_protocol != ROUTE_PROTOCOL)
        return false;
    *route = (struct kernel_route){.table = number_in(message, RTA_TABLE),
                                   .network = ntohl(number_in(message, RTA_DST)),
                                   .prefix_length = head->rtm_dst_len,
                                   .device = number_in(message, RTA_OIF),
                                   .metric = number_in(message, RTA_PRIORITY),
                                   .source = ntohl(number_in(message, RTA_PREFSRC)),
                                   .tunnel_to = tunnel_end_in(message)};
    return true;
}

struct route_listing {
    uint32_t table;
    struct buffer *routes;
};

static int collect(const struct nlmsghdr *message, void *data)
{
    const struct route_listing *listing = data;
    struct kernel_route route;

    if (route_table_parse(message, &route) && route.table == listing->table)
        buffer_append(listing->routes, span_of(&route, sizeof route));
    return MNL_CB_OK;
}

int route_table_list(struct mnl_socket *socket, uint32_t table, struct buffer *routes,
                     struct error *error)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    struct rtmsg *head = mnl_nlmsg_put_extra_header(request, sizeof *head);
    int strict = 1;

    request->nlmsg_type = RTM_GETROUTE;
    request->nlmsg_flags = NLM_F_DUMP;
    *head = (struct rtmsg){.rtm_family = AF_INET, .rtm_protocol = ROUTE_PROTOCOL};
    mnl_attr_put_u32(request, RTA_TABLE, table);
    /* Only then does the kernel filter, and a host in a fabric may have a million routes. */
    mnl_socket_setsockopt(socket, NETLINK_GET_STRICT_CHK, &strict, sizeof strict);

    int result = netlink_ask(socket, request, collect, &(struct route_listing){table, routes});

    if (result < 0 && errno != ENOENT) /* which is a table that was never used */
        return error_errno(error, "list routes");
    return routes->failed ? error_set(error, "out of memory") : 0;
}

static int set_rule(struct mnl_socket *socket, uint32_t network, unsigned prefix_length,
                    uint32_t table, bool on)
{
    alignas(struct nlmsghdr) char room[NETLINK_REQUEST_BYTES] = {0};
    struct nlmsghdr *request = mnl_nlmsg_put_header(room);
    struct fib_rule_hdr *head = mnl_nlmsg_put_extra_header(request, sizeof *head);

    request->nlmsg_type = on ? RTM_NEWRULE : RTM_DELRULE;
    request->nlmsg_flags = NLM_F_ACK | (on ? NLM_F_CREATE | NLM_F_EXCL : 0);
    *head =
        (struct fib_rule_hdr){.family = AF_INET, .src_len = prefix_length, .action = FR_ACT_TO_TBL};
    mnl_attr_put_u32(request, FRA_PRIORITY, RULE_PRIORITY);
    mnl_attr_put_u32(request, FRA_SRC, htonl(network));
    mnl_attr_put_u32(request, FRA_TABLE, table);
    return netlink_ask(socket, request, NULL, NULL) == 0 || errno == (on ? EEXIST : ENOENT) ? 0
                                                                                            : -1;
}

int route_table_set_rule(struct mnl_socket *socket, const struct nal_pool *pool, uint32_t table,
                         bool on, struct error *error)
{
    /* The rest of the pool's prefix may be in other use. */
    struct ip_prefix parts[PREFIX_COVER_MAX];
    size_t count = prefix_cover(pool->network, pool->count + 1, parts);

    for (size_t i = 0; i < count; i++)
        if (set_rule(socket, parts[i].network, parts[i].length, table, on) < 0)
            return error_errno(error, "%s a routing rule", on ? "add" : "remove");
    return 0;
}
