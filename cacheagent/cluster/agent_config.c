#include "cacheagent/cluster/agent_config.h"

#include <stdio.h>

#include "common/feed_protocol.h"
#include "common/key_mapping.h"
#include "common/quantity.h"

#define FIELD(name) offsetof(struct agent_settings, name)

static const char *const engines[] = {"builtin", "memcached", NULL};
static const char *const crash_choices[] = {"drop", "accept_old", NULL};

const struct config_key agent_config_keys[] = {
    {.name = "name",
     .type = CONFIG_NAME,
     .offset = FIELD(name),
     .help = "this node's name, as in the controller's [node NAME]"},
    {.name = "listen",
     .type = CONFIG_ENDPOINT,
     .offset = FIELD(listen),
     .help = "this node's own address, for the controller and the other nodes",
     .default_port = AGENT_PORT,
     .host_offset = FIELD(listen_host)},
    {.name = "move_port",
     .type = CONFIG_COUNT,
     .offset = FIELD(move_port),
     .fallback = CONFIG_TEXT_OF(AGENT_MOVE_PORT),
     .help = "the port on which block sets arrive",
     .min = 1,
     .max = UINT16_MAX},
    {.name = "interface",
     .type = CONFIG_NAME,
     .offset = FIELD(interface),
     .help = "the Ethernet interface that gets the aliases, or auto for the one that has listen"},
    {.name = "engine",
     .type = CONFIG_CHOICE,
     .offset = FIELD(engine),
     .fallback = "builtin",
     .help = "what serves clients: the agent itself, or a stock memcached beside it",
     .choices = engines},
    {.name = "memory",
     .type = CONFIG_SIZE,
     .offset = FIELD(workers.memory),
     .fallback = "64M",
     .help = "the memory for items and their indexes",
     .min = MIB,
     .max = TIB},
    {.name = "protected_percent",
     .type = CONFIG_COUNT,
     .offset = FIELD(workers.protected_percent),
     .fallback = "50",
     .help = "the percentage of memory within which protected keys are kept from eviction",
     .min = 1,
     .max = 75},
    {.name = "threads",
     .type = CONFIG_COUNT,
     .offset = FIELD(workers.threads),
     .fallback = "1",
     .help = "the number of worker threads; each block set is served by one",
     .min = 1,
     .max = WORKERS_MAX},
    {.name = "item_max",
     .type = CONFIG_SIZE,
     .offset = FIELD(workers.item_max),
     .fallback = "1M",
     .help = "the longest value",
     .min = KIB,
     .max = 128 * MIB},
    {.name = "max_connections",
     .type = CONFIG_COUNT,
     .offset = FIELD(workers.max_connections),
     .fallback = CONFIG_TEXT_OF(AGENT_CONNECTIONS_DEFAULT),
     .help = "the most client connections",
     .min = 1,
     .max = 1 << 24},
    {.name = "buffer_memory",
     .type = CONFIG_SIZE,
     .offset = FIELD(workers.buffer_memory),
     .fallback = "256M",
     .help = "the memory for all clients' unfinished requests and unsent replies",
     .min = MIB,
     .max = TIB},
    {.name = "io_uring",
     .type = CONFIG_SWITCH,
     .offset = FIELD(workers.io_uring),
     .fallback = "on",
     .help = "whether to batch socket reads and writes, where the host allows it"},
    {.name = "log",
     .type = CONFIG_CHOICE,
     .offset = FIELD(log.mode),
     .fallback = "off",
     .help =
         "whether items outlive a restart: off, async, or sync to outlive a crash of the host too",
     .choices = log_mode_names},
    {.name = "log_dir",
     .type = CONFIG_PATH,
     .offset = FIELD(log.dir),
     .fallback = CONFIG_OPTIONAL,
     .help = "the log's folder; for a node of a cluster, " LOG_DIR_DEFAULT " unless given"},
    {.name = "log_max",
     .type = CONFIG_SIZE,
     .offset = FIELD(log.max_bytes),
     .fallback = CONFIG_OPTIONAL,
     .help = "the most room that the log takes on disk; five times memory unless given",
     .min = LOG_BYTES_MIN,
     .max = 16.0 * TIB},
    {.name = "log_timeout",
     .type = CONFIG_DURATION,
     .offset = FIELD(log.timeout_ms),
     .fallback = "2s",
     .help = "how long a write may wait for the disk before the log is given up",
     .min = 100,
     .max = 60000},
    {.name = "log_after_crash",
     .type = CONFIG_CHOICE,
     .offset = FIELD(log.after_crash),
     .fallback = "drop",
     .help = "what becomes of an async log after a crash of the host: drop, or accept_old to "
             "restore it although it may have old values",
     .choices = crash_choices},
    {.name = "drain_timeout",
     .type = CONFIG_DURATION,
     .offset = FIELD(drain_timeout_ms),
     .fallback = "60s",
     .help = "how long to wait to be drained after SIGTERM",
     .max = 24 * 3600 * 1000},
    {.name = "handover",
     .type = CONFIG_SWITCH,
     .offset = FIELD(handover),
     .fallback = "on",
     .help = "whether moves carry connections; off resets them"},
    {.name = "announce_rate",
     .type = CONFIG_COUNT,
     .offset = FIELD(announce_rate),
     .fallback = "2000",
     .help = "the most ARP announcements a second; keep it below the switch's limit, if it has one",
     .min = 1,
     .max = 100000},
    {.name = "prefix_hold",
     .type = CONFIG_DURATION,
     .offset = FIELD(prefix_hold_ms),
     .fallback = "10m",
     .help = "with a tunnel: how long no other host may take the prefixes of a router that is away",
     .max = 365.0 * 24 * 3600 * 1000},
    {0},
};

const struct config_section agent_config_sections[] = {
    {"cluster", cluster_config_keys, offsetof(struct agent_config, cluster), NULL},
    {"agent", agent_config_keys, offsetof(struct agent_config, agent), NULL},
    {"memcached", memcached_config_keys, offsetof(struct agent_config, memcached), NULL},
    {"previous", previous_config_keys, offsetof(struct agent_config, previous), NULL},
    {"http", http_config_keys, offsetof(struct agent_config, http), NULL},
    {0},
};

int agent_config_blame(const struct agent_config *config, const char *key, struct error *error)
{
    return config_blame(config->file, "agent", NULL, key, error);
}

static int check_memcached(const struct agent_config *config, struct error *error)
{
    if (config->memcached.hash.client_hash == CLIENT_HASH_UNSET) {
        error_format(error, "memcached cannot tell which keys are in a block set; add a section "
                            "[memcached] with the clients' hash, such as client_hash = modula");
        return agent_config_blame(config, "engine", error);
    }

    struct key_mapping *mapping =
        key_mapping_new(&config->memcached.hash, &config->cluster.pool, error);

    if (!mapping)
        return config_blame(config->file, "memcached", NULL, "client_hash", error);
    key_mapping_free(mapping);
    return 0;
}

static int check_previous(const struct agent_config *config, struct error *error)
{
    if (config->agent.engine == AGENT_ENGINE_BUILTIN)
        return previous_config_check(&config->previous, &config->cluster.pool, config->file, error);
    error_format(error, "a stock memcached cannot pass requests on to another tier; use engine = "
                        "builtin, or remove [previous]");
    return config_blame(config->file, "previous", NULL, NULL, error);
}

int agent_config_read(const char *path, struct agent_config *config, struct error *error)
{
    const struct agent_settings *agent = &config->agent;

    *config = (struct agent_config){.memcached.hash.client_hash = CLIENT_HASH_UNSET,
                                    .previous.hash.client_hash = CLIENT_HASH_UNSET};
    config->file = config_read(path, agent_config_sections, config, error);
    if (!config->file || cluster_config_finish(&config->cluster, config->file, error) < 0)
        return -1;
    config->agent.workers.pool = &config->cluster.pool;
    if (cluster_config_check_host(&config->cluster, agent->listen.address, error) < 0)
        return agent_config_blame(config, "listen", error);
    if (config_has_section(config->file, "previous") && check_previous(config, error) < 0)
        return -1;
    if (agent->engine == AGENT_ENGINE_MEMCACHED && check_memcached(config, error) < 0)
        return -1;
    if (agent->engine == AGENT_ENGINE_MEMCACHED && agent->log.mode != LOG_MODE_OFF) {
        error_format(error, "a stock memcached does not tell of its writes, so they cannot be "
                            "logged; use engine = builtin, or log = off");
        return agent_config_blame(config, "log", error);
    }
    if (!*agent->log.dir)
        snprintf(config->agent.log.dir, sizeof agent->log.dir, LOG_DIR_DEFAULT);
    if (agent->move_port == agent->listen.port) {
        error_format(error, "the port is that of listen too; give each its own");
        return agent_config_blame(config, "move_port", error);
    }
    if (config->cluster.reach == REACH_TUNNEL && config->cluster.addresses > FEED_ADDRESSES_MAX) {
        error_format(error, "routers take at most %d addresses; use fewer", FEED_ADDRESSES_MAX);
        return config_blame(config->file, "cluster", NULL, "addresses", error);
    }
    return http_config_finish(&config->http, AGENT_HTTP_PORT, config->file, error);
}

void agent_config_free(struct agent_config *config)
{
    config_free(config->file);
    config->file = NULL;
}
