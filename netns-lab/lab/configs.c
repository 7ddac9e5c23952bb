#include "netns-lab/lab/configs.h"

#include <assert.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/cluster_config.h"
#include "common/credential.h"
#include "common/file.h"
#include "common/quantity.h"

#define ENTRIES_MAX (LAB_HOSTS_MAX + COMMAND_LIST_MAX + 32)
#define WORD_MAX 64
#define SEEDS_MAX 3
/* 10.244.0.0/16, within which a router may register routed containers. */
#define CONTAINER_NETWORK 0x0af40000U
#define CONTAINER_PREFIX_LENGTH 16

struct ini_entry {
    char section[WORD_MAX];
    char key[WORD_MAX];
    char value[CONFIG_LINE_MAX];
};

struct ini {
    struct ini_entry entries[ENTRIES_MAX];
    size_t count;
};

static void put(struct ini *ini, const char *section, const char *key, const char *format, ...)
    PRINTF_LIKE(4);

/* A later value replaces an earlier one. */
static void put(struct ini *ini, const char *section, const char *key, const char *format, ...)
{
    struct ini_entry *entry = ini->entries, *end = entry + ini->count;
    va_list arguments;

    while (entry < end && (strcmp(entry->section, section) != 0 || strcmp(entry->key, key) != 0))
        entry++;
    ini->count += entry == end;
    assert(ini->count <= ENTRIES_MAX);
    snprintf(entry->section, sizeof entry->section, "%s", section);
    snprintf(entry->key, sizeof entry->key, "%s", key);
    va_start(arguments, format);
    vsnprintf(entry->value, sizeof entry->value, format, arguments);
    va_end(arguments);
}

static void put_member(struct ini *ini, const struct lab_host *node, const char *key,
                       const char *value)
{
    char section[WORD_MAX];

    snprintf(section, sizeof section, "node %.15s", node->name);
    put(ini, section, key, "%s", value);
}

/* Only then does a config name the log's folder, because released agents refuse that key. */
static bool sets_log(const struct lab_spec *spec)
{
    for (size_t i = 0; i < spec->settings.count; i++)
        if (strstr(spec->settings.values[i], ".log"))
            return true;
    return false;
}

static int put_agent(struct ini *ini, const struct lab *lab, const struct lab_spec *spec,
                     const struct lab_host *host, struct error *error)
{
    uint64_t memory;

    if (lab_spec_memory(spec, host->number, &memory, error) < 0)
        return -1;
    put(ini, "agent", "name", "%s", host->name);
    put(ini, "agent", "listen", "%s", address_text(host->address).text);
    put(ini, "agent", "interface", LAB_INTERFACE);
    put(ini, "agent", "memory", "%" PRIu64 "K", memory / KIB);
    if (sets_log(spec))
        put(ini, "agent", "log_dir", "%s", lab_path(lab, host->name, "data").text);
    if (lab_spec_engine(spec, host->number) == LAB_ENGINE_MEMCACHED) {
        put(ini, "agent", "engine", "memcached");
        put(ini, "memcached", "client_hash", "%s", lab_hash_names[spec->client_hash]);
    }
    return 0;
}

/* nalctl reads controller1's file, and finds the others among its peers. */
static void put_election(struct ini *ini, const struct lab *lab, const struct lab_host *host)
{
    char peers[CONFIG_LINE_MAX] = "";

    for (const struct lab_host *other = lab->hosts; other < lab->hosts + lab->host_count; other++) {
        size_t used = strlen(peers);

        if (other->role == LAB_CONTROLLER && other != host)
            snprintf(peers + used, sizeof peers - used, " %s", address_text(other->address).text);
        if (other->role == LAB_ETCD)
            put(ini, "etcd", "endpoints", "%s", address_text(other->address).text);
    }
    if (*peers)
        put(ini, "controller", "peers", "%s", peers + 1);
}

static void put_controller(struct ini *ini, const struct lab *lab, const struct lab_spec *spec,
                           const struct lab_host *host)
{
    put(ini, "controller", "listen", "%s", address_text(host->address).text);
    put(ini, "controller", "state_file", "%s", lab_path(lab, host->name, "state").text);
    put_election(ini, lab, host);
    if (*spec->policy)
        put(ini, "controller", "policy", "%s", spec->policy);
    for (const struct lab_host *node = lab->hosts; node < lab->hosts + lab->host_count; node++)
        if (node->role == LAB_NODE && !node->spare)
            put_member(ini, node, "address", address_text(node->address).text);
}

static void put_router(struct ini *ini, const struct lab *lab)
{
    char seeds[CONFIG_LINE_MAX] = "";

    for (unsigned number = 1; number <= MIN(lab_count(lab, LAB_NODE), SEEDS_MAX); number++)
        snprintf(seeds + strlen(seeds), sizeof seeds - strlen(seeds), " %s",
                 address_text(lab_host_of(lab, LAB_NODE, number)->address).text);
    put(ini, "router", "nodes", "%s", seeds + 1);
    put(ini, "router", "credential_file", "%s", lab_path(lab, "router", "credential").text);
}

static void put_cluster(struct ini *ini, const struct lab *lab)
{
    put(ini, "cluster", "pool", "%s/%u", address_text(lab->pool.network).text,
        lab->pool.prefix_length);
    put(ini, "cluster", "addresses", "%u", lab->pool.count);
    put(ini, "cluster", "key_file", "%s", lab_path(lab, "cluster", "key").text);
    if (lab_network_has_subnets(lab->network))
        put(ini, "cluster", "reach", "%s",
            cluster_reach_names[lab->network == LAB_NETWORK_CLOUD ? REACH_TUNNEL : REACH_ROUTES]);
}

/* NULL if the host has no such file. */
static const char *own_section(const struct lab_host *host)
{
    if (host->role == LAB_ROUTER)
        return "router";
    return host->role == LAB_NODE ? "agent" : host->role == LAB_CONTROLLER ? "controller" : NULL;
}

static bool takes_section(const struct lab_host *host, const char *section)
{
    if (host->role == LAB_ROUTER || !strcmp(section, "router"))
        return !strcmp(section, own_section(host));
    return !strcmp(section, "cluster") || !strcmp(section, "http") ||
           (host->role == LAB_NODE) ==
               (!strcmp(section, "agent") || !strcmp(section, "memcached") ||
                !strcmp(section, "previous"));
}

static int parse_setting(const char *text, struct ini_entry *setting, struct error *error)
{
    int start = 0;

    if (sscanf(text, "%63[a-zA-Z0-9_-].%63[a-zA-Z0-9_-]=%n", setting->section, setting->key,
               &start) != 2 ||
        !start || strpbrk(text, "\r\n") || strlen(text) >= sizeof setting->value)
        return error_set(error, "expected SECTION.KEY=VALUE, such as controller.lease=1s");
    snprintf(setting->value, sizeof setting->value, "%s", text + start);
    if (!strcasecmp(setting->section, "cluster") &&
        (!strcasecmp(setting->key, "pool") || !strcasecmp(setting->key, "addresses") ||
         !strcasecmp(setting->key, "port")))
        return error_set(error, "the lab chooses the pool; --addresses sets its size");
    return 0;
}

static int put_setting(struct ini *ini, const struct lab *lab, const struct lab_host *host,
                       const char *text, struct error *error)
{
    struct ini_entry setting;
    const char *section = setting.section;

    if (parse_setting(text, &setting, error) < 0)
        return -1;
    if (isdigit((unsigned char)section[strlen(section) - 1])) {
        const struct lab_host *named = lab_find_host(lab, section, error);

        if (!named)
            return -1;
        if (named->role == LAB_MEMCACHED) {
            if (host == lab_host_of(lab, LAB_NODE, named->number))
                put(ini, "memcached", setting.key, "%s", setting.value);
            return 0;
        }
        if (!own_section(named))
            return error_set(error, "%s has no config file%s", named->name,
                             lab_runs_bird(named) ? " of NAL's" : "");
        if (named->role == LAB_NODE &&
            (!strcmp(setting.key, "capacity") || !strcmp(setting.key, "zone"))) {
            if (host->role == LAB_CONTROLLER)
                put_member(ini, named, setting.key, setting.value);
            return 0;
        }
        if (named != host)
            return 0;
        section = own_section(host);
    }
    if (!strcmp(section, "router") && !lab_count(lab, LAB_ROUTER))
        return error_set(error, "only --network cloud has routers");
    if (!strcmp(section, "cluster") && !strcmp(setting.key, "reach"))
        return error_set(error, "--network chooses the reach");
    if (host->role == LAB_ROUTER && !strcmp(section, "cluster") &&
        !strcmp(setting.key, "feed_port"))
        section = "router";
    if (takes_section(host, section))
        put(ini, section, setting.key, "%s", setting.value);
    return 0;
}

static int fill(struct ini *ini, const struct lab *lab, const struct lab_spec *spec,
                const struct lab_host *host, struct error *error)
{
    ini->count = 0;
    (host->role == LAB_ROUTER ? put_router : put_cluster)(ini, lab);
    if (host->role == LAB_CONTROLLER)
        put_controller(ini, lab, spec, host);
    else if (host->role == LAB_NODE && put_agent(ini, lab, spec, host, error) < 0)
        return -1;
    for (size_t i = 0; i < spec->settings.count; i++)
        if (put_setting(ini, lab, host, spec->settings.values[i], error) < 0)
            return error_wrap(error, "--set %s", spec->settings.values[i]);
    return 0;
}

static int save(const struct ini *ini, const char *path, struct error *error)
{
    bool written[ENTRIES_MAX] = {0};
    struct buffer text = {0};
    int result;

    for (size_t first = 0; first < ini->count; first++) {
        if (written[first])
            continue;
        buffer_printf(&text, "%s[%s]\n", first ? "\n" : "", ini->entries[first].section);
        for (size_t i = first; i < ini->count; i++) {
            if (!strcmp(ini->entries[i].section, ini->entries[first].section)) {
                buffer_printf(&text, "%s = %s\n", ini->entries[i].key, ini->entries[i].value);
                written[i] = true;
            }
        }
    }
    result = text.failed ? error_set(error, "out of memory")
                         : file_replace(path, buffer_span(&text), 0600, error);
    buffer_free(&text);
    return result;
}

static int write_credential(const struct lab *lab, const struct key *key, struct error *error)
{
    struct credential_scope scope = {
        .hosts.count = 1, .prefixes = {{{CONTAINER_NETWORK, CONTAINER_PREFIX_LENGTH}}, 1}};
    struct credential credential;

    if (credential_make(key, &scope, &credential, error) < 0)
        return -1;
    return credential_write(lab_path(lab, "router", "credential").text, &credential, error);
}

int lab_write_configs(const struct lab *lab, const struct lab_spec *spec, struct error *error)
{
    struct keyring keyring = {.count = 1};
    struct ini *ini;
    int result = 0;

    if (key_generate(&keyring.keys[0], error) < 0 ||
        keyring_write(lab_path(lab, "cluster", "key").text, &keyring, error) < 0 ||
        (lab_count(lab, LAB_ROUTER) && write_credential(lab, &keyring.keys[0], error) < 0))
        return -1;
    ini = malloc(sizeof *ini);
    if (!ini)
        return error_set(error, "out of memory");
    for (size_t i = 0; result == 0 && i < lab->host_count; i++) {
        const struct lab_host *host = &lab->hosts[i];

        if (!own_section(host))
            continue;
        result = fill(ini, lab, spec, host, error);
        if (result == 0)
            result = save(ini, lab_path(lab, host->name, "conf").text, error);
    }
    free(ini);
    return result;
}
