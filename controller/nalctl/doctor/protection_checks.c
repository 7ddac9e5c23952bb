/* Whether every node keeps the protected items. */
#include "controller/nalctl/doctor/pool_scan.h"
#include "controller/nalctl/protection.h"

void check_protection(struct doctor *doctor, const json_t *status)
{
    if (!json_array_size(json_object_get(status, "protected")))
        return;

    json_t *warnings = json_array();

    doctor_begin_check(doctor, "protection");
    protection_add_warnings(status, warnings);
    for (size_t i = 0; i < json_array_size(warnings); i++)
        doctor_report(doctor, FINDING_WARNING, "%s",
                      json_string_value(json_array_get(warnings, i)));
    json_decref(warnings);
    doctor_end_check(doctor, "each node that is up keeps its protected items within their share");
}
