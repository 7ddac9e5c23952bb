#include "netns-lab/chaos/write_history.h"

#include <assert.h>
#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "netns-lab/lab/lab.h"
#include "netns-lab/workload/random.h"

#define LARGE_MIN 16384
#define HOT_MAX 49152

static size_t size_for(uint64_t versions_max)
{
    return sizeof(struct write_history) + (versions_max + 1) * sizeof(uint32_t);
}

struct write_history *write_history_new(uint64_t run, uint64_t versions_max, struct error *error)
{
    struct write_history *history = lab_map_shared(size_for(versions_max), error);

    if (history) {
        history->run = run;
        history->versions_max = versions_max;
    }
    return history;
}

void write_history_free(struct write_history *history)
{
    if (history)
        lab_unmap_shared(history, size_for(history->versions_max));
}

struct write_history_text write_history_key(const struct write_history *history, unsigned key)
{
    struct write_history_text name;

    snprintf(name.text, sizeof name.text, "chaos:%" PRIu64 ":%u", history->run, key);
    return name;
}

struct write_history_text write_history_value(unsigned key, uint64_t version)
{
    struct write_history_text value;

    snprintf(value.text, sizeof value.text, "%" PRIu64 " of key %u", version, key);
    return value;
}

static bool is_large(unsigned key)
{
    return key >= HISTORY_SMALL_KEYS && key < HISTORY_FIRST_HOT;
}

static bool ends_group(unsigned key)
{
    return key >= HISTORY_FIRST_HOT && (key + 1 - HISTORY_FIRST_HOT) % HISTORY_GROUP_KEYS == 0;
}

struct span write_history_whole_value(unsigned key, uint64_t version)
{
    static uint64_t words[HISTORY_LARGE_MAX / sizeof(uint64_t)];
    struct write_history_text start = write_history_value(key, version);
    struct random random = random_seeded(version);
    size_t length = strlen(start.text);

    if (is_large(key) || ends_group(key)) {
        length = LARGE_MIN +
                 random_below(&random, (is_large(key) ? HISTORY_LARGE_MAX : HOT_MAX) - LARGE_MIN);
        for (size_t i = 0; i * sizeof *words < length; i++)
            words[i] = random_next(&random);
    }
    return span_of(memcpy(words, start.text, strlen(start.text)), length);
}

uint64_t write_history_new_version(struct write_history *history)
{
    uint64_t version = ++history->versions;

    return version <= history->versions_max ? version : 0;
}

static struct write_history_register *lock_key(struct write_history *history, unsigned key)
{
    assert(key < HISTORY_KEYS);
    while (atomic_flag_test_and_set(&history->keys[key].locked))
        sched_yield();
    return &history->keys[key];
}

struct write_history_request write_history_begin(struct write_history *history, unsigned key)
{
    struct write_history_register *own = lock_key(history, key);
    struct write_history_request request = {key, own->clock, {own->latest[0], own->latest[1]}};

    atomic_flag_clear(&own->locked);
    return request;
}

static void add_witness(struct write_history_witness latest[2], struct write_history_witness added)
{
    if (added.version == latest[0].version) {
        latest[0].began = MAX(latest[0].began, added.began);
    } else if (added.began >= latest[0].began) {
        latest[1] = latest[0];
        latest[0] = added;
    } else if (added.began > latest[1].began) {
        latest[1] = added;
    }
}

/* Returns the version that had replaced this one before the request began, or 0. A stale read is no
 * witness, or it would put the blame on the right answers that follow it. */
static uint64_t end_request(struct write_history *history, struct write_history_request request,
                            uint64_t version)
{
    struct write_history_witness other = request.latest[request.latest[0].version == version];
    struct write_history_register *own = lock_key(history, request.key);
    bool replaced;

    assert(version > 0 && version <= history->versions_max);
    if (!history->known_at[version])
        history->known_at[version] = ++own->clock;
    replaced = history->known_at[version] <= other.began;
    if (!replaced)
        add_witness(own->latest, (struct write_history_witness){version, request.began});
    atomic_flag_clear(&own->locked);
    return replaced ? other.version : 0;
}

void write_history_acknowledge(struct write_history *history, struct write_history_request write,
                               uint64_t version)
{
    end_request(history, write, version);
    history->writes++;
}

int write_history_check(struct write_history *history, struct write_history_request read,
                        struct span value, struct error *error)
{
    struct write_history_text copy = {0};
    uint64_t version, successor;

    memcpy(copy.text, value.data, MIN(value.length, sizeof copy.text - 1));
    version = strtoull(copy.text, NULL, 10);
    history->hits++;
    history->large_hits += is_large(read.key);
    history->hot_hits += read.key >= HISTORY_FIRST_HOT;
    if (!version || version > history->versions || version > history->versions_max ||
        !span_equal(value, write_history_whole_value(read.key, version)))
        error_format(error, "%s returned %zu bytes that were never written to it",
                     write_history_key(history, read.key).text, value.length);
    else if ((successor = end_request(history, read, version)))
        error_format(error, "%s returned version %" PRIu64 " after %" PRIu64 " had replaced it",
                     write_history_key(history, read.key).text, version, successor);
    else
        return 0;
    history->stale++;
    return -1;
}
