/* The checks of capabilities and descriptor limits: the running agent's, or else this shell's. */
#include <endian.h>
#include <inttypes.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/span.h"
#include "controller/nalctl/doctor/doctor.h"
#include "controller/nalctl/doctor/process.h"

#define NEEDED (CAP_TO_MASK(CAP_NET_ADMIN) | CAP_TO_MASK(CAP_NET_RAW))
#define DESCRIPTORS_SPARE 256

static bool has_needed(const char *process, const char *set)
{
    return (strtoull(process_field(process, "status", set).text, NULL, 16) & NEEDED) == NEEDED;
}

static struct process_text agent_program(void)
{
    struct process_text own = {""}, agent;
    ssize_t length = readlink("/proc/self/exe", own.text, sizeof own.text - sizeof "nal-agent");
    const char *slash = length > 0 ? strrchr(own.text, '/') : NULL;

    snprintf(agent.text, sizeof agent.text, "%.*snal-agent",
             slash ? (int)(slash + 1 - own.text) : 0, own.text);
    return agent;
}

static bool file_grants_needed(const char *program)
{
    struct vfs_ns_cap_data stored = {0};

    return getxattr(program, "security.capability", &stored, sizeof stored) > 0 &&
           (le32toh(stored.magic_etc) & VFS_CAP_FLAGS_EFFECTIVE) &&
           (le32toh(stored.data[0].permitted) & NEEDED) == NEEDED;
}

static bool is_started_by_systemd(void)
{
    static const char *const units[] = {"/etc/systemd/system/nal-agent.service",
                                        "/lib/systemd/system/nal-agent.service",
                                        "/usr/local/lib/systemd/system/nal-agent.service"};

    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (access("/run/systemd/system", F_OK) == 0 && access(units[i], F_OK) == 0)
            return true;
    return false;
}

/* What gives an agent its capabilities, or NULL. */
static const char *find_capability_source(const char *program)
{
    struct process_text agent = process_find_agent();

    if (strcmp(agent.text, "self") != 0 && has_needed(agent.text, "CapEff:"))
        return "the running agent has them";
    if (!has_needed("self", "CapBnd:"))
        return NULL;
    if (is_started_by_systemd())
        return "nal-agent.service grants them";
    if (file_grants_needed(program))
        return "the program's file grants them";
    return has_needed("self", "CapEff:") ? "an agent started from this shell gets them" : NULL;
}

void check_capabilities(struct doctor *doctor)
{
    struct process_text program = agent_program();
    const char *source = find_capability_source(program.text);

    doctor_begin_check(doctor, "capabilities");
    if (!source && !has_needed("self", "CapBnd:")) {
        doctor_report(
            doctor, FINDING_FAULT,
            "nothing started from here can get CAP_NET_ADMIN and CAP_NET_RAW, as in a container");
        doctor_suggest(doctor, "the container's host",
                       "docker run --network host --cap-add NET_ADMIN --cap-add NET_RAW IMAGE");
    } else if (!source) {
        doctor_report(doctor, FINDING_FAULT,
                      "an agent started by this user lacks CAP_NET_ADMIN and CAP_NET_RAW");
        doctor_suggest(doctor, NULL, "sudo setcap cap_net_admin,cap_net_raw=ep %s",
                       doctor_quote(program.text).text);
    }
    doctor_end_check(doctor, "CAP_NET_ADMIN and CAP_NET_RAW: %s", source);
}

static uint64_t descriptor_limit(const char *process, bool hard)
{
    struct process_text limits = process_field(process, "limits", "Max open files");
    char *rest;
    uint64_t soft = strtoull(limits.text, &rest, 10);

    return hard ? strtoull(rest, NULL, 10) : soft;
}

/* An agent raises its soft limit to the hard one. */
static void check_agent_descriptors(struct doctor *doctor)
{
    struct process_text agent = process_find_agent();
    bool running = strcmp(agent.text, "self") != 0;
    uint64_t limit = descriptor_limit(agent.text, true);
    uint64_t needed = doctor->max_connections + DESCRIPTORS_SPARE;

    if (!running && is_started_by_systemd()) {
        doctor_report(doctor, FINDING_SKIPPED,
                      "no agent runs, and nal-agent.service sets its own limit");
    } else if (limit < needed) {
        doctor_report(doctor, FINDING_WARNING,
                      "%s may open %" PRIu64 ", too few for max_connections = %" PRIu64,
                      running ? "the agent" : "an agent started from this shell", limit,
                      doctor->max_connections);
        if (running)
            doctor_suggest(doctor, NULL,
                           "sudo systemctl edit nal-agent  # add [Service] LimitNOFILE=%" PRIu64
                           ", and restart it",
                           needed);
        else
            doctor_suggest(doctor, NULL, "sudo prlimit --pid $$ --nofile=%" PRIu64, needed);
    }
    doctor_end_check(doctor, "the agent may open %" PRIu64, limit);
}

static void check_client_descriptors(struct doctor *doctor)
{
    uint64_t limit = descriptor_limit("self", false),
             needed = doctor->pool.count + DESCRIPTORS_SPARE;

    if (limit < needed) {
        doctor_report(doctor, limit > doctor->pool.count ? FINDING_WARNING : FINDING_FAULT,
                      "a client started from this shell may open %" PRIu64
                      ", and all but libnal need one for each of %u addresses",
                      limit, doctor->pool.count);
        if (needed <= descriptor_limit("self", true))
            doctor_suggest(doctor, NULL, "ulimit -S -n %" PRIu64, needed);
        else
            doctor_suggest(doctor, NULL, "sudo prlimit --pid $$ --nofile=%" PRIu64, needed);
    }
    doctor_end_check(doctor, "a client started from this shell may open %" PRIu64, limit);
}

void check_descriptors(struct doctor *doctor)
{
    doctor_begin_check(doctor, "descriptors");
    (*doctor->name ? check_agent_descriptors : check_client_descriptors)(doctor);
}
