/* What a chaos run has found, as text, as JSON, and as success or failure. */
#ifndef NAL_LAB_CHAOS_REPORT_H
#define NAL_LAB_CHAOS_REPORT_H

#include "netns-lab/chaos/greedy.h"
#include "netns-lab/chaos/incidents.h"
#include "netns-lab/chaos/mover.h"
#include "netns-lab/chaos/usage.h"
#include "netns-lab/chaos/write_history.h"

struct chaos_report {
    const struct lab *lab;
    uint64_t seed, faults, blackouts;
    struct usage_features features;
    const struct usage_counts *usage;
    const struct mover_counts *moves;
    const struct greedy_counts *greedy; /* NULL if there were no greedy clients */
    const struct write_history *history;
    const struct incidents *incidents;
};

void chaos_report_print(const struct chaos_report *report);
/* Fails on a stale read, on an incident of a healthy node, or if something went unchecked. */
int chaos_report_check(const struct chaos_report *report, struct error *error);
/* `failure` is why the run failed, or NULL. */
int chaos_report_write_json(const struct chaos_report *report, const char *failure, int fd,
                            struct error *error);

#endif
