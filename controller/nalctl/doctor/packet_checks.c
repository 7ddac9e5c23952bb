/*
 * The check that the tunnel's largest packets arrive. A narrow link between two hosts shows at
 * neither, and where it sends no ICMP error, small requests work while large values hang.
 */
#include <errno.h>
#include <stdlib.h>

#include "controller/nalctl/doctor/pool_scan.h"

/* A node that stalls once is no sign of a narrow link. */
#define ROUNDS 2

/* Keeps the probes that had no answer at all, and returns their number. */
static size_t keep_silent(struct address_probe *probes, size_t count)
{
    size_t kept = 0;

    for (size_t i = 0; i < count; i++)
        if (probes[i].failure == ETIMEDOUT)
            probes[kept++] = probes[i];
    return kept;
}

void check_packets(struct doctor *doctor, const struct pool_scan *scan, uint64_t timeout_ms)
{
    struct address_probe *probes = calloc(scan->count, sizeof *probes);
    size_t count = 0, silent;

    doctor_begin_check(doctor, "packets");
    for (size_t i = 0; probes && i < scan->count; i++)
        if (!scan->probes[i].failure)
            probes[count++] = scan->probes[i];
    silent = count;
    for (int round = 0; silent && round < ROUNDS; round++) {
        probe_connect(probes, silent, PROBE_FULL_SEGMENT, timeout_ms);
        silent = keep_silent(probes, silent);
    }
    if (!count) {
        doctor_report(doctor, FINDING_SKIPPED, probes ? "no address answers" : "out of memory");
    } else if (silent) {
        doctor_report(doctor, FINDING_FAULT,
                      "only small packets reach %zu address%s, such as %s, so large values hang; "
                      "lower tunnel_mtu to the smallest MTU on the way",
                      COUNTED_ES(silent), address_text(probes[0].address).text);
        doctor_suggest(doctor, "each node in turn",
                       "sudoedit /etc/nal/agent.conf && sudo systemctl restart nal-agent");
    }
    doctor_end_check(doctor, "full-sized ones reach %zu address%s", COUNTED_ES(count));
    free(probes);
}
