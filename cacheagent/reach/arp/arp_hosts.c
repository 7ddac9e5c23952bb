#include "cacheagent/reach/arp/arp_hosts.h"

#include <sys/param.h>

#include "cacheagent/net/neighbour.h"
#include "cacheagent/net/route.h"

struct arp_table {
    const struct reach_base *base;
    struct buffer list;
    const struct neighbour *neighbours;
    size_t count;
};

static struct arp_table read_table(const struct reach *reach)
{
    struct arp_table table = {.base = (const struct reach_base *)reach};

    neighbour_list(table.base->route, reach->interface, &table.list);
    table.neighbours = (const void *)table.list.data;
    table.count = buffer_length(&table.list) / sizeof *table.neighbours;
    return table;
}

static const struct neighbour *find(const struct arp_table *table, uint32_t address)
{
    for (size_t i = 0; i < table->count; i++)
        if (table->neighbours[i].address == address)
            return &table->neighbours[i];
    return NULL;
}

/* Another node's aliases are not its addresses as a client. */
static bool is_sibling(const struct arp_table *table, const struct neighbour *known,
                       size_t position)
{
    const struct neighbour *other = &table->neighbours[position];

    return mac_equal(other->mac, known->mac) && !reach_base_find(table->base, other->address);
}

static struct client_host group_of(const struct arp_table *table, uint32_t client)
{
    const struct neighbour *known = find(table, client);
    struct client_host group = {.client = client, .host = client};

    for (size_t i = 0; known && i < table->count; i++)
        if (is_sibling(table, known, i))
            group.host = MIN(group.host, table->neighbours[i].address);
    if (known)
        return group;

    struct route route = route_get(table->base->route, client, 0);

    if (route.gateway)
        return (struct client_host){client, route.gateway, HOST_IS_GATEWAY | HOST_IS_FIXED};
    if (route.local || route.interface_index != table->base->reach.interface->index)
        group.flags = HOST_IS_FIXED;
    return group;
}

void arp_hosts_group(struct reach *reach, struct client_host *clients, size_t count)
{
    struct arp_table table = read_table(reach);

    for (size_t i = 0; i < count; i++)
        clients[i] = group_of(&table, clients[i].client);
    buffer_free(&table.list);
}

void arp_hosts_prefixes(struct reach *reach, const uint32_t *hosts, size_t count,
                        struct buffer *out)
{
    struct arp_table table = read_table(reach);

    for (const uint32_t *host = hosts; host < hosts + count; host++) {
        const struct neighbour *known = find(&table, *host);

        if (group_of(&table, *host).flags || reach_base_find(table.base, *host))
            continue;
        if (!known)
            client_list_append(out, (struct client_prefix){prefix_of_address(*host), *host});
        for (size_t i = 0; known && i < table.count; i++)
            if (is_sibling(&table, known, i))
                client_list_append(out, (struct client_prefix){
                                            prefix_of_address(table.neighbours[i].address), *host});
    }
    buffer_free(&table.list);
}
