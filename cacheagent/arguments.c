#include "cacheagent/arguments.h"

#include <getopt.h>

#include "common/span.h"

#define FIRST_KEY 256

static const struct config_key listen_key = {.name = "listen",
                                             .type = CONFIG_ENDPOINT,
                                             .offset = offsetof(struct agent_settings, listen),
                                             .fallback = "127.0.0.1:11211",
                                             .help = "the address that clients connect to",
                                             .default_port = 11211};

static const struct option options[] = {
    {"listen", required_argument, NULL, FIRST_KEY},
    {"memory", required_argument, NULL, FIRST_KEY + 1},
    {"threads", required_argument, NULL, FIRST_KEY + 2},
    {"item-max", required_argument, NULL, FIRST_KEY + 3},
    {"max-connections", required_argument, NULL, FIRST_KEY + 4},
    {"buffer-memory", required_argument, NULL, FIRST_KEY + 5},
    {"io-uring", required_argument, NULL, FIRST_KEY + 6},
    {"protected-percent", required_argument, NULL, FIRST_KEY + 7},
    {"log", required_argument, NULL, FIRST_KEY + 8},
    {"log-dir", required_argument, NULL, FIRST_KEY + 9},
    {"log-max", required_argument, NULL, FIRST_KEY + 10},
    {"log-timeout", required_argument, NULL, FIRST_KEY + 11},
    {"log-after-crash", required_argument, NULL, FIRST_KEY + 12},
    {"protect", required_argument, NULL, 'p'},
    {"config", required_argument, NULL, 'c'},
    {"reload", required_argument, NULL, 'r'},
    {"check", no_argument, NULL, 't'},
    {"standalone", no_argument, NULL, 's'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

static const struct config_key *key_of(const struct option *option)
{
    const struct config_key *key = agent_config_keys;
    char name[CONFIG_NAME_MAX];

    snprintf(name, sizeof name, "%s", option->name);
    for (char *dash; (dash = strchr(name, '-'));)
        *dash = '_';
    if (strcmp(name, listen_key.name) == 0)
        return &listen_key;
    while (strcmp(key->name, name) != 0)
        key++;
    return key;
}

void agent_arguments_print_help(FILE *to)
{
    fputs(
        "Usage: nal-agent --config FILE [--check]\n"
        "       nal-agent --standalone [FLAG VALUE]...\n"
        "       nal-agent --reload PID\n"
        "       nal-agent --help | --version\n\n"
        "With --config it is a node of a cluster; --check only tests the file against this host.\n"
        "--reload has that agent read its file again, and fails if it does not take all of it.\n"
        "With --standalone it serves one block set, and needs no privileges. Its flags:\n\n",
        to);
    for (const struct option *option = options; option->val >= FIRST_KEY; option++) {
        const struct config_key *key = key_of(option);

        fprintf(to, "  --%-18s %s", option->name, key->help);
        if (*key->fallback)
            fprintf(to, " (%s)", key->fallback);
        fputc('\n', to);
    }
    fprintf(to, "  --%-18s %s\n", "protect",
            "a prefix of keys to keep from eviction; give it once for each");
    fputs("\nA size takes K, M or G; a bare number is megabytes.\n", to);
}

static int check_mode(const struct agent_arguments *arguments, const char *flag,
                      struct error *error)
{
    bool standalone = arguments->mode == AGENT_STANDALONE;

    if (standalone == (arguments->config_path != NULL))
        return error_set(error, "give either --config FILE or --standalone");
    if (standalone && arguments->check)
        return error_set(error, "--check goes with --config");
    if (!standalone && arguments->protected.count)
        return error_set(error,
                         "--protect goes with --standalone; in a cluster, use nalctl protect");
    if (standalone && arguments->settings.log.mode != LOG_MODE_OFF && !*arguments->settings.log.dir)
        return error_set(error, "--log needs --log-dir FOLDER");
    if (!standalone && flag)
        return error_set(error, "--%s goes with --standalone; in a cluster, set it in the file",
                         flag);
    return 0;
}

int agent_arguments_parse(int count, char **words, struct agent_arguments *arguments,
                          struct error *error)
{
    struct agent_settings *settings = &arguments->settings;
    const char *flag = NULL;

    *arguments = (struct agent_arguments){0};
    config_set_defaults(agent_config_keys, settings);
    config_parse_value(&listen_key, listen_key.fallback, settings, error);
    for (int code; (code = getopt_long(count, words, ":h", options, NULL)) != -1;) {
        if (code >= FIRST_KEY) {
            flag = options[code - FIRST_KEY].name;
            if (config_parse_value(key_of(&options[code - FIRST_KEY]), optarg, settings, error) < 0)
                return error_wrap(error, "--%s", flag);
        } else if (code == 'p') {
            settings->workers.protected = &arguments->protected;
            if (key_prefixes_add(&arguments->protected, span_of_string(optarg), error) < 0)
                return error_wrap(error, "--protect");
        } else if (code == 'c') {
            arguments->config_path = optarg;
        } else if (code == 'r') {
            arguments->reload = optarg;
        } else if (code == 't') {
            arguments->check = true;
        } else if (code == 's') {
            arguments->mode = AGENT_STANDALONE;
        } else if (code == 'h' || code == 'V') {
            arguments->mode = code == 'h' ? AGENT_HELP : AGENT_VERSION;
            return 0;
        } else {
            return error_set(error, code == ':' ? "%s needs a value" : "unknown flag %s",
                             words[optind - 1]);
        }
    }
    if (optind < count)
        return error_set(error, "unexpected argument '%s'", words[optind]);
    return arguments->reload ? 0 : check_mode(arguments, flag, error);
}
