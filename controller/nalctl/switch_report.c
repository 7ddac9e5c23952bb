#include "controller/nalctl/switch_report.h"

#include <stdio.h>
#include <string.h>

#include "controller/nalctl/output.h"

static bool waits(const json_t *status)
{
    return strcmp(show_string(json_object_get(status, "switch"), "step"), "waiting") == 0;
}

void switch_report_print(const json_t *status)
{
    const json_t *state = json_object_get(status, "switch");

    if (!json_is_object(state))
        return;
    printf("switch      %s%s: ", show_string(state, "step"),
           show_flag(state, "spread") ? "" : ", not yet on every node");
    if (strcmp(show_string(state, "step"), "done") == 0)
        puts("remove [previous] from the agents' configs");
    else if (waits(status))
        puts("no step is ordered");
    else
        printf("%.1f%% of reads come from the previous tier, %.0f a second\n",
               100 * show_number(state, "previous_share"),
               show_number(state, "previous_hits_per_s"));
}

static void add_for_servers(const json_t *servers, const char *fault, json_t *warnings)
{
    size_t count = json_array_size(servers);
    const char *first = json_string_value(json_array_get(servers, 0));

    if (first && count == 1)
        json_array_append_new(warnings, json_sprintf("the previous server %s %s", first, fault));
    else if (first)
        json_array_append_new(warnings, json_sprintf("the previous server %s, like %zu more, %s",
                                                     first, count - 1, fault));
}

void switch_report_add_warnings(const json_t *status, json_t *warnings)
{
    const json_t *state = json_object_get(status, "switch");

    if (json_is_string(json_object_get(state, "trouble")))
        json_array_append_new(warnings, json_sprintf("the switch cannot begin, because %s",
                                                     show_string(state, "trouble")));
    if (waits(status))
        json_array_append_new(
            warnings,
            json_string("every read misses until a step is ordered; begin with nalctl switch "
                        "through, or see migration.md if the cluster has switched before"));
    add_for_servers(json_object_get(state, "silent"),
                    "does not answer every node, so its keys miss; it needs memcached 1.6 or later",
                    warnings);
    add_for_servers(
        json_object_get(state, "in_doubt"),
        "has deletes to confirm, and no node reads from it; send no client back to it yet",
        warnings);
}
