#include "netns-lab/network/topology.h"

#include <linux/if_ether.h>
#include <net/if.h>
#include <netlink/route/addr.h>
#include <netlink/route/link/veth.h>
#include <netlink/route/neighbour.h>
#include <netlink/route/route.h>
#include <sched.h>

#include "common/clock.h"
#include "common/wire.h"

/* 10.96.0.0/11 has every host, and not the pool. */
#define ALL_HOSTS 0x0a600000U
#define ALL_HOSTS_PREFIX_LENGTH 11
#define FIRST_PORT_INDEX 100
#define CARRIER_WAIT_MS 10000
#define CARRIER_RETRY_US 1000

static struct nl_addr *ip_address(uint32_t address, int prefix_length)
{
    uint32_t bytes = htonl(address);
    struct nl_addr *built = nl_addr_build(AF_INET, &bytes, sizeof bytes);

    if (built)
        nl_addr_set_prefixlen(built, prefix_length);
    return built;
}

/* A MAC address is 02, the link's number on its host, and then the host's own IP address.
 * port_filter.c relies on that to tell which host sent a frame. */
static int set_mac(struct rtnl_link *link, const struct lab_host *host, size_t number)
{
    char bytes[ETH_ALEN] = {0x02, (char)number};
    struct nl_addr *mac;

    wire_store(bytes + 2, host->address, 4);
    mac = nl_addr_build(AF_LLC, bytes, sizeof bytes);
    if (!mac)
        return -NLE_NOMEM;
    rtnl_link_set_addr(link, mac);
    nl_addr_put(mac);
    return 0;
}

/* From here to topology_connect, functions return libnl's codes. */
static int add_bridge(struct nl_sock *netlink, const struct lab_host *host, const char *name,
                      size_t number)
{
    struct rtnl_link *link = rtnl_link_alloc();
    int code = link ? set_mac(link, host, number) : -NLE_NOMEM;

    if (!code)
        code = rtnl_link_set_type(link, "bridge");
    if (!code) {
        rtnl_link_set_name(link, name);
        code = rtnl_link_add(netlink, link, NLM_F_CREATE | NLM_F_EXCL);
    }
    rtnl_link_put(link);
    return code;
}

static int add_veth(struct nl_sock *netlink, const struct lab_host *host,
                    const struct lab_link *link, size_t number, int namespace)
{
    struct rtnl_link *port = rtnl_link_veth_alloc(), *peer;
    int code;

    if (!port)
        return -NLE_NOMEM;
    rtnl_link_set_name(port, link->port);
    /* The kernel reports a carrier up to a second late if both ends have the same index. */
    rtnl_link_set_ifindex(port, FIRST_PORT_INDEX + host->machine * LAB_LINKS_MAX + (int)number);
    if (link->bridge)
        rtnl_link_set_master(port, (int)if_nametoindex(link->bridge));
    rtnl_link_set_flags(port, IFF_UP);
    peer = rtnl_link_veth_get_peer(port);
    rtnl_link_set_name(peer, link->interface);
    rtnl_link_set_ns_fd(peer, namespace);
    code = set_mac(peer, host, number);
    if (!code)
        code = rtnl_link_add(netlink, port, NLM_F_CREATE | NLM_F_EXCL);
    rtnl_link_put(peer);
    rtnl_link_put(port);
    return code;
}

static int set_up(struct nl_sock *netlink, const char *name)
{
    struct rtnl_link *link = NULL, *change = rtnl_link_alloc();
    int code = change ? rtnl_link_get_kernel(netlink, 0, name, &link) : -NLE_NOMEM;

    if (!code) {
        rtnl_link_set_flags(change, IFF_UP);
        code = rtnl_link_change(netlink, link, change, 0);
    }
    rtnl_link_put(link);
    rtnl_link_put(change);
    return code;
}

static int add_address(struct nl_sock *netlink, const char *interface, uint32_t own,
                       int prefix_length)
{
    struct rtnl_addr *address = rtnl_addr_alloc();
    struct nl_addr *local = ip_address(own, prefix_length);
    int code = address && local ? rtnl_addr_set_local(address, local) : -NLE_NOMEM;

    if (!code) {
        rtnl_addr_set_ifindex(address, (int)if_nametoindex(interface));
        code = rtnl_addr_add(netlink, address, 0);
    }
    nl_addr_put(local);
    rtnl_addr_put(address);
    return code;
}

/* With a gateway of 0, the network is on the link. */
static int add_route(struct nl_sock *netlink, const char *interface, uint32_t network,
                     int prefix_length, uint32_t gateway)
{
    struct rtnl_route *route = rtnl_route_alloc();
    struct nl_addr *prefix = ip_address(network, prefix_length), *via = ip_address(gateway, 32);
    struct rtnl_nexthop *hop = route && prefix && via ? rtnl_route_nh_alloc() : NULL;
    int code = -NLE_NOMEM;

    if (hop) {
        rtnl_route_nh_set_ifindex(hop, (int)if_nametoindex(interface));
        if (gateway)
            rtnl_route_nh_set_gateway(hop, via);
        rtnl_route_add_nexthop(route, hop);
        rtnl_route_set_scope(route, gateway ? RT_SCOPE_UNIVERSE : RT_SCOPE_LINK);
        code = rtnl_route_set_dst(route, prefix);
    }
    if (!code)
        code = rtnl_route_add(netlink, route, NLM_F_EXCL);
    nl_addr_put(via);
    nl_addr_put(prefix);
    rtnl_route_put(route);
    return code;
}

/* On a segment, no host has a default route. */
static int add_routes(struct nl_sock *netlink, const struct lab *lab, const struct lab_host *host)
{
    const char *interface = host->role == LAB_SWITCH ? LAB_BRIDGE : LAB_INTERFACE;
    const struct lab_host *gateway = lab_host_of(lab, LAB_GATEWAY, 1);
    uint32_t via = lab_is_behind_gateway(host) ? LAB_CLIENT_GATEWAY : 0;
    int code = 0;

    if (via)
        code = add_route(netlink, interface, LAB_HOST_NETWORK, LAB_HOST_PREFIX_LENGTH, via);
    else if (gateway && gateway != host)
        code = add_route(netlink, interface, LAB_CLIENT_NETWORK, LAB_HOST_PREFIX_LENGTH,
                         gateway->address);
    if (!code && host->role != LAB_BARE)
        code = add_route(netlink, interface, lab->pool.network, lab->pool.prefix_length, via);
    return code;
}

static int configure_bridges(struct nl_sock *netlink, const struct lab *lab)
{
    int code = set_up(netlink, LAB_BRIDGE);

    if (!code && lab->network == LAB_NETWORK_GATEWAY)
        code = set_up(netlink, LAB_CLIENT_BRIDGE);
    return code ? code
                : add_address(netlink, LAB_BRIDGE, lab->hosts[0].address, LAB_HOST_PREFIX_LENGTH);
}

static int configure_links(struct nl_sock *netlink, const struct lab *lab,
                           const struct lab_host *host)
{
    struct lab_link links[LAB_LINKS_MAX];
    size_t count = lab_links(lab, host, links);
    int code = 0;

    for (size_t i = 0; !code && i < count; i++) {
        code = set_up(netlink, links[i].interface);
        if (!code)
            code = add_address(netlink, links[i].interface, links[i].address,
                               links[i].bridge ? LAB_HOST_PREFIX_LENGTH : LAB_SUBNET_PREFIX_LENGTH);
    }
    return code;
}

/* The switch has an address on every subnet, and keeps its usual one on `lo`. */
static int configure_ports(struct nl_sock *netlink, const struct lab *lab)
{
    int code = add_address(netlink, "lo", lab->hosts[0].address, 32);

    for (size_t i = 1; !code && i < lab->linked_count; i++)
        code = add_address(netlink, lab->hosts[i].name, lab_subnet_router(&lab->hosts[i]),
                           LAB_SUBNET_PREFIX_LENGTH);
    return code;
}

/* The default route ends at the switch, which has none. */
static int configure_subnet(struct nl_sock *netlink, const struct lab *lab,
                            const struct lab_host *host)
{
    int code = configure_links(netlink, lab, host);

    if (!code && host->role == LAB_BARE)
        return add_route(netlink, LAB_INTERFACE, ALL_HOSTS, ALL_HOSTS_PREFIX_LENGTH,
                         lab_subnet_router(host));
    return code ? code : add_route(netlink, LAB_INTERFACE, 0, 0, lab_subnet_router(host));
}

static int configure(struct nl_sock *netlink, const struct lab *lab, const struct lab_host *host)
{
    int code = set_up(netlink, "lo");

    if (!code && lab_network_has_subnets(lab->network))
        return host->role == LAB_SWITCH ? configure_ports(netlink, lab)
                                        : configure_subnet(netlink, lab, host);
    if (!code)
        code = host->role == LAB_SWITCH ? configure_bridges(netlink, lab)
                                        : configure_links(netlink, lab, host);
    return code ? code : add_routes(netlink, lab, host);
}

struct nl_sock *topology_connect(struct error *error)
{
    struct nl_sock *netlink = nl_socket_alloc();
    int code = netlink ? nl_connect(netlink, NETLINK_ROUTE) : -NLE_NOMEM;

    if (!code)
        return netlink;
    nl_socket_free(netlink);
    error_format(error, "open a netlink socket: %s", nl_geterror(code));
    return NULL;
}

static int add_links(const struct lab *lab, const int *namespaces, struct error *error)
{
    struct nl_sock *netlink = topology_connect(error);
    int code = 0;

    if (!netlink)
        return -1;
    if (!lab_network_has_subnets(lab->network))
        code = add_bridge(netlink, &lab->hosts[0], LAB_BRIDGE, 0);
    if (!code && lab->network == LAB_NETWORK_GATEWAY)
        code = add_bridge(netlink, &lab->hosts[0], LAB_CLIENT_BRIDGE, 1);
    for (size_t i = 1; !code && i < lab->linked_count; i++) {
        struct lab_link links[LAB_LINKS_MAX];
        size_t count = lab_links(lab, &lab->hosts[i], links);

        for (size_t n = 0; !code && n < count; n++)
            code = add_veth(netlink, &lab->hosts[i], &links[n], n, namespaces[i]);
    }
    nl_socket_free(netlink);
    if (code)
        return error_set(error, "make the links: %s; the kernel needs its bridge and veth modules",
                         nl_geterror(code));
    return 0;
}

/* The kernel marks a link as running some time after it is set up. An agent that started before
 * that would take its link for failed, and get no block sets for 5 s. */
static int await_carrier(struct nl_sock *netlink, const struct lab *lab,
                         const struct lab_host *host)
{
    int64_t end_ms = clock_now_ms() + CARRIER_WAIT_MS;

    (void)lab;
    while (host->role == LAB_NODE) {
        struct rtnl_link *link = NULL;
        int code = rtnl_link_get_kernel(netlink, 0, LAB_INTERFACE, &link);
        bool running = !code && rtnl_link_get_flags(link) & IFF_RUNNING;

        rtnl_link_put(link);
        if (code || running)
            return code;
        if (clock_now_ms() >= end_ms)
            return -NLE_BUSY;
        clock_sleep_us(CARRIER_RETRY_US);
    }
    return 0;
}

typedef int host_step(struct nl_sock *netlink, const struct lab *lab, const struct lab_host *host);

static int at_each_host(const struct lab *lab, const int *namespaces, host_step *step,
                        const char *what, struct error *error)
{
    /* The switch comes last, so that the bridge has a carrier from the moment it is up. */
    for (size_t i = lab->linked_count; i-- > 0;) {
        struct nl_sock *netlink;
        int code;

        if (setns(namespaces[i], CLONE_NEWNET) < 0)
            return error_errno(error, "enter %s", lab->hosts[i].name);
        netlink = topology_connect(error);
        if (!netlink)
            return -1;
        code = step(netlink, lab, &lab->hosts[i]);
        nl_socket_free(netlink);
        if (code)
            return error_set(error, "%s %s: %s", what, lab->hosts[i].name, nl_geterror(code));
    }
    return 0;
}

int topology_build(const struct lab *lab, const int *namespaces, struct error *error)
{
    if (add_links(lab, namespaces, error) < 0 ||
        at_each_host(lab, namespaces, configure, "set up", error) < 0)
        return -1;
    return at_each_host(lab, namespaces, await_carrier, "wait for a carrier at", error);
}

void topology_drop_neighbour(struct nl_sock *netlink, uint32_t address)
{
    struct rtnl_neigh *neighbour = rtnl_neigh_alloc();
    struct nl_addr *destination = ip_address(address, 32);

    if (neighbour && destination && rtnl_neigh_set_dst(neighbour, destination) == 0) {
        rtnl_neigh_set_ifindex(neighbour, (int)if_nametoindex(LAB_BRIDGE));
        rtnl_neigh_delete(netlink, neighbour, 0);
    }
    nl_addr_put(destination);
    rtnl_neigh_put(neighbour);
}
