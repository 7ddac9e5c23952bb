/* The checks of helpers, from the controller's status. */
#include <string.h>

#include "controller/nalctl/doctor/pool_scan.h"
#include "controller/nalctl/helpers.h"
#include "controller/nalctl/output.h"

static bool names_helper(const json_t *set, const char *name)
{
    const json_t *helpers = json_object_get(set, "helpers"), *helper;

    for (size_t i = 0; (helper = json_array_get(helpers, i)); i++)
        if (json_is_string(helper) && strcmp(json_string_value(helper), name) == 0)
            return true;
    return false;
}

bool scan_is_helper(const struct scan_ownership *ownership, const struct scan_node *node)
{
    return node && names_helper(ownership->status, node->name);
}

/* Many clusters cannot have helpers and need none, so that is a warning only once a block set is
 * too hot. */
void check_helpers(struct doctor *doctor, const json_t *status)
{
    const json_t *hot = json_object_get(status, "too_hot"), *row;
    json_t *notes = helpers_notes(status);

    doctor_begin_check(doctor, "helpers");
    for (size_t i = 0; (row = json_array_get(hot, i)); i++) {
        if (!json_is_string(json_object_get(row, "obstacle")))
            continue;
        doctor_report(doctor, FINDING_WARNING, "%s is too hot for any node: %s",
                      show_string(row, "address"), show_string(row, "why"));
        doctor_suggest(doctor, NULL, "sudo nalctl hotkeys");
    }
    for (size_t i = 0; i < json_array_size(notes); i++)
        doctor_report(doctor, FINDING_OK, "%s", json_string_value(json_array_get(notes, i)));
    if (show_flag(status, "uses_helpers"))
        doctor_end_check(doctor, "every node can be one; in use: %zu",
                         json_array_size(json_object_get(status, "helpers")));
    else
        doctor_end_check(doctor, "they are not used, and no block set is too hot");
    json_decref(notes);
}
