#include <stdio.h>

#include "controller/nalctl/command.h"
#include "controller/nalctl/output.h"

static void print_steer(const json_t *steer)
{
    size_t hosts = json_array_size(json_object_get(steer, "hosts"));

    if (hosts)
        printf("steer %zu client host%s of %s to %s: %s\n", COUNTED(hosts),
               show_string(steer, "address"), show_string(steer, "to"),
               show_string(steer, "reason"));
    else
        printf("end %s's help with %s: %s\n", show_string(steer, "from"),
               show_string(steer, "address"), show_string(steer, "reason"));
}

static void print_plan(const json_t *plan)
{
    const json_t *moves = json_object_get(plan, "moves"), *move;
    const json_t *steers = json_object_get(plan, "steers");

    printf("%s%s: %s\n", show_string(plan, "policy"), show_flag(plan, "paused") ? " (paused)" : "",
           show_string(plan, "summary"));
    for (size_t i = 0; (move = json_array_get(moves, i)); i++)
        printf("move %s (%s) from %s to %s: %s\n", show_string(move, "address"),
               show_bytes(show_number(move, "bytes")).text, show_string(move, "from"),
               show_string(move, "to"), show_string(move, "reason"));
    if (json_array_size(moves) == 0)
        puts("no moves");
    for (size_t i = 0; i < json_array_size(steers); i++)
        print_steer(json_array_get(steers, i));
}

static int run(struct nalctl *nalctl, void *json, char **operands, struct error *error)
{
    json_t *plan = nalctl_call(nalctl, "plan", NULL, NALCTL_CALL_MS, error);

    (void)operands;
    if (!plan)
        return -1;
    if (*(bool *)json)
        show_json(plan);
    else
        print_plan(plan);
    json_decref(plan);
    return 0;
}

const struct nalctl_command nalctl_plan = {
    .name = "plan",
    .summary = "Show what the policy would move or steer now, and why",
    .options = nalctl_json_option,
    .settings_size = sizeof(bool),
    .run = run,
};
