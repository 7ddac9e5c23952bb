#include "netns-lab/traffic/hot_key.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/clock.h"
#include "netns-lab/lab/interrupt.h"
#include "netns-lab/lab/lab.h"
#include "netns-lab/traffic/lookaside.h"

#define HOT_KEY "front-page"
#define VALUE_BYTES 1000
#define HOST_RATE 2000
#define PAUSED_S 2 /* to show the load as it is */
#define EVEN 1.2   /* the busiest node over the mean */

struct hot_key_reading {
    double imbalance;
    size_t helpers;
    struct error obstacle; /* what the controller says stands in the way, if anything */
};

static int next_request(void *source, struct trace_request *request, struct error *error)
{
    (void)source, (void)error;
    *request = (struct trace_request){.key = SPAN(HOT_KEY), .operation = TRACE_GET};
    return 1;
}

static double requests_of(const json_t *nodes, size_t position)
{
    return json_number_value(json_object_get(json_array_get(nodes, position), "requests_per_s"));
}

static struct hot_key_reading print_reading(const json_t *status, uint64_t second, uint64_t errors)
{
    const json_t *nodes = json_object_get(status, "nodes");
    struct hot_key_reading reading = {.helpers =
                                          json_array_size(json_object_get(status, "helpers"))};
    double sum = 0, busiest = 0;

    for (size_t i = 0; i < json_array_size(nodes); i++) {
        sum += requests_of(nodes, i);
        busiest = MAX(busiest, requests_of(nodes, i));
    }
    printf("%4" PRIu64 " s  %10.0f  %7zu  %6" PRIu64 " ", second, sum, reading.helpers, errors);
    for (size_t i = 0; i < json_array_size(nodes); i++)
        printf(" %3.0f", 100 * requests_of(nodes, i) / MAX(sum, 1));
    putchar('\n');
    reading.imbalance = busiest * (double)json_array_size(nodes) / MAX(sum, 1);
    error_format(&reading.obstacle, "%s",
                 lab_json_text(json_array_get(json_object_get(status, "too_hot"), 0), "why"));
    return reading;
}

static int order(const struct lab *lab, const char *command, struct error *error)
{
    const char *const argv[] = {"nalctl", command, NULL};

    return lab_command(lab, &lab->hosts[0], argv, NULL, error);
}

static int follow(const struct lab *lab, const struct lookaside_counts *counts, uint64_t seconds,
                  struct error *error)
{
    struct hot_key_reading reading = {0};
    double worst = 0;

    printf("\n  time  requests/s  helpers  errors  %% of load on node1..%u\n",
           lab_count(lab, LAB_NODE));
    for (uint64_t second = 1; second <= seconds && (!reading.helpers || reading.imbalance > EVEN);
         second++) {
        json_t *status;

        clock_sleep_us(1000000);
        if (lab_interrupted())
            return 0;
        if (!(status = lab_status(lab, error)))
            return -1;
        reading = print_reading(status, second, counts->errors);
        worst = MAX(worst, reading.imbalance);
        json_decref(status);
        if (second == PAUSED_S && order(lab, "resume", error) < 0)
            return -1;
    }
    printf(
        "\nWith %zu helper%s, the busiest node went from %.2f times the mean to %.2f. Clients had "
        "%" PRIu64 " error%s.\n",
        COUNTED(reading.helpers), worst, reading.imbalance, COUNTED(counts->errors));
    if (!reading.helpers && *reading.obstacle.text)
        printf("The key was not spread: %s.\n", reading.obstacle.text);
    if (counts->errors)
        printf("The first error: %s\n", counts->first_error.text);
    return 0;
}

int hot_key_show(const struct lab *lab, uint64_t seconds, struct error *error)
{
    size_t size = sizeof(struct lookaside_counts) + lab->pool.count * sizeof(uint64_t);
    struct lookaside client = {.lab = lab,
                               .next = next_request,
                               .value_size = VALUE_BYTES,
                               .rate = HOST_RATE,
                               .batch = 1,
                               .counts = lab_map_shared(size, error)};
    struct lab_task tasks[HOT_KEY_HOSTS] = {0};
    int result = client.counts ? order(lab, "pause", error) : -1;

    printf(
        "\nNow %d client hosts all read one key, which no move can divide. Balancing is paused\n"
        "for %d s. Then other nodes become helpers, and each takes over some of those hosts with\n"
        "their open connections.\n",
        HOT_KEY_HOSTS, PAUSED_S);
    for (unsigned i = 0; result == 0 && i < HOT_KEY_HOSTS; i++)
        result = lab_task_start(&tasks[i], lab, lab_host_of(lab, LAB_CLIENT, i + 1), lookaside_run,
                                &client, error);
    if (result == 0)
        result = follow(lab, client.counts, seconds, error);
    for (unsigned i = 0; i < HOT_KEY_HOSTS; i++)
        lab_task_kill(&tasks[i]);
    lab_unmap_shared(client.counts, size);
    return result;
}
