/* nal-lab up, exec, fault and down. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/endpoint.h"
#include "netns-lab/lab/lab.h"

struct up_settings {
    struct lab_spec spec;
    uint64_t owner;
};

static const struct config_key up_keys[] = {
    {"owner", CONFIG_COUNT, offsetof(struct up_settings, owner), CONFIG_OPTIONAL,
     "a process id; the lab goes down when that process ends", .min = 1, .max = INT_MAX},
    {0},
};

static const struct command_options up_options[] = {{.keys = lab_spec_keys},
                                                    {.keys = lab_spec_network_keys},
                                                    {.keys = lab_spec_list_keys, .lists = true},
                                                    {.keys = up_keys},
                                                    {0}};

static int run_up(void *data, char **operands, struct error *error)
{
    const struct up_settings *settings = data;
    int64_t start_ms = clock_now_ms();
    struct error ignored;
    struct lab lab;

    (void)operands;
    if (lab_up(&lab, NULL, &settings->spec, error) < 0)
        return -1;
    if (lab_set_owner(&lab, (pid_t)settings->owner, error) < 0) {
        lab_down(&lab, &ignored);
        return -1;
    }
    printf("Lab \"%s\" is up after %.1f s", lab.name, (clock_now_ms() - start_ms) / 1000.0);
    if (lab_count(&lab, LAB_CONTROLLER))
        printf(": %s to %s answer on port %u.\nTry: nal-lab exec client1 -- nalctl status\n",
               address_text(nal_pool_address(&lab.pool, 0)).text,
               address_text(nal_pool_address(&lab.pool, lab.pool.count - 1)).text, lab.pool.port);
    else
        printf(", without a controller.\n");
    return 0;
}

const struct command lab_up_command = {
    .name = "up",
    .summary = "Start a lab, and return once every address answers",
    .details = "The SECTION of --set is cluster, agent, memcached, previous, a section of the\n"
               "controller's file, or one host: --set controller.lease=1s --set node2.threads=4\n"
               "A node also takes the controller's keys for it: --set node2.zone=east\n"
               "With --network gateway, the clients are behind a stateful router named gateway.\n"
               "With routed, each host has a subnet, and BIRD runs on the nodes and the switch.\n"
               "With cloud, each host has a subnet, only the hosts' own addresses are routed,\n"
               "and nal-router runs on the clients. --set router.KEY=VALUE configures it.\n"
               "--conditions takes any of these, such as firewall,source-guard:\n"
               "  firewall           the nodes track connections, and drop all but NAL's ports\n"
               "  source-guard       a node's port passes only its own and the pool's addresses\n"
               "  arp-policer        a node's port passes 100 ARP packets a second, 10 at once\n"
               "  clients-on-nodes   client1 runs on node1, and so on while there are nodes\n"
               "  second-nic         each node has a second link to the segment, eth1\n"
               "  no-window-scaling  the clients do not offer TCP window scaling\n"
               "  no-timestamps      the clients do not offer TCP timestamps\n"
               "  no-sack            the clients do not offer selective acknowledgements\n"
               "  ecn                the clients ask for ECN\n",
    .options = up_options,
    .settings_size = sizeof(struct up_settings),
    .run = run_up,
};

static int run_exec(void *settings, char **operands, struct error *error)
{
    char **argv = operands + (strcmp(operands[1], "--") ? 1 : 2);
    const struct lab_host *host;
    struct lab lab;
    int status;

    (void)settings;
    if (!argv[0])
        return error_set(error, "a command must follow --");
    if (lab_open(&lab, NULL, error) < 0 || !(host = lab_find_host(&lab, operands[0], error)) ||
        lab_enter(&lab, host, error) < 0)
        return -1;
    lab_task_exec(argv, error);
    status = errno == ENOENT ? 127 : 126; /* as shells have it */
    fprintf(stderr, "nal-lab: exec: %s\n", error->text);
    return status;
}

const struct command lab_exec_command = {
    .name = "exec",
    .operands = "HOST -- COMMAND...",
    .summary = "Run a command on a host, with nalctl set up for the lab",
    .details = "HOST is node1.., client1.., controller1.., etcd, host1.., gateway or switch.\n",
    .operands_min = 2,
    .operands_max = INT_MAX,
    .options_first = true,
    .run = run_exec,
};

static int run_fault(void *settings, char **operands, struct error *error)
{
    static const struct config_key kind = {
        .name = "fault", .type = CONFIG_CHOICE, .help = "the fault", .choices = lab_fault_names};
    const struct lab_host *host;
    enum lab_fault fault;
    struct lab lab;

    (void)settings;
    if (config_parse_value(&kind, operands[0], &fault, error) < 0 ||
        lab_open(&lab, NULL, error) < 0 || !(host = lab_find_host(&lab, operands[1], error)))
        return -1;
    return lab_fault(&lab, host, fault, error);
}

const struct command lab_fault_command = {
    .name = "fault",
    .operands = "kill|stop|restart|freeze|thaw|isolate|drop-garp|heal HOST",
    .summary = "Break or mend a host, and return once that has taken effect",
    .details = "  kill       SIGKILL to the host's daemon\n"
               "  stop       SIGTERM, on which an agent drains first\n"
               "  restart    stop the daemon if it runs, then start it\n"
               "  freeze     SIGSTOP; thaw undoes it\n"
               "  isolate    cut the host from nodes, controllers and etcd, but not from clients\n"
               "  drop-garp  let no gratuitous ARP reach the host\n"
               "  heal       undo isolate and drop-garp\n"
               "For a client behind the gateway or on a node, drop-garp acts on that host.\n"
               "With --engine memcached, memcached1.. name the nodes' memcached.\n"
               "With --network cloud, router1.. name the clients' nal-router.\n"
               "With --network routed, bird1.. name the nodes' BIRD, and fabric the switch's.\n",
    .operands_min = 2,
    .operands_max = 2,
    .run = run_fault,
};

static int run_down(void *settings, char **operands, struct error *error)
{
    struct lab lab;

    (void)settings;
    (void)operands;
    return lab_locate(&lab, NULL, error) < 0 ? -1 : lab_down(&lab, error);
}

const struct command lab_down_command = {
    .name = "down",
    .summary = "End every process in the lab, and remove its files",
    .run = run_down,
};
