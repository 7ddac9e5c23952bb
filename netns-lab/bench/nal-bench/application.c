/*
 * An application's threads. Each has a client of a real library, and makes one call after another.
 * They share only what is set before they start. The main thread marks the measured time.
 */
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "netns-lab/bench/nal-bench/commands.h"
#include "netns-lab/bench/nal-bench/flow.h"
#include "netns-lab/bench/nal-bench/library.h"
#include "netns-lab/workload/zipf.h"

#define THREADS_MAX 256
#define KEY_BYTES 20

struct application_settings {
    struct endpoint server;
    int library;
    uint64_t addresses, threads, keys, value_bytes, keys_per_get, time_ms, warm_up_ms;
    double skew;
    bool fill;
};

struct application_thread {
    const struct application_settings *settings;
    const struct library *library;
    void *client;
    uint64_t number;
    struct random random;
    pthread_t thread;
    int64_t until_ns;
    uint64_t calls, hits;
    int64_t waited_ns;
    int result;
    struct error error;
};

static const char *const library_names[] = {"libmemcached", "libnal", NULL};
static const struct library *const libraries[] = {&library_libmemcached, &library_libnal};

#define FIELD(name) offsetof(struct application_settings, name)

static const struct config_key options[] = {
    {"server", CONFIG_ENDPOINT, FIELD(server), NULL, "the first server's ADDRESS:PORT", .max = 0},
    {"addresses", CONFIG_COUNT, FIELD(addresses), "1", "addresses from there on", .min = 1,
     .max = 65536},
    {"library", CONFIG_CHOICE, FIELD(library), "libmemcached", "the client library",
     .choices = library_names},
    {"threads", CONFIG_COUNT, FIELD(threads), "1", "threads, each with a client", .min = 1,
     .max = THREADS_MAX},
    {"keys", CONFIG_COUNT, FIELD(keys), "50000", "different keys", .min = LIBRARY_KEYS_MAX,
     .max = 1e8},
    {"value-bytes", CONFIG_COUNT, FIELD(value_bytes), "100", "value length", .min = 1, .max = 1e6},
    {"keys-per-get", CONFIG_COUNT, FIELD(keys_per_get), "1", "different keys in a get", .min = 1,
     .max = LIBRARY_KEYS_MAX},
    {"skew", CONFIG_REAL, FIELD(skew), "0", "Zipf's exponent; 0 is even", .max = 1.5},
    {"time", CONFIG_DURATION, FIELD(time_ms), "1s", "how long to measure", .min = 1, .max = 600000},
    {"warm-up", CONFIG_DURATION, FIELD(warm_up_ms), "20ms", "how long to run before that",
     .max = 600000},
    {"fill", CONFIG_SWITCH, FIELD(fill), "off", "only set each key once", .max = 0},
    {0},
};

static void name_key(char key[KEY_BYTES + 1], uint64_t rank)
{
    snprintf(key, KEY_BYTES + 1, "key:%016" PRIx64, random_mix(rank + 1));
}

static void *fill(void *data)
{
    struct application_thread *own = data;
    const struct application_settings *settings = own->settings;
    char key[KEY_BYTES + 1], *value = malloc(settings->value_bytes);

    if (!value) {
        own->result = error_set(&own->error, "out of memory");
        return NULL;
    }
    memset(value, 'v', settings->value_bytes);
    for (uint64_t i = own->number; i < settings->keys && own->result == 0; i += settings->threads) {
        name_key(key, i);
        own->result =
            own->library->set(own->client, key, span_of(value, settings->value_bytes), &own->error);
    }
    free(value);
    return NULL;
}

/* An application asks for no key twice in one call. */
static void draw_ranks(const struct zipf *zipf, struct random *random, uint64_t *ranks,
                       size_t count)
{
    for (size_t drawn = 0; drawn < count;) {
        size_t same = 0;

        ranks[drawn] = zipf_draw(zipf, random);
        while (ranks[same] != ranks[drawn])
            same++;
        drawn += same == drawn;
    }
}

/* Only the library's calls are timed, and not the drawing of their keys. */
static void *read_keys(void *data)
{
    struct application_thread *own = data;
    const struct application_settings *settings = own->settings;
    char names[LIBRARY_KEYS_MAX][KEY_BYTES + 1];
    const char *keys[LIBRARY_KEYS_MAX];
    uint64_t ranks[LIBRARY_KEYS_MAX];
    struct zipf zipf;
    int64_t now_ns;

    zipf_init(&zipf, settings->keys, settings->skew);
    own->calls = own->hits = own->waited_ns = 0;
    do {
        draw_ranks(&zipf, &own->random, ranks, settings->keys_per_get);
        for (size_t i = 0; i < settings->keys_per_get; i++) {
            name_key(names[i], ranks[i]);
            keys[i] = names[i];
        }

        int64_t began_ns = flow_now_ns();
        int64_t bytes = own->library->get(own->client, keys, settings->keys_per_get, &own->error);

        now_ns = flow_now_ns();
        own->result = bytes < 0 ? -1 : 0;
        own->waited_ns += now_ns - began_ns;
        own->hits += bytes / settings->value_bytes;
        own->calls++;
    } while (own->result == 0 && now_ns < own->until_ns);
    return NULL;
}

static int run_threads(struct application_thread *threads, void *(*work)(void *), uint64_t time_ms,
                       struct error *error)
{
    size_t count = threads->settings->threads, started = 0;
    int64_t until_ns = flow_now_ns() + (int64_t)time_ms * (NS_PER_S / 1000);

    for (; started < count; started++) {
        threads[started].until_ns = until_ns;
        if (pthread_create(&threads[started].thread, NULL, work, &threads[started]) != 0)
            break;
    }

    int result = started < count ? error_set(error, "cannot start %zu threads", count) : 0;

    for (size_t i = 0; i < started; i++) {
        pthread_join(threads[i].thread, NULL);
        if (threads[i].result < 0) {
            *error = threads[i].error;
            result = -1;
        }
    }
    return result;
}

static int measure(struct application_thread *threads, struct error *error)
{
    const struct application_settings *settings = threads->settings;
    uint64_t calls = 0, hits = 0;
    int64_t waited_ns = 0;

    if (run_threads(threads, read_keys, settings->warm_up_ms, error) < 0)
        return -1;
    bench_mark("ready");

    int64_t began_ns = flow_now_ns();

    if (run_threads(threads, read_keys, settings->time_ms, error) < 0)
        return -1;
    for (size_t i = 0; i < settings->threads; i++) {
        calls += threads[i].calls;
        hits += threads[i].hits;
        waited_ns += threads[i].waited_ns;
    }
    printf("{\"requests\": %" PRIu64 ", \"keys\": %" PRIu64 ", \"hits\": %" PRIu64
           ", \"seconds\": %.6f, \"time_us\": %.2f}\n",
           calls, calls * settings->keys_per_get, hits, (double)(flow_now_ns() - began_ns) / 1e9,
           (double)waited_ns / 1e3 / (double)calls);
    bench_mark("done");
    return 0;
}

static int run_application(void *data, char **operands, struct error *error)
{
    const struct application_settings *settings = data;
    const struct library *library = libraries[settings->library];
    struct nal_pool pool = {.network = settings->server.address - 1,
                            .count = settings->addresses,
                            .port = settings->server.port};
    struct application_thread *threads = calloc(settings->threads, sizeof *threads);
    size_t opened = 0;
    int result = -1;

    (void)operands;
    if (!threads)
        return error_set(error, "out of memory");
    for (; opened < settings->threads; opened++) {
        threads[opened] = (struct application_thread){.settings = settings,
                                                      .library = library,
                                                      .client = library->open(&pool, error),
                                                      .number = opened,
                                                      .random = random_seeded(opened)};
        if (!threads[opened].client)
            break;
    }
    if (opened == settings->threads)
        result = settings->fill ? run_threads(threads, fill, 0, error) : measure(threads, error);
    while (opened)
        library->close(threads[--opened].client);
    free(threads);
    return result;
}

const struct command bench_application_command = {
    .name = "application",
    .summary = "Read through a real client library, and print counts and the mean time as JSON",
    .options = (const struct command_options[]){{.keys = options}, {0}},
    .settings_size = sizeof(struct application_settings),
    .run = run_application,
};
