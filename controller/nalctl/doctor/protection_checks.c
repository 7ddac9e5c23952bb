/* Whether every node keeps the protected items. */
#include "controller/nalctl/doctor/pool_scan.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/protection.h"

static void check_protecting_node(struct doctor *doctor, const json_t *node)
{
    json_t *warning = protection_warning(node);
    bool too_old = strcmp(show_string(node, "protection"), "unsupported") == 0 &&
                   strcmp(show_string(node, "engine"), "builtin") == 0;

    if (!warning)
        return;
    doctor_report(doctor, FINDING_WARNING, "%s", json_string_value(warning));
    doctor_suggest(doctor, show_string(node, "name"), "%s && sudo systemctl restart nal-agent",
                   too_old ? "sudo apt install ./nal_*.deb" : "sudoedit /etc/nal/agent.conf");
    json_decref(warning);
}

void check_protection(struct doctor *doctor, const json_t *status)
{
    const json_t *node;

    if (!json_array_size(json_object_get(status, "protected")))
        return;
    doctor_begin_check(doctor, "protection");
    for (size_t i = 0; (node = json_array_get(json_object_get(status, "nodes"), i)); i++)
        check_protecting_node(doctor, node);
    doctor_end_check(doctor, "each node that is up keeps its protected items within their share");
}
