#include "controller/nalctl/output.h"

#include <stdio.h>
#include <string.h>

#include "controller/nalctl/protection.h"
#include "controller/nalctl/switch_report.h"

const char *show_string(const json_t *object, const char *field)
{
    const char *text = json_string_value(json_object_get(object, field));

    return text ? text : "-";
}

double show_number(const json_t *object, const char *field)
{
    return json_number_value(json_object_get(object, field));
}

bool show_flag(const json_t *object, const char *field)
{
    return json_is_true(json_object_get(object, field));
}

struct show_text show_bytes(double bytes)
{
    const char *unit = "BKMGT";
    struct show_text shown;

    for (; bytes >= 1024 && unit[1]; unit++)
        bytes /= 1024;
    snprintf(shown.text, sizeof shown.text, "%.*f%c", *unit != 'B' && bytes < 100, bytes, *unit);
    return shown;
}

struct show_text show_hit_ratio(double hits, double misses)
{
    struct show_text shown = {"-"};

    if (hits + misses > 0)
        snprintf(shown.text, sizeof shown.text, "%.1f%%", 100 * hits / (hits + misses));
    return shown;
}

int show_name_width(const json_t *nodes)
{
    size_t width = strlen("NODE");

    for (size_t i = 0; i < json_array_size(nodes); i++)
        if (width < strlen(show_string(json_array_get(nodes, i), "name")))
            width = strlen(show_string(json_array_get(nodes, i), "name"));
    return (int)width;
}

struct error show_missing_standbys(const json_t *status)
{
    const char *hindrance = json_string_value(json_object_get(status, "standby_hindrance"));
    struct error shown;

    error_format(&shown, "%.0f block set%s without a standby would restart empty: %s",
                 COUNTED(show_number(status, "without_standby")),
                 hindrance ? hindrance : "their copies are being made");
    return shown;
}

json_t *show_warnings(const json_t *status)
{
    const json_t *controller = json_object_get(status, "controller"), *row;
    json_t *warnings = json_array();

    if (show_number(controller, "unconfirmed") > 0)
        json_array_append_new(warnings,
                              json_sprintf("no node is known to serve %.0f of the addresses",
                                           show_number(controller, "unconfirmed")));
    if (json_is_false(json_object_get(controller, "quorum")))
        json_array_append_new(
            warnings,
            json_string("too few nodes answer for any to be failed over; start their agents"));
    if (json_is_string(json_object_get(controller, "trouble")))
        json_array_append_new(warnings, json_sprintf("the state cannot be saved: %s",
                                                     show_string(controller, "trouble")));
    if (show_flag(json_object_get(status, "storage"), "rationed"))
        json_array_append_new(
            warnings, json_string("saves are rationed until etcd is compacted; see nalctl doctor"));
    for (size_t i = 0; (row = json_array_get(json_object_get(status, "nodes"), i)); i++)
        if (json_is_string(json_object_get(row, "trouble")))
            json_array_append_new(
                warnings, json_sprintf("no contact with %s at %s: %s", show_string(row, "name"),
                                       show_string(row, "address"), show_string(row, "trouble")));
        else if (json_is_string(json_object_get(row, "fault")))
            json_array_append_new(warnings,
                                  json_sprintf("%s cannot serve: %s", show_string(row, "name"),
                                               show_string(row, "fault")));
        else if (json_is_string(json_object_get(row, "link_fault")))
            json_array_append_new(warnings,
                                  json_sprintf("%s's link has failed: %s", show_string(row, "name"),
                                               show_string(row, "link_fault")));
    for (size_t i = 0; (row = json_array_get(json_object_get(status, "nodes"), i)); i++)
        if (json_is_string(json_object_get(json_object_get(row, "log"), "fault")))
            json_array_append_new(warnings,
                                  json_sprintf("%s's log is not being written: %s",
                                               show_string(row, "name"),
                                               show_string(json_object_get(row, "log"), "fault")));
    if (show_number(status, "without_standby") > 0)
        json_array_append_new(warnings, json_string(show_missing_standbys(status).text));
    for (size_t i = 0; (row = json_array_get(json_object_get(status, "too_hot"), i)); i++)
        json_array_append_new(
            warnings, json_sprintf("%s is too hot for any node, at %.1f times the largest "
                                   "share%s%s; see nalctl hotkeys",
                                   show_string(row, "address"), show_number(row, "over_share"),
                                   json_object_get(row, "why") ? ": " : "",
                                   json_object_get(row, "why") ? show_string(row, "why") : ""));
    for (size_t i = 0; (row = json_array_get(json_object_get(status, "conflicts"), i)); i++)
        json_array_append_new(warnings,
                              json_sprintf("a foreign host, %s, claims %s", show_string(row, "mac"),
                                           show_string(row, "address")));
    protection_add_warnings(status, warnings);
    switch_report_add_warnings(status, warnings);
    return warnings;
}

void show_warnings_of(const json_t *status, void (*add)(const json_t *status, json_t *warnings))
{
    json_t *warnings = json_array();

    add(status, warnings);
    for (size_t i = 0; i < json_array_size(warnings); i++)
        fprintf(stderr, "nalctl: warning: %s\n", json_string_value(json_array_get(warnings, i)));
    json_decref(warnings);
}

void show_json(const json_t *value)
{
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
    putchar('\n');
}
