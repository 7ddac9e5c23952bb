#include "netns-lab/layout/spec.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/quantity.h"
#include "common/span.h"

#define FIELD(name) offsetof(struct lab_spec, name)
#define ROUTE_DELAY_MAX_MS 20000

static const char *const engines[] = {"builtin", "memcached", NULL};
const char *const lab_hash_names[] = {"modula", "ketama", "nal", "pymemcache", NULL};
const char *const lab_network_names[] = {"segment", "gateway", "routed", "cloud", NULL};

/* The maxima add up to less than LAB_HOSTS_MAX. */
const struct config_key lab_spec_keys[] = {
    {"nodes", CONFIG_COUNT, FIELD(nodes), "3", "cache nodes: node1..", .max = 128},
    {"addresses", CONFIG_COUNT, FIELD(addresses), "64", "addresses in the pool", .min = 1,
     .max = LAB_ADDRESSES_MAX},
    {"memory", CONFIG_TEXT, FIELD(memory), "64", "MB per node, or a list such as 8,64,64",
     .max = 0},
    {"clients", CONFIG_COUNT, FIELD(clients), "2", "client hosts: client1..", .min = 1, .max = 64},
    {"controllers", CONFIG_COUNT, FIELD(controllers), "1",
     "controller1..; more than one run on etcd", .max = 7},
    {"engine", CONFIG_CHOICE, FIELD(engine), "builtin", "what serves clients", .choices = engines},
    {"client-hash", CONFIG_CHOICE, FIELD(client_hash), "modula", "how clients hash keys",
     .choices = lab_hash_names},
    {"policy", CONFIG_NAME, FIELD(policy), CONFIG_OPTIONAL,
     "balanced, paper or off (default: the controller's)", .max = 0},
    {"spares", CONFIG_COUNT, FIELD(spares), "0", "further nodes, for `nalctl node add`", .max = 16},
    {"bare", CONFIG_COUNT, FIELD(bare), "0", "hosts with nothing set up: host1..", .max = 32},
    {0},
};

const struct config_key lab_spec_network_keys[] = {
    {"network", CONFIG_CHOICE, FIELD(network), "segment", "what lies between clients and nodes",
     .choices = lab_network_names},
    {"route-delay", CONFIG_DURATION, FIELD(route_delay_ms), "0s",
     "how late every change of a route is, with --network routed", .max = ROUTE_DELAY_MAX_MS},
    {"conditions", CONFIG_TEXT, FIELD(conditions), CONFIG_OPTIONAL,
     "host conditions, with commas; `nal-lab up --help` lists them", .max = 0},
    {0},
};

const struct config_key lab_spec_list_keys[] = {
    {"set", CONFIG_TEXT, FIELD(settings), CONFIG_OPTIONAL,
     "SECTION.KEY=VALUE for the config files; repeatable", .max = 0},
    {0},
};

struct lab_spec lab_spec_default(void)
{
    struct lab_spec spec = {0};

    config_set_defaults(lab_spec_keys, &spec);
    config_set_defaults(lab_spec_network_keys, &spec);
    return spec;
}

bool lab_spec_is_default(const struct lab_spec *spec)
{
    struct lab_spec usual = lab_spec_default();

    return span_equal(span_of(spec, sizeof *spec), span_of(&usual, sizeof usual));
}

enum lab_engine lab_spec_engine(const struct lab_spec *spec, unsigned number)
{
    enum lab_engine engine = spec->engine;
    char own[CONFIG_NAME_MAX];

    snprintf(own, sizeof own, "node%u.engine=", number);
    for (size_t i = 0; i < spec->settings.count; i++) {
        const char *setting = spec->settings.values[i];

        if (!strncmp(setting, own, strlen(own)) || strstr(setting, "agent.engine=") == setting)
            engine = strcasecmp(strchr(setting, '=') + 1, engines[LAB_ENGINE_MEMCACHED])
                         ? LAB_ENGINE_BUILTIN
                         : LAB_ENGINE_MEMCACHED;
    }
    return engine;
}

int lab_spec_memory(const struct lab_spec *spec, unsigned number, uint64_t *bytes,
                    struct error *error)
{
    const char *start = spec->memory;
    char size[CONFIG_TEXT_MAX];

    for (; number > 1 && strchr(start, ','); number--)
        start = strchr(start, ',') + 1;
    snprintf(size, sizeof size, "%.*s", (int)strcspn(start, ","), start);
    if (quantity_parse_size(size, MIB, TIB, bytes, error) < 0)
        return error_wrap(error, "--memory");
    return 0;
}

int lab_spec_check(const struct lab_spec *spec, struct error *error)
{
    unsigned sizes = 1;
    uint64_t bytes;

    if (spec->route_delay_ms && spec->network != LAB_NETWORK_ROUTED)
        return error_set(error, "--route-delay needs --network routed");
    for (const char *at = spec->memory; *at; at++)
        sizes += *at == ',';
    if (sizes != 1 && sizes != spec->nodes && sizes != spec->nodes + spec->spares)
        return error_set(error,
                         "--memory has %u sizes for %" PRIu64 " node%s; give one, or one each",
                         sizes, COUNTED(spec->nodes));
    for (unsigned number = 1; number <= sizes; number++)
        if (lab_spec_memory(spec, number, &bytes, error) < 0)
            return -1;
    return 0;
}
