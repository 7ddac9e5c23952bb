/* Whether every node takes part in a warm switch, and reaches the old tier. */
#include "controller/nalctl/doctor/pool_scan.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/switch_report.h"

void check_switch(struct doctor *doctor, const json_t *status)
{
    const json_t *state = json_object_get(status, "switch");

    if (!json_is_object(state))
        return;

    json_t *warnings = json_array();
    bool unsafe = json_is_string(json_object_get(state, "trouble"));

    doctor_begin_check(doctor, "switch");
    switch_report_add_warnings(status, warnings);
    for (size_t i = 0; i < json_array_size(warnings); i++)
        doctor_report(doctor, unsafe && !i ? FINDING_FAULT : FINDING_WARNING, "%s",
                      json_string_value(json_array_get(warnings, i)));
    if (strcmp(show_string(state, "step"), "done") == 0)
        doctor_report(
            doctor, FINDING_WARNING,
            "the switch is done; remove [previous] from the agents' configs, or a cluster "
            "that loses all its state would miss every read until it gets an order");
    json_decref(warnings);
    doctor_end_check(doctor, "every node that is up has the same [previous], and none has given up "
                             "an old server");
}
