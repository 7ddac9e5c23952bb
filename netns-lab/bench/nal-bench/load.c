/* The load generator. Unless told to, it never sleeps, so that its own wake-ups are in no figure.
 */
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "netns-lab/bench/nal-bench/commands.h"
#include "netns-lab/bench/nal-bench/flow.h"

#define EVENTS_MAX 64
#define REPLY_WAIT_MS 100
#define SILENCE_NS ((int64_t)30 * NS_PER_S)
#define WARM_UP_DIVISOR 10 /* one part in this many of the measured time */
#define LARGE_KEY ((uint64_t)1 << 39)
#define LARGE_BYTES 1000000

struct load_settings {
    struct flow_settings flow;
    uint64_t time_ms;
    uint64_t large_rate;
    bool fill;
    bool sleep;
};

struct load {
    int epoll;
    bool sleeps;
    struct flow flows[2];
    size_t count;
};

#define FIELD(name) offsetof(struct load_settings, name)

static const struct config_key keys[] = {
    {"server", CONFIG_ENDPOINT, FIELD(flow.server), NULL, "the server's ADDRESS:PORT", .max = 0},
    {"addresses", CONFIG_COUNT, FIELD(flow.addresses), "1", "addresses from there on", .min = 1,
     .max = 65536},
    {"connections", CONFIG_COUNT, FIELD(flow.connections), "64", "connections", .min = 1,
     .max = 65536},
    {"depth", CONFIG_COUNT, FIELD(flow.depth), "1", "requests in a batch", .min = 1,
     .max = FLOW_DEPTH_MAX},
    {"keys", CONFIG_COUNT, FIELD(flow.keys), "100000", "different keys", .min = 1, .max = 1e10},
    {"first-key", CONFIG_COUNT, FIELD(flow.first_key), "0", "the first key's number", .max = 1e11},
    {"key-bytes", CONFIG_COUNT, FIELD(flow.key_bytes), "20", "key length", .min = 10, .max = 250},
    {"value-bytes", CONFIG_COUNT, FIELD(flow.value_bytes), "100", "value length", .min = 1,
     .max = LARGE_BYTES},
    {"ttl", CONFIG_COUNT, FIELD(flow.ttl_s), "0", "seconds that an item lives; 0 for ever",
     .max = 30 * 86400},
    {"set-percent", CONFIG_COUNT, FIELD(flow.set_percent), "10", "the share of sets", .max = 100},
    {"keys-per-get", CONFIG_COUNT, FIELD(flow.keys_per_get), "1", "keys in a get", .min = 1,
     .max = 1000},
    {"rate", CONFIG_COUNT, FIELD(flow.rate), "0", "requests a second; 0 for no limit", .max = 1e6},
    {"in-step", CONFIG_SWITCH, FIELD(flow.in_step), "off",
     "at a rate, keep to one request at a time on each connection", .max = 0},
    {"large-rate", CONFIG_COUNT, FIELD(large_rate), "0",
     "gets a second of a 1 MB value, on one more connection", .max = 10000},
    {"time", CONFIG_DURATION, FIELD(time_ms), "1s", "how long to measure", .min = 1, .max = 600000},
    {"fill", CONFIG_SWITCH, FIELD(fill), "off", "only set each key once", .max = 0},
    {"sleep", CONFIG_SWITCH, FIELD(sleep), "off", "leave the core to others while idle", .max = 0},
    {0},
};

static int wait_for_events(const struct load *load, bool filling, struct epoll_event *events)
{
    bool paced = !filling && load->flows[0].settings.rate;

    if (load->sleeps && paced) {
        int64_t left_ns = flow_due_ns(load->flows, load->flows[0].asked) - flow_now_ns();

        if (flow_is_held(load->flows))
            left_ns = NS_PER_S / 1000;
        if (left_ns > 0)
            ppoll(&(struct pollfd){load->epoll, POLLIN, 0}, 1,
                  &(struct timespec){left_ns / NS_PER_S, left_ns % NS_PER_S}, NULL);
    }
    return epoll_wait(load->epoll, events, EVENTS_MAX,
                      filling || (load->sleeps && !paced) ? REPLY_WAIT_MS : 0);
}

/* Runs the flows until that time, and then until every request is answered. */
static int run_phase(struct load *load, bool filling, int64_t time_ns, struct error *error)
{
    int64_t heard_ns = flow_now_ns(), end_ns = heard_ns + time_ns;
    struct epoll_event events[EVENTS_MAX];

    for (size_t i = 0; i < load->count; i++)
        if (flow_start(&load->flows[i], filling, error) < 0)
            return -1;
    for (bool busy = true; busy;) {
        int count = wait_for_events(load, filling, events);
        int64_t now_ns = flow_now_ns();

        for (int i = 0; i < count; i++)
            if (flow_ready(events[i].data.ptr, events[i].events, error) < 0)
                return -1;
        busy = now_ns < end_ns;
        for (struct flow *flow = load->flows; flow < load->flows + load->count; flow++) {
            /* A generator that was descheduled until the end still sends one request, so that it
             * has a result. */
            flow->stopping = !filling && now_ns >= end_ns && flow->asked;
            if (flow_pace(flow, error) < 0)
                return -1;
            busy |= flow->answered < flow->asked;
        }
        if (count > 0)
            heard_ns = now_ns;
        else if (now_ns - heard_ns > SILENCE_NS)
            return error_set(error, "the server has stopped answering");
    }
    return 0;
}

static int by_value(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

    return (a > b) - (a < b);
}

static void report(struct flow *flow)
{
    uint32_t *latencies = (uint32_t *)flow->latencies.data;
    size_t count = buffer_length(&flow->latencies) / sizeof(*latencies);

    printf("{\"requests\": %" PRIu64 ", \"keys\": %" PRIu64 ", \"hits\": %" PRIu64
           ", \"seconds\": %.6f",
           flow->answered, flow->keys_asked, flow->hits,
           (double)(flow_now_ns() - flow->started_ns) / 1e9);
    if (count) {
        qsort(latencies, count, sizeof(*latencies), by_value);

        uint32_t p50 = latencies[count / 2], p99 = latencies[count * 99 / 100],
                 p999 = latencies[count * 999 / 1000];

        printf(", \"p50\": %.1f, \"p99\": %.1f, \"p99.9\": %.1f", p50 / 1e3, p99 / 1e3, p999 / 1e3);
        printf(", \"slowest\": %.1f", latencies[count - 1] / 1e3);
    }
    puts("}");
}

static int generate(struct load *load, const struct load_settings *settings, struct error *error)
{
    int64_t time_ns = (int64_t)settings->time_ms * 1000000;

    for (size_t i = 0; i < load->count; i++) {
        load->flows[i].epoll = load->epoll;
        if (flow_open(&load->flows[i], error) < 0)
            return -1;
    }
    if (settings->fill)
        return run_phase(load, true, 0, error);
    if (run_phase(load, false, time_ns / WARM_UP_DIVISOR, error) < 0)
        return -1;
    bench_mark("ready");
    if (run_phase(load, false, time_ns, error) < 0)
        return -1;
    report(&load->flows[0]);
    bench_mark("done");
    if (load->flows[1].hits != load->flows[1].keys_asked)
        return error_set(error, "the large value is missing: run with --fill first");
    return 0;
}

static int run_load(void *data, char **operands, struct error *error)
{
    const struct load_settings *settings = data;
    struct load load = {.epoll = epoll_create1(EPOLL_CLOEXEC), .count = 1 + !!settings->large_rate};

    (void)operands;
    if (load.epoll < 0)
        return error_errno(error, "create an epoll set");
    load.sleeps = settings->sleep;
    prctl(PR_SET_TIMERSLACK, 1);
    load.flows[0].settings = settings->flow;
    load.flows[1].settings = (struct flow_settings){
        .server = settings->flow.server,
        .addresses = 1,
        .connections = 1,
        .first_key = LARGE_KEY,
        .keys = 1,
        .key_bytes = settings->flow.key_bytes,
        .value_bytes = LARGE_BYTES,
        .keys_per_get = 1,
        .rate = settings->large_rate,
    };

    int result = generate(&load, settings, error);

    flow_close(&load.flows[0]);
    flow_close(&load.flows[1]);
    close(load.epoll);
    return result;
}

const struct command bench_load_command = {
    .name = "load",
    .summary = "Send gets and sets, and print counts and latencies in microseconds as JSON",
    .options = (const struct command_options[]){{.keys = keys}, {0}},
    .settings_size = sizeof(struct load_settings),
    .run = run_load,
};
