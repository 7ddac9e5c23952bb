#include "cacheagent/reach/base/base.h"

#include <assert.h>
#include <stdlib.h>

#include "cacheagent/reach/host_setup.h"
#include "cacheagent/reach/interface_watch.h"
#include "common/clock.h"
#include "common/log.h"

static struct reach_base *own(const struct reach *reach)
{
    return (struct reach_base *)reach;
}

struct base_address *reach_base_find(const struct reach_base *base, uint32_t address)
{
    int64_t index = nal_pool_block_set(base->settings.pool, address);

    return index < 0 ? NULL : &base->addresses[index];
}

/* For an address that must be the pool's. */
static struct base_address *entry_of(const struct reach *reach, uint32_t address)
{
    struct base_address *entry = reach_base_find(own(reach), address);

    assert(entry);
    return entry;
}

static void on_alias_added(struct alias_entry *alias, void *data)
{
    struct reach_base *base = data;

    if (base->hooks->added)
        base->hooks->added(base, (struct base_address *)alias);
}

static void on_alias_removed(struct alias_entry *alias, void *data)
{
    struct reach_base *base = data;

    if (base->hooks->removed)
        base->hooks->removed(base, (struct base_address *)alias);
}

static void on_alias_rerouted(struct alias_entry *alias, void *data)
{
    struct reach_base *base = data;

    log_warning("the local route of %s was removed, and is put back",
                address_text(alias->address).text);
    base->settings.handlers->restored(base->settings.data);
}

static void on_address_removed(uint32_t address, void *data)
{
    struct reach_base *base = data;
    struct base_address *entry = reach_base_find(base, address);

    if (!entry || !entry->alias.since_ms)
        return;
    if (clock_now_ms() < base->lease_until_ms) {
        log_warning("the alias %s was removed from %s; adding it again", address_text(address).text,
                    base->settings.interface->name);
        base->settings.handlers->repaired(base->settings.data);
    }
    alias_renewal_repair(base->renewal, &entry->alias);
}

static void on_unsettled(void *base)
{
    alias_renewal_repair_all(own(base)->renewal);
}

static void on_deleted(void *data)
{
    struct reach_base *base = data;
    struct error cause;

    if (base->hooks->deleted) {
        base->hooks->deleted(base);
        return;
    }
    error_format(&cause, "the interface %s is gone", base->settings.interface->name);
    base->settings.handlers->failed(cause.text, base->settings.data);
}

static void on_mtu_changed(void *data)
{
    const struct reach_settings *settings = &own(data)->settings;

    settings->handlers->mtu_changed(settings->data);
}

static bool is_here(uint32_t address, void *base)
{
    const struct base_address *entry = reach_base_find(base, address);

    return entry && entry->alias.added;
}

static void on_misdirected(struct mac sender, uint32_t address, struct station owner, void *data)
{
    struct reach_base *base = data;

    if (base->hooks->misdirected)
        base->hooks->misdirected(base, sender, address, owner);
}

static void on_asked(struct span request, void *data)
{
    struct reach_base *base = data;

    if (base->hooks->asked)
        base->hooks->asked(base, request);
}

static bool on_sort(struct tap_frame *frame, struct tap_arrival arrival, bool tapped, void *base)
{
    return steering_sort(own(base)->steering, frame, arrival, tapped);
}

/* A plain frame can reach only a node of the same segment, so only ARP's locators have a MAC. */
struct locator reach_base_locator(const struct reach *reach)
{
    const struct reach_settings *settings = &own(reach)->settings;
    struct station station = {.carrier = settings->carrier.own_endpoint(settings->carrier.data)};

    if (own(reach)->hooks->asked)
        station.mac = settings->interface->mac;
    return station_locator(station);
}

void reach_base_set_lease(struct reach *reach, int64_t until_ms, int64_t lease_ms)
{
    own(reach)->lease_until_ms = until_ms;
    host_setup_set_lease(own(reach)->host, until_ms,
                         alias_renewal_lifetime_ms(lease_ms, own(reach)->settings.pool->count));
    alias_renewal_set_lease(own(reach)->renewal, until_ms, lease_ms);
}

void reach_base_claim(struct reach *reach, uint32_t address, uint64_t epoch, enum reach_claim why)
{
    struct base_address *entry = entry_of(reach, address);

    entry->alias.address = address;
    entry->epoch = epoch;
    entry->arriving = why == CLAIM_TAKEN_OVER;
    if (why == CLAIM_ASSIGNED)
        alias_renewal_add_soon(own(reach)->renewal, &entry->alias);
    else
        alias_renewal_add(own(reach)->renewal, &entry->alias);
    entry->arriving = false;
}

int reach_base_withdraw(struct reach *reach, uint32_t address, struct error *error)
{
    host_setup_forget_connections(own(reach)->host, address);
    return alias_renewal_remove(own(reach)->renewal, &entry_of(reach, address)->alias, error);
}

void reach_base_admit(struct reach *reach, struct endpoint at, const struct endpoint *clients,
                      size_t count)
{
    host_setup_admit(own(reach)->host, at, clients, count);
}

void reach_base_prepare_move(struct reach *reach, struct locator target)
{
    const struct reach_carrier *carrier = &own(reach)->settings.carrier;
    struct station station = station_of(target);

    /* The host may have begun to route a moment ago. */
    host_setup_check(own(reach)->host);
    if (station.carrier.port)
        carrier->prepare(station.carrier, carrier->data);
}

int reach_base_hold_openings(struct reach *reach, uint32_t address, struct error *error)
{
    entry_of(reach, address)->leaving = true;
    return relay_hold_openings(own(reach)->relay, address, error);
}

void reach_base_hold_all(struct reach *reach, uint32_t address)
{
    relay_hold_all(own(reach)->relay, address);
}

void reach_base_forward(struct reach *reach, uint32_t address, struct locator owner)
{
    relay_forward(own(reach)->relay, address, station_of(owner));
}

void reach_base_take_back(struct reach *reach, uint32_t address)
{
    entry_of(reach, address)->leaving = false;
    relay_take_back(own(reach)->relay, address);
}

void reach_base_receive(struct reach *reach, struct span packet)
{
    relay_receive(own(reach)->relay, packet);
}

void reach_base_forget(struct reach *reach, uint32_t address)
{
    entry_of(reach, address)->leaving = false;
    relay_forget(own(reach)->relay, address);
}

int reach_base_check_steering(struct reach *reach, struct error *error)
{
    if (!own(reach)->steering)
        return error_set(error, "this host cannot hold packets: %s", reach->cannot_hold.text);
    return host_setup_check_steering(own(reach)->host, error);
}

uint32_t reach_base_own_host(struct reach *reach)
{
    return host_setup_own_address(own(reach)->host);
}

int reach_base_share(struct reach *reach, uint32_t address, const struct locator *owner,
                     struct error *error)
{
    return steering_share(own(reach)->steering, address, owner, error);
}

void reach_base_unshare(struct reach *reach, uint32_t address)
{
    steering_unshare(own(reach)->steering, address);
}

int reach_base_direct(struct reach *reach, uint32_t address, struct client_list clients,
                      enum steer_mode mode, struct locator to, struct error *error)
{
    return steering_direct(own(reach)->steering, address, clients, mode, station_of(to), error);
}

uint32_t reach_base_find_unheeding(struct reach *reach, uint32_t address)
{
    return steering_find_unheeding(own(reach)->steering, address);
}

void reach_base_init(struct reach_base *base, const struct reach_ops *ops,
                     const struct reach_settings *settings, const struct base_hooks *hooks)
{
    *base = (struct reach_base){.reach.ops = ops, .settings = *settings, .hooks = hooks};
}

int reach_base_open(struct reach_base *base, struct interface *interface, struct error *error)
{
    static const struct alias_handlers alias_handlers = {on_alias_added, on_alias_removed,
                                                         on_alias_rerouted};
    static const struct interface_handlers interface_handlers = {on_address_removed, on_unsettled,
                                                                 on_deleted, on_mtu_changed};
    static const struct relay_handlers relay_handlers = {is_here, on_misdirected, on_asked,
                                                         on_sort};
    struct reach_settings *settings = &base->settings;

    base->reach.interface = settings->interface = interface;
    if (!(base->addresses = calloc(settings->pool->count, sizeof *base->addresses)))
        return error_set(error, "out of memory");
    if (!(base->route = netlink_open(NETLINK_ROUTE, 0, error)) ||
        alias_check_pool(base->route, interface, settings->pool, true, error) < 0 ||
        !(base->host = host_setup_open(settings, base->route, error)) ||
        !(base->renewal = alias_renewal_new(settings->base, base->route, interface, &alias_handlers,
                                            base, error)) ||
        !(base->watch =
              interface_watch_new(settings->base, interface, mnl_socket_get_portid(base->route),
                                  &interface_handlers, base, error)))
        return -1;
    if (!(base->relay =
              relay_open(settings, base->reach.ops->forward_idle_ms, &relay_handlers, base, error)))
        base->reach.cannot_hold = *error;
    else if (base->reach.ops->steering &&
             !(base->steering =
                   steering_new(base->relay, base->host, interface, on_misdirected, base)))
        return error_set(error, "out of memory");
    return 0;
}

int reach_base_follow_interface(struct reach_base *base, struct error *error)
{
    host_setup_renew(base->host);
    alias_renewal_repair_all(base->renewal);
    return relay_follow_interface(base->relay, error);
}

void reach_base_close(struct reach_base *base)
{
    host_setup_close(base->host);
    relay_close(base->relay);
    steering_free(base->steering);
    interface_watch_free(base->watch);
    alias_renewal_free(base->renewal);
    if (base->route)
        mnl_socket_close(base->route);
    free(base->addresses);
}
