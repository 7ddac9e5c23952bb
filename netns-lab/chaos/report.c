#include "netns-lab/chaos/report.h"

#include <inttypes.h>
#include <stdio.h>

#define JSON_VERSION 1

static uint64_t healthy_percent(const struct incidents *incidents)
{
    int64_t watched_ms = incidents->read_ms - incidents->start_ms;

    return watched_ms > 0 ? (uint64_t)(100 * incidents->healthy_ms / (double)watched_ms) : 0;
}

static void print_hits(uint64_t count, const char *what)
{
    printf("%" PRIu64 " of the hits %s on %s.\n", count, count == 1 ? "was" : "were", what);
}

static void print_usage(const struct chaos_report *report)
{
    const _Atomic uint64_t *figures = report->usage->figures;

    if (report->features.helpers)
        print_hits(report->history->hot_hits, "hot keys");
    printf("Helpers answered %" PRIu64 " read%s, passed %" PRIu64 " request%s on, and took %" PRIu64
           " invalidation%s.\n",
           COUNTED(figures[USAGE_ANSWERED]), COUNTED(figures[USAGE_PASSED]),
           COUNTED(figures[USAGE_INVALIDATIONS]));
    printf("%" PRIu64 " host move%s, and %" PRIu64 " helper%s lost.\n",
           COUNTED(figures[USAGE_HOST_MOVES]), COUNTED(figures[USAGE_HELPERS_LOST]));
    printf("%" PRIu64 " standby%s promoted, %" PRIu64 " blackout%s, and %" PRIu64
           " block set%s restored from logs.\n",
           COUNTED(figures[USAGE_PROMOTED]), COUNTED(report->blackouts),
           COUNTED(figures[USAGE_RESTORED]));
}

void chaos_report_print(const struct chaos_report *report)
{
    const struct write_history *history = report->history;
    const struct greedy_counts *greedy = report->greedy;
    const struct incidents *incidents = report->incidents;

    printf("\n%" PRIu64 " fault%s, %" PRIu64 " move%s (%" PRIu64 " more refused or failed).\n",
           COUNTED(report->faults), COUNTED(report->moves->done), report->moves->failed);
    printf("%" PRIu64 " write%s, %" PRIu64 " hit%s, %" PRIu64 " miss%s, %" PRIu64
           " client error%s.\n",
           COUNTED(history->writes), COUNTED(history->hits), COUNTED_ES(history->misses),
           COUNTED(history->errors));
    if (greedy) {
        print_hits(history->large_hits, "large values");
        printf("%" PRIu64 " burst%s of appends, %" PRIu64 " wide get%s and %" PRIu64
               " more left unread, %" PRIu64 " list%s of hot keys.\n",
               COUNTED(greedy->bursts[GREEDY_APPENDS]), COUNTED(greedy->bursts[GREEDY_WIDE_GET]),
               greedy->bursts[GREEDY_UNREAD], COUNTED(greedy->hotkeys));
    }
    print_usage(report);
    printf("%" PRIu64 " fence%s and %" PRIu64 " lapsed lease%s in all.\n",
           COUNTED(incidents->fences.all), COUNTED(incidents->lapses.all));
    printf("%" PRIu64 " fence%s and %" PRIu64
           " lapsed lease%s of healthy nodes, which they were for %" PRIu64 "%% of the time.\n",
           COUNTED(incidents->fences.of_healthy), COUNTED(incidents->lapses.of_healthy),
           healthy_percent(incidents));
    printf("%" PRIu64 " stale read%s.\n", COUNTED(history->stale));
}

int chaos_report_check(const struct chaos_report *report, struct error *error)
{
    const struct write_history *history = report->history;

    if (history->stale)
        return error_set(error, "clients read stale values with --seed %" PRIu64, report->seed);
    if (report->incidents->fences.of_healthy || report->incidents->lapses.of_healthy)
        return error_set(error, "a healthy node was fenced or lost its lease with --seed %" PRIu64,
                         report->seed);
    if (!history->hits)
        return error_set(error, "no read was a hit, so nothing was checked");
    if (report->greedy && !history->large_hits)
        return error_set(error, "no read of a large value was a hit, so none was checked; run for "
                                "longer, give the nodes more memory, or use --no-greedy");
    return usage_check(report->usage, report->features, error);
}

int chaos_report_write_json(const struct chaos_report *report, const char *failure, int fd,
                            struct error *error)
{
    static const struct greedy_counts none;
    const struct greedy_counts *greedy = report->greedy ? report->greedy : &none;
    const struct incidents *incidents = report->incidents;
    const struct write_history *history = report->history;
    const struct {
        const char *name;
        uint64_t value;
    } counts[] = {
        {"version", JSON_VERSION},
        {"seed", report->seed},
        {"faults", report->faults},
        {"moves", report->moves->done},
        {"moves_failed", report->moves->failed},
        {"writes", history->writes},
        {"hits", history->hits},
        {"large_hits", history->large_hits},
        {"hot_hits", history->hot_hits},
        {"misses", history->misses},
        {"client_errors", history->errors},
        {"append_bursts", greedy->bursts[GREEDY_APPENDS]},
        {"wide_gets", greedy->bursts[GREEDY_WIDE_GET]},
        {"unread_gets", greedy->bursts[GREEDY_UNREAD]},
        {"hotkeys_calls", greedy->hotkeys},
        {"helper_reads", report->usage->figures[USAGE_ANSWERED]},
        {"helper_passed", report->usage->figures[USAGE_PASSED]},
        {"helper_invalidations", report->usage->figures[USAGE_INVALIDATIONS]},
        {"host_moves", report->usage->figures[USAGE_HOST_MOVES]},
        {"helpers_lost", report->usage->figures[USAGE_HELPERS_LOST]},
        {"standbys_promoted", report->usage->figures[USAGE_PROMOTED]},
        {"blackouts", report->blackouts},
        {"logs_restored", report->usage->figures[USAGE_RESTORED]},
        {"fences", incidents->fences.all},
        {"lapses", incidents->lapses.all},
        {"healthy_fences", incidents->fences.of_healthy},
        {"healthy_lapses", incidents->lapses.of_healthy},
        {"healthy_percent", healthy_percent(incidents)},
        {"stale_reads", history->stale},
    };
    json_t *root = json_object();
    int result = 0;

    for (size_t i = 0; i < COUNT_OF(counts); i++)
        result |=
            json_object_set_new(root, counts[i].name, json_integer((json_int_t)counts[i].value));
    result |=
        json_object_set_new(root, "network", json_string(lab_network_names[report->lab->network]));
    result |= json_object_set_new(root, "conditions", lab_conditions_json(report->lab));
    result |= json_object_set_new(root, "failure", failure ? json_string(failure) : json_null());
    if (result < 0 || json_dumpfd(root, fd, 0) < 0 || dprintf(fd, "\n") < 0)
        result = error_errno(error, "write the results");
    json_decref(root);
    return result;
}
