/*
 * `nal-lab experiment` repeats section 5 of the paper that docs/glossary.md cites, on live
 * traffic and with one contender at a time. trial/ runs a contender and makes a recording, and
 * report/ turns the recordings into figures, tables and plots.
 */
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/file.h"
#include "netns-lab/experiment/report/results.h"
#include "netns-lab/experiment/trial/run.h"
#include "netns-lab/lab/lab.h"

static const struct {
    const char *name;
    void (*write)(const struct results *results, struct buffer *out);
} files[] = {
    {"summary.csv", results_summary_csv}, {"latency.csv", results_latency_csv},
    {"nodes.csv", results_nodes_csv},     {"overview.svg", results_overview_svg},
    {"latency.svg", results_latency_svg}, {"evictions.svg", results_evictions_svg},
    {"balance.svg", results_balance_svg},
};

static int save(const struct results *results, struct error *error)
{
    int result = 0;

    for (size_t i = 0; result == 0 && i < COUNT_OF(files); i++) {
        struct buffer text = {0};
        char path[PATH_MAX];

        snprintf(path, sizeof path, "%s/%s", results->setup->out, files[i].name);
        files[i].write(results, &text);
        result = text.failed ? error_set(error, "out of memory")
                             : file_replace(path, buffer_span(&text), 0644, error);
        buffer_free(&text);
    }
    return result;
}

/* The files are written after each contender, so that a failure or an interrupt loses only one. */
static int run_all(struct results *results, struct error *error)
{
    const struct setup *setup = results->setup;

    for (size_t i = 0; i < SETUP_CONTENDERS; i++) {
        struct recording *recording;

        if (!setup->chosen[i])
            continue;
        printf("%s: %" PRIu64 " s uniform, then %" PRIu64 " s with hot clients\n",
               contenders[i].name, setup->warm_s, setup->seconds);
        recording = trial_run(setup, &contenders[i], error);
        if (!recording)
            return error_wrap(error, "%s", contenders[i].name);
        results->outcomes[results->count++] = measure_outcome(&contenders[i], recording);
        if (save(results, error) < 0)
            return -1;
    }
    return 0;
}

static int make_folder(const char *path, struct error *error)
{
    struct stat found;

    if ((mkdir(path, 0777) < 0 && errno != EEXIST) || stat(path, &found) < 0)
        return error_errno(error, "--out: make the folder %s", path);
    if (!S_ISDIR(found.st_mode))
        return error_set(error, "--out: %s is not a folder", path);
    return access(path, W_OK) < 0 ? error_errno(error, "--out: write to %s", path) : 0;
}

/* Its contenders say so themselves if there is none. */
static void name_memcached(const struct setup *setup)
{
    char *command[] = {"memcached", "-V", NULL};
    bool used = false;
    pid_t child;

    for (size_t i = 0; i < SETUP_CONTENDERS; i++)
        used |= setup->chosen[i] && contenders[i].engine == LAB_ENGINE_MEMCACHED;
    fflush(stdout);
    if (used && posix_spawnp(&child, command[0], NULL, NULL, command, environ) == 0)
        waitpid(child, NULL, 0);
}

static int experiment(void *settings, char **operands, struct error *error)
{
    struct results results = {.setup = settings};
    struct buffer text = {0};
    int result;

    (void)operands;
    if (setup_finish(settings, error) < 0 || make_folder(results.setup->out, error) < 0)
        return -1;
    name_memcached(results.setup);
    result = run_all(&results, error);
    if (result == 0) {
        results_text(&results, &text);
        fwrite(buffer_span(&text).data, 1, buffer_length(&text), stdout);
        printf("The CSV files and plots are in %s.\n", results.setup->out);
    }
    buffer_free(&text);
    for (size_t i = 0; i < results.count; i++)
        lab_unmap_shared(results.outcomes[i].recording, results.outcomes[i].recording->size);
    return result;
}

const struct command experiment_command = {
    .name = "experiment",
    .summary = "Repeat the NAL paper's experiment beside static and dynamic ketama",
    .details =
        "Uniform clients read through a full cache, and then some turn Zipf. Each contender\n"
        "runs for about 40 seconds in a lab of its own: static-memcached, dynamic-memcached,\n"
        "static-builtin, dynamic-builtin, nal-paper and nal-balanced.\n",
    .options = setup_options,
    .settings_size = sizeof(struct setup),
    .run = experiment,
};
