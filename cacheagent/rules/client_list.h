/*
 * Client hosts, as the addresses from which their connections come. A host is what can be steered
 * as one: it has one ARP entry, or one nal-router, and may have several addresses or containers.
 */
#ifndef NAL_RULES_CLIENT_LIST_H
#define NAL_RULES_CLIENT_LIST_H

#include "common/buffer.h"
#include "common/prefix.h"

/* The most prefixes that a node steers, over all of its addresses. */
#define STEERED_PREFIXES_MAX 512

struct client_prefix {
    struct ip_prefix prefix;
    uint32_t host; /* the address by which the host is known */
};

/* It points into its maker's memory. */
struct client_list {
    const struct client_prefix *items;
    size_t count;
};

/* For a buffer that holds only client_prefix structs. */
static inline struct client_list client_list_of(const struct buffer *buffer)
{
    return (struct client_list){(const void *)buffer->data,
                                buffer_length(buffer) / sizeof(struct client_prefix)};
}

static inline void client_list_append(struct buffer *buffer, struct client_prefix client)
{
    buffer_append(buffer, span_of(&client, sizeof client));
}

static inline struct client_list client_list_everyone(void)
{
    static const struct client_prefix everyone = {{0, 0}, 0};

    return (struct client_list){&everyone, 1};
}

/* NULL if no prefix has the address. */
static inline const struct client_prefix *client_list_find(struct client_list list,
                                                           uint32_t address)
{
    for (size_t i = 0; i < list.count; i++)
        if (prefix_meets(list.items[i].prefix, address, address))
            return &list.items[i];
    return NULL;
}

#endif
