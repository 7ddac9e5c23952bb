#include "cacheagent/reach/host_setup.h"

#include <errno.h>
#include <stdlib.h>

#include "cacheagent/net/conntrack.h"
#include "cacheagent/net/route.h"
#include "cacheagent/net/sysctl.h"
#include "cacheagent/reach/arp_announce.h"
#include "cacheagent/reach/conntrack_sweep.h"
#include "cacheagent/reach/host_tables.h"
#include "cacheagent/reach/routing_rules.h"
#include "cacheagent/reach/steering_tables.h"
#include "common/log.h"
#include "common/timer.h"

#include <linux/netfilter/nfnetlink.h>
#include <linux/rtnetlink.h>

#define CHECK_EVERY_MS 1000
/* A burst of changes, or a program that fights back, costs at most one check in this time. */
#define CHECK_GAP_MS 10
/* A failed change of nftables can block for milliseconds, or run modprobe. */
#define RETRY_EVERY_MS 10000
#define READS_PER_EVENT 1024
#define GROUP(number) (1U << (number) >> 1)

enum part {
    PART_SOURCE_RULE,
    PART_BLACKHOLE_RULE,
    PART_ARP_ANNOUNCE,
    PART_ARP_TABLE,
    PART_LOCAL_TABLE,
    PART_CONNTRACK_TABLE,
    PART_STEERING_TABLES,
    PART_COUNT,
};

static const struct {
    const char *name;
    const char *without; /* what follows if the host does not allow it */
} parts[PART_COUNT] = {
    [PART_SOURCE_RULE] = {"the routing rule for this host's own clients",
                          "a move resets the connections of clients on this host"},
    [PART_BLACKHOLE_RULE] = {"the blackhole routing rule",
                             "clients may fail to connect during a move, as this host routes"},
    [PART_ARP_ANNOUNCE] = {"the interface's arp_announce",
                           "this host's ARP requests may name an alias as their sender"},
    [PART_ARP_TABLE] = {"the nftables table for ARP",
                        "other interfaces answer ARP for the aliases, and so does this one for a "
                        "while after the agent dies"},
    [PART_LOCAL_TABLE] = {"the nftables table for this host's own clients",
                          "clients on this host may wait on an agent that is frozen"},
    [PART_CONNTRACK_TABLE] = {"the nftables table for conntrack",
                              "containers on this host may lose their connections in a move"},
    [PART_STEERING_TABLES] = {"the nftables table for helpers",
                              "this host may reset connections that a helper serves"},
};

struct part_state {
    bool in_place;
    int64_t retry_ms; /* not 0 while the host refuses it */
};

/* A netlink socket that hears of changes. */
struct listener {
    struct mnl_socket *socket;
    struct event *event;
};

struct host_setup {
    const struct reach_settings *settings;
    struct mnl_socket *route;
    struct host_tables tables;     /* its socket is NULL on a kernel without netfilter */
    struct conntrack_sweep *sweep; /* NULL then too */
    struct steering_tables steering;
    struct listener routing_changes, nftables_changes;
    struct event *timer;
    int64_t checked_ms;
    bool warned_of_nftables, warned_of_conntrack;
    struct part_state states[PART_COUNT];
};

/* A tunnel that is missing for a moment will come back with the default. */
static bool host_routes(const struct host_setup *setup)
{
    long own = sysctl_read_interface(setup->settings->interface->name, "forwarding");

    return (own < 0 ? sysctl_read_interface("default", "forwarding") : own) != 0;
}

/* The address from which this host reaches the pool. While it has none, as in the middle of a
 * renewal, this is the last one that it had, or 0. */
static uint32_t node_address(const struct host_setup *setup)
{
    const struct nal_pool *pool = setup->settings->pool;
    uint32_t source = route_get(setup->route, pool->network, setup->settings->link->index).source;

    return source && nal_pool_block_set(pool, source) < 0 ? source : setup->tables.nat_source;
}

uint32_t host_setup_own_address(const struct host_setup *setup)
{
    return node_address(setup);
}

static int ensure_conntrack_table(struct host_setup *setup, struct error *error)
{
    uint32_t nat_source = host_routes(setup) ? node_address(setup) : 0;

    if (nat_source == setup->tables.nat_source)
        return host_table_ensure(&setup->tables, HOST_TABLE_CONNTRACK, error);
    setup->tables.nat_source = nat_source;
    return host_table_install(&setup->tables, HOST_TABLE_CONNTRACK, error);
}

/* A part stays once it is in place. Conntrack would stay in use anyway, through our own table. */
static bool is_wanted(const struct host_setup *setup, enum part part)
{
    if (setup->states[part].in_place)
        return true;
    if (part >= PART_ARP_TABLE && !setup->tables.socket)
        return false;
    if (part == PART_BLACKHOLE_RULE)
        return host_routes(setup);
    /* A tunnel sends no ARP, and its outer packets have the node's own address. */
    if (part == PART_ARP_ANNOUNCE)
        return setup->settings->interface == setup->settings->link;
    return part != PART_CONNTRACK_TABLE || conntrack_is_in_use();
}

/* Returns 1 if the part was missing. */
static int ensure(struct host_setup *setup, enum part part, struct error *error)
{
    const struct interface *interface = setup->settings->interface;
    const struct nal_pool *pool = setup->settings->pool;

    switch (part) {
    case PART_SOURCE_RULE:
        return routing_rule_ensure(setup->route, ROUTING_RULE_SOURCE, interface, pool, error);
    case PART_BLACKHOLE_RULE:
        return routing_rule_ensure(setup->route, ROUTING_RULE_BLACKHOLE, interface, pool, error);
    case PART_ARP_ANNOUNCE:
        return arp_announce_ensure(setup->route, interface, error);
    case PART_ARP_TABLE:
        return host_table_ensure(&setup->tables, HOST_TABLE_ARP, error);
    case PART_LOCAL_TABLE:
        return host_table_ensure(&setup->tables, HOST_TABLE_LOCAL, error);
    case PART_STEERING_TABLES:
        return steering_tables_ensure(&setup->steering, error);
    default:
        return ensure_conntrack_table(setup, error);
    }
}

/* A kernel without nftables refuses every table, which is worth one warning in all. */
static void warn_of_refusal(struct host_setup *setup, enum part part, const struct error *error)
{
    bool is_table = part >= PART_ARP_TABLE;

    if (!is_table || !setup->warned_of_nftables)
        log_warning("%s: %s", parts[part].without, error->text);
    setup->warned_of_nftables |= is_table;
}

static void check_part(struct host_setup *setup, enum part part)
{
    struct part_state *state = &setup->states[part];
    struct error error;

    if (setup->checked_ms < state->retry_ms || !is_wanted(setup, part))
        return;

    int result = ensure(setup, part, &error);

    if (result < 0 && !state->retry_ms)
        warn_of_refusal(setup, part, &error);
    if (result > 0 && state->in_place) {
        log_warning("%s was removed or changed, and is put back", parts[part].name);
        setup->settings->handlers->restored(setup->settings->data);
    }
    *state = (struct part_state){.in_place = result >= 0,
                                 .retry_ms = result < 0 ? setup->checked_ms + RETRY_EVERY_MS : 0};
}

void host_setup_check(struct host_setup *setup)
{
    setup->checked_ms = clock_now_ms();
    for (enum part part = 0; part < PART_COUNT; part++)
        check_part(setup, part);
    timer_set_ms(setup->timer, CHECK_EVERY_MS);
}

static void check_soon(struct host_setup *setup)
{
    timer_set_ms(setup->timer, setup->checked_ms + CHECK_GAP_MS - clock_now_ms());
}

static void on_timer(evutil_socket_t fd, short what, void *setup)
{
    (void)fd, (void)what;
    host_setup_check(setup);
}

/* Only the sender of a report matters, since the check reads the real state. */
static void on_change(evutil_socket_t fd, short what, void *data)
{
    struct host_setup *setup = data;
    bool of_nftables =
        setup->nftables_changes.socket && fd == mnl_socket_get_fd(setup->nftables_changes.socket);
    struct nlmsghdr report;

    (void)what;
    for (int i = 0; i < READS_PER_EVENT; i++) {
        ssize_t length = recv(fd, &report, sizeof report, 0);

        if (length < 0 && errno != ENOBUFS)
            return;
        if (length < (ssize_t)sizeof report || !of_nftables ||
            report.nlmsg_pid != mnl_socket_get_portid(setup->tables.socket))
            check_soon(setup);
    }
}

/* If this fails, the timer still notices each change. */
static void listen_to(struct host_setup *setup, struct listener *listener, int bus, unsigned groups)
{
    struct error ignored;

    if ((listener->socket = netlink_open(bus, groups, &ignored)) &&
        (listener->event = event_new(setup->settings->base, mnl_socket_get_fd(listener->socket),
                                     EV_READ | EV_PERSIST, on_change, setup)))
        event_add(listener->event, NULL);
}

static void stop_listening(struct listener *listener)
{
    timer_free(listener->event);
    if (listener->socket)
        mnl_socket_close(listener->socket);
}

void host_setup_set_lease(struct host_setup *setup, int64_t until_ms, int64_t alias_lifetime_ms)
{
    struct host_tables *tables = &setup->tables;

    if (until_ms == tables->lease_until_ms)
        return;
    tables->lease_until_ms = until_ms;
    if (until_ms + alias_lifetime_ms > tables->aliases_until_ms)
        tables->aliases_until_ms = until_ms + alias_lifetime_ms;
    if (!host_tables_renew(tables))
        check_soon(setup);
}

void host_setup_admit(struct host_setup *setup, struct endpoint server,
                      const struct endpoint *clients, size_t count)
{
    struct error error;

    if (setup->sweep)
        conntrack_sweep_spare(setup->sweep, server.address, true);
    if (!count || !setup->tables.socket || !conntrack_is_in_use() ||
        conntrack_establish(setup->tables.socket, server, clients, count, setup->tables.nat_source,
                            &error) == 0)
        return;
    if (!setup->warned_of_conntrack)
        log_warning("this host's firewall must accept the pool's port in any state, or it may "
                    "stall the connections that a move brings: %s",
                    error.text);
    setup->warned_of_conntrack = true;
}

int host_setup_check_steering(const struct host_setup *setup, struct error *error)
{
    bool by_arp = setup->settings->interface == setup->settings->link;

    if (!setup->states[PART_LOCAL_TABLE].in_place ||
        (by_arp && !setup->states[PART_ARP_TABLE].in_place))
        return error_set(error, "this host does not allow the agent's nftables tables");
    if (by_arp && !setup->states[PART_ARP_ANNOUNCE].in_place)
        return error_set(error, "this host does not allow setting arp_announce to 2");
    return 0;
}

int host_setup_steer(struct host_setup *setup, const struct steering_plan *plan,
                     struct error *error)
{
    setup->steering.plan = plan;
    if (steering_tables_apply(&setup->steering, error) == 0)
        return 0;
    check_soon(setup);
    return -1;
}

void host_setup_forget_connections(struct host_setup *setup, uint32_t address)
{
    if (!setup->sweep)
        return;
    conntrack_sweep_spare(setup->sweep, address, false);
    conntrack_sweep_schedule(setup->sweep);
}

static void open_netfilter(struct host_setup *setup)
{
    const struct reach_settings *settings = setup->settings;
    struct error error;

    setup->tables = (struct host_tables){.socket = netlink_open(NETLINK_NETFILTER, 0, &error),
                                         .interface = settings->interface,
                                         .pool = settings->pool};
    setup->steering.host = &setup->tables;
    if (!setup->tables.socket) {
        warn_of_refusal(setup, PART_ARP_TABLE, &error);
        return;
    }
    listen_to(setup, &setup->nftables_changes, NETLINK_NETFILTER, GROUP(NFNLGRP_NFTABLES));
    setup->sweep = conntrack_sweep_new(
        &(struct conntrack_sweep_settings){settings->base, setup->route, setup->tables.socket,
                                           settings->link->index, settings->pool},
        &error);
}

static void remove_all(struct host_setup *setup)
{
    const struct interface *interface = setup->settings->interface;

    routing_rule_remove(setup->route, ROUTING_RULE_SOURCE, interface, setup->settings->pool);
    routing_rule_remove(setup->route, ROUTING_RULE_BLACKHOLE, interface, setup->settings->pool);
    arp_announce_restore(setup->route, interface);
    for (enum host_table table = 0; setup->tables.socket && table < HOST_TABLE_COUNT; table++)
        host_table_remove(&setup->tables, table);
    if (setup->tables.socket)
        steering_tables_remove(&setup->steering);
}

void host_setup_renew(struct host_setup *setup)
{
    remove_all(setup);
    /* What was refused while the interface was missing need not wait for its next try. */
    for (enum part part = 0; part < PART_COUNT; part++)
        setup->states[part].retry_ms = 0;
    host_setup_check(setup);
}

struct host_setup *host_setup_open(const struct reach_settings *settings, struct mnl_socket *route,
                                   struct error *error)
{
    struct host_setup *setup = calloc(1, sizeof *setup);

    if (!setup || !(setup->timer = evtimer_new(settings->base, on_timer, setup))) {
        free(setup);
        error_format(error, "out of memory");
        return NULL;
    }
    setup->settings = settings;
    setup->route = route;
    open_netfilter(setup);
    remove_all(setup);
    listen_to(setup, &setup->routing_changes, NETLINK_ROUTE,
              GROUP(RTNLGRP_IPV4_RULE) | GROUP(RTNLGRP_IPV4_NETCONF));
    host_setup_check(setup);
    host_setup_forget_connections(setup, INADDR_ANY);
    return setup;
}

void host_setup_close(struct host_setup *setup)
{
    if (!setup)
        return;
    stop_listening(&setup->routing_changes);
    stop_listening(&setup->nftables_changes);
    remove_all(setup);
    conntrack_sweep_free(setup->sweep);
    if (setup->tables.socket)
        mnl_socket_close(setup->tables.socket);
    event_free(setup->timer);
    free(setup);
}
