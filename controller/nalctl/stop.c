#include <stdio.h>

#include "common/clock.h"
#include "controller/nalctl/command.h"

#define STOP_WAIT_MS 20000
#define LOOK_EVERY_US 20000

static const struct config_key options[] = {
    {"force", CONFIG_SWITCH, 0, "off",
     .help = "stop even if a node has no working log, or does not answer"},
    {0},
};

static int run(struct nalctl *nalctl, void *force, char **operands, struct error *error)
{
    int64_t until_ms = clock_now_ms() + STOP_WAIT_MS;
    json_t *reply = nalctl_call(nalctl, "stop", json_pack("{s:b}", "force", *(bool *)force),
                                NALCTL_CALL_MS, error);
    size_t count = json_array_size(json_object_get(reply, "running"));
    const json_t *first;

    (void)operands;
    while ((first = json_array_get(json_object_get(reply, "running"), 0))) {
        if (clock_now_ms() >= until_ms) {
            error_format(error,
                         "%s is still running, and may be too old for this command; stop it "
                         "on its host",
                         json_string_value(first));
            json_decref(reply);
            return -1;
        }
        json_decref(reply);
        clock_sleep_us(LOOK_EVERY_US);
        reply = nalctl_call(nalctl, "stopping", NULL, NALCTL_CALL_MS, error);
    }
    if (!reply)
        return -1;
    json_decref(reply);
    printf("stopped %zu agent%s; start them in any order, within restore_wait of each other\n",
           count, count == 1 ? "" : "s");
    return 0;
}

const struct nalctl_command nalctl_stop = {
    .name = "stop",
    .summary = "Stop every agent at once without draining, to come back warm from their logs",
    .details = "The controllers keep running, and may be stopped afterwards.\n",
    .options = options,
    .settings_size = sizeof(bool),
    .run = run,
};
