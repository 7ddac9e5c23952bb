/*
 * One run of `nalctl doctor`: what is known of the host and the cluster, and what was found.
 *
 * A check calls doctor_begin_check, then doctor_report and doctor_suggest for each problem, then
 * doctor_end_check. No check changes anything. Checks run one after another on nalctl's only
 * thread, and may block.
 */
#ifndef NAL_CONTROLLER_NALCTL_DOCTOR_DOCTOR_H
#define NAL_CONTROLLER_NALCTL_DOCTOR_DOCTOR_H

#include <jansson.h>

#include "controller/controller_config.h"
#include "controller/nalctl/doctor/kernel.h"

#define DOCTOR_LISTED_MAX 8 /* One check lists this many findings, and only counts the rest. */
#define DOCTOR_TUNNEL "nal0"

enum finding_severity {
    FINDING_OK,
    FINDING_SKIPPED,
    FINDING_WARNING, /* it works, but worse than it could */
    FINDING_FAULT,
};

struct doctor {
    struct nal_pool pool;
    char prefix[sizeof "255.255.255.255/32"];
    const struct controller_config *config; /* NULL without the cluster's key */
    struct kernel_addresses own;
    struct found_route route; /* to the pool, once check_route has run */
    enum cluster_reach reach;
    uint64_t tunnel_port, tunnel_mtu, feed_port;

    /* For a node; `name` is empty on any other host. */
    char name[CONFIG_NAME_MAX];
    char listen_host[HOST_NAME_BYTES];
    struct endpoint listen;
    char interface[CONFIG_NAME_MAX];
    char engine[CONFIG_NAME_MAX];
    uint64_t max_connections, move_port;
    const char *agent_config; /* NULL if there is none */

    const char *check; /* the name of the check that is running */
    unsigned findings_of_check;
    unsigned counts[FINDING_FAULT + 1];
    json_t *findings;
};

struct shell_word {
    char text[4 * CONFIG_TEXT_MAX + 3];
};

void doctor_begin_check(struct doctor *doctor, const char *check);
/* Records `if_ok` as a finding if the check has reported nothing. */
void doctor_end_check(struct doctor *doctor, const char *if_ok, ...) PRINTF_LIKE(2);
void doctor_report(struct doctor *doctor, enum finding_severity severity, const char *format, ...)
    PRINTF_LIKE(3);
/* Adds the command that fixes the latest finding. `host` says where to run it, or is NULL for this
 * host. */
void doctor_suggest(struct doctor *doctor, const char *host, const char *format, ...)
    PRINTF_LIKE(3);
/* A path as one word of a command, whatever characters it has. */
struct shell_word doctor_quote(const char *text);
void doctor_print(const struct doctor *doctor);

/* The checks of this host, in the order in which they run. */
void check_interface(struct doctor *doctor);
void check_capabilities(struct doctor *doctor);
void check_kernel(struct doctor *doctor);
void check_routing_daemon(struct doctor *doctor);
void check_descriptors(struct doctor *doctor);
void check_route(struct doctor *doctor);
void check_sysctls(struct doctor *doctor);
void check_neighbours(struct doctor *doctor);
/* The part of check_neighbours that needs no kernel, so that it can be tested with any table. */
void check_neighbour_room(struct doctor *doctor, struct kernel_neighbours table);

#endif
