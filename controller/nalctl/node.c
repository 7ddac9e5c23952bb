#include <stdio.h>

#include "controller/nalctl/command.h"
#include "controller/nalctl/progress.h"

struct node_options {
    double capacity;
    char zone[CONFIG_NAME_MAX];
    uint64_t timeout_ms;
};

static const struct config_key add_options[] = {
    {"capacity", CONFIG_REAL, offsetof(struct node_options, capacity), "1",
     "its share of the load, relative to the other nodes'", .min = 0.001, .max = 1e6},
    {"zone", CONFIG_NAME, offsetof(struct node_options, zone), CONFIG_OPTIONAL,
     .help = "the rack or zone that it may fail with"},
    PROGRESS_OPTION(offsetof(struct node_options, timeout_ms)),
    {0},
};

static bool is_in_config(const struct controller_config *config, const char *name)
{
    for (uint32_t i = 0; i < config->node_count; i++)
        if (strcmp(config->nodes[i].name, name) == 0)
            return true;
    return false;
}

static int add(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    const struct node_options *settings = data;
    const char *name = operands[0];

    if (nalctl_order(nalctl, "add_node",
                     json_pack("{s:s, s:s, s:f, s:s}", "node", name, "address", operands[1],
                               "capacity", settings->capacity, "zone", settings->zone),
                     error) < 0 ||
        progress_follow(nalctl, name, GOAL_FILLED, settings->timeout_ms, error) < 0)
        return error_wrap(error, "add %s", name);
    if (is_in_config(&nalctl->config, name))
        return 0;
    printf("Add it to each controller's config too:\n\n[node %s]\naddress = %s\ncapacity = %g\n",
           name, operands[1], settings->capacity);
    if (*settings->zone)
        printf("zone = %s\n", settings->zone);
    return 0;
}

static int remove_node(struct nalctl *nalctl, void *timeout_ms, char **operands,
                       struct error *error)
{
    const char *name = operands[0];

    if (nalctl_order(nalctl, "remove_node", json_pack("{s:s}", "node", name), error) < 0 ||
        progress_follow(nalctl, name, GOAL_REMOVED, *(uint64_t *)timeout_ms, error) < 0)
        return error_wrap(error, "remove %s", name);
    if (is_in_config(&nalctl->config, name))
        printf("Stop its agent, and delete [node %s] from each controller's config.\n", name);
    return 0;
}

const struct nalctl_command nalctl_node_add = {
    .name = "node add",
    .operands = "NODE ADDRESS",
    .summary = "Add a node whose agent listens there, and give it its share",
    .operands_min = 2,
    .operands_max = 2,
    .options = add_options,
    .settings_size = sizeof(struct node_options),
    .run = add,
};

const struct nalctl_command nalctl_node_remove = {
    .name = "node remove",
    .operands = "NODE",
    .summary = "Drain a node, and take it out of the cluster",
    .operands_min = 1,
    .operands_max = 1,
    .options = progress_options,
    .settings_size = sizeof(uint64_t),
    .run = remove_node,
};
