#include "cacheagent/reach/tunnel/client_routes.h"

#include "common/cluster_config.h"
#include "common/prefix.h"
#include "common/wire.h"

#define CHANGES_PER_TURN 256

struct client_route {
    uint32_t network;
    unsigned prefix_length;
    uint32_t host;
    uint64_t registration; /* 0 if its router has not registered it here */
    bool in_kernel;
    bool named; /* the credential of its host names this very address */
};

static struct client_route *all(const struct client_routes *routes)
{
    return (struct client_route *)routes->sorted.data;
}

static size_t count_of(const struct client_routes *routes)
{
    return buffer_length(&routes->sorted) / sizeof(struct client_route);
}

static uint64_t key_of(uint32_t network, unsigned prefix_length)
{
    return (uint64_t)network << 8 | prefix_length;
}

/* Where the prefix is, or belongs. */
static size_t position_of(const struct client_routes *routes, uint64_t key)
{
    size_t low = 0, high = count_of(routes);

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (key_of(all(routes)[middle].network, all(routes)[middle].prefix_length) < key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct client_route *find(const struct client_routes *routes, uint32_t network,
                                 unsigned prefix_length)
{
    size_t at = position_of(routes, key_of(network, prefix_length));
    struct client_route *route = at < count_of(routes) ? &all(routes)[at] : NULL;

    return route && route->network == network && route->prefix_length == prefix_length ? route
                                                                                       : NULL;
}

static struct kernel_route for_kernel(const struct client_routes *routes,
                                      const struct client_route *route)
{
    return (struct kernel_route){.table = TUNNEL_TABLE,
                                 .network = route->network,
                                 .prefix_length = route->prefix_length,
                                 .device = routes->device,
                                 .tunnel_to = route->host};
}

static int install(const struct client_routes *routes, struct client_route *route,
                   struct error *error)
{
    struct kernel_route wanted = for_kernel(routes, route);

    route->in_kernel = route_table_put(routes->socket, &wanted, error) == 0;
    return route->in_kernel ? 0 : -1;
}

static void uninstall(const struct client_routes *routes, const struct client_route *route)
{
    struct kernel_route unwanted = for_kernel(routes, route);

    route_table_remove(routes->socket, &unwanted, &(struct error){0});
}

/* Returns the position that is free now. */
static size_t remove_oldest(struct client_routes *routes)
{
    size_t oldest = 0;

    for (size_t i = 1; i < count_of(routes); i++)
        if (all(routes)[i].registration < all(routes)[oldest].registration)
            oldest = i;
    uninstall(routes, &all(routes)[oldest]);
    return oldest;
}

static struct client_route *insert(struct client_routes *routes, struct client_route route,
                                   struct error *error)
{
    size_t at = position_of(routes, key_of(route.network, route.prefix_length));
    size_t gap = count_of(routes);

    if (gap == CLIENT_ROUTES_MAX) {
        gap = remove_oldest(routes);
    } else if (buffer_reserve(&routes->sorted, sizeof route)) {
        buffer_commit(&routes->sorted, sizeof route);
    } else {
        error_format(error, "out of memory");
        return NULL;
    }
    if (gap < at) {
        at--;
        memmove(all(routes) + gap, all(routes) + gap + 1, (at - gap) * sizeof route);
    } else {
        memmove(all(routes) + at + 1, all(routes) + at, (gap - at) * sizeof route);
    }
    all(routes)[at] = route;
    return &all(routes)[at];
}

static bool is_own_address(const struct client_route *route)
{
    return route->prefix_length == 32 && route->network == route->host;
}

/* A route that came from an earlier agent or with a move is unknown to the registry, which would
 * never give it to another host. Inside a prefix that is registered here it would be the longest
 * match, and keep that prefix's replies from its host for ever. A host's own address is exempt. */
static bool must_yield(const struct client_route *route)
{
    return !route->registration && !is_own_address(route);
}

static bool is_in_registered_prefix(const struct client_routes *routes,
                                    const struct client_route *inner)
{
    for (unsigned length = 1; length < inner->prefix_length; length++) {
        const struct client_route *outer =
            find(routes, inner->network & UINT32_MAX << (32 - length), length);

        if (outer && outer->registration)
            return true;
    }
    return false;
}

static int refuse_address(const struct client_route *own, struct error *error)
{
    struct endpoint_text address = address_text(own->host);

    return error_set(
        error,
        "%s: another client host has had that address, and may still be running; if it "
        "is gone, add %s/32 to the credential's --prefixes",
        address.text, address.text);
}

/* What is not installed here is left to client_routes_check. Returns the first route that stays
 * with another host because it is that host's own address, or NULL. */
static const struct client_route *redirect_within(const struct client_routes *routes,
                                                  struct client_route *outer)
{
    uint32_t last = prefix_last((struct ip_prefix){outer->network, outer->prefix_length});
    const struct client_route *kept = NULL;
    int changes = 0;

    for (struct client_route *each = outer + 1;
         each < all(routes) + count_of(routes) && each->network <= last; each++) {
        if (each->host == outer->host)
            continue;
        if (!kept && is_own_address(each))
            kept = each;
        if (!must_yield(each))
            continue;
        each->host = outer->host;
        if (changes++ < CHANGES_PER_TURN)
            install(routes, each, &(struct error){0});
    }
    return kept;
}

int client_routes_put(struct client_routes *routes, uint32_t network, unsigned prefix_length,
                      uint32_t host, bool named, struct error *error)
{
    struct client_route fresh = {.network = network, .prefix_length = prefix_length};
    struct client_route *route = find(routes, network, prefix_length);

    if (route && is_own_address(route) && route->host != host && !named)
        return refuse_address(route, error);
    if (!route && !(route = insert(routes, fresh, error)))
        return -1;
    route->registration = ++routes->registrations;
    route->in_kernel &= route->host == host;
    route->named = named || (route->named && route->host == host);
    route->host = host;

    const struct client_route *kept = redirect_within(routes, route);

    if (!route->in_kernel && install(routes, route, error) < 0)
        return -1;
    return kept ? refuse_address(kept, error) : 0;
}

static int read_kernel(struct client_routes *routes, struct error *error)
{
    struct buffer list = {0};
    int result = route_table_list(routes->socket, TUNNEL_TABLE, &list, error);
    const struct kernel_route *found = (const void *)list.data;

    for (size_t i = 0; result == 0 && i < count_of(routes); i++)
        all(routes)[i].in_kernel = false;
    for (size_t i = 0; result == 0 && i < buffer_length(&list) / sizeof *found; i++) {
        struct client_route adopted = {.network = found[i].network,
                                       .prefix_length = found[i].prefix_length,
                                       .host = found[i].tunnel_to,
                                       .in_kernel = true};
        struct client_route *route = find(routes, adopted.network, adopted.prefix_length);

        if (route)
            route->in_kernel = route->host == adopted.host;
        else if (adopted.host && !insert(routes, adopted, error))
            result = -1;
    }
    buffer_free(&list);
    return result;
}

int client_routes_check(struct client_routes *routes, struct error *error)
{
    int changes = 0;

    if (read_kernel(routes, error) < 0)
        return -1;
    for (size_t i = 0; i < count_of(routes) && changes < CHANGES_PER_TURN; i++) {
        if (all(routes)[i].in_kernel)
            continue;
        if (install(routes, &all(routes)[i], error) < 0)
            return -1;
        changes++;
    }
    return changes;
}

uint32_t client_routes_host_of(const struct client_routes *routes, uint32_t client)
{
    for (unsigned length = 32; length; length--) {
        const struct client_route *route =
            find(routes, client & UINT32_MAX << (32 - length), length);

        if (route)
            return route->host;
    }
    return 0;
}

void client_routes_list(const struct client_routes *routes, uint32_t host, struct buffer *out)
{
    for (size_t i = 0; i < count_of(routes); i++) {
        const struct client_route *route = &all(routes)[i];

        if (route->host == host)
            client_list_append(
                out, (struct client_prefix){{route->network, route->prefix_length}, host});
    }
}

void client_routes_save(const struct client_routes *routes, struct buffer *out)
{
    for (size_t i = 0; i < count_of(routes); i++) {
        wire_put(out, all(routes)[i].network, 4);
        wire_put(out, all(routes)[i].prefix_length, 1);
        wire_put(out, all(routes)[i].host, 4);
    }
}

/* What this node has stays: a router that lives registers with every node, so it is no older. But
 * while this node did not know a host, it may have let another register that host's address. */
static bool is_news(const struct client_routes *routes, const struct client_route *loaded)
{
    const struct client_route *known = find(routes, loaded->network, loaded->prefix_length);

    if (known)
        return is_own_address(loaded) && !is_own_address(known) && known->registration &&
               !known->named;
    return !must_yield(loaded) || !is_in_registered_prefix(routes, loaded);
}

int client_routes_load(struct client_routes *routes, struct span saved, struct error *error)
{
    struct wire_reader reader = {.rest = saved};

    for (int changes = 0; reader.rest.length && count_of(routes) < CLIENT_ROUTES_MAX;) {
        struct client_route loaded = {.network = (uint32_t)wire_get(&reader, 4)}, *route;

        loaded.prefix_length = (unsigned)wire_get(&reader, 1);
        loaded.host = (uint32_t)wire_get(&reader, 4);
        if (reader.failed || !loaded.host || loaded.prefix_length - 1 >= 32 ||
            (uint32_t)((uint64_t)loaded.network << loaded.prefix_length))
            return error_set(error, "a route to a client host is malformed");
        if (!is_news(routes, &loaded))
            continue;
        if (changes++ == CHANGES_PER_TURN)
            return 0;
        if ((route = find(routes, loaded.network, loaded.prefix_length)))
            *route = loaded;
        else
            route = insert(routes, loaded, error);
        if (!route || install(routes, route, error) < 0)
            return -1;
    }
    return 1;
}

void client_routes_clear(struct client_routes *routes)
{
    for (size_t i = 0; i < count_of(routes); i++)
        uninstall(routes, &all(routes)[i]);
    client_routes_free(routes);
}

void client_routes_free(struct client_routes *routes)
{
    buffer_free(&routes->sorted);
}
