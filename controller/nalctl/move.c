#include <stdio.h>

#include "common/quantity.h"
#include "controller/nalctl/command.h"
#include "controller/nalctl/output.h"

#define MOVE_WAIT_MS ((int64_t)24 * 3600 * 1000)

struct move_options {
    bool json, force;
    char rate[CONFIG_TEXT_MAX];
};

static const struct config_key options[] = {
    {"json", CONFIG_SWITCH, offsetof(struct move_options, json), "off",
     .help = "print the move's figures as JSON"},
    {"rate", CONFIG_TEXT, offsetof(struct move_options, rate), CONFIG_OPTIONAL,
     .help = "the bytes a second to copy, such as 10M; 0 for no limit (move_rate)"},
    {"force", CONFIG_SWITCH, offsetof(struct move_options, force), "off",
     .help = "move it even if the node has no room for all its items"},
    {0},
};

static void print_move(const json_t *move)
{
    if (strcmp(show_string(move, "from"), show_string(move, "to")) == 0) {
        printf("%s is on %s already\n", show_string(move, "address"), show_string(move, "to"));
        return;
    }
    printf("moved %s from %s to %s in %.0f ms: %.0f item%s, %s, %.0f connection%s, %.0f reset, "
           "cut %.1f ms\n",
           show_string(move, "address"), show_string(move, "from"), show_string(move, "to"),
           show_number(move, "duration_ms"), COUNTED(show_number(move, "items")),
           show_bytes(show_number(move, "bytes")).text, COUNTED(show_number(move, "connections")),
           show_number(move, "resets"), show_number(move, "cut_us") / 1000);
    if (show_number(move, "evicted") > 0)
        printf("%s had no room for %.0f more item%s\n", show_string(move, "to"),
               COUNTED(show_number(move, "evicted")));
}

static int run(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    const struct move_options *settings = data;
    uint64_t rate = 0;
    json_t *move;

    if (*settings->rate && quantity_parse_size(settings->rate, 0, TIB, &rate, error) < 0)
        return error_wrap(error, "--rate");
    move = nalctl_call(nalctl, "move",
                       json_pack("{s:s, s:s, s:b, s:o*}", "address", operands[0], "node",
                                 operands[1], "force", settings->force, "rate",
                                 *settings->rate ? json_integer((json_int_t)rate) : NULL),
                       MOVE_WAIT_MS, error);
    if (!move)
        return error_wrap(error, "move %s to %s", operands[0], operands[1]);
    if (settings->json)
        show_json(move);
    else
        print_move(move);
    json_decref(move);
    return 0;
}

const struct nalctl_command nalctl_move = {
    .name = "move",
    .operands = "ADDRESS NODE",
    .summary = "Move a block set, and wait until it is there",
    .operands_min = 2,
    .operands_max = 2,
    .options = options,
    .settings_size = sizeof(struct move_options),
    .run = run,
};
