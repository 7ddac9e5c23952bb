#include <stdio.h>
#include <string.h>

#include "common/clock.h"
#include "common/switch_step.h"
#include "controller/nalctl/command.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/switch_report.h"

#define ASK_AGAIN_US 20000
/* Long enough for a dead node to be fenced. */
#define SPREAD_WAIT_MS 30000

/* Whoever goes back to `through` may send clients to the old tier as soon as this returns. */
static json_t *await_step(struct nalctl *nalctl, const char *step, struct error *error)
{
    for (int64_t deadline = clock_now_ms() + SPREAD_WAIT_MS; clock_now_ms() < deadline;
         clock_sleep_us(ASK_AGAIN_US)) {
        json_t *status = nalctl_call(nalctl, "status", json_pack("{s:b}", "block_sets", false),
                                     NALCTL_CALL_MS, error);
        const json_t *state = json_object_get(status, "switch");

        if (!status ||
            (strcmp(show_string(state, "step"), step) == 0 && show_flag(state, "spread")))
            return status;
        json_decref(status);
    }
    error_format(error, "the order stands, but has not reached every node yet; see nalctl status");
    return NULL;
}

static int run(struct nalctl *nalctl, void *settings, char **operands, struct error *error)
{
    static const char *const meanings[] = {
        [SWITCH_THROUGH] = "every node passes requests to the previous tier, and clients may use "
                           "either list",
        [SWITCH_WARM] =
            "every node serves, and fetches its misses from the previous tier, which no "
            "client may use any more",
        [SWITCH_DONE] = "every node leaves the previous tier alone; stop it, and remove [previous] "
                        "from the agents' configs",
    };
    enum switch_step step;

    (void)settings;
    if (!switch_step_read_order(operands[0], &step))
        return error_set(error, "'%.40s' is not a step; use through, warm or done", operands[0]);
    if (nalctl_order(nalctl, "switch", json_pack("{s:s}", "step", operands[0]), error) < 0)
        return -1;

    json_t *status = await_step(nalctl, operands[0], error);

    if (status)
        printf("%s: %s\n", operands[0], meanings[step]);
    show_warnings_of(status, switch_report_add_warnings);
    json_decref(status);
    return status ? 0 : -1;
}

const struct nalctl_command nalctl_switch = {
    .name = "switch",
    .operands = "STEP",
    .summary = "Take over from the tier in [previous]: through, warm or done",
    .details = "Until the first step is ordered, every read misses. In through, the agents pass\n"
               "every request to the old tier, and clients may change to the pool's list.\n"
               "Take warm once every client has the pool's list: the agents then serve, fetch\n"
               "their misses from the old tier, and delete there what is written. warm can go\n"
               "back to through. After done they leave the old tier alone, for good.\n"
               "It returns when every node has taken the step.\n",
    .operands_min = 1,
    .operands_max = 1,
    .run = run,
};
