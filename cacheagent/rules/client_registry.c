#include "cacheagent/rules/client_registry.h"

#include <assert.h>
#include <stdlib.h>

#include "common/endpoint.h"

#define CONNECTED INT64_MAX
#define ENTRIES_AT_FIRST 64

static bool is_own_address(const struct registry_entry *entry)
{
    return prefix_equal(entry->prefix, prefix_of_address(entry->host));
}

static bool meets_pool(const struct nal_pool *pool, struct ip_prefix prefix)
{
    return prefix_meets(prefix, nal_pool_address(pool, 0), nal_pool_address(pool, pool->count - 1));
}

int client_registry_admit(const struct client_registry *registry,
                          const struct registry_request *request, struct error *error)
{
    struct endpoint_text peer = address_text(request->peer);

    if (request->hello.host != request->peer)
        return error_set(error,
                         "the router's address is %s, but it is seen as %s; the tunnel cannot "
                         "pass through NAT, so run nal-router on the host's own network",
                         address_text(request->hello.host).text, peer.text);
    if (meets_pool(&registry->pool, prefix_of_address(request->peer)))
        return error_set(error, "%s is one of the pool's addresses; set address in [router]",
                         peer.text);
    if (!prefix_list_covers(&request->scope.hosts, prefix_of_address(request->peer)))
        return error_set(error, "the credential is for hosts in %s, and not for %s",
                         prefix_list_text(&request->scope.hosts).text, peer.text);
    return 0;
}

static struct registry_entry *find(const struct client_registry *registry, struct ip_prefix prefix)
{
    for (size_t i = 0; i < registry->count; i++)
        if (prefix_equal(registry->entries[i].prefix, prefix))
            return &registry->entries[i];
    return NULL;
}

static struct registry_entry *make_room(struct client_registry *registry, int64_t now_ms)
{
    if (registry->count == registry->capacity && registry->capacity < REGISTRY_ENTRIES_MAX) {
        size_t capacity = registry->capacity ? 2 * registry->capacity : ENTRIES_AT_FIRST;
        struct registry_entry *entries = reallocarray(registry->entries, capacity, sizeof *entries);

        if (!entries)
            return NULL;
        registry->entries = entries;
        registry->capacity = capacity;
    }
    if (registry->count < registry->capacity)
        return &registry->entries[registry->count++];

    struct registry_entry *oldest = registry->entries;

    for (size_t i = 1; i < registry->count; i++)
        if (registry->entries[i].held_until_ms < oldest->held_until_ms)
            oldest = &registry->entries[i];
    return oldest->held_until_ms <= now_ms ? oldest : NULL;
}

static int hold(struct client_registry *registry, struct ip_prefix prefix, int64_t now_ms,
                struct registry_grant *grant, struct error *error)
{
    struct registry_entry *entry = find(registry, prefix);

    if (!entry && !(entry = make_room(registry, now_ms)))
        return error_set(error, "the node has no room for it; the limit is %d hosts and prefixes",
                         REGISTRY_ENTRIES_MAX);
    *entry = (struct registry_entry){prefix, grant->host, CONNECTED};
    assert(grant->count < REGISTRY_GRANT_MAX);
    grant->prefixes[grant->count++] = prefix;
    return 0;
}

static int check_other_hosts(const struct client_registry *registry, uint32_t host,
                             struct ip_prefix prefix, int64_t now_ms, struct error *error)
{
    const struct registry_entry *same = find(registry, prefix);

    /* Else a router in one of the host's own containers would cost the host its prefix. */
    if (same && same->host == host && same->held_until_ms > now_ms)
        return 0;
    for (size_t i = 0; i < registry->count; i++) {
        const struct registry_entry *entry = &registry->entries[i];

        if (entry->host == host || entry->held_until_ms <= now_ms ||
            !prefix_meets(prefix, entry->prefix.network, prefix_last(entry->prefix)))
            continue;
        return error_set(
            error, "it overlaps %s, which the host %s has registered%s",
            prefix_text(entry->prefix).text, address_text(entry->host).text,
            entry->held_until_ms == CONNECTED ? "" : ", and keeps until prefix_hold is over");
    }
    return 0;
}

static int check_prefix(const struct client_registry *registry,
                        const struct registry_request *request, const struct feed_view *view,
                        struct ip_prefix prefix, int64_t now_ms, struct error *error)
{
    if (!prefix_list_covers(&request->scope.prefixes, prefix))
        return error_set(error, "the credential does not allow it; make one with `nalctl "
                                "credential --prefixes`");
    if (meets_pool(&registry->pool, prefix))
        return error_set(error, "it overlaps the pool");
    if (!view->count)
        return error_set(error, "the node does not know the cluster's members yet");
    for (size_t i = 0; i < view->count; i++)
        if (prefix_meets(prefix, view->members[i], view->members[i]))
            return error_set(error, "it covers the node %s", address_text(view->members[i]).text);
    return check_other_hosts(registry, request->peer, prefix, now_ms, error);
}

static void release_unwanted(struct client_registry *registry,
                             const struct registry_request *request, int64_t now_ms)
{
    const struct prefix_list *wanted = &request->hello.prefixes;

    for (size_t i = 0; i < registry->count; i++) {
        struct registry_entry *entry = &registry->entries[i];
        bool kept = entry->host != request->peer || is_own_address(entry);

        for (size_t k = 0; !kept && k < wanted->count; k++)
            kept = prefix_equal(entry->prefix, wanted->items[k]);
        if (!kept && entry->held_until_ms > now_ms)
            entry->held_until_ms = now_ms;
    }
}

/* A free prefix keeps its route. Inside a wider one that another host now has, that route would be
 * the longest match, and go on sending the new host's replies to the old. */
static int redirect_free(struct client_registry *registry, const struct prefix_list *granted,
                         int64_t now_ms, struct registry_grant *grant, struct error *error)
{
    for (size_t i = 0; i < registry->count; i++) {
        struct registry_entry *entry = &registry->entries[i];

        if (entry->host == grant->host || entry->held_until_ms > now_ms || is_own_address(entry) ||
            !prefix_list_covers(granted, entry->prefix))
            continue;
        if (grant->count == REGISTRY_GRANT_MAX)
            return error_set(error, "routes of earlier hosts are still being replaced");
        entry->host = grant->host;
        grant->prefixes[grant->count++] = entry->prefix;
    }
    return 0;
}

static void list_named(const struct client_registry *registry, const struct prefix_list *allowed,
                       const struct prefix_list *granted, int64_t now_ms,
                       struct registry_grant *grant)
{
    for (const struct ip_prefix *each = allowed->items; each < allowed->items + allowed->count;
         each++) {
        if (each->length != 32 || !prefix_list_covers(granted, *each))
            continue;

        const struct registry_entry *entry = find(registry, *each);

        if (!entry || entry->host == grant->host || entry->held_until_ms <= now_ms)
            grant->named.items[grant->named.count++] = *each;
    }
}

int client_registry_grant(struct client_registry *registry, const struct registry_request *request,
                          const struct feed_view *view, int64_t now_ms,
                          struct registry_grant *grant, struct error *error)
{
    const struct prefix_list *wanted = &request->hello.prefixes;
    struct prefix_list granted = {0};
    struct error cause;
    int result = 0;

    *grant = (struct registry_grant){.host = request->peer};
    release_unwanted(registry, request, now_ms);
    if (hold(registry, prefix_of_address(request->peer), now_ms, grant, error) < 0)
        return error_wrap(error, "%s", address_text(request->peer).text);
    for (const struct ip_prefix *each = wanted->items; each < wanted->items + wanted->count;
         each++) {
        if (check_prefix(registry, request, view, *each, now_ms, &cause) == 0 &&
            hold(registry, *each, now_ms, grant, &cause) == 0)
            granted.items[granted.count++] = *each;
        else if (result == 0)
            result = error_set(error, "%s: %s", prefix_text(*each).text, cause.text);
    }
    list_named(registry, &request->scope.prefixes, &granted, now_ms, grant);
    return redirect_free(registry, &granted, now_ms, grant, result == 0 ? error : &cause) < 0
               ? -1
               : result;
}

void client_registry_leave(struct client_registry *registry, uint32_t host, int64_t now_ms)
{
    for (size_t i = 0; i < registry->count; i++)
        if (registry->entries[i].host == host && registry->entries[i].held_until_ms == CONNECTED)
            registry->entries[i].held_until_ms = now_ms + registry->hold_ms;
}

void client_registry_free(struct client_registry *registry)
{
    free(registry->entries);
    registry->entries = NULL;
    registry->count = registry->capacity = 0;
}
