/* `nal-lab simulate`: every contender gets the same requests, in one pass, under a simulated clock.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "netns-lab/simulate/contender.h"
#include "netns-lab/simulate/report.h"
#include "netns-lab/simulate/source.h"

#define PROTOCOL_BYTES 32 /* of a request and its reply, besides the key and the value */

struct simulation {
    const struct simulate_settings *settings;
    struct source source;
    struct ring ring;
    struct keys keys;
    struct zipf hosts;
    struct random random; /* chooses the hosts */
    struct simulated_contender contenders[CONTENDER_COUNT];
    struct score bound;
    double *loads, *settled_loads, *scratch; /* by block set, for the bound; one allocation */
};

static int set_up(struct simulation *run, const char *path, struct error *error)
{
    const struct simulate_settings *settings = run->settings;

    run->bound.name = "lower bound";
    run->keys = (struct keys){.pool.count = settings->addresses, .ring = &run->ring};
    zipf_init(&run->hosts, settings->hosts, settings->host_alpha);
    run->random = random_seeded(~settings->generator.seed);
    run->loads = calloc(3 * settings->addresses, sizeof(*run->loads));
    if (!run->loads)
        return error_set(error, "out of memory");
    run->settled_loads = run->loads + settings->addresses;
    run->scratch = run->settled_loads + settings->addresses;
    if (source_open(&run->source, settings, path, error) < 0 ||
        ring_init(&run->ring, settings->shares, settings->nodes, settings->virtual_nodes, error) <
            0)
        return -1;
    for (enum contender_kind kind = 0; kind < CONTENDER_COUNT; kind++)
        if (contender_init(&run->contenders[kind], kind, settings, error) < 0)
            return -1;
    return 0;
}

static void tear_down(struct simulation *run)
{
    for (size_t i = 0; i < CONTENDER_COUNT; i++)
        contender_free(&run->contenders[i]);
    score_free(&run->bound);
    keys_free(&run->keys);
    ring_free(&run->ring);
    source_close(&run->source);
    free(run->loads);
    free(run);
}

static int64_t next_poll_ms(const struct simulation *run)
{
    return (int64_t)(run->bound.count + 1) * SIMULATE_POLL_MS;
}

static int end_interval(struct simulation *run, bool last, struct error *error)
{
    const struct simulate_settings *settings = run->settings;
    struct score_interval bound = {.busiest =
                                       score_lower_bound(settings, run->loads, run->scratch)};

    for (size_t i = 0; i < CONTENDER_COUNT; i++)
        if (contender_poll(&run->contenders[i], next_poll_ms(run), last, error) < 0)
            return -1;
    bound.requests = run->contenders[0].score.intervals[run->bound.count].requests;
    score_end_loads(&run->bound, settings, run->loads, run->settled_loads, settings->addresses);
    if (last)
        run->bound.settled = score_lower_bound(settings, run->settled_loads, run->scratch);
    if (!settings->log && isatty(STDERR_FILENO))
        fprintf(stderr, last ? "\033[K" : "%zu s simulated\r", run->bound.count + 1);
    return score_add(&run->bound, bound, error);
}

static int serve(struct simulation *run, const struct trace_request *request, int64_t now_ms,
                 struct error *error)
{
    const struct known_key *key = keys_find(&run->keys, request->key, error);
    struct simulated_request simulated = {
        .trace = request,
        .host = 1 + (uint32_t)zipf_draw(&run->hosts, &run->random),
        .traffic = PROTOCOL_BYTES + (uint32_t)request->key.length +
                   (request->operation == TRACE_DELETE ? 0 : request->value_size),
        .now_ms = now_ms,
    };

    if (!key)
        return -1;
    simulated.key = key->id;
    run->loads[key->block_set]++;
    for (size_t i = 0; i < CONTENDER_COUNT; i++)
        if (contender_request(&run->contenders[i], key, &simulated, error) < 0)
            return -1;
    return 0;
}

static int play(struct simulation *run, struct error *error)
{
    struct trace_request request;
    int64_t now_ms;
    int found;

    while ((found = source_next(&run->source, &request, &now_ms, error)) > 0) {
        if (now_ms >= next_poll_ms(run) && end_interval(run, false, error) < 0)
            return -1;
        if (serve(run, &request, now_ms, error) < 0)
            return -1;
    }
    return found < 0 ? -1 : end_interval(run, true, error);
}

static int print_results(const struct simulation *run, const char *path, struct error *error)
{
    const struct score *scores[CONTENDER_COUNT + 1] = {0};
    struct report report = {run->settings, path,        run->keys.count,
                            scores,        &run->bound, &run->contenders[CONTENDER_BALANCED].plan};

    for (size_t i = 0; i < CONTENDER_COUNT; i++)
        scores[i] = &run->contenders[i].score;
    return report_print(&report, error);
}

static int simulate(void *settings, char **operands, struct error *error)
{
    struct simulation *run;
    int result = -1;

    if (simulate_settings_finish(settings, error) < 0)
        return -1;
    run = calloc(1, sizeof(*run));
    if (!run)
        return error_set(error, "out of memory");
    run->settings = settings;
    if (set_up(run, operands[0], error) == 0 && play(run, error) == 0)
        result = print_results(run, operands[0], error);
    tear_down(run);
    return result;
}

const struct command simulate_command = {
    .name = "simulate",
    .operands = "[TRACE]",
    .summary = "Compare the policies with ketama and static placement, without a lab",
    .details =
        "TRACE is as for `nal-lab replay`. One pass of it is cut into 100 intervals of a "
        "simulated\n"
        "second each. With --loop, from a pipe, or without a trace, the pace is 50,000 requests a\n"
        "second. The options from --shape on describe the requests generated without a trace.\n",
    .operands_max = 1,
    .options = simulate_options,
    .settings_size = sizeof(struct simulate_settings),
    .run = simulate,
};
