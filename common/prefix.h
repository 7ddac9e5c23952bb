/* IPv4 prefixes, such as 10.244.3.0/24, and short lists of them. */
#ifndef NAL_COMMON_PREFIX_H
#define NAL_COMMON_PREFIX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/error.h"

#define PREFIX_LIST_MAX 16
#define PREFIX_COVER_MAX 32
#define PREFIX_TEXT_MAX (sizeof "255.255.255.255/32")

struct ip_prefix {
    uint32_t network; /* in host byte order, with no bit set past the length */
    unsigned length;
};

struct prefix_list {
    struct ip_prefix items[PREFIX_LIST_MAX];
    size_t count;
};

/* Both are returned by value, for use inside one call. */
struct prefix_text {
    char text[PREFIX_TEXT_MAX];
};

struct prefix_list_text {
    char text[PREFIX_LIST_MAX * PREFIX_TEXT_MAX];
};

static inline uint32_t prefix_last(struct ip_prefix prefix)
{
    return prefix.network | (uint32_t)((uint64_t)UINT32_MAX >> prefix.length);
}

static inline struct ip_prefix prefix_of_address(uint32_t address)
{
    return (struct ip_prefix){address, 32};
}

/* Whether any address from `first` to `last` is in the prefix. */
static inline bool prefix_meets(struct ip_prefix prefix, uint32_t first, uint32_t last)
{
    return prefix.network <= last && first <= prefix_last(prefix);
}

static inline bool prefix_equal(struct ip_prefix one, struct ip_prefix other)
{
    return one.network == other.network && one.length == other.length;
}

/* The fewest prefixes that hold exactly the `count` addresses from `network` on, which is aligned
 * to the first of them. Returns how many. */
size_t prefix_cover(uint32_t network, uint32_t count, struct ip_prefix prefixes[PREFIX_COVER_MAX]);

struct prefix_text prefix_text(struct ip_prefix prefix);

/* Reads prefixes with commas or blanks between them. An address alone is a /32, and an empty text
 * is an empty list. */
int prefix_list_parse(const char *text, struct prefix_list *list, struct error *error);
/* With commas between them, and no blanks. */
struct prefix_list_text prefix_list_text(const struct prefix_list *list);
/* Whether one prefix of the list contains all of `inner`. */
bool prefix_list_covers(const struct prefix_list *list, struct ip_prefix inner);

#endif
