/* The options of `nal-lab simulate`. */
#ifndef NAL_SIMULATE_SETTINGS_H
#define NAL_SIMULATE_SETTINGS_H

#include "controller/policy/policy.h"
#include "netns-lab/command.h"
#include "netns-lab/workload/generator.h"

#define SIMULATE_NODES_MAX 1024
#define SIMULATE_POLL_MS 1000
#define SIMULATE_POLLS_MAX 100000

struct simulate_settings {
    uint64_t nodes, addresses, hosts;
    double host_alpha;
    char memory[CONFIG_TEXT_MAX];
    char capacity[CONFIG_TEXT_MAX];
    uint64_t virtual_nodes;
    uint64_t rate, intervals, seconds; /* 0 if not given */
    uint64_t settle_s;
    uint64_t value_size;
    uint64_t move_rate;
    bool loop, visible_moves, log, time, json;
    struct command_list changes;
    struct generator_settings generator;
    /* From simulate_settings_finish. */
    double shares[SIMULATE_NODES_MAX]; /* each node's capacity over the sum */
    double capacities[SIMULATE_NODES_MAX];
    uint64_t memories[SIMULATE_NODES_MAX];
    struct policy_settings policy;
};

extern const struct command_options simulate_options[];

int simulate_settings_finish(struct simulate_settings *settings, struct error *error);

#endif
