#include "netns-lab/simulate/settings.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/quantity.h"

#define FIELD(name) offsetof(struct simulate_settings, name)

static const struct config_key keys[] = {
    {"nodes", CONFIG_COUNT, FIELD(nodes), "8", "cache nodes", .min = 1, .max = SIMULATE_NODES_MAX},
    {"addresses", CONFIG_COUNT, FIELD(addresses), "64", "addresses in the pool", .min = 1,
     .max = 1 << 20},
    {"hosts", CONFIG_COUNT, FIELD(hosts), "64", "client hosts, of which one sends each request",
     .min = 1, .max = 1e6},
    {"host-alpha", CONFIG_REAL, FIELD(host_alpha), "0",
     "Zipf's exponent for how unevenly they send", .max = ZIPF_ALPHA_MAX},
    {"memory", CONFIG_TEXT, FIELD(memory), "64",
     "MB for a capacity of 1, or the nodes' in turn: 8,64,64", .max = 0},
    {"capacity", CONFIG_TEXT, FIELD(capacity), "1", "the nodes' capacities, in turn, such as 2,1,1",
     .max = 0},
    {"virtual-nodes", CONFIG_COUNT, FIELD(virtual_nodes), "160", "ketama's points for a node",
     .min = 1, .max = 10000},
    {"rate", CONFIG_COUNT, FIELD(rate), CONFIG_OPTIONAL, "requests in a simulated second", .min = 1,
     .max = 1e9},
    {"intervals", CONFIG_COUNT, FIELD(intervals), CONFIG_OPTIONAL,
     "the seconds that one pass of the trace is to take", .min = 1, .max = SIMULATE_POLLS_MAX},
    {"seconds", CONFIG_COUNT, FIELD(seconds), CONFIG_OPTIONAL, "the simulated time", .min = 1,
     .max = SIMULATE_POLLS_MAX},
    {"loop", CONFIG_SWITCH, FIELD(loop), "off", "repeat the trace, and end on a whole pass",
     .max = 0},
    {"settle", CONFIG_COUNT, FIELD(settle_s), "30", "the seconds before the settled figures start",
     .max = SIMULATE_POLLS_MAX},
    {"value-size", CONFIG_COUNT, FIELD(value_size), "100", "bytes, where the trace does not say",
     .max = TRACE_VALUE_MAX},
    {"move-rate", CONFIG_SIZE, FIELD(move_rate), "100M", "what a move copies in a second",
     .min = KIB, .max = TIB},
    {"visible-moves", CONFIG_SWITCH, FIELD(visible_moves), "off",
     "plan as for nodes whose moves reset connections", .max = 0},
    {"log", CONFIG_SWITCH, FIELD(log), "off", "write each order and its reason to standard error",
     .max = 0},
    {"time", CONFIG_SWITCH, FIELD(time), "off", "report the CPU time of the slowest plan",
     .max = 0},
    {"json", CONFIG_SWITCH, FIELD(json), "off", "print JSON, with each interval's figures",
     .max = 0},
    {0},
};

static const struct config_key list_keys[] = {
    {"set", CONFIG_TEXT, FIELD(changes), CONFIG_OPTIONAL,
     "controller.helpers=off, balanced.KEY=VALUE or paper.KEY=VALUE; repeatable", .max = 0},
    {0},
};

const struct command_options simulate_options[] = {
    {keys, 0, false},
    {list_keys, 0, true},
    {generator_keys, FIELD(generator), false},
    {0},
};

/* Copies node `n`'s word of a list that repeats. */
static int word_for(const struct simulate_settings *settings, const char *list, uint64_t n,
                    char word[CONFIG_TEXT_MAX], struct error *error)
{
    uint64_t count = 1;

    for (const char *at = list; *at; at++)
        count += *at == ',';
    if (count > settings->nodes)
        return error_set(error, "%" PRIu64 " values for %" PRIu64 " node%s", count,
                         COUNTED(settings->nodes));
    for (n %= count; n > 0; n--)
        list += strcspn(list, ",") + 1;
    snprintf(word, CONFIG_TEXT_MAX, "%.*s", (int)strcspn(list, ","), list);
    return 0;
}

static int read_nodes(struct simulate_settings *settings, struct error *error)
{
    char word[CONFIG_TEXT_MAX];
    double sum = 0;

    for (uint64_t n = 0; n < settings->nodes; n++) {
        if (word_for(settings, settings->capacity, n, word, error) < 0 ||
            quantity_parse_real(word, 0.01, 1000, &settings->capacities[n], error) < 0)
            return error_wrap(error, "--capacity");
        if (word_for(settings, settings->memory, n, word, error) < 0 ||
            quantity_parse_size(word, KIB, TIB, &settings->memories[n], error) < 0)
            return error_wrap(error, "--memory");
        if (!strchr(settings->memory, ','))
            settings->memories[n] =
                (uint64_t)((double)settings->memories[n] * settings->capacities[n]);
        sum += settings->capacities[n];
    }
    for (uint64_t n = 0; n < settings->nodes; n++)
        settings->shares[n] = settings->capacities[n] / sum;
    return 0;
}

static int apply_change(struct policy_settings *policy, const char *text, struct error *error)
{
    static const struct config_key helpers = {"helpers", CONFIG_SWITCH,
                                              .offset = offsetof(struct policy_settings, helpers)};
    char section[CONFIG_NAME_MAX] = "", name[CONFIG_NAME_MAX] = "";
    int value = 0;

    sscanf(text, "%31[^.].%31[^=]=%n", section, name, &value);
    bool paper = strcmp(section, "paper") == 0;

    if (value && strcmp(section, "controller") == 0 && strcmp(name, helpers.name) == 0)
        return config_parse_value(&helpers, text + value, policy, error);
    if (!value || (!paper && strcmp(section, "balanced") != 0))
        return error_set(
            error, "expected controller.helpers=VALUE, balanced.KEY=VALUE or paper.KEY=VALUE");
    const struct config_key *table = paper ? paper_config_keys : balanced_config_keys;

    for (const struct config_key *key = table; key->name; key++)
        if (strcmp(key->name, name) == 0)
            return config_parse_value(key, text + value,
                                      paper ? (void *)&policy->paper : &policy->balanced, error);
    return error_set(error, "[%s] has no key \"%s\"; docs/configuration.md lists them", section,
                     name);
}

int simulate_settings_finish(struct simulate_settings *settings, struct error *error)
{
    if (settings->rate && settings->intervals)
        return error_set(error, "--rate and --intervals both set the pace; give one");
    if (settings->addresses < settings->nodes)
        return error_set(error, "--addresses must be at least --nodes, which is %" PRIu64,
                         settings->nodes);
    if (read_nodes(settings, error) < 0)
        return -1;
    policy_set_defaults(&settings->policy);
    for (size_t i = 0; i < settings->changes.count; i++)
        if (apply_change(&settings->policy, settings->changes.values[i], error) < 0)
            return error_wrap(error, "--set %s", settings->changes.values[i]);
    return 0;
}
