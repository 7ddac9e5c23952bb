/* The checks of this host's interface, route, sysctls and neighbour table. */
#include <net/if.h>
#include <stdio.h>

/* This must follow <net/if.h>, and then adds only what that lacks, such as IFF_LOWER_UP. */
#include <linux/if.h>

#include "common/span.h"
#include "controller/nalctl/doctor/doctor.h"

#define NEIGHBOURS_SPARE 64 /* for the host's other peers */
#define BACKLOG_MIN 1024

void check_interface(struct doctor *doctor)
{
    unsigned flags = kernel_interface_flags(&doctor->own, doctor->interface);
    const char *holder = kernel_holder(&doctor->own, doctor->listen.address);

    doctor_begin_check(doctor, "interface");
    if (!flags) {
        doctor_report(doctor, FINDING_FAULT, "this host has no interface %s", doctor->interface);
        if (doctor->agent_config)
            doctor_suggest(doctor, NULL, "sudo sed -i 's/^ *interface *=.*/interface = %s/I' %s",
                           holder ? holder : "INTERFACE", doctor_quote(doctor->agent_config).text);
    } else if (!(flags & IFF_UP) || (flags & IFF_NOARP)) {
        doctor_report(doctor, FINDING_FAULT, "%s %s", doctor->interface,
                      flags & IFF_UP ? "has ARP off, so the agent takes its link for failed"
                                     : "is down");
        doctor_suggest(doctor, NULL, "sudo ip link set %s up arp on", doctor->interface);
    } else if (!(flags & IFF_RUNNING) || !(flags & IFF_LOWER_UP)) {
        doctor_report(doctor, FINDING_FAULT, "%s %s", doctor->interface,
                      flags & IFF_LOWER_UP ? "has a carrier but is dormant or under test; check "
                                             "its 802.1X login, or whatever else manages it"
                                           : "has no carrier; check its cable and its switch port");
        doctor_suggest(doctor, NULL, "ip -details link show %s", doctor->interface);
    }
    doctor_end_check(doctor, "%s is up, with ARP", doctor->interface);
}

/* Where the nodes' segment is attached to this host; empty if that is not known. */
static struct found_route segment_of(const struct doctor *doctor)
{
    struct found_route route = {0};

    snprintf(route.interface, sizeof route.interface, "%.15s", doctor->interface);
    if (!*doctor->name && doctor->config && doctor->config->node_count)
        route = kernel_route_to(doctor->config->nodes[0].address.address);
    return route;
}

/* An alias has a local route, which says nothing about the route to the rest of the pool. It may
 * also have come since this host's addresses were read. */
static struct found_route route_to_remote_address(const struct doctor *doctor)
{
    for (uint32_t i = 0; i < doctor->pool.count; i++) {
        uint32_t address = nal_pool_address(&doctor->pool, i);
        struct found_route route;

        if (!kernel_holder(&doctor->own, address) && !(route = kernel_route_to(address)).is_local)
            return route;
    }
    return kernel_route_to(doctor->pool.network);
}

static const char *first_ethernet(const struct doctor *doctor)
{
    for (const struct ifaddrs *each = doctor->own.list; each; each = each->ifa_next)
        if (each->ifa_addr && each->ifa_addr->sa_family == AF_INET &&
            (each->ifa_flags & IFF_BROADCAST) && !strchr(each->ifa_name, ':'))
            return each->ifa_name;
    return "INTERFACE";
}

static void report_alias_as_source(struct doctor *doctor)
{
    doctor_report(doctor, FINDING_FAULT,
                  "clients on this host take the alias %s as their source, and lose it in a move",
                  address_text(doctor->route.source).text);
    doctor_suggest(doctor, NULL, "sudo ip route replace %s%s%s dev %s src %s", doctor->prefix,
                   doctor->route.gateway ? " via " : "",
                   doctor->route.gateway ? address_text(doctor->route.gateway).text : "",
                   doctor->route.interface,
                   *doctor->name ? address_text(doctor->listen.address).text : "ADDRESS");
}

static void check_route_on_segment(struct doctor *doctor)
{
    const struct found_route *route = &doctor->route;
    struct found_route segment = segment_of(doctor);
    bool attached = *segment.interface && !segment.gateway;

    if (!*route->interface && *doctor->name)
        doctor_report(
            doctor, FINDING_WARNING,
            "no route to %s, so this node cannot probe the pool, and a move resets its own clients",
            doctor->prefix);
    else if (!*route->interface)
        doctor_report(doctor, FINDING_FAULT, "no route to %s", doctor->prefix);
    else if (attached && route->gateway)
        doctor_report(doctor, FINDING_WARNING,
                      "the pool is routed to the gateway %s, though the nodes are on %s itself",
                      address_text(route->gateway).text, segment.interface);
    if (doctor->findings_of_check)
        doctor_suggest(doctor, NULL, "sudo ip route replace %s%s%s dev %s", doctor->prefix,
                       segment.gateway ? " via " : "",
                       segment.gateway ? address_text(segment.gateway).text : "",
                       *segment.interface ? segment.interface : first_ethernet(doctor));
}

/* The router by which this host reaches some node; its gateway is 0 if none is known. */
static struct found_route fabric_of(const struct doctor *doctor)
{
    struct found_route route = {0};

    for (size_t i = 0; doctor->config && i < doctor->config->node_count && !route.gateway; i++)
        route = kernel_route_to(doctor->config->nodes[i].address.address);
    return route;
}

static void check_route_into_fabric(struct doctor *doctor)
{
    const struct found_route *route = &doctor->route;
    struct found_route fabric = fabric_of(doctor);

    if (!*route->interface)
        doctor_report(doctor, *doctor->name ? FINDING_WARNING : FINDING_FAULT,
                      "no route to %s, so no client on this host reaches the pool", doctor->prefix);
    else if (!route->has_next_hop &&
             !(kernel_interface_flags(&doctor->own, route->interface) & IFF_NOARP))
        doctor_report(doctor, FINDING_WARNING,
                      "the pool is routed straight onto %s, but only routers learn of its moves",
                      route->interface);
    else
        return;
    doctor_suggest(doctor, NULL, "sudo ip route replace %s via %s", doctor->prefix,
                   fabric.gateway ? address_text(fabric.gateway).text : "ROUTER");
}

void check_route(struct doctor *doctor)
{
    const struct found_route *route = &doctor->route;

    doctor->route = route_to_remote_address(doctor);
    doctor_begin_check(doctor, "route");
    (doctor->reach == REACH_ARP ? check_route_on_segment : check_route_into_fabric)(doctor);
    if (!doctor->findings_of_check && nal_pool_block_set(&doctor->pool, route->source) >= 0)
        report_alias_as_source(doctor);
    doctor_end_check(doctor, "the pool is %s%s on %s", route->has_next_hop ? "behind " : "directly",
                     route->gateway        ? address_text(route->gateway).text
                     : route->has_next_hop ? "a router"
                                           : "",
                     route->interface);
}

/* A value from `bad_min` to `bad_max` has the consequence. A name without a '/' is an interface's
 * own setting, and the one for all interfaces counts too. */
static const struct sysctl_rule {
    const char *name;
    bool for_nodes;
    long bad_min, bad_max, good;
    enum finding_severity severity;
    const char *consequence;
} rules[] = {
    {"arp_ignore", true, 2, 2, 1, FINDING_FAULT, "the node answers no ARP for its aliases"},
    {"arp_ignore", true, 8, 8, 1, FINDING_FAULT, "the node answers no ARP"},
    {"drop_gratuitous_arp", false, 1, 1, 0, FINDING_WARNING,
     "this host misses announcements, and finds a failed node's addresses late"},
    {"net/core/somaxconn", true, 0, BACKLOG_MIN - 1, 4096, FINDING_WARNING,
     "a burst of new connections overflows the accept queue"},
    {"net/ipv4/tcp_syncookies", true, 2, 2, 1, FINDING_WARNING,
     "handshakes leave no trace on the node, so a move resets those that are under way"},
};

static void apply_rule(struct doctor *doctor, const struct sysctl_rule *rule, const char *interface)
{
    char path[128];
    long value;

    if (interface)
        snprintf(path, sizeof path, "net/ipv4/conf/%s/%s", interface, rule->name);
    else
        snprintf(path, sizeof path, "%s", rule->name);
    value = kernel_sysctl(path);
    if (value < rule->bad_min || value > rule->bad_max)
        return;
    /* sysctl's own notation, in which the dot of eth0.7 is a slash. */
    for (char *at = path; *at; at++)
        if (*at == '/' || *at == '.')
            *at = *at == '/' ? '.' : '/';
    doctor_report(doctor, rule->severity, "%s is %ld: %s", path, value, rule->consequence);
    doctor_suggest(doctor, NULL, "sudo sysctl -w %s=%ld", path, rule->good);
}

void check_sysctls(struct doctor *doctor)
{
    const char *interface = *doctor->name ? doctor->interface : doctor->route.interface;

    doctor_begin_check(doctor, "sysctls");
    for (const struct sysctl_rule *rule = rules; rule < rules + COUNT_OF(rules); rule++) {
        if (rule->for_nodes ? !*doctor->name : doctor->route.gateway != 0)
            continue;
        /* Every rule for an interface is about ARP. */
        if (doctor->reach != REACH_ARP && !strchr(rule->name, '/'))
            continue;
        apply_rule(doctor, rule, strchr(rule->name, '/') ? NULL : interface);
        if (!strchr(rule->name, '/'))
            apply_rule(doctor, rule, "all");
    }
    doctor_end_check(doctor, "none is in the way");
}

void check_neighbour_room(struct doctor *doctor, struct kernel_neighbours table)
{
    bool needs_pool = !doctor->route.gateway && !*doctor->name;
    uint32_t needed = (needs_pool ? doctor->pool.count : 0) + NEIGHBOURS_SPARE;
    bool contained = kernel_sysctl("net/ipv4/neigh/default/gc_thresh3") < 0;

    /* The entries may be the pool's own, so they do not add to the need. */
    if (needed <= table.limit && table.entries + NEIGHBOURS_SPARE <= table.limit)
        return;
    doctor_report(doctor, needed > table.limit ? FINDING_FAULT : FINDING_WARNING,
                  "the table holds %u of at most %u entries, and this host needs %u", table.entries,
                  table.limit, needed);
    doctor_suggest(doctor, contained ? "this machine, outside any container" : NULL,
                   "sudo sysctl -w net.ipv4.neigh.default.gc_thresh2=%u "
                   "net.ipv4.neigh.default.gc_thresh3=%u",
                   needed + table.limit, 2 * (needed + table.limit));
}

void check_neighbours(struct doctor *doctor)
{
    struct kernel_neighbours table;
    struct error error;

    doctor_begin_check(doctor, "neighbours");
    if (kernel_read_neighbours(&table, &error) < 0)
        doctor_report(doctor, FINDING_SKIPPED, "%s", error.text);
    else
        check_neighbour_room(doctor, table);
    doctor_end_check(doctor, "the table holds %u of at most %u entries", table.entries,
                     table.limit);
}
