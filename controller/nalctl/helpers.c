#include "controller/nalctl/helpers.h"

#include <string.h>

#include "controller/nalctl/output.h"

json_t *helpers_table(const json_t *status)
{
    const json_t *helpers = json_object_get(status, "helpers"), *row;
    int width = show_name_width(json_object_get(status, "nodes"));
    json_t *lines = json_array();

    width = width > (int)strlen("HELPER") ? width : (int)strlen("HELPER");
    if (json_array_size(helpers))
        json_array_append_new(
            lines,
            json_sprintf("ADDRESS          %-*s  %-*s  HOSTS  REQUESTS/S  PASSED ON  BYTES/S",
                         width, "OWNER", width, "HELPER"));
    for (size_t i = 0; (row = json_array_get(helpers, i)); i++) {
        double requests = show_number(row, "requests_per_s");
        double passed = show_number(row, "passed_per_s");

        json_array_append_new(
            lines,
            json_sprintf("%-15s  %-*s  %-*s  %5zu  %10.0f  %9s  %7s", show_string(row, "address"),
                         width, show_string(row, "owner"), width, show_string(row, "node"),
                         json_array_size(json_object_get(row, "hosts")), requests,
                         show_hit_ratio(passed, requests - passed).text,
                         show_bytes(show_number(row, "traffic_per_s")).text));
    }
    return lines;
}

static size_t count_alike(const json_t *nodes, size_t end, const json_t *cause)
{
    size_t count = 0;

    for (size_t i = 0; i < end; i++)
        count += json_equal(json_object_get(json_array_get(nodes, i), "cannot_help"), cause);
    return count;
}

json_t *helpers_notes(const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes"), *node;
    json_t *lines = json_array();

    for (size_t i = 0; show_flag(status, "uses_helpers") && (node = json_array_get(nodes, i));
         i++) {
        const json_t *cause = json_object_get(node, "cannot_help");
        size_t alike;

        if (json_is_string(json_object_get(node, "steer_failure")))
            json_array_append_new(lines, json_sprintf("the last steering of hosts to %s failed: %s",
                                                      show_string(node, "name"),
                                                      show_string(node, "steer_failure")));
        if (!json_is_string(cause) || count_alike(nodes, i, cause))
            continue;
        alike = count_alike(nodes, json_array_size(nodes), cause);
        json_array_append_new(
            lines, alike == 1
                       ? json_sprintf("%s cannot be or have a helper: %s",
                                      show_string(node, "name"), json_string_value(cause))
                       : json_sprintf("%zu nodes, such as %s, cannot be or have helpers: %s", alike,
                                      show_string(node, "name"), json_string_value(cause)));
    }
    return lines;
}
