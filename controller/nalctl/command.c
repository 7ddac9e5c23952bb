#include "controller/nalctl/command.h"

#include <assert.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/span.h"

#define FIRST_ROW 256 /* getopt's value for row 0, above every character */
#define HELP_COLUMN 28

static const struct config_key common_options[] = {
    {"config", CONFIG_PATH, offsetof(struct nalctl, config_path), CONFIG_OPTIONAL,
     .help = "the controller's config (else $NAL_CONFIG, or " NALCTL_CONFIG ")"},
    {"controller", CONFIG_ENDPOINT, offsetof(struct nalctl, chosen), CONFIG_OPTIONAL,
     "the controller to ask first, in place of the config's", .default_port = CONTROLLER_PORT,
     .host_offset = offsetof(struct nalctl, chosen_host)},
    {"wait", CONFIG_DURATION, offsetof(struct nalctl, wait_ms), "10s",
     "how long to wait for a controller to lead", .min = 0, .max = 3600000},
    {0},
};

const struct config_key nalctl_json_option[] = {
    {"json", CONFIG_SWITCH, 0, "off", .help = "print JSON"},
    {0},
};

struct command_parser {
    struct option options[NALCTL_OPTIONS_MAX + 2];
    const struct config_key *keys[NALCTL_OPTIONS_MAX];
    void *fields[NALCTL_OPTIONS_MAX];
    size_t count;
    bool help;
};

static void add_options(struct command_parser *parser, const struct config_key *keys, void *fields)
{
    if (keys)
        config_set_defaults(keys, fields);
    for (; keys && keys->name; keys++) {
        size_t row = parser->count++;

        assert(row < NALCTL_OPTIONS_MAX);
        parser->keys[row] = keys;
        parser->fields[row] = fields;
        parser->options[row] = (struct option){
            keys->name, keys->type == CONFIG_SWITCH ? no_argument : required_argument, NULL,
            FIRST_ROW + (int)row};
    }
    parser->options[parser->count] = (struct option){"help", no_argument, NULL, 'h'};
}

static void print_options(const struct config_key *key)
{
    static const char *const value_names[] = {
        [CONFIG_COUNT] = " N",   [CONFIG_REAL] = " X",
        [CONFIG_SIZE] = " SIZE", [CONFIG_DURATION] = " TIME",
        [CONFIG_SWITCH] = "",    [CONFIG_CHOICE] = " NAME",
        [CONFIG_NAME] = " NAME", [CONFIG_TEXT] = " TEXT",
        [CONFIG_PATH] = " PATH", [CONFIG_ENDPOINT] = " HOST:PORT",
    };

    for (; key && key->name; key++) {
        int width = printf("  --%s%s", key->name, value_names[key->type]);

        printf("%*s%s", width < HELP_COLUMN ? HELP_COLUMN - width : 1, "", key->help);
        for (size_t i = 0; key->type == CONFIG_CHOICE && key->choices[i]; i++)
            printf("%s %s", i ? "," : ":", key->choices[i]);
        if (key->type != CONFIG_SWITCH && key->fallback && *key->fallback)
            printf(" (%s)", key->fallback);
        putchar('\n');
    }
}

void nalctl_print_common_options(void)
{
    print_options(common_options);
}

static void print_help(const struct nalctl_command *command)
{
    printf("Usage: nalctl %s [OPTION]...%s%s\n\n%s.\n\n", command->name,
           command->operands ? " " : "", command->operands ? command->operands : "",
           command->summary);
    if (command->details)
        printf("%s\n", command->details);
    print_options(command->options);
    if (!command->alone)
        nalctl_print_common_options();
}

static int parse_options(struct command_parser *parser, int count, char **words,
                         struct error *error)
{
    bool given[NALCTL_OPTIONS_MAX] = {0};

    for (int code; (code = getopt_long(count, words, ":h", parser->options, NULL)) != -1;) {
        size_t row = code - FIRST_ROW;

        parser->help = code == 'h';
        if (parser->help)
            return 0;
        if (code < FIRST_ROW)
            return error_set(error, code == ':' ? "%s needs a value" : "unknown option %s",
                             words[optind - 1]);
        given[row] = true;
        if (config_parse_value(parser->keys[row],
                               parser->keys[row]->type == CONFIG_SWITCH ? "on" : optarg,
                               parser->fields[row], error) < 0)
            return error_wrap(error, "--%s", parser->keys[row]->name);
    }
    for (size_t row = 0; row < parser->count; row++)
        if (!parser->keys[row]->fallback && !given[row])
            return error_set(error, "give --%s: %s", parser->keys[row]->name,
                             parser->keys[row]->help);
    return 0;
}

static int check_operands(const struct nalctl_command *command, int count, char **operands,
                          struct error *error)
{
    if (count > command->operands_max)
        return error_set(error, "unexpected argument '%s'", operands[command->operands_max]);
    if (count < command->operands_min)
        return error_set(error, "%s takes %s", command->name, command->operands);
    return 0;
}

static int parse_and_run(const struct nalctl_command *command, struct nalctl *nalctl,
                         void *settings, int count, char **words)
{
    struct command_parser parser = {0};
    struct error error;
    int status = 0;

    if (command->prepare)
        command->prepare(settings);
    add_options(&parser, command->options, settings);
    add_options(&parser, command->alone ? NULL : common_options, nalctl);
    if (parse_options(&parser, count, words, &error) < 0 ||
        (!parser.help && check_operands(command, count - optind, words + optind, &error) < 0)) {
        fprintf(stderr, "nalctl: %s; see nalctl %s --help\n", error.text, command->name);
        return NALCTL_EXIT_USAGE;
    }
    if (parser.help)
        print_help(command);
    else
        status = command->run(nalctl, settings, words + optind, &error);
    if (status >= 0 && (fflush(stdout) != 0 || ferror(stdout)))
        status = error_errno(&error, "write the output");
    if (status >= 0)
        return status;
    fprintf(stderr, "nalctl: %s\n", error.text);
    return EXIT_FAILURE;
}

int nalctl_run_command(const struct nalctl_command *command, int count, char **words)
{
    struct nalctl nalctl = {0};
    void *settings = calloc(1, command->settings_size + 1);
    int status = EXIT_FAILURE;

    if (settings)
        status = parse_and_run(command, &nalctl, settings, count, words);
    else
        fputs("nalctl: out of memory\n", stderr);
    nalctl_close(&nalctl);
    free(settings);
    return status;
}
