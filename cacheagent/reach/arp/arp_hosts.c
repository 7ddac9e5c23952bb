#include "cacheagent/reach/arp/arp_hosts.h"

#include <sys/param.h>

#include "cacheagent/net/neighbour.h"
#include "cacheagent/net/route.h"

struct segment {
    const struct reach_base *base;
    struct buffer list;
    const struct neighbour *neighbours;
    size_t count;
};

static struct segment read_segment(const struct reach *reach)
{
    struct segment segment = {.base = (const struct reach_base *)reach};

    neighbour_list(segment.base->route, reach->interface, &segment.list);
    segment.neighbours = (const void *)segment.list.data;
    segment.count = buffer_length(&segment.list) / sizeof *segment.neighbours;
    return segment;
}

static const struct neighbour *find(const struct segment *segment, uint32_t address)
{
    for (size_t i = 0; i < segment->count; i++)
        if (segment->neighbours[i].address == address)
            return &segment->neighbours[i];
    return NULL;
}

/* Another node's aliases are not its addresses as a client. */
static bool is_sibling(const struct segment *segment, const struct neighbour *known,
                       size_t position)
{
    const struct neighbour *other = &segment->neighbours[position];

    return mac_equal(other->mac, known->mac) && !reach_base_find(segment->base, other->address);
}

static struct client_group group_of(const struct segment *segment, uint32_t client)
{
    const struct neighbour *known = find(segment, client);
    struct client_group group = {.client = client, .host = client};

    for (size_t i = 0; known && i < segment->count; i++)
        if (is_sibling(segment, known, i))
            group.host = MIN(group.host, segment->neighbours[i].address);
    if (known)
        return group;

    struct route route = route_get(segment->base->route, client, 0);

    if (route.gateway)
        return (struct client_group){client, route.gateway, HOST_IS_GATEWAY | HOST_IS_FIXED};
    if (route.local || route.interface_index != segment->base->reach.interface->index)
        group.flags = HOST_IS_FIXED;
    return group;
}

void arp_hosts_group(struct reach *reach, struct client_group *clients, size_t count)
{
    struct segment segment = read_segment(reach);

    for (size_t i = 0; i < count; i++)
        clients[i] = group_of(&segment, clients[i].client);
    buffer_free(&segment.list);
}

void arp_hosts_prefixes(struct reach *reach, const uint32_t *hosts, size_t count,
                        struct buffer *out)
{
    struct segment segment = read_segment(reach);

    for (const uint32_t *host = hosts; host < hosts + count; host++) {
        const struct neighbour *known = find(&segment, *host);

        if (group_of(&segment, *host).flags || reach_base_find(segment.base, *host))
            continue;
        if (!known)
            client_list_append(out, (struct client_prefix){prefix_of_address(*host), *host});
        for (size_t i = 0; known && i < segment.count; i++)
            if (is_sibling(&segment, known, i))
                client_list_append(
                    out, (struct client_prefix){prefix_of_address(segment.neighbours[i].address),
                                                *host});
    }
    buffer_free(&segment.list);
}
