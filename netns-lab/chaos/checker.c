#include "netns-lab/chaos/checker.h"

#include <assert.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/endpoint.h"
#include "netns-lab/traffic/libmemcached_handle.h"
#include "netns-lab/workload/random.h"

#define STALE_SHOWN 10
#define DELETE_PERCENT 5
#define WRITE_PERCENT 30 /* of the requests for a client's own keys */
/* Longer than it takes to add helpers, and then to end those of the group before. */
#define HOT_TURN_MS 25000
#define MULTI_GET_PERCENT 20

/* From a key that helpers keep for long to one that is hardly worth a copy. */
static const unsigned hot_writes_in_1000[HISTORY_GROUP_KEYS] = {2, 20, 200, 10};

struct checker_workload {
    unsigned first_key, keys;
    int rate, burst; /* requests in a second, and in a row */
    int timeout_ms;  /* short, so that one dead address does not keep a client from the others */
    int backoff_ms;
};

/* The hot keys' timeout outlasts a write's wait for a dead helper or standby. */
static const struct checker_workload workloads[] = {
    [CHECKER_SMALL] = {0, HISTORY_SMALL_KEYS, 3000, 15, 50, 1000},
    [CHECKER_LARGE] = {HISTORY_SMALL_KEYS, HISTORY_LARGE_KEYS, 40, 1, 250, 1000},
    [CHECKER_HOT] = {HISTORY_FIRST_HOT, HISTORY_KEYS - HISTORY_FIRST_HOT, 1000, 10, 400, 200},
};

/* A handle is dropped at its first failure, so that no late reply is taken for a later one. */
struct checker_connection {
    uint32_t block_set;
    memcached_st *handle;
    int64_t retry_at_ms, answered_ms;
};

struct checker_state {
    const struct checker *checker;
    const struct checker_workload *workload;
    struct random random;
    struct checker_connection connections[HISTORY_KEYS];
    struct checker_connection *connection_of[HISTORY_KEYS];
};

/* Only the builtin engine has helpers, and it takes any key at any address. */
static uint32_t block_set_of_group(const struct lab *lab, unsigned group)
{
    return group % lab->pool.count;
}

bool checker_heats(const struct lab *lab, uint32_t block_set)
{
    for (unsigned group = 0; group < HISTORY_HOT_GROUPS; group++)
        if (block_set_of_group(lab, group) == block_set)
            return true;
    return false;
}

static int map_keys(struct checker_state *client, struct error *error)
{
    memcached_st *pool = handle_for_pool(client->checker->lab, error);
    struct checker_connection *end = client->connections;

    if (!pool)
        return -1;
    for (unsigned key = 0; key < HISTORY_KEYS; key++) {
        uint32_t block_set = handle_block_set(
            pool, span_of_string(write_history_key(client->checker->history, key).text));
        struct checker_connection *connection = client->connections;

        if (key >= HISTORY_FIRST_HOT)
            block_set = block_set_of_group(client->checker->lab,
                                           (key - HISTORY_FIRST_HOT) / HISTORY_GROUP_KEYS);
        while (connection < end && connection->block_set != block_set)
            connection++;
        end += connection == end;
        connection->block_set = block_set;
        client->connection_of[key] = connection;
    }
    memcached_free(pool);
    return 0;
}

static bool write_key(struct write_history *history, const struct checker_connection *connection,
                      unsigned key, bool erase)
{
    uint64_t version = write_history_new_version(history);
    struct write_history_text name = write_history_key(history, key);
    struct span value = write_history_whole_value(key, version);
    struct write_history_request write = write_history_begin(history, key);
    memcached_return_t code;

    if (!version)
        return true;
    if (erase)
        code = memcached_delete(connection->handle, name.text, strlen(name.text), 0);
    else
        code = memcached_set(connection->handle, name.text, strlen(name.text), value.data,
                             value.length, 0, 0);
    if (code != MEMCACHED_SUCCESS && !(erase && code == MEMCACHED_NOTFOUND))
        return false;
    write_history_acknowledge(history, write, version);
    return true;
}

static void check_hit(const struct checker *checker, const struct checker_connection *connection,
                      struct write_history_request read, const memcached_result_st *hit)
{
    struct span value = span_of(memcached_result_value(hit), memcached_result_length(hit));
    struct error finding;

    if (write_history_check(checker->history, read, value.length ? value : span_of("", 0),
                            &finding) < 0 &&
        checker->history->stale <= STALE_SHOWN)
        printf("%7.1f s  STALE READ by %s at %s: %s\n",
               (double)(clock_now_ms() - checker->start_ms) / 1000, checker->host->name,
               address_text(nal_pool_address(&checker->lab->pool, connection->block_set)).text,
               finding.text);
}

/* Reads consecutive keys in one request. */
static bool read_keys(const struct checker *checker, const struct checker_connection *connection,
                      unsigned first, unsigned count)
{
    struct write_history_request reads[HISTORY_GROUP_KEYS];
    struct write_history_text names[HISTORY_GROUP_KEYS];
    const char *keys[HISTORY_GROUP_KEYS];
    size_t lengths[HISTORY_GROUP_KEYS];
    memcached_return_t code;
    memcached_result_st *hit;
    unsigned misses = count;

    assert(count <= HISTORY_GROUP_KEYS);
    for (unsigned i = 0; i < count; i++) {
        names[i] = write_history_key(checker->history, first + i);
        keys[i] = names[i].text;
        lengths[i] = strlen(keys[i]);
        reads[i] = write_history_begin(checker->history, first + i);
    }
    if (memcached_mget(connection->handle, keys, lengths, count) != MEMCACHED_SUCCESS)
        return false;
    while ((hit = memcached_fetch_result(connection->handle, NULL, &code))) {
        struct span key =
            span_of(memcached_result_key_value(hit), memcached_result_key_length(hit));
        unsigned at = 0;

        /* The value of a key that was not asked for fails as that of the last one. */
        while (at + 1 < count && !span_equal(key, span_of_string(keys[at])))
            at++;
        check_hit(checker, connection, reads[at], hit);
        memcached_result_free(hit);
        misses -= misses > 0;
    }
    /* libmemcached also reports the end of the results when the connection has failed. */
    if ((code != MEMCACHED_END && code != MEMCACHED_NOTFOUND) ||
        memcached_fatal(memcached_last_error(connection->handle)))
        return false;
    checker->history->misses += misses;
    return true;
}

struct checker_request {
    unsigned key, count;
    bool writes, erases;
};

static unsigned first_hot_key(const struct checker *checker)
{
    uint64_t turn = (uint64_t)(clock_now_ms() - checker->start_ms) / HOT_TURN_MS;

    return HISTORY_FIRST_HOT + turn % HISTORY_HOT_GROUPS * HISTORY_GROUP_KEYS;
}

static struct checker_request draw_hot_request(struct checker_state *client)
{
    struct random *random = &client->random;
    unsigned first = first_hot_key(client->checker);
    unsigned member = random_below(random, HISTORY_GROUP_KEYS);

    if (random_below(random, 100) < MULTI_GET_PERCENT)
        return (struct checker_request){.key = first, .count = HISTORY_GROUP_KEYS};
    return (struct checker_request){first + member, 1,
                                    random_below(random, 1000) < hot_writes_in_1000[member],
                                    random_below(random, 100) < DELETE_PERCENT};
}

static struct checker_request draw_request(struct checker_state *client)
{
    const struct checker *checker = client->checker;

    if (checker->kind == CHECKER_HOT)
        return draw_hot_request(client);

    unsigned key =
        client->workload->first_key + random_below(&client->random, client->workload->keys);
    uint64_t percent = random_below(&client->random, 100);
    bool writes = key % checker->count == checker->position && percent < WRITE_PERCENT;

    return (struct checker_request){key, 1, writes, percent < DELETE_PERCENT};
}

/* Every other hot checker speaks the binary protocol. */
static memcached_st *open_handle(const struct checker_state *client, uint32_t block_set)
{
    const struct checker *checker = client->checker;
    memcached_st *handle =
        handle_for_block_set(checker->lab, block_set, client->workload->timeout_ms);

    if (handle && checker->kind == CHECKER_HOT) {
        memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_TCP_NODELAY, 1);
        memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_BINARY_PROTOCOL, checker->position % 2);
    }
    return handle;
}

static void send_request(struct checker_state *client)
{
    const struct checker *checker = client->checker;
    struct checker_request request = draw_request(client);
    struct checker_connection *connection = client->connection_of[request.key];

    if (clock_now_ms() < connection->retry_at_ms)
        return;
    if (!connection->handle)
        connection->handle = open_handle(client, connection->block_set);
    if (connection->handle &&
        (request.writes ? write_key(checker->history, connection, request.key, request.erases)
                        : read_keys(checker, connection, request.key, request.count))) {
        connection->answered_ms = clock_now_ms();
        return;
    }
    checker->history->errors++;
    memcached_free(connection->handle);
    connection->handle = NULL;
    connection->retry_at_ms = clock_now_ms() + client->workload->backoff_ms;
}

static void publish_answered(const struct checker_state *client)
{
    bool is_hot = client->checker->kind == CHECKER_HOT;
    unsigned first = is_hot ? first_hot_key(client->checker) : client->workload->first_key;
    unsigned end = first + (is_hot ? HISTORY_GROUP_KEYS : client->workload->keys);
    int64_t earliest_ms = INT64_MAX;

    for (unsigned key = first; key < end; key++)
        earliest_ms = MIN(earliest_ms, client->connection_of[key]->answered_ms);
    *client->checker->answered_ms = earliest_ms;
}

int checker_run(void *checker, struct error *error)
{
    struct checker_state client = {.checker = checker};

    client.workload = &workloads[client.checker->kind];
    client.random = random_seeded(client.checker->seed + 1 + client.workload->first_key +
                                  client.checker->position);
    if (map_keys(&client, error) < 0)
        return -1;
    for (;;) {
        for (int i = 0; i < client.workload->burst; i++)
            send_request(&client);
        publish_answered(&client);
        clock_sleep_us(1000000L * client.workload->burst / client.workload->rate);
    }
}
