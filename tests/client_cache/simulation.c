/*
 * A simulation of caches in clients. It runs libnal's cache and rules, and the agent's journal,
 * under one simulated clock. Between any two steps of a request, others write, time passes, and
 * block sets are flushed, move, or restart empty. Journals are tiny and volumes are shared, so that
 * overruns and false notices are common. Every value that a client returns is checked.
 *
 *     faults-client-cache FIRST_SEED [COUNT]
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "cacheagent/rules/change_journal.h"
#include "lookup/cache.h"
#include "netns-lab/workload/random.h"

#define WORKERS 2
#define BLOCK_SETS 3
#define KEYS 9
#define VOLUMES 5
#define CLIENTS 2
#define JOURNAL_CAPACITY 6
#define LEASE_MS 100
#define CALLS 1500
#define VERSIONS_MAX (1 << 16)
#define NEVER (INT64_MAX / 2)

/* Any change to a key makes a new version, and the value is that version's number. */
struct version {
    int64_t expires_ms; /* by its TTL, or by the flush that was planned when it was made */
    int64_t replaced_ms;
};

struct client {
    struct nal_cache *cache;
    uint32_t newest[KEYS]; /* of the versions that it has read or written */
};

struct reply {
    uint32_t version; /* 0 for a miss or a failure */
    struct nal_grant grant;
};

static const struct nal_pool pool = {0x0ac80000, BLOCK_SETS, 11211, 24};
static const char names[KEYS + 1] = "abcdefghi";

static struct {
    uint64_t seed;
    struct random random;
    int64_t now_ms;
    struct change_journal *journals[WORKERS];
    unsigned worker_of[BLOCK_SETS];
    int64_t flush_ms[BLOCK_SETS];
    uint32_t current[KEYS]; /* 0 if it is absent */
    int64_t ttl_ends_ms[KEYS];
    uint32_t last_version;
    struct client clients[CLIENTS];
} world;

static struct version versions[VERSIONS_MAX];
static struct {
    uint64_t hits, renewals, overruns, moves, recovered, updated;
} tally;

static unsigned draw(unsigned bound)
{
    return (unsigned)random_below(&world.random, bound);
}

static struct nal_cache_key key_of(unsigned key)
{
    return (struct nal_cache_key){&names[key], key % BLOCK_SETS, key % VOLUMES, 1};
}

static struct change_journal *journal_of(unsigned block_set)
{
    return world.journals[world.worker_of[block_set]];
}

static void require(bool holds, const char *promise)
{
    if (holds)
        return;
    printf("seed %" PRIu64 ", at %" PRId64 " ms: %s\n", world.seed, world.now_ms, promise);
    exit(1);
}

static void replace(unsigned key, bool present)
{
    versions[world.current[key]].replaced_ms = world.now_ms;
    world.current[key] = present ? ++world.last_version : 0;
    require(world.last_version < VERSIONS_MAX, "the simulation is out of versions");
    versions[world.current[key]] = (struct version){
        MIN(world.ttl_ends_ms[key], world.flush_ms[key % BLOCK_SETS]), .replaced_ms = NEVER};
}

static void write_key(unsigned key)
{
    world.ttl_ends_ms[key] = draw(4) ? NEVER : world.now_ms + 1 + draw(3 * LEASE_MS);
    if (world.flush_ms[key % BLOCK_SETS] <= world.now_ms)
        world.flush_ms[key % BLOCK_SETS] = NEVER;
    replace(key, draw(8));
    change_journal_note(journal_of(key % BLOCK_SETS), key_of(key).volume);
}

static bool is_present(unsigned key)
{
    return world.current[key] && world.now_ms < versions[world.current[key]].expires_ms;
}

static void flush(unsigned block_set, bool planned)
{
    world.flush_ms[block_set] = planned ? world.now_ms + 1 + draw(3 * LEASE_MS) : NEVER;
    for (unsigned key = block_set; key < KEYS; key += BLOCK_SETS)
        replace(key, planned && is_present(key));
    change_journal_end(journal_of(block_set), nal_pool_address(&pool, block_set));
}

/* Ids are drawn from a range that makes them compete for the same few slots of sessions. */
static void start_worker(unsigned worker)
{
    free(world.journals[worker]);
    world.journals[worker] = change_journal_new(
        (random_next(&world.random) & ~(2ULL * NAL_SESSIONS_MAX - 1)) | 1, JOURNAL_CAPACITY);
    require(world.journals[worker], "out of memory");
}

static void disturb(void)
{
    unsigned block_set = draw(BLOCK_SETS), worker = world.worker_of[block_set], event = draw(400);

    if (event < 60) {
        write_key(draw(KEYS));
    } else if (event < 200) {
        world.now_ms += event < 195 ? draw(LEASE_MS / 5) : draw(3 * LEASE_MS);
    } else if (event < 204) {
        change_journal_end(journal_of(block_set), nal_pool_address(&pool, block_set));
        world.worker_of[block_set] = draw(WORKERS);
        tally.moves++;
    } else if (event < 207) {
        flush(block_set, event > 204);
    } else if (event == 207) {
        for (unsigned each = 0; each < BLOCK_SETS; each++)
            if (world.worker_of[each] == worker)
                flush(each, false);
        start_worker(worker);
    }
}

static void let_others_run(void)
{
    for (unsigned count = draw(3); count; count--)
        disturb();
}

static bool is_lost(void)
{
    return draw(20) == 0;
}

static void renew(struct client *client, struct nal_session *session, unsigned block_set,
                  int64_t asked_ms)
{
    let_others_run();

    const struct change_journal *journal = draw(10) ? journal_of(block_set) : world.journals[0];
    uint32_t notices[JOURNAL_CAPACITY];

    if (is_lost() || journal->id != session->journal)
        return;
    if (!change_journal_reaches(journal, session->position)) {
        nal_freshness_end(session);
        tally.overruns++;
        return;
    }

    size_t count = MIN(journal->position - session->position, JOURNAL_CAPACITY);

    for (size_t i = 0; i < count; i++)
        notices[i] = change_journal_notice(journal, session->position + 1 + i);
    let_others_run();
    nal_cache_renew(client->cache, &pool, session, notices, count, asked_ms);
    tally.renewals++;
}

static struct reply serve(unsigned key)
{
    let_others_run();

    struct change_journal *journal = journal_of(key % BLOCK_SETS);
    const struct version *version = &versions[world.current[key]];
    int64_t ttl_ends_ms = world.ttl_ends_ms[key];

    if (!is_present(key) || is_lost())
        return (struct reply){0};
    change_journal_subscribe(journal, key_of(key).volume);
    return (struct reply){
        world.current[key],
        {journal->id, journal->position,
         change_journal_term_ms(world.now_ms, ttl_ends_ms,
                                version->expires_ms < ttl_ends_ms ? version->expires_ms : NEVER)}};
}

static void check(struct client *client, unsigned key, uint32_t version, int64_t began_ms)
{
    require(began_ms - versions[version].replaced_ms <= LEASE_MS, "stale read");
    require(began_ms < versions[version].expires_ms, "expired read");
    require(version >= client->newest[key], "went back");
    client->newest[key] = version;
}

static uint32_t version_in(const struct nal_cache_entry *entry)
{
    return (uint32_t)entry->value.cas;
}

static void take(struct client *client, unsigned key, struct reply reply, int64_t asked_ms)
{
    struct nal_cache_entry *entry = nal_cache_find(client->cache, key_of(key));

    if (!reply.version)
        return;
    check(client, key, reply.version, asked_ms);
    if (entry && version_in(entry) == reply.version)
        nal_cache_confirm(client->cache, entry, reply.grant, asked_ms);
    else
        nal_cache_keep(client->cache, key_of(key),
                       &(struct nal_value){.data = (char *)"", .cas = reply.version}, reply.grant,
                       asked_ms, true);
}

/* The keys go on several connections, so the replies may be taken in another order. */
static void fetch(struct client *client, const unsigned *keys, size_t count, int64_t asked_ms)
{
    struct reply replies[KEYS];
    bool backwards = draw(2);

    for (size_t i = 0; i < count; i++)
        replies[i] = serve(keys[i]);
    let_others_run();
    for (size_t i = 0; i < count; i++) {
        size_t which = backwards ? count - 1 - i : i;

        take(client, keys[which], replies[which], asked_ms);
    }
}

static void read_key(struct client *client, unsigned key)
{
    struct nal_cache *cache = client->cache;
    struct nal_cache_entry *entry = nal_cache_find(cache, key_of(key)), *picked[KEYS];
    int64_t began_ms = world.now_ms;
    unsigned keys[KEYS] = {key};

    if (entry && nal_cache_judge(cache, entry, began_ms) == NAL_LAPSED)
        renew(client, &cache->sessions.slots[entry->standing.slot], key % BLOCK_SETS, began_ms);

    enum nal_verdict verdict = entry ? nal_cache_judge(cache, entry, began_ms) : NAL_OUTDATED;

    if (verdict == NAL_FRESH) {
        check(client, key, version_in(entry), began_ms);
        tally.hits++;
        return;
    }
    if (entry)
        nal_cache_outdate(entry);

    size_t alike = verdict == NAL_OUTDATED ? 0
                                           : nal_cache_pick_alike(cache, key % BLOCK_SETS, verdict,
                                                                  began_ms, picked, KEYS - 1);
    size_t updates = nal_cache_pick_updates(cache, picked + alike, KEYS - 1 - alike);

    for (size_t i = 0; i < alike + updates; i++)
        keys[1 + i] = (unsigned)(picked[i]->key.bytes[0] - names[0]);
    tally.recovered += alike;
    tally.updated += updates;
    fetch(client, keys, 1 + alike + updates, began_ms);
}

static void call(struct client *client)
{
    unsigned key = draw(KEYS);

    if (draw(20)) {
        read_key(client, key);
        return;
    }
    write_key(key);
    client->newest[key] = world.last_version;
    nal_cache_remove(client->cache, key_of(key));
}

static void run(uint64_t seed)
{
    memset(&world, 0, sizeof world);
    world.seed = seed;
    world.random = random_seeded(seed);
    for (unsigned i = 0; i < WORKERS; i++)
        start_worker(i);
    for (unsigned key = 0; key < KEYS; key++)
        write_key(key);
    for (unsigned i = 0; i < CLIENTS; i++) {
        world.clients[i].cache = nal_cache_new(NAL_CACHE_BYTES_MIN, LEASE_MS, i % 2);
        require(world.clients[i].cache, "out of memory");
    }
    for (unsigned i = 0; i < CALLS; i++) {
        let_others_run();
        call(&world.clients[draw(CLIENTS)]);
    }
    for (unsigned i = 0; i < CLIENTS; i++)
        nal_cache_free(world.clients[i].cache);
    for (unsigned i = 0; i < WORKERS; i++)
        free(world.journals[i]);
}

int main(int count, char **words)
{
    if (count < 2 || count > 3) {
        fprintf(stderr, "usage: %s FIRST_SEED [COUNT]\n", words[0]);
        return 2;
    }

    uint64_t first = strtoull(words[1], NULL, 10);
    uint64_t schedules = count == 3 ? strtoull(words[2], NULL, 10) : 1;

    for (uint64_t i = 0; i < schedules; i++)
        run(first + i);
    printf("%" PRIu64 " hits, %" PRIu64 " renewals, %" PRIu64 " overruns, %" PRIu64
           " moves, %" PRIu64 " recovered, %" PRIu64 " updated\n",
           tally.hits, tally.renewals, tally.overruns, tally.moves, tally.recovered, tally.updated);
    return 0;
}
