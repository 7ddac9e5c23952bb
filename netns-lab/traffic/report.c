#include "netns-lab/traffic/report.h"

#include <stdio.h>

#define NODES_SHOWN 16 /* on a line of progress */

static double ratio(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}

static double hit_percent(const struct meter_totals *totals)
{
    return 100 * ratio(totals->hits, totals->hits + totals->misses);
}

static double per_second(const struct meter_totals *totals, const double *by_node)
{
    return ratio(totals_sum(by_node), totals->seconds);
}

static double share_percent(const struct meter_totals *totals, unsigned node)
{
    return 100 * ratio(totals->requests[node], totals_sum(totals->requests));
}

static unsigned nodes_shown(const struct meter *meter)
{
    unsigned nodes = lab_count(meter->lab, LAB_NODE);

    return nodes < NODES_SHOWN ? nodes : NODES_SHOWN;
}

void report_heading(const struct meter *meter)
{
    printf("\n  time  done  requests/s    hits  evictions/s  errors  %% of load on node1..%u\n",
           nodes_shown(meter));
}

void report_interval(const struct meter *meter, const struct meter_totals *interval,
                     double progress)
{
    printf("%4.0f s  ", meter->totals.seconds);
    if (progress < 0)
        printf("%4s", "");
    else
        printf("%3.0f%%", 100 * progress);
    printf("  %10.0f  %5.1f%%  %11.0f  %6.0f ", per_second(interval, interval->requests),
           hit_percent(interval), per_second(interval, interval->evictions), meter->totals.errors);
    for (unsigned node = 1; node <= nodes_shown(meter); node++)
        printf(" %2.0f", share_percent(interval, node));
    putchar('\n');
}

void report_comparison(const struct meter *meter, const struct meter_totals *before,
                       const struct meter_totals *after)
{
    printf("\n%-26s %9s %9s\n", "", "before", "after");
    printf("%-26s %8.1f%% %8.1f%%\n", "hit ratio", hit_percent(before), hit_percent(after));
    printf("%-26s %9.0f %9.0f\n", "evictions/s", per_second(before, before->evictions),
           per_second(after, after->evictions));
    printf("%-26s %9.2f %9.2f\n", "busiest node over mean",
           meter_busiest_over_mean(meter, before->requests),
           meter_busiest_over_mean(meter, after->requests));
    for (unsigned node = 1; node <= lab_count(meter->lab, LAB_NODE); node++)
        printf("  load on node%-12u %8.1f%% %8.1f%%\n", node, share_percent(before, node),
               share_percent(after, node));
}

void report_whole_run(const struct meter *meter)
{
    const struct meter_totals *totals = &meter->totals;

    printf("\n%.0f request%s in %.1f s: %.0f hit%s, %.0f miss%s, hit ratio %.1f%%.\n",
           COUNTED(totals_sum(totals->requests)), totals->seconds, COUNTED(totals->hits),
           COUNTED_ES(totals->misses), hit_percent(totals));
    printf("Busiest node over mean for all of them: %.3f as first placed, %.3f as last placed.\n",
           meter_placement_imbalance(meter, true), meter_placement_imbalance(meter, false));
    printf("%.0f move%s, %.0f client error%s.\n", COUNTED(totals->moves), COUNTED(totals->errors));
    if (totals->errors > 0)
        printf("The first error: %s\n", meter->counts->first_error.text);
}
