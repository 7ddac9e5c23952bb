#include "common/prefix.h"

#include <stdio.h>
#include <string.h>

#include "common/endpoint.h"
#include "common/quantity.h"

#define SEPARATORS ", \t"

struct prefix_text prefix_text(struct ip_prefix prefix)
{
    struct prefix_text out;

    snprintf(out.text, sizeof out.text, "%.15s/%u", address_text(prefix.network).text,
             prefix.length % 100);
    return out;
}

static int parse_prefix(const char *text, size_t size, struct ip_prefix *prefix,
                        struct error *error)
{
    char word[64], *slash;
    uint64_t length = 32;

    snprintf(word, sizeof word, "%.*s", (int)size, text);
    if ((slash = strchr(word, '/')))
        *slash = '\0';
    if (size >= sizeof word || address_parse(word, &prefix->network, error) < 0 ||
        (slash && quantity_parse_count(slash + 1, 0, 32, &length, error) < 0))
        return error_set(error, "'%.*s' is not an IPv4 prefix; write one like 10.244.3.0/24",
                         (int)(size < sizeof word ? size : sizeof word), text);
    prefix->length = (unsigned)length;

    uint32_t host_bits = prefix_last((struct ip_prefix){0, prefix->length});

    if (prefix->network & host_bits)
        return error_set(
            error, "%s has host bits set; write %s", prefix_text(*prefix).text,
            prefix_text((struct ip_prefix){prefix->network & ~host_bits, prefix->length}).text);
    return 0;
}

int prefix_list_parse(const char *text, struct prefix_list *list, struct error *error)
{
    *list = (struct prefix_list){0};
    for (text += strspn(text, SEPARATORS); *text; text += strspn(text, SEPARATORS)) {
        size_t size = strcspn(text, SEPARATORS);

        if (list->count == PREFIX_LIST_MAX)
            return error_set(error, "more than %d prefixes; list fewer, wider ones",
                             PREFIX_LIST_MAX);
        if (parse_prefix(text, size, &list->items[list->count++], error) < 0)
            return -1;
        text += size;
    }
    return 0;
}

struct prefix_list_text prefix_list_text(const struct prefix_list *list)
{
    struct prefix_list_text out = {""};
    size_t used = 0;

    for (size_t i = 0; i < list->count; i++)
        used += snprintf(out.text + used, sizeof out.text - used, "%s%s", i ? "," : "",
                         prefix_text(list->items[i]).text);
    return out;
}

bool prefix_list_covers(const struct prefix_list *list, struct ip_prefix inner)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i].network <= inner.network &&
            prefix_last(inner) <= prefix_last(list->items[i]))
            return true;
    return false;
}

size_t prefix_cover(uint32_t network, uint32_t count, struct ip_prefix prefixes[PREFIX_COVER_MAX])
{
    size_t found = 0;

    for (unsigned bit = 32; bit--;) {
        if (!(count >> bit & 1))
            continue;
        prefixes[found++] = (struct ip_prefix){network, 32 - bit};
        network += 1U << bit;
    }
    return found;
}
