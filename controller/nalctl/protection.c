#include "controller/nalctl/protection.h"

#include <stdio.h>
#include <string.h>

#include "controller/nalctl/output.h"

void protection_print(const json_t *status)
{
    const json_t *prefixes = json_object_get(status, "protected"), *each;
    double bytes = 0, limit = 0;

    if (!json_array_size(prefixes))
        return;
    for (size_t i = 0; (each = json_array_get(json_object_get(status, "nodes"), i)); i++) {
        if (strcmp(show_string(each, "protection"), "unknown") == 0)
            continue;
        bytes += show_number(each, "protected_bytes");
        limit += show_number(each, "protected_limit");
    }
    printf("protected   %s of %s, under", show_bytes(bytes).text, show_bytes(limit).text);
    for (size_t i = 0; (each = json_array_get(prefixes, i)); i++)
        printf(" %s", json_is_string(each) ? json_string_value(each) : "-");
    putchar('\n');
}

json_t *protection_warning(const json_t *node)
{
    const char *name = show_string(node, "name"), *state = show_string(node, "protection");

    if (strcmp(state, "exceeded") == 0)
        return json_sprintf(
            "the protected items of %s have outgrown their share of %s, and it has evicted %.0f; "
            "raise its protected_percent or memory",
            name, show_bytes(show_number(node, "protected_limit")).text,
            show_number(node, "protected_evictions"));
    if (strcmp(state, "unsupported") != 0)
        return NULL;
    if (strcmp(show_string(node, "engine"), "memcached") == 0)
        return json_sprintf("%s does not protect keys, because the memcached engine cannot", name);
    return json_sprintf("%s does not protect keys, because its agent is too old; upgrade it", name);
}

void protection_add_warnings(const json_t *status, json_t *warnings)
{
    const json_t *node;

    if (!json_array_size(json_object_get(status, "protected")))
        return;
    for (size_t i = 0; (node = json_array_get(json_object_get(status, "nodes"), i)); i++) {
        json_t *warning = protection_warning(node);

        if (warning)
            json_array_append_new(warnings, warning);
    }
}
