/* The checks of standbys, from the controller's status. */
#include "controller/nalctl/doctor/pool_scan.h"
#include "controller/nalctl/output.h"

void check_standbys(struct doctor *doctor, const json_t *status)
{
    bool hindered = json_is_string(json_object_get(status, "standby_hindrance"));

    doctor_begin_check(doctor, "standbys");
    if (show_number(status, "without_standby") > 0) {
        doctor_report(doctor, hindered ? FINDING_FAULT : FINDING_WARNING, "%s",
                      show_missing_standbys(status).text);
        doctor_suggest(doctor, NULL, "sudo nalctl status --block-sets");
    }
    if (show_number(status, "standbys_in_same_zone") > 0) {
        doctor_report(doctor, FINDING_WARNING,
                      "%.0f standby%s would fail with the owner, being in the same zone; start or "
                      "add a node in another zone",
                      COUNTED(show_number(status, "standbys_in_same_zone")));
        doctor_suggest(doctor, NULL, "sudo nalctl status");
    }
    if (show_number(status, "standbys") > 0)
        doctor_end_check(doctor, "every block set has one, which makes %.0f",
                         show_number(status, "standbys_ready"));
    else
        doctor_end_check(doctor, "they are off, so a failed node's block sets restart empty");
}
