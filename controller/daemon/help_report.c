#include "controller/daemon/help_report.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/packed.h"

#define TRAFFIC_COUNTS 3 /* in a row */
#define HOST_COUNTS 5
#define HOST_GATEWAY 1
#define HOST_FIXED 2

/* Returns the text's rows, or fails if the field is neither a text nor absent. */
static bool open_rows(const json_t *text, struct span *rows)
{
    *rows = span_of(json_string_value(text), json_string_length(text));
    return !text || json_is_string(text);
}

static bool take_row(struct span *rows, uint64_t *counts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!packed_take(rows, &counts[i]))
            return false;
    return true;
}

static bool read_traffic(const json_t *text, uint32_t block_sets,
                         struct cluster_help_report *report)
{
    struct span rows;
    uint64_t row[TRAFFIC_COUNTS];
    size_t room;

    if (!open_rows(text, &rows))
        return false;
    room = MIN(rows.length / TRAFFIC_COUNTS + 1, block_sets);
    if (!(report->traffic = calloc(room, sizeof *report->traffic)))
        return false;
    while (rows.length) {
        if (report->traffic_count == room || !take_row(&rows, row, TRAFFIC_COUNTS) ||
            row[0] >= block_sets)
            return false;
        report->traffic[report->traffic_count++] =
            (struct cluster_traffic){(uint32_t)row[0], row[1] + row[2]};
    }
    return true;
}

static bool read_loads(const json_t *text, struct cluster_hosts_report *set)
{
    struct span rows;
    uint64_t row[HOST_COUNTS];
    size_t room;

    if (!open_rows(text, &rows))
        return false;
    room = MIN(rows.length / HOST_COUNTS + 1, POLICY_HOSTS_MAX);
    if (!(set->loads = calloc(room, sizeof *set->loads)))
        return false;
    while (rows.length) {
        if (set->load_count == room || !take_row(&rows, row, HOST_COUNTS) || row[0] > UINT32_MAX)
            return false;
        set->loads[set->load_count++] = (struct policy_host){.address = (uint32_t)row[0],
                                                             .requests = row[2],
                                                             .traffic = row[3] + row[4],
                                                             .gateway = row[1] & HOST_GATEWAY,
                                                             .fixed = row[1] & HOST_FIXED};
    }
    return true;
}

static bool read_helpers(const json_t *helpers, const struct cluster *cluster,
                         struct cluster_hosts_report *set)
{
    size_t room = 1;

    for (size_t k = 0; k < json_array_size(helpers); k++)
        room += json_array_size(json_object_get(json_array_get(helpers, k), "hosts"));
    if (!(set->steered = calloc(room, sizeof *set->steered)))
        return false;
    for (size_t k = 0; k < json_array_size(helpers); k++) {
        const json_t *hosts = json_object_get(json_array_get(helpers, k), "hosts"), *host;
        const char *name = json_string_value(json_object_get(json_array_get(helpers, k), "node"));
        uint32_t node = name ? cluster_find_node(cluster, name) : CLUSTER_NONE;

        for (size_t h = 0; node != CLUSTER_NONE && (host = json_array_get(hosts, h)); h++) {
            if (!json_is_integer(host) || (uint64_t)json_integer_value(host) > UINT32_MAX)
                return false;
            set->steered[set->steered_count++] =
                (struct policy_host){.address = (uint32_t)json_integer_value(host), .helper = node};
        }
    }
    return true;
}

static uint64_t count_in(const json_t *row, const char *field)
{
    return (uint64_t)MAX(json_integer_value(json_object_get(row, field)), 0);
}

static bool read_set(const json_t *row, const struct cluster *cluster,
                     struct cluster_hosts_report *set)
{
    const json_t *index = json_object_get(row, "index");

    *set = (struct cluster_hosts_report){
        .index = (uint32_t)json_integer_value(index),
        .epoch = count_in(row, "epoch"),
        .from_helper = json_is_string(json_object_get(row, "owner")),
        .steering = json_is_true(json_object_get(row, "steering")),
        .answered = count_in(row, "answered"),
        .passed = count_in(row, "passed"),
        .updates = MAX(count_in(row, "values"), count_in(row, "invalidations")),
        .link_traffic = count_in(row, "link_sent") + count_in(row, "link_received"),
    };
    return json_is_integer(index) &&
           (uint64_t)json_integer_value(index) < cluster->settings.block_sets &&
           read_loads(json_object_get(row, "load"), set) &&
           read_helpers(json_object_get(row, "helpers"), cluster, set);
}

int help_report_decode(const json_t *body, const struct cluster *cluster,
                       struct cluster_help_report *report, struct error *error)
{
    const json_t *rows = json_object_get(body, "hosts"), *row;

    *report = (struct cluster_help_report){
        .sets = calloc(json_array_size(rows) + 1, sizeof *report->sets)};
    if (!report->sets)
        return error_set(error, "out of memory");
    if (!read_traffic(json_object_get(body, "traffic"), cluster->settings.block_sets, report))
        return error_set(error, "the traffic in its report is malformed");
    while ((row = json_array_get(rows, report->set_count)))
        if (!read_set(row, cluster, &report->sets[report->set_count++]))
            return error_set(error, "entry %zu of its report's hosts is malformed",
                             report->set_count);
    return 0;
}

void help_report_free(struct cluster_help_report *report)
{
    for (size_t i = 0; i < report->set_count; i++) {
        free(report->sets[i].loads);
        free(report->sets[i].steered);
    }
    free(report->sets);
    free(report->traffic);
}
