#include "cacheagent/cluster/previous_config.h"

#include <stdio.h>
#include <stdlib.h>

#define FIELD(name) offsetof(struct previous_settings, name)
#define MEMCACHED_PORT 11211

const struct config_key previous_config_keys[] = {
    {.name = "servers",
     .type = CONFIG_TEXT,
     .offset = FIELD(servers),
     .fallback = CONFIG_OPTIONAL,
     .help = "the old tier's servers as HOST:PORT, with commas, spelled and ordered as its clients "
             "have them; FIRST-LAST:PORT stands for a run of addresses",
     .fills_line = true},
    KEY_MAPPING_KEYS(FIELD(hash), "_",
                     "how the old tier's clients choose a server for a key; servers needs it"),
    {.name = "timeout",
     .type = CONFIG_DURATION,
     .offset = FIELD(timeout_ms),
     .fallback = "500ms",
     .help = "how long a request waits for an old server, before that is given up for a while",
     .min = 10,
     .max = 5000},
    {0},
};

static int add(struct key_server *servers, uint32_t *count, const struct key_server *server,
               struct error *error)
{
    if (*count == PREVIOUS_SERVERS_MAX)
        return error_set(error, "there are more than %d servers", PREVIOUS_SERVERS_MAX);
    for (uint32_t i = 0; i < *count; i++)
        if (servers[i].at.port == server->at.port &&
            host_is_same(servers[i].host, servers[i].at, server->host, server->at))
            return error_set(error, "%s is listed twice, and weights are not supported",
                             host_text(server->host, server->at).text);
    servers[(*count)++] = *server;
    return 0;
}

static int add_word(struct key_server *servers, uint32_t *count, char *word, struct error *error)
{
    struct key_server server = {0};
    char *dash = strchr(word, '-');
    uint32_t first = 0;
    bool is_run = false;

    if (dash) {
        *dash = '\0';
        is_run = address_parse(word, &first, error) == 0;
        *dash = '-';
    }
    if (!is_run)
        return host_parse(word, MEMCACHED_PORT, server.host, &server.at, error) < 0
                   ? -1
                   : add(servers, count, &server, error);
    if (endpoint_parse(dash + 1, MEMCACHED_PORT, &server.at, error) < 0)
        return -1;
    if (first > server.at.address)
        return error_set(error, "the run %.60s ends before it begins", word);
    for (uint64_t address = first, last = server.at.address; address <= last; address++) {
        server.at.address = address;
        if (add(servers, count, &server, error) < 0)
            return -1;
    }
    return 0;
}

struct key_server *previous_config_servers(const struct previous_settings *settings,
                                           uint32_t *count, struct error *error)
{
    struct key_server *servers = malloc(PREVIOUS_SERVERS_MAX * sizeof *servers);
    char text[sizeof settings->servers], *rest;
    int result = servers ? 0 : error_set(error, "out of memory");

    *count = 0;
    snprintf(text, sizeof text, "%s", settings->servers);
    for (char *word = strtok_r(text, ", \t", &rest); word && servers && result == 0;
         word = strtok_r(NULL, ", \t", &rest))
        result = add_word(servers, count, word, error);
    if (result == 0 && *count)
        return servers;
    if (result == 0)
        error_format(error, "the old tier has no servers; list them as its clients do");
    free(servers);
    return NULL;
}

int previous_config_check(const struct previous_settings *settings, const struct nal_pool *pool,
                          const struct config *file, struct error *error)
{
    uint32_t count;
    struct key_server *servers = previous_config_servers(settings, &count, error);
    struct key_mapping *mapping = NULL;
    const char *key = servers ? NULL : "servers";

    for (uint32_t i = 0; !key && i < count; i++) {
        if (servers[i].at.port == pool->port &&
            nal_pool_block_set(pool, servers[i].at.address) >= 0) {
            error_format(error,
                         "%s is in this cluster's own pool; give the new pool another prefix",
                         endpoint_text(servers[i].at).text);
            key = "servers";
        }
    }
    if (!key && settings->hash.client_hash == CLIENT_HASH_UNSET) {
        error_format(error, "the agent cannot tell which server has a key; add the old clients' "
                            "hash, such as client_hash = ketama");
        key = "servers";
    }
    if (!key && !(mapping = key_mapping_of_servers(&settings->hash, servers, count, error)))
        key = "client_hash";
    key_mapping_free(mapping);
    free(servers);
    return key ? config_blame(file, "previous", NULL, key, error) : 0;
}
