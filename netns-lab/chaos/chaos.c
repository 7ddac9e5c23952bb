/*
 * nal-lab chaos. The main process injects the faults and reads the logs. Checkers, greedy clients
 * and movers are tasks on the lab's hosts, which count what they do in shared memory.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/clock.h"
#include "netns-lab/chaos/blackout.h"
#include "netns-lab/chaos/checker.h"
#include "netns-lab/chaos/ownership.h"
#include "netns-lab/chaos/report.h"
#include "netns-lab/chaos/schedule.h"
#include "netns-lab/lab/acquire.h"
#include "netns-lab/lab/interrupt.h"
#include "netns-lab/lab/readiness.h"

#define FIELD(name) offsetof(struct chaos, name)
/* These three kinds of task are spread over the client hosts in turn. */
#define SMALL_CHECKERS 4
#define LARGE_CHECKERS 2
#define GREEDY_CLIENTS 2
#define HOT_CHECKERS 8 /* at most, and one on a host */
#define CHECKERS (SMALL_CHECKERS + LARGE_CHECKERS + HOT_CHECKERS)
#define MOVERS 3         /* so that moves go on while one waits for a broken node */
#define RECOVERY_S 300   /* the history has room for this much traffic after the faults */
#define ANSWERS_MS 60000 /* for every checker to be answered again */
#define POLL_US 10000
#define LOGS_MS 250 /* between two readings of the logs */
/* A blackout comes two thirds into each such period, or into a shorter run. */
#define BLACKOUT_PERIOD_MS 60000

/* In shared memory. */
struct chaos_counts {
    struct mover_counts moves;
    struct greedy_counts greedy;
    struct usage_counts usage;
    _Atomic int64_t answered_ms[CHECKERS];
};

struct chaos {
    struct lab_spec spec;
    uint64_t seed, seconds;
    bool no_faults, no_greedy, blacks_out, json;
    struct usage_features features;
    int json_fd;
    const struct lab *lab;
    struct write_history *history;
    struct chaos_counts *counts;
    struct incidents incidents;
    struct schedule schedule;
    struct lab_task checkers[CHECKERS], greedy[GREEDY_CLIENTS], movers[MOVERS], hotkeys;
    struct lab_task meters[LAB_HOSTS_MAX]; /* one on each node */
    int64_t start_ms;
    uint64_t faults, blackouts;
};

static const struct config_key chaos_keys[] = {
    {"seed", CONFIG_COUNT, FIELD(seed), "1",
     "decides the conditions, the faults and the greedy requests", .max = (double)UINT32_MAX},
    {"seconds", CONFIG_COUNT, FIELD(seconds), "60", "how long faults go on", .min = 1,
     .max = 24 * 3600},
    {"no-faults", CONFIG_SWITCH, FIELD(no_faults), "off",
     "break no host, so that every node counts as healthy", .max = 0},
    {"no-greedy", CONFIG_SWITCH, FIELD(no_greedy), "off",
     "leave out the greedy clients and the large values", .max = 0},
    {"helpers", CONFIG_SWITCH, FIELD(features.helpers), "off",
     "add hot keys on each client host, so that helpers come and go", .max = 0},
    {"blackouts", CONFIG_SWITCH, FIELD(blacks_out), "off",
     "kill every daemon at once, once a minute, and start them again", .max = 0},
    {"json", CONFIG_SWITCH, FIELD(json), "off",
     "print the result as JSON, and the text on standard error", .max = 0},
    {0},
};

static const struct command_options chaos_options[] = {{.keys = chaos_keys},
                                                       {.keys = lab_spec_keys},
                                                       {.keys = lab_spec_network_keys},
                                                       {.keys = lab_spec_list_keys, .lists = true},
                                                       {0}};

static const struct lab_host *client_host(const struct lab *lab, unsigned turn)
{
    return lab_host_of(lab, LAB_CLIENT, 1 + turn % lab_count(lab, LAB_CLIENT));
}

static int start_checkers(struct chaos *chaos, struct lab_task *tasks, unsigned count,
                          enum checker_kind kind, struct error *error)
{
    for (unsigned i = 0; i < count; i++) {
        const struct lab_host *host = client_host(chaos->lab, i);
        struct checker checker = {
            .lab = chaos->lab,
            .host = host,
            .history = chaos->history,
            .seed = chaos->seed,
            .position = i,
            .count = count,
            .kind = kind,
            .start_ms = chaos->start_ms,
            .answered_ms = &chaos->counts->answered_ms[&tasks[i] - chaos->checkers],
        };

        if (lab_task_start(&tasks[i], chaos->lab, host, checker_run, &checker, error) < 0)
            return -1;
    }
    return 0;
}

static int start_greedy(struct chaos *chaos, struct error *error)
{
    const struct lab *lab = chaos->lab;
    struct greedy greedy = {lab, random_mix(chaos->seed) + 1, &chaos->counts->greedy};

    for (unsigned i = 0; i < GREEDY_CLIENTS; i++, greedy.seed++)
        if (lab_task_start(&chaos->greedy[i], lab, client_host(lab, i), greedy_run_client, &greedy,
                           error) < 0)
            return -1;
    if (lab_task_start(&chaos->hotkeys, lab, &lab->hosts[0], greedy_run_hotkeys, &greedy, error) <
        0)
        return -1;
    return start_checkers(chaos, chaos->checkers + SMALL_CHECKERS, LARGE_CHECKERS, CHECKER_LARGE,
                          error);
}

static int start_tasks(struct chaos *chaos, struct error *error)
{
    const struct lab *lab = chaos->lab;

    for (unsigned i = 0; i < lab_count(lab, LAB_NODE); i++)
        if (lab_task_start(&chaos->meters[i], lab, lab_host_of(lab, LAB_NODE, i + 1), usage_run,
                           &chaos->counts->usage, error) < 0)
            return -1;
    if (start_checkers(chaos, chaos->checkers, SMALL_CHECKERS, CHECKER_SMALL, error) < 0)
        return -1;
    if (chaos->features.helpers &&
        start_checkers(chaos, chaos->checkers + SMALL_CHECKERS + LARGE_CHECKERS,
                       MIN(lab_count(lab, LAB_CLIENT), HOT_CHECKERS), CHECKER_HOT, error) < 0)
        return -1;
    for (unsigned i = 0; i < MOVERS; i++) {
        struct mover mover = {lab, ~(chaos->seed + i), &chaos->counts->moves,
                              chaos->features.helpers};

        if (lab_task_start(&chaos->movers[i], lab, &lab->hosts[0], mover_run, &mover, error) < 0)
            return -1;
    }
    return chaos->no_greedy ? 0 : start_greedy(chaos, error);
}

/* These tasks end only by failing. */
static int check_tasks(struct lab_task *tasks, unsigned count, struct error *error)
{
    for (unsigned i = 0; i < count; i++)
        if (tasks[i].pid && lab_task_ended(&tasks[i]) && !lab_interrupted())
            return lab_task_wait(&tasks[i], error);
    return 0;
}

static void kill_tasks(struct lab_task *tasks, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        lab_task_kill(&tasks[i]);
}

static bool is_repair(enum lab_fault fault)
{
    return fault == LAB_FAULT_RESTART || fault == LAB_FAULT_THAW || fault == LAB_FAULT_HEAL;
}

/* The daemon is checked before a fault, or the restart would hide that it had crashed earlier. */
static int apply(struct chaos *chaos, const struct schedule_event *event, struct error *error)
{
    bool repair = is_repair(event->fault);

    if (!repair && incidents_note_fault(&chaos->incidents, event->host, true, error) < 0)
        return -1;
    printf("%7.1f s  %s %s\n", (double)(clock_now_ms() - chaos->start_ms) / 1000,
           lab_fault_names[event->fault], event->host->name);
    if (event->fault != LAB_FAULT_RESTART && lab_check_alive(chaos->lab, event->host, error) < 0)
        return -1;
    if (lab_fault(chaos->lab, event->host, event->fault, error) < 0)
        return -1;
    return repair ? incidents_note_fault(&chaos->incidents, event->host, false, error) : 0;
}

static int black_out_if_due(struct chaos *chaos, int64_t now_ms, struct error *error)
{
    int64_t first_ms = MIN((int64_t)chaos->seconds * 1000, BLACKOUT_PERIOD_MS) * 2 / 3;
    struct random random = random_seeded(random_mix(chaos->seed) - chaos->blackouts);

    if (!chaos->blacks_out || now_ms < first_ms + (int64_t)chaos->blackouts * BLACKOUT_PERIOD_MS)
        return 0;
    chaos->blackouts++;
    printf("%7.1f s  kill and restart every daemon\n", (double)now_ms / 1000);
    return blackout_run(&chaos->schedule, &chaos->incidents, &random, error);
}

static int inject_faults(struct chaos *chaos, struct error *error)
{
    int64_t end_ms = (int64_t)chaos->seconds * 1000, now_ms = 0, logs_due_ms = 0;
    struct schedule_event event;

    while (now_ms < end_ms && !lab_interrupted()) {
        clock_sleep_us(POLL_US);
        now_ms = clock_now_ms() - chaos->start_ms;
        while (!chaos->no_faults &&
               schedule_next(&chaos->schedule, now_ms < end_ms ? now_ms : end_ms, &event)) {
            chaos->faults += !is_repair(event.fault);
            if (apply(chaos, &event, error) < 0)
                return -1;
        }
        if (black_out_if_due(chaos, now_ms, error) < 0 ||
            check_tasks(chaos->checkers, CHECKERS, error) < 0 ||
            check_tasks(chaos->greedy, GREEDY_CLIENTS, error) < 0)
            return -1;
        if (now_ms >= logs_due_ms) {
            logs_due_ms = now_ms + LOGS_MS;
            if (incidents_read(&chaos->incidents, error) < 0)
                return -1;
        }
    }
    return 0;
}

static int repair_all(struct chaos *chaos, struct error *error)
{
    struct schedule_event event;
    int result = 0;

    kill_tasks(chaos->movers, MOVERS);
    kill_tasks(chaos->greedy, GREEDY_CLIENTS);
    lab_task_kill(&chaos->hotkeys);
    while (schedule_next_repair(&chaos->schedule, &event))
        if (apply(chaos, &event, error) < 0)
            result = -1;
    return result;
}

/* The checkers keep the ARP entries and connections that the faults have left them with, so they
 * notice a host that still sends to a node which does not serve it. */
static int await_answers(struct chaos *chaos, struct error *error)
{
    int64_t began_ms = clock_now_ms();

    for (unsigned i = 0; i < CHECKERS; i++) {
        while (chaos->checkers[i].pid && chaos->counts->answered_ms[i] < began_ms &&
               !lab_interrupted()) {
            if (clock_now_ms() > began_ms + ANSWERS_MS)
                return error_set(error, "an address has not answered a client for %d s",
                                 ANSWERS_MS / 1000);
            clock_sleep_us(POLL_US);
        }
    }
    return 0;
}

/* `result` is the run's so far. Its error takes precedence over any that arises here. */
static int report_run(struct chaos *chaos, int result, struct error *error)
{
    struct chaos_report report = {
        .lab = chaos->lab,
        .seed = chaos->seed,
        .faults = chaos->faults,
        .blackouts = chaos->blackouts,
        .features = chaos->features,
        .usage = &chaos->counts->usage,
        .moves = &chaos->counts->moves,
        .greedy = chaos->no_greedy ? NULL : &chaos->counts->greedy,
        .history = chaos->history,
        .incidents = &chaos->incidents,
    };
    struct error later;

    if (incidents_read(&chaos->incidents, result < 0 ? &later : error) < 0)
        result = -1;
    chaos_report_print(&report);
    if (result == 0)
        result = chaos_report_check(&report, error);
    if (chaos->json && chaos_report_write_json(&report, result < 0 ? error->text : NULL,
                                               chaos->json_fd, result < 0 ? &later : error) < 0)
        result = -1;
    return result;
}

static int run_in_lab(struct chaos *chaos, struct error *error)
{
    struct error later;
    int result;

    printf("Seed %" PRIu64 ", %" PRIu64 " s, keys %s to %s.\n", chaos->seed, chaos->seconds,
           write_history_key(chaos->history, 0).text,
           write_history_key(chaos->history, HISTORY_KEYS - 1).text);
    printf("The lab has --network %s --conditions %s.\n", lab_network_names[chaos->lab->network],
           lab_conditions_text(chaos->lab->conditions).text);
    schedule_init(&chaos->schedule, chaos->lab, chaos->seed, chaos->features.helpers);
    lab_catch_interrupts();
    chaos->start_ms = clock_now_ms();
    result = start_tasks(chaos, error) < 0 ? -1 : inject_faults(chaos, error);
    if (repair_all(chaos, result < 0 ? &later : error) < 0)
        result = -1;
    if (result == 0 && (lab_await_pool(chaos->lab, error) < 0 || await_answers(chaos, error) < 0 ||
                        ownership_await_unique(chaos->lab, error) < 0 ||
                        lab_check_alive(chaos->lab, NULL, error) < 0))
        result = error_wrap(error, "the cluster did not recover");
    if (result == 0)
        printf("Every node is up, and every address answers and has exactly one owner.\n");
    usage_settle();
    kill_tasks(chaos->checkers, CHECKERS);
    kill_tasks(chaos->meters, LAB_HOSTS_MAX);
    return report_run(chaos, result, error);
}

/* Sends what this process and its tasks print to standard error, and keeps the output for JSON. */
static int divert_text(struct chaos *chaos, struct error *error)
{
    chaos->json_fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    if (chaos->json_fd < 0 || dup2(STDERR_FILENO, STDOUT_FILENO) < 0)
        return error_errno(error, "divert standard output");
    return 0;
}

/* A lab that is up keeps the conditions that it has. */
static void draw_conditions(struct chaos *chaos)
{
    struct error ignored;
    struct lab lab;

    if (!*chaos->spec.conditions && lab_open(&lab, NULL, &ignored) < 0)
        snprintf(chaos->spec.conditions, sizeof chaos->spec.conditions, "%s",
                 lab_conditions_text(lab_conditions_draw(chaos->seed, chaos->spec.network)).text);
}

static int run_chaos(void *settings, char **operands, struct error *error)
{
    struct chaos *chaos = settings;
    struct acquired_lab acquired;
    int result = -1;

    (void)operands;
    if (chaos->json && divert_text(chaos, error) < 0)
        return -1;
    draw_conditions(chaos);
    if (lab_acquire(&acquired, "chaos", &chaos->spec, error) < 0)
        return -1;
    chaos->lab = &acquired.lab;
    chaos->counts = lab_map_shared(sizeof *chaos->counts, error);
    chaos->history =
        write_history_new((uint64_t)clock_unix_ms(),
                          (chaos->seconds + RECOVERY_S) * CHECKERS * CHECKER_WRITE_RATE, error);
    if (chaos->counts && chaos->history &&
        usage_read_features(chaos->lab, &chaos->features, error) == 0 &&
        incidents_init(&chaos->incidents, chaos->lab, error) == 0)
        result = run_in_lab(chaos, error);
    write_history_free(chaos->history);
    lab_unmap_shared(chaos->counts, sizeof *chaos->counts);
    lab_release(&acquired);
    return result;
}

const struct command chaos_command = {
    .name = "chaos",
    .summary = "Mix moves, faults and greedy clients, and check every read",
    .details = "Fails on a stale read, a fence or lapsed lease that no fault explains, a daemon\n"
               "that ends by itself, or a cluster that does not recover. It also fails if it has\n"
               "--helpers, standbys or logs, and they never came into use. If no lab is up, the\n"
               "run has one of its own, made with the options of `up`. The seed then draws its\n"
               "host conditions, unless --conditions names some or says none.\n",
    .options = chaos_options,
    .settings_size = sizeof(struct chaos),
    .run = run_chaos,
};
