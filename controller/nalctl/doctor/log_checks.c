/* The checks of the nodes' logs, from the controller's status. */
#include "controller/nalctl/doctor/pool_scan.h"
#include "controller/nalctl/output.h"

static void check_log(struct doctor *doctor, const char *name, const json_t *log)
{
    if (json_is_string(json_object_get(log, "fault"))) {
        doctor_report(doctor, FINDING_WARNING, "%s's log is not being written: %s", name,
                      show_string(log, "fault"));
        doctor_suggest(doctor, name, "journalctl -u nal-agent; df -h");
    } else if (show_number(log, "trims") > 0) {
        doctor_report(doctor, FINDING_WARNING,
                      "%s's log has reached its limit of %s, and lost its oldest items; raise "
                      "log_max",
                      name, show_bytes(show_number(log, "limit")).text);
    }
    if (json_is_string(json_object_get(log, "dropped")))
        doctor_report(doctor, FINDING_OK, "%s started cold, because its log was dropped: %s", name,
                      show_string(log, "dropped"));
}

void check_logs(struct doctor *doctor, const json_t *status)
{
    const json_t *nodes = json_object_get(status, "nodes"), *node;
    size_t logged = 0;

    doctor_begin_check(doctor, "logs");
    for (size_t i = 0; (node = json_array_get(nodes, i)); i++)
        logged += json_is_object(json_object_get(node, "log"));
    for (size_t i = 0; logged && (node = json_array_get(nodes, i)); i++) {
        const json_t *log = json_object_get(node, "log");

        if (json_is_object(log))
            check_log(doctor, show_string(node, "name"), log);
        else if (show_number(node, "block_sets") > 0)
            doctor_report(doctor, FINDING_WARNING,
                          "%s has no log, though other nodes do, so its items would not outlive a "
                          "restart of the cluster",
                          show_string(node, "name"));
    }
    doctor_end_check(doctor, logged ? "every node writes one"
                                    : "they are off, so a restart of the whole cluster is cold");
}
