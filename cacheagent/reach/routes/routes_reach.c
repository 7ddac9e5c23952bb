#include "cacheagent/reach/routes/routes_reach.h"

#include <stdlib.h>

#include "cacheagent/reach/base/base.h"
#include "cacheagent/reach/routes/advertiser.h"
#include "cacheagent/reach/routes/bgp_watch.h"
#include "common/clock.h"

/* A former owner goes on announcing an address, and forwarding its packets, for so long. Without
 * that, a router that hears the withdrawal before the new route would have no route at all. */
#define FORMER_OWNER_MS 30000
/* No router sends here once the announcement has ended and its withdrawal has spread. */
#define FORWARD_IDLE_MS (2L * FORMER_OWNER_MS)
/* An agent that is told to stop stays for so long after its last move. */
#define LINGER_MS 5000

struct routes_reach {
    struct reach_base base;
    struct advertiser *advertiser;
    struct bgp_watch bgp;
};

static struct advertiser *advertiser_of(const void *reach)
{
    return ((const struct routes_reach *)reach)->advertiser;
}

static void on_added(struct reach_base *base, const struct base_address *entry)
{
    advertiser_start(advertiser_of(base), entry->alias.address, entry->epoch);
}

/* During a cut the address is on no node, and its packets must still come here to be held. */
static void on_removed(struct reach_base *base, const struct base_address *entry)
{
    if (!entry->leaving)
        advertiser_stop(advertiser_of(base), entry->alias.address, 0);
}

static void set_lease(struct reach *reach, int64_t until_ms, int64_t lease_ms)
{
    advertiser_set_lease(advertiser_of(reach), until_ms);
    reach_base_set_lease(reach, until_ms, lease_ms);
}

static void forward(struct reach *reach, uint32_t address, struct locator owner)
{
    reach_base_forward(reach, address, owner);
    advertiser_stop(advertiser_of(reach), address, FORMER_OWNER_MS);
}

static void forget(struct reach *reach, uint32_t address)
{
    reach_base_forget(reach, address);
    if (!reach_base_find((struct reach_base *)reach, address)->alias.added)
        advertiser_stop(advertiser_of(reach), address, 0);
}

static int check(struct reach *reach, struct error *error)
{
    struct bgp_watch *bgp = &((struct routes_reach *)reach)->bgp;

    return bgp->diag ? bgp_watch_check(bgp, clock_now_ms(), error) : 0;
}

static void close_reach(struct reach *reach)
{
    struct mnl_socket *diag = ((struct routes_reach *)reach)->bgp.diag;

    if (diag)
        mnl_socket_close(diag);
    advertiser_close(advertiser_of(reach));
    reach_base_close((struct reach_base *)reach);
    free(reach);
}

static const struct reach_ops ops = {
    REACH_BASE_OPS,       .linger_ms = LINGER_MS, .forward_idle_ms = FORWARD_IDLE_MS,
    .close = close_reach, .check = check,         .set_lease = set_lease,
    .forward = forward,   .forget = forget,
};

struct reach *routes_reach_open(const struct reach_settings *settings, struct error *error)
{
    static const struct base_hooks hooks = {.added = on_added, .removed = on_removed};
    struct routes_reach *reach = calloc(1, sizeof *reach);

    error_format(error, "out of memory");
    if (!reach)
        return NULL;
    reach_base_init(&reach->base, &ops, settings, &hooks);
    reach->bgp.diag = netlink_open(NETLINK_SOCK_DIAG, 0, &(struct error){0});
    if (reach_base_open(&reach->base, settings->interface, error) == 0 &&
        (reach->advertiser = advertiser_open(&reach->base.settings, reach->base.route, error)))
        return &reach->base.reach;
    close_reach(&reach->base.reach);
    return NULL;
}
