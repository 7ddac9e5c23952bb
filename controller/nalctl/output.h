/* Reading a reply's fields, and wording figures for people. */
#ifndef NAL_CONTROLLER_NALCTL_OUTPUT_H
#define NAL_CONTROLLER_NALCTL_OUTPUT_H

#include <jansson.h>
#include <stdbool.h>

#include "common/error.h"

/* Returned by value, for use inside one call. */
struct show_text {
    char text[24];
};

/* "-" if the field is absent or null. */
const char *show_string(const json_t *object, const char *field);
double show_number(const json_t *object, const char *field);
bool show_flag(const json_t *object, const char *field);
/* "1.5M", in the units of config files. */
struct show_text show_bytes(double bytes);
struct show_text show_hit_ratio(double hits, double misses);
/* Of a column for these nodes' names, under the heading NODE. */
int show_name_width(const json_t *nodes);
/* How many block sets lack a standby, and why. */
struct error show_missing_standbys(const json_t *status);
/* What is wrong in a status, as an array of strings that the caller releases. */
json_t *show_warnings(const json_t *status);
/* Prints to standard error those that `add` finds in the status. */
void show_warnings_of(const json_t *status, void (*add)(const json_t *status, json_t *warnings));
void show_json(const json_t *value);

#endif
