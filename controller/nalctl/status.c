#include <stdio.h>
#include <string.h>

#include "controller/nalctl/command.h"
#include "controller/nalctl/helpers.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/protection.h"
#include "controller/nalctl/switch_report.h"

struct status_options {
    bool json, block_sets;
};

static const struct config_key options[] = {
    {"json", CONFIG_SWITCH, offsetof(struct status_options, json), "off",
     .help = "print all, as JSON"},
    {"block-sets", CONFIG_SWITCH, offsetof(struct status_options, block_sets), "off",
     .help = "list every block set too"},
    {0},
};

static void print_head(const json_t *status)
{
    const json_t *pool = json_object_get(status, "pool");
    const json_t *controller = json_object_get(status, "controller");
    /* The last release's controller knows only one reach, and does not name it. */
    const char *reach = json_string_value(json_object_get(pool, "reach"));

    printf("pool        %s, %.0f address%s, port %.0f, reach %s\n", show_string(pool, "prefix"),
           COUNTED_ES(show_number(pool, "addresses")), show_number(pool, "port"),
           reach ? reach : "arp");
    printf("controller  %s, %s, term %.0f\n", show_string(controller, "address"),
           show_string(controller, "state"), show_number(controller, "term"));
    printf("policy      %s%s: %s\n", show_string(status, "policy"),
           show_flag(status, "paused") ? " (paused)" : "", show_string(status, "summary"));
    printf("moves       %zu running, %.0f waiting, %.0f done, %.0f failed\n",
           json_array_size(json_object_get(status, "moves")), show_number(status, "moves_waiting"),
           show_number(status, "moves_done"), show_number(status, "moves_failed"));
    if (show_number(status, "standbys") > 0)
        printf("standbys    %.0f ready, %.0f filling, %.0f promoted, %.0f lost\n",
               show_number(status, "standbys_ready"), show_number(status, "standbys_filling"),
               show_number(status, "standbys_promoted"), show_number(status, "standbys_lost"));
}

#define LOAD_HEADING "REQUESTS/S    HITS  EVICTIONS/S       ITEMS    BYTES"

static void print_load(const json_t *row)
{
    printf("%10.0f  %6s", show_number(row, "requests_per_s"),
           show_hit_ratio(show_number(row, "hits_per_s"), show_number(row, "misses_per_s")).text);
    printf("  %11.0f  %10.0f  %7s", show_number(row, "evictions_per_s"), show_number(row, "items"),
           show_bytes(show_number(row, "bytes")).text);
}

static void print_copies(const json_t *node)
{
    printf("  %6.0f  %10s  %s", show_number(node, "copies"),
           show_bytes(show_number(node, "copy_bytes")).text, show_string(node, "zone"));
}

static void print_standby(const json_t *set)
{
    if (json_is_string(json_object_get(set, "standby")))
        printf("  standby on %s", show_string(set, "standby"));
    else
        fputs(strcmp(show_string(set, "standby_state"), "filling") == 0 ? "  standby filling"
                                                                        : "  no standby",
              stdout);
}

static void print_tables(const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes"), *row;
    const json_t *sets = json_object_get(status, "block_sets");
    bool standbys = show_number(status, "standbys") > 0;
    int width = show_name_width(nodes);

    printf("\n%-*s  STATE        BLOCK SETS  " LOAD_HEADING "   MEMORY  BYTES/S%s\n", width, "NODE",
           standbys ? "  COPIES  COPY BYTES  ZONE" : "");
    for (size_t i = 0; (row = json_array_get(nodes, i)); i++) {
        printf("%-*s  %-11s  %10.0f  ", width, show_string(row, "name"), show_string(row, "state"),
               show_number(row, "block_sets"));
        print_load(row);
        printf("  %7s  %7s", show_bytes(show_number(row, "memory")).text,
               show_bytes(show_number(row, "traffic_per_s")).text);
        if (standbys)
            print_copies(row);
        putchar('\n');
    }
    if (sets)
        printf("\nADDRESS          %-*s  STATE         " LOAD_HEADING "\n", width, "NODE");
    for (size_t i = 0; (row = json_array_get(sets, i)); i++) {
        printf("%-15s  %-*s  %-12s  ", show_string(row, "address"), width, show_string(row, "node"),
               show_string(row, "state"));
        print_load(row);
        if (standbys)
            print_standby(row);
        fputs(show_flag(row, "estimated") ? "  estimated" : "", stdout);
        puts(show_flag(row, "pinned") ? "  pinned" : "");
    }
}

static void print_helpers(const json_t *status)
{
    json_t *lines = helpers_table(status), *notes = helpers_notes(status);

    for (size_t i = 0; i < json_array_size(lines); i++)
        printf("%s%s\n", i ? "" : "\n", json_string_value(json_array_get(lines, i)));
    for (size_t i = 0; i < json_array_size(notes); i++)
        printf("note: %s\n", json_string_value(json_array_get(notes, i)));
    json_decref(lines);
    json_decref(notes);
}

static void print_events(const json_t *status)
{
    json_t *warnings = show_warnings(status);
    const json_t *row;

    for (size_t i = 0; (row = json_array_get(json_object_get(status, "moves"), i)); i++)
        printf("moving %s from %s to %s: %s\n", show_string(row, "address"),
               show_string(row, "from"), show_string(row, "to"), show_string(row, "reason"));
    for (size_t i = 0; i < json_array_size(warnings); i++)
        printf("warning: %s\n", json_string_value(json_array_get(warnings, i)));
    json_decref(warnings);
}

static int run(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    const struct status_options *settings = data;
    json_t *status = nalctl_call(
        nalctl, "status", json_pack("{s:b}", "block_sets", settings->json || settings->block_sets),
        NALCTL_CALL_MS, error);

    (void)operands;
    if (!status)
        return -1;
    if (settings->json) {
        show_json(status);
    } else {
        print_head(status);
        protection_print(status);
        switch_report_print(status);
        print_tables(status);
        print_helpers(status);
        print_events(status);
    }
    json_decref(status);
    return 0;
}

const struct nalctl_command nalctl_status = {
    .name = "status",
    .summary = "Show the nodes, their load, the helpers and the moves under way",
    .options = options,
    .settings_size = sizeof(struct status_options),
    .run = run,
};
