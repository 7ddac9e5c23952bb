/*
 * Which client host gets the replies for which addresses. A host always gets those for its own
 * address, since it has proved that address by connecting from it. A prefix behind it goes to the
 * first host that asks, and stays that host's until its router has been away for the hold time.
 *
 * Pure: time is passed in, and the caller makes the routes. It belongs to one thread.
 */
#ifndef NAL_RULES_CLIENT_REGISTRY_H
#define NAL_RULES_CLIENT_REGISTRY_H

#include "common/feed_protocol.h"

/* Past this, the entry that has been free for longest is forgotten. */
#define REGISTRY_ENTRIES_MAX 32768
#define REGISTRY_GRANT_MAX 64

struct registry_entry {
    struct ip_prefix prefix;
    uint32_t host;
    int64_t held_until_ms; /* INT64_MAX while the host's router is connected */
};

/* All zero but the settings is an empty one. */
struct client_registry {
    struct nal_pool pool;
    int64_t hold_ms;
    struct registry_entry *entries;
    size_t count, capacity;
};

struct registry_request {
    uint32_t peer; /* the connection's other end */
    struct credential_scope scope;
    struct feed_hello hello;
};

/* The routes to make. */
struct registry_grant {
    uint32_t host;
    struct ip_prefix prefixes[REGISTRY_GRANT_MAX];
    size_t count;
    /* The addresses within those that the credential names one by one, and no other host holds.
     * They go to the host even if they were another host's own. */
    struct prefix_list named;
};

/* Whether the host may register at all. */
int client_registry_admit(const struct client_registry *registry,
                          const struct registry_request *request, struct error *error);
/* For a host that was admitted. Grants what it can, and fails with the first refusal, if there is
 * one. Prefixes that the host no longer asks for become free. Safe to repeat. */
int client_registry_grant(struct client_registry *registry, const struct registry_request *request,
                          const struct feed_view *view, int64_t now_ms,
                          struct registry_grant *grant, struct error *error);
/* The host's last router has gone. */
void client_registry_leave(struct client_registry *registry, uint32_t host, int64_t now_ms);
void client_registry_free(struct client_registry *registry);

#endif
