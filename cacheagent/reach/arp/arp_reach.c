#include "cacheagent/reach/arp/arp_reach.h"

#include <stdio.h>
#include <stdlib.h>

#include "cacheagent/net/neighbour.h"
#include "cacheagent/reach/arp/announcer.h"
#include "cacheagent/reach/arp/arp_hosts.h"
#include "common/clock.h"
#include "common/log.h"

/* The last owner's announcements may still be on their way for so long. */
#define CLAIM_GRACE_MS 1000
#define DEFEND_EVERY_MS 1000
/* By then an address that has left was announced four times. */
#define LINGER_MS 1200

struct arp_address {
    struct announcement announcement;
    /* Other hosts' claims to it. */
    bool challenged;     /* it is to be defended once the lease is confirmed */
    struct mac claimant; /* the last one heard */
    struct mac rival;    /* the last one that was contested */
    int64_t defend_ms;   /* until when the claimant is ignored */
};

struct arp_reach {
    struct reach_base base;
    struct arp *arp;
    struct announcer *announcer;
    struct arp_address *addresses; /* as the base's */
};

static struct arp_reach *own(const void *reach)
{
    return (struct arp_reach *)reach;
}

static struct arp_address *beside(const struct arp_reach *reach, const struct base_address *entry)
{
    return &reach->addresses[entry - reach->base.addresses];
}

static void on_added(struct reach_base *base, const struct base_address *entry)
{
    struct announcement *announcement = &beside(own(base), entry)->announcement;
    const struct station *owner = steering_owner(base->steering, entry->alias.address);

    if (owner) {
        arp_set_helped(own(base)->arp, entry->alias.address, owner->mac);
        return;
    }
    announcement->address = entry->alias.address;
    arp_set_ours(own(base)->arp, entry->alias.address, true);
    announcer_start(own(base)->announcer, announcement,
                    entry->arriving ? ANNOUNCE_SOON : ANNOUNCE_NOW);
}

static void on_removed(struct reach_base *base, const struct base_address *entry)
{
    struct arp_address *address = beside(own(base), entry);

    arp_set_ours(own(base)->arp, entry->alias.address, false);
    arp_set_helped(own(base)->arp, entry->alias.address, (struct mac){0});
    announcer_stop(own(base)->announcer, &address->announcement);
    *address = (struct arp_address){0};
}

static void on_misdirected(struct reach_base *base, struct mac sender, uint32_t address,
                           struct station owner)
{
    arp_redirect(own(base)->arp, sender, address, owner.mac);
}

static void on_asked(struct reach_base *base, struct span request)
{
    /* An agent that was frozen must not draw hosts with the requests that have waited for it. */
    if (clock_now_ms() < base->lease_until_ms)
        arp_answer(own(base)->arp, request);
}

static void on_dismissed(uint32_t address, void *data)
{
    const struct reach_settings *settings = &own(data)->base.settings;

    settings->handlers->dismissed(address, settings->data);
}

static void on_announced(uint32_t address, void *data)
{
    steering_redirect_all(own(data)->base.steering, address);
}

/* The claim may be a new owner's, made while this machine was paused. So it is not contested before
 * the lease is confirmed. */
static void on_claim(uint32_t address, struct station claimant, bool broadcast, void *data)
{
    struct reach_base *base = data;
    const struct base_address *entry = reach_base_find(base, address);
    struct mac mac = claimant.mac;
    int64_t now_ms = clock_now_ms();
    struct error sign;

    if (steering_owner(base->steering, address))
        return; /* Defending the address is its owner's matter. */
    if (!entry || !entry->alias.added) {
        /* A unicast one may be a former owner's redirect, and out of date. */
        if (broadcast)
            relay_follow(base->relay, address, claimant);
        return;
    }

    struct arp_address *claims = beside(own(base), entry);

    if (now_ms < claims->defend_ms && memcmp(&claims->claimant, &mac, sizeof mac) == 0)
        return;
    claims->claimant = mac;
    claims->defend_ms = now_ms + DEFEND_EVERY_MS;
    claims->challenged |= now_ms >= entry->alias.since_ms + CLAIM_GRACE_MS;
    error_format(&sign, "the host with MAC address %s claims %s", mac_text(mac).text,
                 address_text(address).text);
    base->settings.handlers->challenged(sign.text, base->settings.data);
}

static void contest(struct arp_reach *reach, struct arp_address *claims)
{
    uint32_t address = claims->announcement.address;
    struct locator_text rival;

    snprintf(rival.text, sizeof rival.text, "%s", mac_text(claims->claimant).text);
    if (memcmp(&claims->rival, &claims->claimant, sizeof claims->rival) != 0)
        log_warning("the host with MAC address %s claims %s, which is this node's; take the "
                    "address off that host",
                    rival.text, address_text(address).text);
    claims->challenged = false;
    claims->rival = claims->claimant;
    arp_announce(reach->arp, address);
    reach->base.settings.handlers->contested(address, rival, reach->base.settings.data);
}

static void defend(struct reach *opaque)
{
    struct arp_reach *reach = own(opaque);

    for (uint32_t i = 0; i < reach->base.settings.pool->count; i++)
        if (reach->addresses[i].challenged)
            contest(reach, &reach->addresses[i]);
}

static void forward(struct reach *reach, uint32_t address, struct locator owner)
{
    reach_base_forward(reach, address, owner);
    /* This host's own clients asked for the address during the cut, when nobody had it. */
    neighbour_update(own(reach)->base.route, reach->interface, address, station_of(owner).mac);
}

static void dismiss(struct reach *opaque, uint32_t address, struct locator helper)
{
    struct arp_reach *reach = own(opaque);
    const struct base_address *entry = reach_base_find(&reach->base, address);

    if (!entry->alias.added)
        return;
    arp_dismiss(reach->arp, address, station_of(helper).mac);
    announcer_start(reach->announcer, &beside(reach, entry)->announcement, ANNOUNCE_NOW);
}

static void close_reach(struct reach *opaque)
{
    struct arp_reach *reach = own(opaque);

    reach_base_close(&reach->base);
    announcer_free(reach->announcer);
    arp_close(reach->arp);
    free(reach->addresses);
    free(reach);
}

static const struct reach_steering_ops steering_ops = {
    REACH_BASE_STEERING_OPS,
    .group = arp_hosts_group,
    .prefixes = arp_hosts_prefixes,
    .dismiss = dismiss,
};

static const struct reach_ops ops = {
    REACH_BASE_OPS,       .steering = &steering_ops,         .linger_ms = LINGER_MS,
    .close = close_reach, .set_lease = reach_base_set_lease, .defend = defend,
    .forward = forward,   .forget = reach_base_forget,
};

struct reach *arp_reach_open(const struct reach_settings *settings, struct error *error)
{
    static const struct base_hooks hooks = {
        .added = on_added, .removed = on_removed, .misdirected = on_misdirected, .asked = on_asked};
    static const struct arp_handlers handlers = {on_claim, on_dismissed, on_announced};
    struct arp_reach *reach = calloc(1, sizeof *reach);

    error_format(error, "out of memory");
    if (!reach)
        return NULL;
    reach_base_init(&reach->base, &ops, settings, &hooks);
    if (!(reach->addresses = calloc(settings->pool->count, sizeof *reach->addresses)) ||
        reach_base_open(&reach->base, settings->interface, error) < 0 ||
        !(reach->arp = arp_open(settings->base, settings->interface, &reach->base.settings.carrier,
                                settings->pool, &handlers, reach, error)) ||
        !(reach->announcer = announcer_new(settings, reach->arp, error))) {
        close_reach(&reach->base.reach);
        return NULL;
    }
    settings->permit->is_challenged = arp_has_unread_claim;
    settings->permit->data = reach->arp;
    return &reach->base.reach;
}
