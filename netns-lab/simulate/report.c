#include "netns-lab/simulate/report.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

#include "common/quantity.h"

#define JSON_VERSION 1

/* Negative without a get. */
static double hit_ratio(struct score_interval sums)
{
    return sums.hits + sums.misses ? (double)sums.hits / (double)(sums.hits + sums.misses) : -1;
}

static void print_figure(int width, int decimals, double figure, bool known)
{
    if (known)
        printf("%*.*f", width, decimals, figure);
    else
        printf("%*s", width, "-");
}

static void print_row(const struct report *report, const struct score *score)
{
    struct score_interval all = score_total(score, 0);
    struct score_interval late = score_total(score, report->settings->settle_s);
    bool placed = score != report->bound;

    printf("%-12s%8.3f", score->name, all.busiest);
    print_figure(11, 3, hit_ratio(all), hit_ratio(all) >= 0);
    print_figure(7, 0, (double)all.moves, placed);
    print_figure(10, 1, (double)score->bytes_moved / MIB, placed);
    print_figure(12, 3, score->settled, late.requests);
    print_figure(11, 3, hit_ratio(late), hit_ratio(late) >= 0);
    print_figure(7, 0, (double)late.moves, placed && late.requests);
    print_figure(8, 3, score->settled_traffic, placed && late.requests);
    putchar('\n');
}

static void print_helpers(const struct report *report, const struct score *score)
{
    struct score_interval all = score_total(score, 0);

    if (all.steers)
        printf("%s: %" PRIu64 " helper%s at the end; %" PRIu64 " order%s to steer hosts, %" PRIu64
               " of them after %" PRIu64 " s; %.1f%% of the requests were passed on\n",
               score->name, COUNTED(all.helpers), COUNTED(all.steers),
               score_total(score, report->settings->settle_s).steers, report->settings->settle_s,
               100 * (double)all.passed / (double)all.requests);
}

static void print_table(const struct report *report)
{
    const struct simulate_settings *settings = report->settings;

    printf("%s%s: %" PRIu64 " requests for %u keys in %zu s, on %" PRIu64 " node%s and %" PRIu64
           " address%s\n\n",
           report->path ? "" : "generated from ",
           report->path ? report->path : settings->generator.shape,
           score_total(report->bound, 0).requests, report->keys, report->bound->count,
           COUNTED(settings->nodes), COUNTED_ES(settings->addresses));
    printf("%-13s%-40safter %" PRIu64 " s, as a whole\n", "", "each second, on average",
           settings->settle_s);
    printf(
        "placement    busiest  hit ratio  moves  MB moved     busiest  hit ratio  moves   bytes\n");
    for (const struct score *const *score = report->scores; *score; score++)
        print_row(report, *score);
    print_row(report, report->bound);
    printf("\nbusiest: the busiest node's requests over the mean, allowing for capacity\n"
           "bytes: the same for the bytes sent and received\n"
           "lower bound: what no placement without helpers can beat\n");
    for (const struct score *const *score = report->scores; *score; score++)
        print_helpers(report, *score);
    for (const struct score *const *score = report->scores; settings->time && *score; score++)
        if (score_total(*score, 0).moves)
            printf("%s: the slowest plan took %.1f ms\n", (*score)->name,
                   (*score)->slowest_plan_ms);
    for (size_t i = 0; i < report->last_plan->hot_count; i++)
        printf("block set %u is too hot for any node: %.2f times the largest one's share\n",
               report->last_plan->hot[i].index, report->last_plan->hot[i].over_share);
}

static json_t *json_figures(struct score_interval sums, double busiest)
{
    return json_pack("{s:f, s:o, s:I, s:I, s:I, s:I}", "busiest", busiest, "hit_ratio",
                     hit_ratio(sums) < 0 ? json_null() : json_real(hit_ratio(sums)), "moves",
                     (json_int_t)sums.moves, "steers", (json_int_t)sums.steers, "helpers",
                     (json_int_t)sums.helpers, "passed", (json_int_t)sums.passed);
}

static json_t *json_score(const struct report *report, const struct score *score)
{
    struct score_interval all = score_total(score, 0);
    struct score_interval late = score_total(score, report->settings->settle_s);
    json_t *intervals = json_array();
    json_t *settled = late.requests ? json_figures(late, score->settled) : json_null();

    if (late.requests && score != report->bound)
        json_object_set_new(settled, "busiest_bytes", json_real(score->settled_traffic));
    for (size_t i = 0; i < score->count; i++)
        json_array_append_new(intervals,
                              json_figures(score->intervals[i], score->intervals[i].busiest));
    return json_pack(
        "{s:o, s:o, s:I, s:o*, s:o}", "overall", json_figures(all, all.busiest), "settled", settled,
        "bytes_moved", (json_int_t)score->bytes_moved, "slowest_plan_ms",
        report->settings->time ? json_real(score->slowest_plan_ms) : NULL, "intervals", intervals);
}

static int print_json(const struct report *report, struct error *error)
{
    json_t *placements = json_object(), *hot = json_array(), *root;

    for (const struct score *const *score = report->scores; *score; score++)
        json_object_set_new(placements, (*score)->name, json_score(report, *score));
    for (size_t i = 0; i < report->last_plan->hot_count; i++)
        json_array_append_new(hot, json_integer(report->last_plan->hot[i].index));
    root = json_pack("{s:i, s:b, s:I, s:I, s:o, s:o, s:o}", "version", JSON_VERSION, "generated",
                     !report->path, "requests", (json_int_t)score_total(report->bound, 0).requests,
                     "keys", (json_int_t)report->keys, "placements", placements, "lower_bound",
                     json_score(report, report->bound), "hot_block_sets", hot);
    if (!root)
        return error_set(error, "out of memory");
    json_dumpf(root, stdout, JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(root);
    return 0;
}

int report_print(const struct report *report, struct error *error)
{
    if (!report->settings->json)
        print_table(report);
    else if (print_json(report, error) < 0)
        return -1;
    return fflush(stdout) || ferror(stdout) ? error_errno(error, "write the results") : 0;
}
