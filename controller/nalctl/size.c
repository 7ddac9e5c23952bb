#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/quantity.h"
#include "common/span.h"
#include "controller/nalctl/command.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/server_list.h"
#include "controller/nalctl/sizing.h"

#define NODES_MAX 1000000
#define FIELD(name) offsetof(struct size_options, name)

struct size_options {
    struct sizing_cluster cluster;
    uint64_t memory, total, addresses, standbys;
    char client[CONFIG_NAME_MAX];
    int helpers;
    bool json;
};

static const char *const off_or_on[] = {"off", "on", NULL};

static const struct config_key options[] = {
    {"nodes", CONFIG_COUNT, FIELD(cluster.nodes), CONFIG_OPTIONAL,
     "the most nodes that the cluster will have", .min = 1, .max = NODES_MAX},
    {"memory", CONFIG_SIZE, FIELD(memory), CONFIG_OPTIONAL, "the memory of one node", .min = MIB,
     .max = 4 * TIB},
    {"total", CONFIG_SIZE, FIELD(total), CONFIG_OPTIONAL, "the memory of all nodes", .min = MIB,
     .max = 4096.0 * TIB},
    {"threads", CONFIG_COUNT, FIELD(cluster.threads), "1", "the worker threads of one node",
     .min = 1, .max = 256},
    {"clients", CONFIG_COUNT, FIELD(cluster.connectors), "100",
     "the client objects, over all hosts and processes", .min = 1, .max = 1e8},
    {"client", CONFIG_NAME, FIELD(client), "any", .help = "the library, as for servers --format"},
    {"multi-get", CONFIG_COUNT, FIELD(cluster.width), CONFIG_TEXT_OF(SIZING_WIDTH_DEFAULT),
     "the keys in a usual get; 1 if clients use no multi-gets", .min = 1, .max = SIZING_WIDTH_MAX},
    {"helpers", CONFIG_CHOICE, FIELD(helpers), "on",
     "whether the cluster has helpers; routes and memcached have none", .choices = off_or_on},
    {"standbys", CONFIG_COUNT, FIELD(standbys), "0",
     "the copies of each block set, which take memory too", .min = 0, .max = 1},
    {"addresses", CONFIG_COUNT, FIELD(addresses), CONFIG_OPTIONAL,
     "a pool to judge, in place of the recommended one", .min = 1, .max = SIZING_ADDRESSES_MAX},
    {"json", CONFIG_SWITCH, FIELD(json), "off", .help = "print JSON"},
    {0},
};

static int complete_memory(struct size_options *settings, struct error *error)
{
    uint64_t *nodes = &settings->cluster.nodes;

    if (!!*nodes + !!settings->memory + !!settings->total != 2)
        return error_set(error, "give two of --nodes, --memory and --total, as in "
                                "`nalctl size --nodes 3 --memory 4G`");
    if (!*nodes &&
        (settings->memory > settings->total || settings->total / settings->memory > NODES_MAX))
        return error_set(error, "--total must be 1 to %d times --memory", NODES_MAX);
    if (!*nodes)
        *nodes = llround((double)settings->total / (double)settings->memory);
    else if (!settings->total)
        settings->total = *nodes * settings->memory;
    else
        settings->memory = settings->total / *nodes;
    return 0;
}

static int find_ceiling(struct size_options *settings, struct error *error)
{
    const struct config_key client = {"client", CONFIG_CHOICE,
                                      .choices = server_list_formats + SERVER_LIST_FIRST_CLIENT};
    uint32_t *lowest = &settings->cluster.ceiling;
    bool any = strcmp(settings->client, "any") == 0;
    const char *ignored;
    int chosen = 0;

    if (!any && config_parse_value(&client, settings->client, &chosen, error) < 0)
        return error_wrap(error, "--client");
    for (int i = 0; client.choices[i]; i++) {
        uint32_t ceiling = server_list_ceiling(SERVER_LIST_FIRST_CLIENT + i, &ignored);

        if ((any || i == chosen) && ceiling && (!*lowest || ceiling < *lowest))
            *lowest = ceiling;
    }
    return 0;
}

static json_t *judge_clients(uint64_t addresses)
{
    json_t *clients = json_array();

    for (int format = SERVER_LIST_FIRST_CLIENT; server_list_formats[format]; format++) {
        const char *why = NULL;
        uint32_t ceiling = server_list_ceiling(format, &why);

        json_array_append_new(
            clients, json_pack("{s:s, s:o, s:b, s:s?}", "name", server_list_formats[format],
                               "limit", ceiling ? json_integer(ceiling) : json_null(), "fits",
                               !ceiling || addresses <= ceiling, "above_limit", why));
    }
    return clients;
}

/* The connections of one client. */
static uint64_t servers_of(const struct size_options *settings)
{
    const struct sizing_cluster *cluster = &settings->cluster;

    return cluster->by_thread ? MIN(settings->addresses, cluster->nodes * cluster->threads)
                              : settings->addresses;
}

static json_t *warn(const struct size_options *settings, double per_node, double connections)
{
    const struct sizing_cluster *cluster = &settings->cluster;
    json_t *warnings = json_array();
    const struct {
        bool applies;
        const char *text;
    } rules[] = {
        {per_node < 1, "some nodes would hold no block set; use more addresses, with a client that "
                       "takes them (--client)"},
        {per_node >= 1 && per_node < SIZING_PER_NODE_FEW && !cluster->helpers,
         "so few block sets a node balance only coarsely; use more addresses, with a client that "
         "takes them (--client)"},
        {per_node >= 1 && per_node < (double)cluster->threads,
         "some threads would have no block set to serve"},
        {!sizing_suits_width(cluster, settings->addresses),
         "multi-gets that wide cost more than on plain memcached; they do not with libnal"},
        {per_node > SIZING_PER_NODE_MAX, "a node would have more than 4096 aliases, which are slow "
                                         "to add; use fewer addresses"},
        {connections > AGENT_CONNECTIONS_DEFAULT,
         "the connections exceed an agent's default limit; raise max_connections"},
        {servers_of(settings) > SERVER_LIST_HOST_LIMIT,
         "client hosts need more than Linux's usual 1024 neighbour entries and descriptors; "
         "`nalctl doctor` there prints the commands"},
        {settings->standbys >= cluster->nodes, "a standby needs a second node"},
        {cluster->nodes > CLUSTER_NODES_MAX, "that is more nodes than one cluster takes; split it"},
    };

    for (size_t i = 0; i < COUNT_OF(rules); i++)
        if (rules[i].applies)
            json_array_append_new(warnings, json_string(rules[i].text));
    return warnings;
}

/* What is left for distinct items, once each has its copies. */
static uint64_t item_memory(const struct size_options *settings)
{
    return settings->total /
           (settings->standbys < settings->cluster.nodes ? 1 + settings->standbys : 1);
}

static json_t *work_out(const struct size_options *settings, struct sizing_advice advice)
{
    double addresses = (double)settings->addresses, total = (double)settings->total;
    double per_node = addresses / (double)settings->cluster.nodes;
    const struct sizing_cluster *cluster = &settings->cluster;
    uint64_t servers = servers_of(settings);
    double connections =
        ceil((double)servers / (double)cluster->nodes) * (double)cluster->connectors;

    return json_pack(
        "{s:I, s:I, s:I, s:I, s:I, s:i, s:f, s:I, s:I, s:I, s:I, s:f, s:f, s:o, s:o, s:I, s:I}",
        "nodes", (json_int_t)settings->cluster.nodes, "memory", (json_int_t)settings->memory,
        "total", (json_int_t)settings->total, "recommended_addresses", (json_int_t)advice.addresses,
        "addresses", (json_int_t)addresses, "prefix_length",
        sizing_prefix_length(settings->addresses), "block_sets_per_node", per_node,
        "block_set_bytes", (json_int_t)(item_memory(settings) / settings->addresses),
        "smallest_block_set_bytes",
        (json_int_t)sizing_smallest_block_set(total, (double)settings->memory),
        "connections_per_node", (json_int_t)connections, "neighbours_per_client",
        (json_int_t)servers, "requests_per_get", sizing_requests(cluster->width, servers),
        "plain_requests_per_get", sizing_requests(cluster->width, cluster->nodes), "clients",
        judge_clients(settings->addresses), "warnings", warn(settings, per_node, connections),
        "standbys", (json_int_t)settings->standbys, "item_memory",
        (json_int_t)item_memory(settings));
}

static void print_advice(struct sizing_advice advice)
{
    static const char *const bounds[] = {
        [SIZING_BY_CLIENT] = "the client's limit (see --client)",
        [SIZING_BY_CONNECTIONS] = "the connections that a node would have",
        [SIZING_BY_PREFIX] = "the size of a /8",
        [SIZING_BY_WIDTH] = "the width of multi-gets (see --multi-get)",
    };

    printf("Recommended: %" PRIu32 " address%s", COUNTED_ES(advice.addresses));
    if (advice.bound)
        printf("; %" PRIu64 " but for %s", advice.wanted, bounds[advice.bound]);
    puts(
        ".\nA running cluster cannot change its pool, so size it for the nodes that you will add.");
}

static void print_costs(const json_t *result, const struct size_options *settings)
{
    const json_t *row;

    printf("\n%" PRIu64 " address%s, in a /%.0f or wider, on %" PRIu64 " node%s of %s:\n",
           COUNTED_ES(settings->addresses), show_number(result, "prefix_length"),
           COUNTED(settings->cluster.nodes), show_bytes((double)settings->memory).text);
    if (settings->standbys)
        printf("  memory for items          %s; their standbys take the rest\n",
               show_bytes(show_number(result, "item_memory")).text);
    printf("  block sets a node         %.1f\n", show_number(result, "block_sets_per_node"));
    printf("  size of a block set       %s; no pool makes it less than %s (equation 4)\n",
           show_bytes(show_number(result, "block_set_bytes")).text,
           show_bytes(show_number(result, "smallest_block_set_bytes")).text);
    printf("  connections a node        %.0f, from %" PRIu64 " client%s\n",
           show_number(result, "connections_per_node"), COUNTED(settings->cluster.connectors));
    printf("  on each client host       %.0f neighbour entries, and as many descriptors a client\n",
           show_number(result, "neighbours_per_client"));
    printf("  requests for a get        %.1f with %" PRIu64 " key%s; plain memcached needs %.1f\n",
           show_number(result, "requests_per_get"), COUNTED(settings->cluster.width),
           show_number(result, "plain_requests_per_get"));
    puts("\nCLIENT           LIMIT");
    for (size_t i = 0; (row = json_array_get(json_object_get(result, "clients"), i)); i++) {
        printf("%-15s  ", show_string(row, "name"));
        if (!show_number(row, "limit"))
            puts(" none");
        else
            printf("%5.0f  %s %s\n", show_number(row, "limit"),
                   show_flag(row, "fits") ? "above it," : "EXCEEDED:",
                   show_string(row, "above_limit"));
    }
    for (size_t i = 0; (row = json_array_get(json_object_get(result, "warnings"), i)); i++)
        printf("%swarning: %s\n", i ? "" : "\n", json_string_value(row));
}

static int run(struct nalctl *nalctl, void *data, char **operands, struct error *error)
{
    struct size_options *settings = data;
    struct sizing_advice advice;
    json_t *result;

    (void)nalctl, (void)operands;
    if (complete_memory(settings, error) < 0 || find_ceiling(settings, error) < 0)
        return -1;
    settings->cluster.helpers = settings->helpers;
    settings->cluster.by_thread = strcmp(settings->client, "libnal") == 0;
    advice = sizing_advise(&settings->cluster);
    if (!settings->addresses)
        settings->addresses = advice.addresses;
    if (!(result = work_out(settings, advice)))
        return error_set(error, "out of memory");
    if (settings->json) {
        show_json(result);
    } else {
        print_advice(advice);
        print_costs(result, settings);
    }
    json_decref(result);
    return 0;
}

const struct nalctl_command nalctl_size = {
    .name = "size",
    .summary = "Recommend a number of addresses, and show what they cost",
    .details = "Give two of --nodes, --memory and --total.\n",
    .alone = true,
    .options = options,
    .settings_size = sizeof(struct size_options),
    .run = run,
};
